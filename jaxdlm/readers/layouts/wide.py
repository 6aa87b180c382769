"""A row for each time and a column for each site."""

import re
from dataclasses import replace

from jaxdlm.network.pollutants import POLLUTANTS, pollutant_name, split_pollutant, units_in, without_units
from jaxdlm.readers.layouts.channel import Channel, Plan
from jaxdlm.readers.layouts.common import describe, measured_columns, titled, unit_of, unused_columns
from jaxdlm.readers.parsing.vocabulary import column_named, columns_for, role_of
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, Table, constant

_FLAG = re.compile(r"(.+?)[ _.-]*(?:flag|status|qc)", re.I)


def _site_in(name: str, request: Request) -> str:
    """The site in a name such as `Alpha`, `Alpha (ppb)`, `O3_Alpha` or `Alpha ozone [ppm]`."""
    last = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]|(.+?)[ _]([^ _]+)", name)
    if last and units_in(tail := last[2] or last[4]) and not without_units(tail):
        name = last[1] or last[3]
    word = f"(?:{request.pollutant.spellings})"
    return re.sub(rf"^{word}[ _:.-]+|[ _:.-]+[(\[]?{word}[)\]]?$", "", name, flags=re.I)


def _site_columns(table: Table, request: Request, base: Channel) -> dict[int, str]:
    """The site of each column of readings."""
    header, measured = table.header, measured_columns(table, request)
    if len(measured) > 1:
        if len({header[column] for column in measured}) == 1 and table.above:  # the sites are named in the row above
            return {column: next(filter(None, reversed(table.above[-1][: column + 1])), "") for column in measured}
        return {column: _site_in(header[column], request) for column in measured}
    pollutants = {pollutant.name for pollutant in POLLUTANTS}
    if columns_for(header, "value") or any(pollutant_name(name) in pollutants for name in header if not role_of(name)):
        return {}
    taken = base.columns | {column_named(header, name) for name in request.covariates}
    return {
        column: _site_in(name, request)
        for column, name in enumerate(header)
        if name and column not in taken and not role_of(name) and not re.fullmatch(r"Unnamed: \d+", name)
    }


def plan(table: Table, request: Request) -> Plan | None:
    """Any table with times but no column of sites, whose other columns are not pollutants."""
    base = describe(table, request)
    if not base.date or columns_for(table.header, "site") or {"site", "value"} & set(request.columns):
        return None
    if base.latitude.columns or base.x_km.columns:
        return None
    sites = _site_columns(table, request, base)
    if not sites or any(split_pollutant(site) == (request.pollutant, "") for site in sites.values()):
        return None
    flags = {found[1]: column for column, site in sites.items() if (found := _FLAG.fullmatch(site))}
    flags = {site: column for site, column in flags.items() if site in sites.values()}
    channels = [
        replace(
            base,
            value=Field((column,)),
            site=constant(site),
            unit=base.unit or unit_of(table, column),
            flag=Field((flags[site],)) if site in flags else base.flag,
            latitude=constant(titled(table, "latitude", column)),
            longitude=constant(titled(table, "longitude", column)),
        )
        for column, site in sites.items()
        if column not in flags.values()
    ]
    return Plan("a wide table with a column for each site", channels, unused_columns(table, request, channels))
