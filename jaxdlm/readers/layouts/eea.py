"""The European Environment Agency: Parquet files of its download service, and the CSV files of the one before.

Validity is 1 to 4 for valid readings and negative for the rest. Parquet stamps have no offset, and hourly ones are in
UTC+1 by the EEA's rule, which not every feed keeps.
"""

from dataclasses import replace

from jaxdlm.network.pollutants import POLLUTANTS, pollutant_name
from jaxdlm.readers.layouts.channel import Plan
from jaxdlm.readers.layouts.common import describe, has_columns, named
from jaxdlm.readers.parsing.zones import fixed_zone
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Table, coded

_CODES = {pollutant.eea_code: pollutant.name for pollutant in POLLUTANTS}


def _pollutant(text: str) -> str:
    """From a name or a number."""
    return _CODES.get(text) or pollutant_name(text)


def plan(table: Table, request: Request) -> Plan | None:
    """A table with the columns of either service."""
    legacy = has_columns(table, "SamplingPoint", "AirPollutant", "Concentration", "DatetimeBegin")
    if not legacy and not has_columns(table, "Samplingpoint", "Pollutant", "Start", "Value", "Validity"):
        return None
    channel = replace(
        describe(table, request),
        value=named(table, "Concentration", "Value"),
        site=named(table, "AirQualityStationEoICode", "AirQualityStation", "Samplingpoint"),
        instrument=named(table, "Samplingpoint"),
        pollutant=coded(named(table, "AirPollutant", "Pollutant").columns, _pollutant),
        clock=fixed_zone(60),
        clock_presumed=not legacy,
    )
    return Plan("EEA data", [channel])
