"""China's National Environmental Monitoring Centre: a file a day, a row for each hour and quantity, a column a site.

Stamps end their hour, in Beijing time throughout the country. Rows such as `O3_8h` and `AQI` are not hourly readings.
"""

import re
from dataclasses import replace

from jaxdlm.network.pollutants import pollutant_name
from jaxdlm.readers.layouts.channel import Channel, Plan
from jaxdlm.readers.layouts.common import has_columns, named
from jaxdlm.readers.parsing.vocabulary import role_of
from jaxdlm.readers.parsing.zones import fixed_zone
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, Table, constant


def plan(table: Table, request: Request) -> Plan | None:
    """A table of date, hour and type, with CNEMC's station codes or its types. Files of cities have the same form."""
    if not has_columns(table, "date", "hour", "type") or has_columns(table, "value") or "value" in request.columns:
        return None
    kind = named(table, "type")
    coded = any(re.fullmatch(r"X?\d{4}A", name, re.I) for name in table.header)
    if not coded and not any(re.fullmatch(r"AQI|[A-Z][\w.]+_24h", kind.of(row)) for row in table.sample):
        return None
    base = Channel(
        date=named(table, "date"),
        time=named(table, "hour"),
        pollutant=Field(kind.columns, pollutant_name),
        unit=constant("mg/m3" if request.pollutant.name == "co" else "ug/m3"),
        duration=constant("60"),
        zone=constant("UTC+8"),
        clock=fixed_zone(8 * 60),
        clock_presumed=True,
        stamp="end",
    )
    channels = [
        replace(base, value=Field((column,)), site=constant(re.sub(r"^X(?=\d{4}A$)", "", name)))
        for column, name in enumerate(table.header)
        if column not in base.columns and not role_of(name) and name.partition(":")[0] not in ("", "Unnamed")
    ]
    return Plan("CNEMC data", channels) if channels else None
