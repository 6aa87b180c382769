"""Going through tables a chunk at a time, keeping only the wanted readings, at 26 bytes each."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxdlm.errors import InputError
from jaxdlm.readers.layouts.channel import INVALID, VALID, Channel, Plan
from jaxdlm.readers.notes import Notes
from jaxdlm.readers.parsing.cells import (
    coordinate,
    covariate,
    decimal_mark,
    is_missing_code,
    is_number,
    loose_id,
    number,
    site_id,
)
from jaxdlm.readers.parsing.stamps import DAY
from jaxdlm.readers.parsing.vocabulary import column_named
from jaxdlm.readers.parsing.zones import parse_zone
from jaxdlm.readers.request import Request
from jaxdlm.readers.series.piece import Piece
from jaxdlm.readers.series.rows import HoursSeen, Rows, duration_seconds
from jaxdlm.readers.tables.table import CellError, Chunk, Field, NoReadings, OtherPollutant, Table
from jaxdlm.support import limits
from jaxdlm.support.wording import listed, quoted

# No clock is this far from another, so rows further outside the period can go before the network's clock is known.
MARGIN = 2 * DAY
MAX_PIECES_IN_A_TABLE = 20 * limits.MAX_SITES
_MISSING = "Treated {count} with a missing-value code as missing: {items}."
_DROPPED = "Dropped {count} by the validity flag: {items}."
_KEPT = "Kept {count} with a flag, which --drop-flag would leave out: {items}."


class Collector:
    """Gathers pieces from tables. `remarks` says what the numbers in the records' `remark` stand for."""

    def __init__(self, request: Request, notes: Notes, box_early: bool) -> None:
        self.request, self.notes, self.box_early = request, notes, box_early
        self.pieces: list[Piece] = []
        self.remarks: dict[tuple[str, str], int] = {("", ""): 0}
        self.sites_seen: dict[str, None] = {}
        self.covariates_seen: set[str] = set()
        self.other_pollutants: set[str] = set()
        self.span = (math.inf, -math.inf)
        self._rows = 0
        self._hours: dict[tuple[str, ...], HoursSeen] = defaultdict(HoursSeen)
        self._only = {loose_id(site) for site in request.only}
        self._codes = {float(code) for code in request.missing_codes if is_number(code) and "," not in code}
        self._record = np.dtype(
            [("time", "i8"), ("offset", "i2"), ("value", "f8"), ("remark", "i4"), ("line", "u4")]
            + [("covariates", "f8", (len(request.covariates),))]
        )

    def add(self, table: Table, plan: Plan) -> None:
        """Keep a table's readings of the pollutant."""
        rows = Rows(table, plan, self.request, self.notes, self._hours[tuple(table.header)])
        covariates = {name: column_named(table.header, name) for name in self.request.covariates}
        self.covariates_seen |= {name for name, column in covariates.items() if column is not None}
        columns = {0, *(column for column in covariates.values() if column is not None)}
        columns = columns.union(*(channel.columns for channel in plan.channels))
        pieces: dict[tuple[str, ...], Piece | None] = {}
        pollutants: dict[str, None] = {}
        wanted = self.request.pollutant.name
        for whole in table.chunks(sorted(columns)):
            chunk = rows.data_only(whole)
            for channel in plan.channels if len(chunk) else ():
                named = chunk.cells(channel.pollutant or Field((), wanted.__str__))
                pollutants |= dict.fromkeys(named.texts)
                ours = chunk.take(chunk.interpret(named, wanted.__eq__, bool))
                if len(ours):
                    self._add_rows(ours, channel, rows, list(covariates.values()), pieces)
        if not pollutants:
            raise NoReadings(
                f"{table.name} has no row with both a time and a reading. Check that it is the right file, or name "
                "the column of times with --column time=NAME."
            )
        if wanted not in pollutants:
            raise OtherPollutant(
                f"{table.name} has no {wanted}, only {listed(pollutants, 8)}. Choose one with --pollutant."
            )
        self.other_pollutants |= {name or "no named pollutant" for name in pollutants} - {wanted}

    def _add_rows(
        self, chunk: Chunk, channel: Channel, rows: Rows, covariates: list[int | None], pieces: dict[Any, Piece | None]
    ) -> None:
        times, offsets = rows.times(chunk, channel)
        self.span = (min(self.span[0], times.min()), max(self.span[1], times.max()))
        first, last = self.request.first, self.request.last
        keep = (times >= (-math.inf if first is None else first - MARGIN)) & (
            times <= (math.inf if last is None else last + MARGIN)
        )
        facts = (channel.site, channel.instrument, channel.unit, rows.duration(channel), channel.zone)
        codes, keys = chunk.distinct(*facts, channel.latitude, channel.longitude, channel.x_km, channel.y_km)
        for code, key in enumerate(keys):
            if key not in pieces:
                try:
                    pieces[key] = self._piece(key, chunk.origin, channel, rows)
                except CellError as error:
                    raise InputError(f"{chunk.place(int(np.argmax(codes == code)))}: {error}") from None
        if len(pieces) > MAX_PIECES_IN_A_TABLE:
            raise InputError(
                f"{rows.table.name} has over {MAX_PIECES_IN_A_TABLE:,} sites or positions, and the limit is "
                f"{limits.MAX_SITES:,} fixed sites. If the wrong column was taken for sites, give --column site=NAME."
            )
        targets = [pieces[key] for key in keys]
        keep &= np.array([piece is not None for piece in targets])[codes]
        if not keep.any():
            return
        chunk, codes = chunk.take(keep), codes[keep]
        records = np.zeros(len(chunk), self._record)
        records["time"], records["offset"], records["line"] = times[keep], offsets[keep], chunk.lines
        records["value"], records["remark"] = self._readings(chunk, channel, rows.table)
        for index, column in enumerate(covariates):
            records["covariates"][:, index] = np.nan if column is None else covariate_values(chunk, column, rows.table)
        order = np.argsort(codes, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if piece := targets[codes[part[0]]]:
                if not piece.parts:
                    self.pieces.append(piece)
                piece.parts.append(records[part])
        self._rows += len(records)
        limits.require_memory(
            3.0 * self._rows * self._record.itemsize,
            f"Reading {rows.table.name}",
            "Narrow it with --start, --end or --bbox.",
        )

    def _piece(self, key: tuple[str, ...], origin: str, channel: Channel, rows: Rows) -> Piece | None:
        """A new piece, or None if its site is not wanted."""
        name, instrument, unit, duration, zone, *cells = key
        site, (latitude, longitude, x_km, y_km) = site_id(name), map(coordinate, cells)
        if self.request.coordinates == "swapped":
            latitude, longitude = longitude, latitude
        self.sites_seen[site] = None
        if site in self.request.exclude or (self._only and loose_id(site) not in self._only):
            return None
        on_earth = abs(latitude) <= 90 and abs(longitude) <= 180
        if self.box_early and on_earth and not self.request.in_box(latitude, longitude):
            return None
        in_zone = parse_zone(zone) if zone else rows.table.zone
        place = (latitude, longitude, x_km, y_km)
        return Piece(origin, site, instrument, unit, duration_seconds(duration), in_zone, place, channel, rows.seen)

    def _remark(self, sentence: str, item: str) -> int:
        return self.remarks.setdefault((sentence, item), len(self.remarks))

    def _readings(
        self, chunk: Chunk, channel: Channel, table: Table
    ) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
        """Each row's reading, NaN if it is missing or invalid, and the number of the remark on it."""
        cells = chunk.cells(channel.value)
        mark = decimal_mark(cells.texts, table.decimal_comma)
        impossible = (999, 999.9) if self.request.pollutant.name == "ozone" else ()

        def reading(text: str) -> tuple[float, int]:
            value = math.nan if text in self.request.missing_codes else number(text, mark)
            if value > -99 and value not in self._codes and value not in impossible and not is_missing_code(value):
                return value, 0
            return math.nan, self._remark(_MISSING, quoted(text)) if text else 0

        def verdict(flag: str) -> tuple[bool, int]:
            meaning = INVALID if flag in self.request.drop_flags else channel.flag_meaning(flag)
            if meaning == INVALID:
                return True, self._remark(_DROPPED, quoted(flag))
            return False, 0 if meaning == VALID else self._remark(_KEPT, f"{quoted(flag)} ({meaning})")

        readings, verdicts = chunk.interpret(cells, reading, float), chunk.map(channel.flag, verdict, np.int32)
        remarks = np.where(np.isnan(readings[:, 0]), readings[:, 1].astype(np.int32), verdicts[:, 1])
        return np.where(verdicts[:, 0], np.nan, readings[:, 0]), remarks


def covariate_values(chunk: Chunk, column: int, table: Table) -> Float[np.ndarray, " rows"]:
    """A column of numbers, NaN where it has none."""
    cells = chunk.cells(Field((column,)))
    mark = decimal_mark(cells.texts, table.decimal_comma)
    return chunk.interpret(cells, lambda text: covariate(text, mark), float)
