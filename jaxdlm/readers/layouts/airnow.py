"""US EPA AirNow: HourlyData and HourlyAQObs files, and the API's observations. All are in UTC, at the hour's start."""

import re
from dataclasses import replace
from datetime import UTC

from jaxdlm.errors import InputError
from jaxdlm.network.pollutants import pollutant_name, units_in
from jaxdlm.readers.layouts.channel import Channel, Plan
from jaxdlm.readers.layouts.common import describe, has_columns, named
from jaxdlm.readers.parsing.stamps import starts_with_date
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, OtherPollutant, Table, coded, constant

_HOURLY = Channel(clock=UTC, stamp="start", date_order="mdy", duration=constant("60"))


def _aqs_id(text: str) -> str:
    """Nine digits, also after a spreadsheet has taken the zeros off."""
    return text.zfill(9) if text.isdigit() else text


def _hourly_data(table: Table) -> Channel | None:
    """No header: date, time, site, name, offset, pollutant, units, value and agency."""
    row = table.sample[0]
    if len(row) < 9 or not (starts_with_date(row[0]) and re.fullmatch(r"\d\d?:\d\d", row[1])):
        return None
    return replace(
        _HOURLY,
        date=Field((0,)),
        time=Field((1,)),
        site=coded((2,), _aqs_id),
        zone=Field((4,)),
        pollutant=Field((5,), pollutant_name),
        unit=Field((6,)),
        value=Field((7,)),
    )


def _no_raw_values(table: Table) -> InputError:
    return InputError(
        f"{table.name} is from AirNow's API and holds only values averaged over several hours. "
        "Ask for it again with includerawconcentrations=1."
    )


def _api_rows(table: Table) -> Channel | None:
    """No header: latitude, longitude, time, pollutant, average, units, raw value, then 2 of AQI and 4 of the site."""
    row = table.sample[0]
    width = max(column + 1 for cells in table.sample for column, cell in enumerate(cells) if cell)
    if width < 6 or not (starts_with_date(row[2]) and units_in(row[5])):
        return None
    if width % 2 == 0:
        raise _no_raw_values(table)
    return replace(
        _HOURLY,
        latitude=Field((0,)),
        longitude=Field((1,)),
        date=Field((2,)),
        pollutant=Field((3,), pollutant_name),
        unit=Field((5,)),
        value=Field((6,)),
        site=coded((width - 2,), _aqs_id) if width > 9 else Field((0, 1)),
    )


def _api_records(table: Table, request: Request) -> Channel:
    if not has_columns(table, "RawConcentration"):
        raise _no_raw_values(table)
    base, code = describe(table, request), named(table, "FullAQSCode")
    site = coded(code.columns, _aqs_id) if code else Field(base.latitude.columns + base.longitude.columns)
    return replace(base, site=site, value=named(table, "RawConcentration"), stamp="start", duration=_HOURLY.duration)


def _observations(table: Table, request: Request) -> Channel:
    """A column for each pollutant, beside columns of its AQI that are not concentrations."""
    name = request.pollutant.name
    if not has_columns(table, name):
        raise OtherPollutant(f"{table.name} has no column for {name}. Choose another pollutant with --pollutant.")
    return replace(
        _HOURLY,
        date=named(table, "ValidDate"),
        time=named(table, "ValidTime"),
        site=coded(named(table, "AQSID").columns, _aqs_id),
        latitude=named(table, "Latitude"),
        longitude=named(table, "Longitude"),
        zone=named(table, "GMTOffset"),
        value=named(table, name),
        unit=named(table, f"{name}_Unit"),
    )


def plan(table: Table, request: Request) -> Plan | None:
    """Any of AirNow's hourly forms."""
    channel: Channel | None = None
    if has_columns(table, "AQSID", "ValidDate", "ValidTime", "GMTOffset"):
        channel = _observations(table, request)
    elif has_columns(table, "UTC", "Parameter", "Latitude") and named(table, "RawConcentration", "FullAQSCode"):
        channel = _api_records(table, request)
    elif not any(table.header):
        channel = _hourly_data(table) or _api_rows(table)
    return Plan("AirNow's preliminary data", [channel]) if channel else None
