"""The times of a table's rows, and which of its rows are data at all."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from jaxtyping import Int

from jaxdlm.errors import InputError
from jaxdlm.network.pollutants import plain
from jaxdlm.readers.layouts.channel import Channel, Plan
from jaxdlm.readers.notes import Notes
from jaxdlm.readers.parsing.cells import is_number
from jaxdlm.readers.parsing.stamps import DAY, HOUR, NO_OFFSET, Stamp, date_order, parse_stamp, time_of_day
from jaxdlm.readers.parsing.vocabulary import is_summary
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import CellError, Chunk, Field, Table

_PERIODS = {"min": 60, "h": HOUR, "stund": HOUR, "d": DAY, "tag": DAY, "jour": DAY, "week": 7 * DAY, "month": 30 * DAY}


@dataclass
class HoursSeen:
    """Whether tables with one header have times of day, and where hours 0 and 24 first stand in them."""

    timed: bool = False
    zero: str = ""
    twenty_four: str = ""


def duration_seconds(text: str) -> int:
    """The length of a period written `60` (minutes), `1 HOUR`, `24-HR BLK AVG` or `day`; 0 if it is not clear."""
    if minutes := re.fullmatch(r"([0-9]{1,6})(\.0)?", text):
        return 60 * int(minutes[1])
    found = re.match(rf"(\d{{0,6}}) ?({'|'.join(_PERIODS)})", plain(text))
    return int(found[1] or 1) * _PERIODS[found[2]] if found else 0


def _reads(meaning: Callable[[str], Stamp]) -> Callable[[str], bool]:
    def reads(text: str) -> bool:
        try:
            meaning(text)
        except CellError:
            return False
        return True

    return reads


class Rows:
    """Reads the times of one table. All channels of a plan share their date."""

    def __init__(self, table: Table, plan: Plan, request: Request, notes: Notes, seen: HoursSeen) -> None:
        self.table, self.plan, self.notes, self.seen = table, plan, notes, seen
        order = cache(lambda: request.date_order or self._date_order())
        self.stamp = lru_cache(maxsize=1 << 17)(lambda text: parse_stamp(text, order))

    def _date_order(self) -> str:
        """Go through the whole table once, since the first day past the 12th may come late."""
        channel, places = self.plan.channels[0], dict[str, str]()
        for chunk in self.table.chunks(channel.date.columns):
            codes, texts = chunk.cells(channel.date)
            for text, row in zip(texts, np.unique(codes, return_index=True)[1], strict=True):
                places.setdefault(text[:24], chunk.place(row))
        order = date_order(places, channel.date_order)
        self.notes.say(f"Read dates with the {'day' if order == 'dmy' else 'month'} first.")
        return order

    def data_only(self, chunk: Chunk) -> Chunk:
        """Drop blank rows, footers, rows of units and repeated headers. A reading with no time stays, to fail."""
        first = self.plan.channels[0]
        timed = chunk.map(first.date, _reads(self.stamp), bool)
        if first.time.columns:
            timed &= chunk.map(first.time, _reads(time_of_day), bool)
        if timed.all():
            return chunk
        untimed, columns = chunk.take(~timed), list(chunk.columns)
        codes, rows = untimed.distinct(*(Field((column,)) for column in columns))
        values = {column for channel in self.plan.channels for column in channel.value.columns}
        labels = {0, *first.date.columns, *first.time.columns, *first.site.columns}
        suspect = np.zeros(len(rows), dtype=bool)
        for code, row in enumerate(rows):
            cells = dict(zip(columns, row, strict=True))
            repeated = all(cell.lstrip("\ufeff") == self.table.header[column] for column, cell in cells.items())
            summary = any(is_summary(cells[column]) and not re.match(r"#[A-Z#]", cells[column]) for column in labels)
            suspect[code] = not repeated and not summary and any(is_number(cells[column]) for column in values)
        for index in np.flatnonzero((~suspect & np.array([any(row) for row in rows]))[codes]):
            self.notes.count(
                "Passed over {count} without a time or a reading: {items}.", "row", item=untimed.place(int(index))
            )
        timed[~timed] = suspect[codes]
        return chunk.take(timed)

    def times(self, chunk: Chunk, channel: Channel) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
        """Each row's stamp in seconds since 1970 on its own clock, and its UTC offset in minutes or `NO_OFFSET`."""
        dates = chunk.cells(channel.date)
        if "" in dates.texts:
            row = int(np.argmax(dates.codes == list(dates.texts).index("")))
            raise InputError(f"{chunk.place(row)}: a reading has no date. Fill it in, or remove the row.")
        midnight, seconds, offset = chunk.interpret(dates, self.stamp, np.int64).T
        if channel.time:
            _, hours, hour_offset = chunk.map(channel.time, time_of_day, np.int64).T
            seconds, offset = np.where(seconds, seconds, hours), np.where(hour_offset == NO_OFFSET, offset, hour_offset)
        self.seen.timed |= bool(channel.time or seconds.any() or re.search(r":|\dT\d|^\d{10}", dates.texts[0]))
        for name, at in (("zero", seconds == 0), ("twenty_four", seconds == DAY)):
            if not getattr(self.seen, name) and at.any():
                setattr(self.seen, name, chunk.place(int(np.argmax(at))))
        return midnight + seconds, offset

    def duration(self, channel: Channel) -> Field:
        """The stated length of the period, or else what its start and end show if it is many hours."""
        if channel.duration or not channel.until:
            return channel.duration

        def minutes(start: str, end: str) -> str:
            if not _reads(self.stamp)(end):
                return ""
            seconds = sum(self.stamp(end)[:2]) - sum(self.stamp(start)[:2])
            return str(round(seconds / HOUR) * 60) if seconds > 2 * HOUR or seconds == HOUR else ""

        return Field(channel.date.columns + channel.until.columns, minutes)
