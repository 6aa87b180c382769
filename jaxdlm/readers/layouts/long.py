"""A row for each site and time, with the readings in one column."""

from dataclasses import replace

from jaxdlm.errors import InputError
from jaxdlm.network.pollutants import POLLUTANTS, pollutant_name, split_pollutant, units_in
from jaxdlm.readers.layouts.channel import Plan
from jaxdlm.readers.layouts.common import by_role, describe, measured_columns, named, site_of, unit_of, unused_columns
from jaxdlm.readers.parsing.vocabulary import columns_for, role_of, squeezed
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, OtherPollutant, Table, constant
from jaxdlm.support.wording import listed, quoted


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


def _beside(table: Table, value: int, usual: Field) -> Field:
    """Where each quantity is followed by its own column of units or flags, the one that follows the readings."""
    alike = columns_for(table.header, role) if (role := role_of(usual.of(table.header))) else []
    names = [squeezed(table.header[column]).rstrip("0123456789") for column in alike]
    if len(set(names)) == len(names):
        return usual
    return Field(tuple(column for column in (value + 1, value + 2) if column in alike)[:1])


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
    name, column = value.of(table.header), value.columns[0]
    stated = split_pollutant(name)[0]
    flag = named(table, *(f"{name} {word}" for word in ("flag", "f", "status", "qc", "qualifier"))) or _beside(
        table, column, base.flag
    )
    unit = named(table, f"{name} unit", f"{name} units") or _beside(table, column, base.unit) or unit_of(table, column)
    if not unit and any(units_in(flag.of(row)) for row in table.sample):
        unit = Field(flag.columns, units_in)
    channel = replace(
        base,
        value=value,
        site=site_of(table, base),
        pollutant=constant(stated.name) if stated and not base.pollutant.columns else base.pollutant,
        unit=unit,
        flag=flag,
    )
    if channel.site.columns:
        return Plan("a long table", [channel])
    unused = tuple(name for name in unused_columns(table, request, [channel]) if not role_of(name))
    return Plan("a table of one site", [channel], tuple(name for name in unused if not split_pollutant(name)[0]))
