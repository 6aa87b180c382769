"""Layouts, one a file. Each has a `plan(table, request)` that says how to read a table of its kind, else None."""

from dataclasses import replace

from jaxdlm.readers.layouts import airnow, aqs, aqs_data_mart, day_rows, eea, long, madrid, naps, openaq, ukair, wide
from jaxdlm.readers.layouts.channel import Plan
from jaxdlm.readers.layouts.common import describe
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, NoReadings, Table, constant
from jaxdlm.support.wording import listed, quoted

# The first that fits is taken, so agencies come before the generic kinds.
LAYOUTS = (
    aqs.plan,
    aqs_data_mart.plan,
    airnow.plan,
    openaq.plan,
    eea.plan,
    ukair.plan,
    naps.plan,
    madrid.plan,
    day_rows.plan,
    wide.plan,
    long.plan,
)


def _with_user_choices(plan: Plan, table: Table, request: Request) -> Plan:
    """The user's word on the site and the column of readings holds in an agency's layout too."""
    site = constant(request.site_name) or Field(request.named(table.header, "site"))
    value = Field(request.named(table.header, "value")[:1]) if len(plan.channels) == 1 else Field()
    channels = [replace(channel, site=site or channel.site, value=value or channel.value) for channel in plan.channels]
    return replace(plan, channels=channels)


def plan_for(table: Table, request: Request) -> Plan:
    """How to read a table."""
    if not table.sample:
        raise NoReadings(f"{table.name} has no rows below its header. Export or download it again.")
    for layout in LAYOUTS:
        if plan := layout(table, request):
            return _with_user_choices(plan, table, request)
    if not any(table.header):
        raise NoReadings(f"{table.name} has no header. Add a first line that names the columns, like time,site,ozone.")
    role, what = ("value", f"{request.pollutant.name} readings") if describe(table, request).date else ("time", "times")
    raise NoReadings(
        f"{table.name} has no column of {what} among {listed(map(quoted, filter(None, table.header)), 12)}. "
        f"Name it with --column {role}=NAME."
    )
