"""Defra's UK-AIR: GMT at the end of the hour, each column of readings followed by its status and units.

Sites stand side by side. Title rows give each one's name and coordinates above its first column.
"""

import re
from dataclasses import replace
from datetime import UTC

from jaxdlm.network.pollutants import pollutant_name
from jaxdlm.readers.layouts.channel import INVALID, PROVISIONAL, VALID, Plan
from jaxdlm.readers.layouts.common import describe, has_columns, measured_columns
from jaxdlm.readers.layouts.headings import Headings
from jaxdlm.readers.parsing.vocabulary import squeezed
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, Table, constant

_MEANINGS = {"": VALID, "V": VALID, "R": VALID, "S": INVALID, "N": "not verified"}


def _is(table: Table, column: int, name: str) -> bool:
    """Whether a column has this name, with or without the number that pandas adds to a repeated one."""
    return column < len(table.header) and squeezed(table.header[column]).rstrip("0123456789") == name


def plan(table: Table, request: Request) -> Plan | None:
    """A table with UK-AIR's titles, or with its statuses such as `V ugm-3` if the titles have been cut off."""
    statuses = [column for column in range(len(table.header)) if _is(table, column, "status")]
    titles = " ".join(cell for row in table.above for cell in row)
    cells = (" ".join(row[column : column + 2]) for row in table.sample for column in statuses)
    if not (statuses and has_columns(table, "Date", "Time")):
        return None
    if not re.search("uk-air|defra", titles, re.I) and not any(
        re.match(r"[VRPNS]\*? [um]gm-3", cell) for cell in cells
    ):
        return None
    base = describe(table, request)
    # pandas turns a second `Ozone` into `Ozone.1`.
    header = [re.sub(r"(?<=[a-z)])\.\d+$", "", name) for name in table.header]
    columns = request.named(header, "value") or measured_columns(replace(table, header=header), request)
    headings = Headings(table)
    sites = headings.sites(columns) if columns else {}
    channels = [
        replace(
            base,
            value=Field((column,)),
            site=base.site
            or constant(site or table.stem + (not table.above) * table.header[column][len(header[column]) :]),
            pollutant=constant(pollutant_name(header[column])),
            instrument=constant(header[column]),
            unit=Field(
                (column + 1, column + 2) if _is(table, column + 2, "unit") else (column + 1,),
                lambda *texts: " ".join(texts).partition(" ")[2].strip() or "ug/m3",
            ),
            flag=Field((column + 1,), lambda status: status.partition(" ")[0]),
            flag_meaning=lambda status: _MEANINGS.get(status, PROVISIONAL),
            latitude=base.latitude if base.site else constant(headings.detail("latitude", column, leftmost) or ""),
            longitude=base.longitude if base.site else constant(headings.detail("longitude", column, leftmost) or ""),
            zone=constant("Europe/London"),
            clock=UTC,
            clock_presumed=False,
            stamp="end",
        )
        for column in columns
        if column + 1 in statuses
        for site, leftmost in [sites.get(column, ("", 0))]
    ]
    return Plan("UK-AIR data", channels) if channels else None
