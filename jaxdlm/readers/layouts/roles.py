"""Columns with unusual names that show by their cells that they give the pollutant, units, period or validity."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

from jaxdlm.network.pollutants import is_pollutant, is_units, plain, pollutant_name, split_pollutant
from jaxdlm.readers.layouts.channel import INVALID, flag_by_validity, flag_by_word
from jaxdlm.readers.parsing.cells import is_number
from jaxdlm.readers.parsing.periods import duration_seconds, is_period
from jaxdlm.readers.parsing.stamps import starts_with_date
from jaxdlm.readers.parsing.vocabulary import hinted_role, role_of, squeezed, words_of
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import SAMPLE_ROWS, Field, Table

_MOST_KINDS = 100
_VERDICTS = re.compile(r"(in|no |not )?valid[eo]?|(un)?gultig")
_BARE_PERIODS = {"1", "5", "8", "10", "15", "24", "30", "60", "300", "480", "600", "900", "1440", "1800", "3600"}


def _says_invalid(name: str, cell: str) -> bool:
    """What a cell means depends on the name: 0 under `is_valid`, or 1 under `invalid`."""
    words = words_of(name)
    if re.search(r"\b(invalid|ungultig)\b", words):
        return plain(cell) in ("1", "1 0", "true", "t", "y", "yes", "x", "invalid")
    return meaning_of(name)(cell) == INVALID


def meaning_of(name: str) -> Callable[[str], str]:
    """How to read the cells of a column of flags with this name."""
    validity = role_of(name) == "validity" or re.search(r"\b(valid|validity|validez|validite)\b", words_of(name))
    return flag_by_validity if validity else flag_by_word


class Unclaimed:
    """The columns that no usual name, flag or layout has given a role."""

    def __init__(self, table: Table, request: Request, taken: Iterable[int]) -> None:
        self.table, self.request, self._taken = table, request, set(taken)

    def _cells(self, column: int) -> set[str]:
        return {row[column] for row in self.table.sample} - {"", self.table.header[column]}

    def _is_ours(self, name: str) -> bool:
        wanted = pollutant_name(name) == self.request.pollutant.name or name == self.request.columns.get("value")
        return wanted or "value" in (role_of(name), hinted_role(name))

    @cached_property
    def _columns(self) -> list[int]:
        """Those that could describe the readings. `NO2 flag` and `temp_unit` describe something else."""
        header, rows = self.table.header, self.table.sample[:20]
        numeric = [column for column in range(len(header)) if any(is_number(row[column]) for row in rows)]
        quantities = {
            word
            for column in numeric
            if role_of(name := header[column]) in ("", "other") and not hinted_role(name) and not self._is_ours(name)
            for word in words_of(name).split()[:1]
        }
        free = sorted({*range(len(header))} - self._taken - {at for at in numeric if not hinted_role(header[at])})
        return [
            column
            for column in free
            if role_of(name := header[column]) in ("", "label", "flag", "validity")
            and not {"pm", *quantities} & {*words_of(name).split()}
            and split_pollutant(name)[0] in (None, self.request.pollutant)
            and not any(starts_with_date(row[column]) for row in rows[:3])
        ]

    def pollutant(self) -> Field:
        """The column that names pollutants. If the first rows are of other quantities, the whole table is searched."""
        header, rows = self.table.header, self.table.sample
        if any(is_pollutant(pollutant_name(name)) for name in header if not role_of(name)):
            return Field()
        coded = [column for column in range(len(header)) if column not in self._taken and len(rows[0][column]) == 5]
        columns = [
            column
            for column in dict.fromkeys([*self._columns, *coded])
            if sum(bool(row[column]) for row in rows) >= 0.9 * len(rows)
            and len(self._cells(column)) <= _MOST_KINDS
            and not re.search(r"\b(main|primary|dominant|critical)\b", words_of(header[column]))
        ]

        def names_pollutants(column: int, cells: set[str]) -> bool:
            if hinted_role(header[column]) == "pollutant":
                return any(is_pollutant(cell) or re.fullmatch(r"[1-8]\d{4}", cell) for cell in cells)
            if all(re.fullmatch(r"\d{5}", cell) for cell in cells):  # AQS codes, unless they are ids
                return len(cells) < 20 and any(pollutant_name(cell) != cell for cell in cells)
            # NO and CO alone could be Norway and Colorado.
            return any(is_pollutant(cell) and plain(cell) not in ("no", "co") for cell in cells)

        cells = {column: self._cells(column) for column in columns}
        found = [column for column in columns if names_pollutants(column, cells[column])]
        if columns and not found and len(rows) > SAMPLE_ROWS / 2:
            for chunk in self.table.chunks(columns):
                for column in columns:
                    cells[column].update(filter(None, chunk.columns[column].texts[: 10 * _MOST_KINDS]))
            found = [at for at in columns if len(cells[at]) <= _MOST_KINDS and names_pollutants(at, cells[at])]
        return self._claim(sorted(found, key=lambda column: hinted_role(header[column]) != "pollutant"))

    def unit(self) -> Field:
        """The column of units."""
        return self._claim([column for column in self._columns if any(map(is_units, self._cells(column)))])

    def duration(self) -> Field:
        """The column of averaging periods."""

        def holds_periods(name: str, cells: set[str]) -> bool:
            if hinted_role(name) == "duration":
                return all(cell in _BARE_PERIODS or not is_number(cell) and duration_seconds(cell) for cell in cells)
            return all(map(is_period, cells)) and not re.search("freq|schedul|report", words_of(name))

        kinds = {column: self._cells(column) for column in self._columns}
        return self._claim(
            [at for at, cells in kinds.items() if 0 < len(cells) <= 6 and holds_periods(self.table.header[at], cells)]
        )

    def flags(self) -> list[int]:
        """The columns of flags. Where a name is repeated, each belongs to the quantity beside it."""
        header = self.table.header
        names = [squeezed(name).rstrip("0123456789") for name in header]
        return [
            column
            for column in self._columns
            if column not in self._taken
            and names.count(names[column]) == 1
            and len(cells := self._cells(column)) <= 20
            and all(re.fullmatch(r"-?\d(\.0)?|-99+", cell) for cell in cells if is_number(cell))
            and (hinted_role(header[column]) == "flag" or any(_VERDICTS.fullmatch(plain(cell)) for cell in cells))
        ]

    def veto(self, columns: list[int]) -> Field:
        """The first of these flags that marks a reading invalid, or nothing."""
        names = [self.table.header[column] for column in columns]

        def first(*cells: str) -> str:
            return next((cell for name, cell in zip(names, cells, strict=True) if _says_invalid(name, cell)), "")

        return Field(tuple(columns), first) if columns else Field()

    def _claim(self, columns: list[int]) -> Field:
        free = [column for column in columns if column not in self._taken][:1]
        self._taken.update(free)
        return Field(tuple(free))
