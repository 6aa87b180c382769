"""OpenAQ: Explorer downloads, the archive's daily files and the older exports. A stamp is the end of its period."""

from dataclasses import replace

from jaxdlm.readers.layouts.channel import Plan
from jaxdlm.readers.layouts.common import describe, has_columns, named
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Table

_FORMS = (
    ("location_id", "datetimeUtc"),
    ("location_id", "sensors_id", "datetime"),
    ("location", "utc", "local"),
    ("location", "date.utc", "date.local"),
)


def plan(table: Table, request: Request) -> Plan | None:
    """A table with the columns of one of OpenAQ's forms."""
    if not any(has_columns(table, "parameter", "value", *form) for form in _FORMS):
        return None
    return Plan("OpenAQ data", [replace(describe(table, request), value=named(table, "value"), stamp="end")])
