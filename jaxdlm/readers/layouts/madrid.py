"""The networks of the city and the region of Madrid: a day on each row, with H01, V01 ... H24, V24.

Hours end at their number. The city writes civil time. The region's files name no clock; their morning peak of NO2
comes two hours before the city's in summer, so they are taken as UTC. `--timezone` overrides either.
"""

from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

from jaxdlm.readers.layouts.channel import INVALID, PROVISIONAL, VALID, Plan
from jaxdlm.readers.layouts.common import has_columns, named
from jaxdlm.readers.layouts.day_rows import hour_channels
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Table, coded, constant

_CITY = "79"
_MEANINGS = {"V": VALID, "T": PROVISIONAL}


def _site(province: str, municipality: str, station: str) -> str:
    """The national code, such as 28079004."""
    return f"{province:0>2}{municipality:0>3}{station:0>3}" if station else ""


def plan(table: Table, request: Request) -> Plan | None:
    """A table with the Spanish station codes, MAGNITUD and 24 hour columns."""
    parts = ("provincia", "municipio", "estacion")
    if not has_columns(table, *parts, "magnitud"):
        return None
    city = any(named(table, "municipio").of(row).lstrip("0").removesuffix(".0") == _CITY for row in table.sample)
    facts = {
        "site": coded(tuple(named(table, part).columns[0] for part in parts), _site),
        "instrument": named(table, "punto_muestreo"),
        "unit": constant("mg/m3" if request.pollutant.name == "co" else "ug/m3"),
        "flag_meaning": lambda flag: _MEANINGS.get(flag.upper(), INVALID) if flag else VALID,
        "zone": constant("Europe/Madrid"),
        "clock": ZoneInfo("Europe/Madrid") if city else UTC,
        "clock_presumed": True,
    }
    channels = [replace(channel, **facts) for channel in hour_channels(table, request)]  # type: ignore[arg-type]
    return Plan(f"data of the {'city' if city else 'region'} of Madrid", channels) if channels else None
