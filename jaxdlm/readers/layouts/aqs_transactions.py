"""US EPA AQS raw data transactions: `RD` lines, with or without a header, and the API's transactionsSample.

Stamps are the start of the period in each site's standard time. Pollutants, units and durations are codes.
"""

from jaxdlm.network.pollutants import pollutant_name
from jaxdlm.readers.layouts.aqs import instrument, qualifier_meaning, site_of_codes, units_of_code
from jaxdlm.readers.layouts.channel import SEVERAL, SITE_STANDARD, Channel, Plan
from jaxdlm.readers.layouts.common import named
from jaxdlm.readers.parsing.vocabulary import squeezed
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, Table, coded

# Each field's place in an RD line, by the API's name, and what EPA's extracts and Texas's reports call it.
_FIELDS: dict[str, tuple[int, *tuple[str, ...]]] = {
    "action": (1, "action code"),
    "state_code": (2, "state cd"),
    "county_code": (3, "county cd"),
    "site_number": (4, "site id"),
    "parameter_code": (5, "parameter cd", "parameter"),
    "poc": (6,),
    "duration_code": (7, "dur cd", "sample duration"),
    "unit_code": (8, "unit cd", "unit"),
    "sample_begin_date": (10, "date"),
    "sample_begin_time": (11, "start time", "time"),
    "sample_measurement": (12, "sample value", "value"),
    "null_code": (13, "null data cd", "null data code"),
}
_QUALIFIERS = range(16, 26)
# The stamps show the length of any other period, such as 5 minutes.
_HOURS = {"1": 1, "2": 2, "B": 3, "Y": 3, "3": 4, "4": 6, "5": 8, "W": 8, "Z": 8, "6": 12, "7": 24, "X": 24}


def _codes(*cells: str) -> str:
    """The codes in some cells, which R may have filled with NA."""
    return SEVERAL.join(cell for cell in cells if cell not in ("", "NA"))


def _columns(table: Table) -> tuple[dict[str, int], list[int]] | None:
    """The column of each field, and those of the qualifiers."""
    found = {name: at for name, (_, *others) in _FIELDS.items() for at in named(table, name, *others).columns}
    if found.keys() >= _FIELDS.keys() - {"action", "null_code"}:
        return found, [at for at, name in enumerate(table.header) if squeezed(name).startswith(("qualifier", "qualcd"))]
    width = len(table.header)
    for first in (0, 1):  # after any column of row numbers
        if width > first + 12 and any(row[first] == "RD" and row[first + 1] in "IUD" for row in table.sample):
            places = {name: first + at for name, (at, *_) in _FIELDS.items() if first + at < width}
            return places, [first + at for at in _QUALIFIERS if first + at < width]
    return None


def plan(table: Table, request: Request) -> Plan | None:
    """A table of RD lines, or one whose header names their fields."""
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
        duration=coded(at("duration_code"), lambda code: f"{_HOURS[code]} hours" if code in _HOURS else code),
        flag=coded(tuple(qualifiers), _codes),
        flag_meaning=qualifier_meaning,
        # A null code voids a reading, and the action D deletes one.
        veto=coded(at("null_code", "action"), lambda *cells: _codes(*(cell for cell in cells if cell not in "IU"))),
        clock=SITE_STANDARD,
        stamp="start",
    )
    return Plan("EPA AQS transactions", [channel])
