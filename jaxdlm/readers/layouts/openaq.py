"""OpenAQ: Explorer downloads, the archive's daily files and the older exports. A stamp is the end of its period.

Until 13 June 2024, OpenAQ relayed AirNow's stamps unchanged, and those start their hour.
"""

import re
from dataclasses import replace

from jaxdlm.readers.layouts.channel import Plan
from jaxdlm.readers.layouts.common import describe, has_columns, named
from jaxdlm.readers.parsing.cells import coordinate
from jaxdlm.readers.parsing.zones import country_at
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import CellError, Table, combined

_FORMS = (
    ("location_id", "datetimeUtc"),
    ("location_id", "sensors_id", "datetime"),
    ("location_id", "sensor_id", "datetime"),
    ("location_id", "location", "datetime", "lat", "lon", "units"),
    ("location", "utc", "local"),
    ("location", "date.utc", "date.local"),
)
_AIRNOW_MOVED = "2024-06-13"
# Sources in the United States that did not come through AirNow's hourly files.
_OTHER_SOURCES = re.compile(r"purple ?air|clarity|air ?gradient|habitat ?map|airnow dos|stateair|love my air", re.I)


def _starts_before(source: str, country: str, latitude: str, longitude: str) -> str:
    """The date of the change, for a row that came from AirNow, as its source says or its country suggests."""
    try:
        country = country or country_at(coordinate(latitude), coordinate(longitude))
    except CellError:
        return ""
    from_airnow = "airnow" in source.lower() or country.upper() in ("US", "USA", "PR")
    return _AIRNOW_MOVED if from_airnow and not _OTHER_SOURCES.search(source) else ""


def plan(table: Table, request: Request) -> Plan | None:
    """A table with the columns of one of OpenAQ's forms."""
    if not any(has_columns(table, "parameter", "value", *form) for form in _FORMS):
        return None
    base = describe(table, request)
    source, country = named(table, "provider", "sourceName", "attribution"), named(table, "country", "country_iso")
    origin = combined((source, country, base.latitude, base.longitude), _starts_before)
    return Plan("OpenAQ data", [replace(base, value=named(table, "value"), stamp="end", starts_before=origin)])
