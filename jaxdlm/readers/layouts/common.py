"""What any table says through usual column names and title rows. Layouts start from this and add what they know."""

import re
from dataclasses import replace
from datetime import tzinfo
from itertools import takewhile

from jaxdlm.network.pollutants import POLLUTANTS, plain, pollutant_name, split_pollutant, units_in
from jaxdlm.readers.layouts.channel import Channel, flag_by_validity, flag_by_word
from jaxdlm.readers.parsing.cells import is_number
from jaxdlm.readers.parsing.stamps import NO_OFFSET, Stamp, starts_with_date, try_stamp
from jaxdlm.readers.parsing.vocabulary import column_named, columns_for, role_of
from jaxdlm.readers.parsing.zones import zone_named_in
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import Field, Table, coded, constant

_ENDING = re.compile(r"\b(hour ending|end of (the )?hour|ending hour|end hour|stundenende|fin de (l heure|la hora))\b")


def has_columns(table: Table, *names: str) -> bool:
    """Whether the table has all these columns, in any case and punctuation."""
    return all(column_named(table.header, name) is not None for name in names)


def named(table: Table, *names: str) -> Field:
    """The first of these columns that the table has."""
    found = (column_named(table.header, name) for name in names)
    return next((Field((column,)) for column in found if column is not None), Field())


def by_role(table: Table, request: Request, role: str, *other_roles: str) -> Field:
    """The column that the user named for a role, or else the one with the most usual name."""
    taken = {column for other in request.columns for column in request.named(table.header, other)}
    usual = [column for column in columns_for(table.header, role, *other_roles) if column not in taken]
    return Field(request.named(table.header, role) or tuple(usual[:1]))


def _under_header(table: Table) -> list[list[str]]:
    """Rows of units or coordinates between the header and the data."""
    rows = list(takewhile(lambda row: not any(map(starts_with_date, row[:40])), table.sample[:5]))
    return rows if len(rows) < len(table.sample[:5]) else [row for row in rows[:1] if not any(map(is_number, row))]


def titled(table: Table, role: str, column: int | None = None) -> str:
    """What a title row such as `Latitude,,56.47` gives for a role: at or left of a column, or else first in the row."""
    for row in (*table.above, *_under_header(table)):
        label, _, rest = (row[0] if row else "").lstrip("# ").partition(":")
        if role_of(label) == role:
            cells = [rest.strip(), *row[1:]]
            return next(filter(None, cells if column is None else reversed(cells[: column + 1])), "")
    return ""


def unit_of(table: Table, column: int) -> Field:
    """A column's units, from its name, a row of units above or below it, or the titles."""
    near = [row[column] for row in (*_under_header(table), *table.above[-1:]) if column < len(row)]
    titles = " ".join(cell for row in table.above for cell in row)
    return constant(next(filter(None, map(units_in, (table.header[column], *near, titled(table, "unit"), titles))), ""))


def _stamps(table: Table, column: int) -> list[Stamp]:
    return [stamp for text in {row[column] for row in table.sample} if (stamp := try_stamp(text))]


def _dated_column(table: Table) -> int | None:
    """The best column of dates. One with offsets says most, and UTC is surer than an unnamed local clock."""
    dated = [
        column for column in columns_for(table.header, "start", "time", "date", "day", "end") if _stamps(table, column)
    ]

    def sureness(column: int) -> tuple[bool, bool, bool]:
        offsets = any(stamp.offset not in (0, NO_OFFSET) for stamp in _stamps(table, column))
        return role_of(table.header[column]) != "end", offsets, zone_named_in(table.header[column]) is not None

    return max(dated, key=sureness, default=None)


def _unnamed_dates(table: Table) -> tuple[int, ...]:
    """The only column that is full of dates, or else the first with a name for one."""
    rows = table.sample[:20]
    dated = [
        column
        for column in range(min(len(table.header), 40))
        if sum(starts_with_date(row[column]) and not is_number(row[column]) for row in rows) > len(rows) / 2
    ]
    return tuple(dated if len(dated) == 1 else columns_for(table.header, "time", "date")[:1])


