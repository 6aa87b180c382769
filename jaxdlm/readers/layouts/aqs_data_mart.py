"""US EPA's retired AQS Data Mart query service, whose units are codes and whose stamps end in a standard offset."""

from dataclasses import replace

from jaxdlm.readers.layouts.aqs import qualifier_meaning, units_of_code
from jaxdlm.readers.layouts.channel import Plan
from jaxdlm.readers.layouts.common import describe, has_columns, named
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Table, coded


def plan(table: Table, request: Request) -> Plan | None:
    """A table with the service's own columns."""
    if not has_columns(table, "site", "datetime", "parameter", "duration", "value", "unit", "poc", "method_code"):
        return None
    channel = replace(
        describe(table, request),
        value=named(table, "value"),
        unit=coded(named(table, "unit").columns, units_of_code),
        flag=named(table, "qualifiers"),
        flag_meaning=qualifier_meaning,
        duration=named(table, "duration"),
        stamp="start",
    )
    return Plan("an EPA AQS Data Mart file", [channel])
