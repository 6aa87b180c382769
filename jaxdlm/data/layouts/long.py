"""A row for each site and time, with the readings in one column."""

from dataclasses import replace

from jaxdlm.data.layouts.channel import Plan
from jaxdlm.data.layouts.common import by_role, describe, lone_site, measured_columns, named, unit_of
from jaxdlm.data.pollutants import POLLUTANTS, pollutant_name, split_pollutant
from jaxdlm.data.request import Request
from jaxdlm.data.table import Field, OtherPollutant, Table, constant
from jaxdlm.data.wording import listed, quoted
from jaxdlm.errors import InputError


def _value(table: Table, request: Request) -> Field:
    if given := request.named(table.header, "value"):
        return Field(given[:1])
    measured = measured_columns(table, request)
    plainest = [column for column in measured if not split_pollutant(table.header[column])[1]] or measured
    if len(plainest) > 1:
        raise InputError(
            f"{table.name}: the columns {listed(quoted(table.header[column]) for column in plainest)} could each hold "
            f"the {request.pollutant.name} readings. Choose one with --column value=NAME."
        )
    return Field(tuple(plainest)) or by_role(table, request, "value")


def plan(table: Table, request: Request) -> Plan | None:
    """Any table with times and a column named for the pollutant, or just `value`."""
    base, value = describe(table, request), _value(table, request)
    if not base.date:
        return None
    if not value:
        others = sorted({pollutant.name for pollutant in POLLUTANTS} & set(map(pollutant_name, table.header)))
        if others:
            raise OtherPollutant(
                f"{table.name} has no {request.pollutant.name}, only {listed(others, 8)}. "
                f"Choose one with --pollutant, like --pollutant {others[0]}."
            )
        return None
    name = value.of(table.header)
    stated = split_pollutant(name)[0]
    channel = replace(
        base,
        value=value,
        site=base.site or lone_site(table),
        pollutant=constant(stated.name) if stated and not base.pollutant.columns else base.pollutant,
        unit=named(table, f"{name} unit", f"{name} units") or base.unit or unit_of(table, value.columns[0]),
        flag=named(table, f"{name} flag", f"{name} status", f"{name} qc") or base.flag,
    )
    return Plan("a long table" if base.site else "a table of one site", [channel])
