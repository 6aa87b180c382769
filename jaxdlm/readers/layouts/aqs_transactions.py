"""US EPA AQS raw data transactions: `RD` lines, with or without a header, and the API's transactionsSample.

Stamps are the start of the period in each site's standard time. Pollutants, units and durations are codes.
"""

from jaxdlm.network.pollutants import pollutant_name
from jaxdlm.readers.layouts.aqs import instrument, qualifier_meaning, site_of_codes, units_of_code
from jaxdlm.readers.layouts.channel import SEVERAL, SITE_STANDARD, Channel, Plan
from jaxdlm.readers.parsing.vocabulary import column_named, squeezed
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, Table, coded

# The API's name for each field, and its place in an RD line.
_FIELDS = {
    "state_code": 2, "county_code": 3, "site_number": 4, "parameter_code": 5, "poc": 6, "duration_code": 7,
    "unit_code": 8, "sample_begin_date": 10, "sample_begin_time": 11, "sample_measurement": 12, "null_code": 13,
}  # fmt: skip
_QUALIFIERS = range(16, 26)
# The stamps show the length of any other period, such as 5 minutes.
_HOURS = {"1": 1, "2": 2, "B": 3, "Y": 3, "3": 4, "4": 6, "5": 8, "W": 8, "Z": 8, "6": 12, "7": 24, "X": 24}


def _codes(*cells: str) -> str:
    """The codes in some cells, which R may have filled with NA."""
    return SEVERAL.join(cell for cell in cells if cell not in ("", "NA"))


def _columns(table: Table) -> tuple[dict[str, int], list[int]] | None:
    """The column of each field, and those of the qualifiers."""
    found = {name: at for name in _FIELDS if (at := column_named(table.header, name)) is not None}
    if found.keys() >= _FIELDS.keys() - {"null_code"}:
        return found, [at for at, name in enumerate(table.header) if squeezed(name).startswith("qualifiercode")]
    width = len(table.header)
    for first in (0, 1):  # after any column of row numbers
        if width > first + 12 and any(row[first] == "RD" and row[first + 1] in "IUD" for row in table.sample):
            places = {name: first + at for name, at in {**_FIELDS, "action": 1}.items() if first + at < width}
            return places, [first + at for at in _QUALIFIERS if first + at < width]
    return None


def plan(table: Table, request: Request) -> Plan | None:
    """A table of RD lines, or one with the API's names for their fields."""
    if not (found := _columns(table)):
        return None
    places, qualifiers = found

    def at(*names: str) -> tuple[int, ...]:
        return tuple(places[name] for name in names if name in places)

    channel = Channel(
        date=Field(at("sample_begin_date")),
        time=Field(at("sample_begin_time")),
        value=Field(at("sample_measurement")),
        site=coded(at("state_code", "county_code", "site_number"), site_of_codes),
        pollutant=coded(at("parameter_code"), pollutant_name),
        instrument=instrument(at("parameter_code"), at("poc"), request),
        unit=coded(at("unit_code"), units_of_code),
        duration=coded(at("duration_code"), lambda code: f"{_HOURS[code]} hours" if code in _HOURS else ""),
        flag=coded(tuple(qualifiers), _codes),
        flag_meaning=qualifier_meaning,
        # A null code voids a reading, and the action D deletes one.
        veto=coded(at("null_code", "action"), lambda *cells: _codes(*(cell for cell in cells if cell not in "IU"))),
        clock=SITE_STANDARD,
        stamp="start",
    )
    return Plan("EPA AQS transactions", [channel])