def _when(table: Table, request: Request) -> tuple[Field, Field]:
    """The date, and the time of day if that is apart."""
    header = table.header
    date = Field(request.named(header, "date") or request.named(header, "time"))
    if not date:
        best = _dated_column(table)
        parts = [columns_for(header, role)[:1] for role in ("year", "month", "day")]
        if best is None and all(parts):
            date = coded(tuple(part[0] for part in parts), lambda *cells: "-".join(cells) if any(cells) else "")
        else:
            date = Field(_unnamed_dates(table) if best is None else (best,))
    if given := request.named(header, "hour") or (request.named(header, "date") and request.named(header, "time")):
        return date, Field(given)
    if len(date.columns) == 1:
        whole = role_of(header[date.columns[0]]) == "time" and any(":" in date.of(row) for row in table.sample)
        if whole or any(stamp.seconds for stamp in _stamps(table, date.columns[0])):
            return date, Field()
    clock = zone_named_in(date.of(header)) if date else None
    times = [
        column
        for column in columns_for(header, "start", "time", "hour", "end")
        if column not in date.columns and not _stamps(table, column)
    ]
    hour = sorted(times, key=lambda column: zone_named_in(header[column]) != clock)[:1]
    if hour and role_of(header[hour[0]]) == "hour" and (minute := columns_for(header, "minute")):
        return date, coded((hour[0], minute[0]), lambda hours, minutes: f"{hours}:{minutes:0>2}")
    return date, Field(tuple(hour))


def _titled_clock(table: Table) -> tzinfo | None:
    """The clock that a title names, unless that is part of a stamp, such as the time of the export."""
    titles = (" ".join(row) for row in table.above)
    return next(
        (zone for text in titles if not re.search(r"\d{4}| \d\d?:\d\d", text) and (zone := zone_named_in(text))), None
    )


def _pollutant(table: Table, request: Request) -> Field:
    column = by_role(table, request, "pollutant").columns[:1]
    if not column:
        return constant(_titled_pollutant(table))
    spanish = re.search("magnitud|contaminant", plain(table.header[column[0]]))
    codes = {pollutant.spanish_code: pollutant.name for pollutant in POLLUTANTS if spanish}
    return coded(column, lambda text: codes.get(text.lstrip("0")) or pollutant_name(text))


def _titled_pollutant(table: Table) -> str:
    if stated := titled(table, "pollutant"):
        return pollutant_name(stated)
    found = {pollutant.name for row in table.above for cell in row if (pollutant := split_pollutant(cell)[0])}
    return found.pop() if len(found) == 1 and not found & {"no", "co"} else ""


def describe(table: Table, request: Request) -> Channel:
    """Everything but the column of readings, as far as usual names tell."""
    date, time = _when(table, request)
    names = [table.header[column] for column in (*date.columns, *time.columns)]
    words = plain(" ".join([*names, *(cell for row in table.above for cell in row)]))
    ending = bool(_ENDING.search(words)) or any(role_of(name) == "end" for name in names[-1:])
    starting = bool(names) and role_of(names[-1]) == "start"
    ends = [column for column in columns_for(table.header, "end") if _stamps(table, column)]
    flag = Field(request.named(table.header, "flag") or tuple(columns_for(table.header, "validity", "flag")[:1]))
    site = by_role(table, request, "site", "label")
    channel = Channel(
        date=date,
        time=time,
        site=site,
        pollutant=_pollutant(table, request),
        unit=by_role(table, request, "unit"),
        instrument=coded(by_role(table, request, "instrument").columns),
        flag=flag,
        flag_meaning=flag_by_validity if role_of(flag.of(table.header)) == "validity" else flag_by_word,
        duration=by_role(table, request, "duration"),
        until=Field(tuple(ends[:1])) if starting and not time else Field(),
        zone=by_role(table, request, "zone"),
        clock=zone_named_in(" ".join(names)) or _titled_clock(table),
        stamp="start" if starting else "end" if ending else "",
    )
    places = {
        role: by_role(table, request, role) or constant(titled(table, role))
        for role in ("latitude", "longitude", "x_km", "y_km")
    }
    return replace(channel, **places)  # type: ignore[arg-type]


def site_of(table: Table, base: Channel) -> Field:
    """The column of sites. Without one, the site is named by a title row, its coordinates, or else the file."""
    position = base.latitude.columns + base.longitude.columns or base.x_km.columns + base.y_km.columns
    return base.site or constant(titled(table, "site")) or Field(position) or constant(table.stem)


def unused_columns(table: Table, request: Request, channels: list[Channel]) -> tuple[str, ...]:
    """The named columns that nothing reads."""
    used = {column_named(table.header, name) for name in request.covariates}.union(*(one.columns for one in channels))
    return tuple(name for column, name in enumerate(table.header) if name and column not in used)


def measured_columns(table: Table, request: Request) -> list[int]:
    """The columns whose names say that they hold the pollutant asked for, plainest name first."""
    found = [column for column, name in enumerate(table.header) if pollutant_name(name) == request.pollutant.name]
    return sorted(found, key=lambda column: bool(split_pollutant(table.header[column])[1]))
