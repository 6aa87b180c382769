"""Canada's National Air Pollution Surveillance: a day on each row, hours ending, in each site's standard time."""

from dataclasses import replace

from jaxdlm.readers.layouts.channel import SITE_STANDARD, Plan
from jaxdlm.readers.layouts.common import has_columns, named
from jaxdlm.readers.layouts.day_rows import hour_channels
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Table


def plan(table: Table, request: Request) -> Plan | None:
    """A table with a NAPS ID and 24 hour columns."""
    if not has_columns(table, "NAPS ID"):
        return None
    method = named(table, "Method Code", "Method")
    channels = [replace(channel, instrument=method, clock=SITE_STANDARD) for channel in hour_channels(table, request)]
    return Plan("NAPS data", channels) if channels else None
