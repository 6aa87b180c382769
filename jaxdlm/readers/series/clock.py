"""Putting every stamp onto one local standard clock."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdlm.errors import InputError
from jaxdlm.readers.layouts.channel import SITE_STANDARD
from jaxdlm.readers.notes import Notes
from jaxdlm.readers.parsing.stamps import HOUR, NO_OFFSET, label
from jaxdlm.readers.parsing.zones import is_utc, offset_label, parse_zone, standard_offset, zone_name_at
from jaxdlm.readers.request import STAMPS_IN, Request
from jaxdlm.readers.series.piece import Piece

Seconds = Int[np.ndarray, " rows"]


def _has_offsets(piece: Piece) -> bool:
    return bool((piece.records["offset"] != NO_OFFSET).any())


def _states_clock(piece: Piece) -> bool:
    return piece.channel.clock is not None or _has_offsets(piece)


def _civil_to_utc(wall: Seconds, zone: tzinfo) -> tuple[Seconds, Bool[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """UTC, which stamps never happened, and which happened twice. Of two equal stamps, the first is summer time."""
    backwards = np.count_nonzero(np.diff(wall) < 0) > np.count_nonzero(np.diff(wall) > 0)
    index = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    summer = ~index.duplicated(keep="last" if backwards else "first")
    local, other = (index.tz_localize(zone, ambiguous=side, nonexistent="NaT") for side in (summer, ~summer))
    return np.where(local.isna(), wall, local.asi8), local.isna(), local.asi8 != other.asi8


class Clock:
    """The network's clock: `--timezone`'s standard time, or else the one that most sites keep.

    `offset` is in minutes ahead of UTC, and None if the data are all in an unnamed local standard time.
    """

    def __init__(
        self, sites: Mapping[str, Sequence[Piece]], places: pd.DataFrame, request: Request, notes: Notes
    ) -> None:
        self.request, self.notes = request, notes
        every = [piece for pieces in sites.values() for piece in pieces]
        self._when = int(np.median([piece.records["time"][0] for piece in every]))
        tied = {
            site: pieces
            for site, pieces in sites.items()
            if request.zone or any(_states_clock(piece) or piece.zone for piece in pieces)
        }
        found = {site: self._site_offset(pieces, places.loc[site]) for site, pieces in tied.items()}
        self._standard = {site: offset for site, offset in found.items() if offset is not None}
        # Bare stamps with --timezone UTC say how the file was written, not where the sites are.
        chosen = request.zone and (not is_utc(request.zone) or all(map(_states_clock, every)))
        self.offset: int | None = None
        if request.zone and chosen:
            self.offset = standard_offset(request.zone, self._when)
        elif self._standard:
            votes = Counter(self._standard.values())
            self.offset = min(votes, key=lambda offset: (-votes[offset], offset))
        elif tied:
            self.offset = self._offset_in_stamps([piece for pieces in tied.values() for piece in pieces])
        if self.offset is not None:
            sentence = (
                f"Put {{count}} on the network's clock, {offset_label(self.offset)}, from standard time {{items}}."
            )
            for offset in self._standard.values():
                notes.count(sentence, "site", offset != self.offset, offset_label(offset))

    def _site_offset(self, pieces: Sequence[Piece], place: pd.Series) -> int | None:
        """A site's standard time: as the data state it, or else that of the zone it lies in."""
        for piece in pieces:
            if piece.zone and (not is_utc(piece.zone) or piece.channel.clock is not None):
                return standard_offset(piece.zone, self._when)
        if np.isfinite(place.get("latitude", np.nan) + place.get("longitude", np.nan)):
            return standard_offset(parse_zone(zone_name_at(place["latitude"], place["longitude"])), self._when)
        return None

    def _offset_in_stamps(self, pieces: Sequence[Piece]) -> int | None:
        """With nothing to say where the sites are, the smallest offset that most pieces are written in."""
        votes: Counter[int] = Counter()
        for piece in pieces:
            written, zone = piece.records["offset"], self._zone_of(piece)
            if _has_offsets(piece):
                votes[int(written[written != NO_OFFSET].min())] += 1
            elif isinstance(zone, tzinfo):
                votes[standard_offset(zone, self._when)] += 1
        if not votes:
            return None
        offset = votes.most_common(1)[0][0]
        self.notes.say(
            f"Nothing says where the sites are, so {offset_label(offset)}, as in the stamps, was taken for their "
            "standard time; --timezone or coordinates would settle it."
        )
        return offset

    def _zone_of(self, piece: Piece) -> tzinfo | str | None:
        return piece.channel.clock or self.request.zone or piece.zone

    def stamps_end(self, piece: Piece) -> bool:
        """Whether a piece's stamps end their periods."""
        stamp, hours = self.request.stamp or piece.channel.stamp, piece.hours
        if not stamp and hours.zero and hours.twenty_four:
            raise InputError(
                f"{hours.zero} has hour 0 and {hours.twenty_four} has hour 24, so stamps could start or end their "
                "hour. Give --stamp start or --stamp end."
            )
        ends = stamp == "end" or (not stamp and bool(hours.twenty_four))
        if ends:
            why = "Stamps mark" if stamp else "Hours run to 24, so stamps mark"
            self.notes.say(f"{why} the end of each period, and were moved to its start.")
        return ends

    def ending(self, piece: Piece, times: Seconds) -> tuple[Bool[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
        """Which stamps end their periods, and which to drop: the first that does may repeat the hour before it."""
        if self.request.stamp or not piece.starts_before:
            return np.full(len(times), self.stamps_end(piece)), np.zeros(len(times), dtype=bool)
        change = piece.starts_before + 60 * (self.offset or 0)
        ends, repeats = times >= change, (times == change) & (times == change - HOUR).any()
        self.notes.count(
            f"Took {{count}} from AirNow before {label(piece.starts_before)[:10]} as the start of the hour, because "
            "OpenAQ did not move them until then; --stamp says otherwise.",
            "stamp",
            (~ends).sum(),
        )
        self.notes.count("Dropped {count} at that change, which could be of either hour.", "reading", repeats.sum())
        return ends & (ends.any() and self.stamps_end(piece)), repeats

    def times(self, piece: Piece) -> tuple[Seconds, Bool[np.ndarray, " rows"]]:
        """A piece's stamps on this clock, and which of them are real times."""
        wall, written, zone = piece.records["time"], piece.records["offset"].astype(np.int64), self._zone_of(piece)
        bare, real = written == NO_OFFSET, np.ones(len(wall), dtype=bool)
        if zone is None and bare.any() and not bare.all():
            raise InputError(
                f"{piece.where(int(np.argmax(bare)))}: this time has no UTC offset, while others have one. Add it, or "
                "give the zone of such times with --timezone."
            )
        if self.offset is None or (zone is None and bare.all()):
            self.notes.say("Times were taken as local standard time; --timezone says otherwise.")
            return wall, real
        utc = wall - 60 * written
        source = "times with a UTC offset" if written.any() else "UTC"
        if bare.any() and isinstance(zone, tzinfo):
            fixed = zone.utcoffset(None)
            if fixed is None:
                utc[bare], real[bare] = self._from_civil(piece, bare, zone)
                source = f"civil time in {zone}"
            else:
                utc[bare] = wall[bare] - int(fixed.total_seconds())
                source = offset_label(int(fixed.total_seconds()) // 60)
        elif bare.any():
            utc[bare], source = wall[bare] - 60 * self._standard.get(piece.site, self.offset), SITE_STANDARD
        if source not in (offset_label(self.offset), SITE_STANDARD):
            self.notes.say(f"Converted {source} to local standard time, {offset_label(self.offset)}.")
        return utc + 60 * self.offset, real

    def _from_civil(
        self, piece: Piece, rows: Bool[np.ndarray, " all"], zone: tzinfo
    ) -> tuple[Seconds, Bool[np.ndarray, " rows"]]:
        wall, valued = piece.records["time"][rows], ~np.isnan(piece.records["value"][rows])
        utc, skipped, twice = _civil_to_utc(wall, zone)
        # An hour's number, unlike a clock's reading at its end, belongs to the clock that ran during the hour.
        if self.stamps_end(piece) and (piece.hours.twenty_four or skipped.any()):
            before, skipped_before, twice_before = _civil_to_utc(wall - 1, zone)
            if piece.channel.full_days or (skipped & valued).any() or not (skipped_before & valued).any():
                utc, skipped, twice = before + 1, skipped_before, twice_before
        if (skipped & valued).any() and not piece.channel.full_days:
            row = int(np.flatnonzero(rows)[np.argmax(skipped & valued)])
            standard = STAMPS_IN * self.request.zone_of_stamps + offset_label(standard_offset(zone, self._when))
            raise InputError(
                f"{piece.where(row)}: {label(piece.records['time'][row])} never happened in {zone}, where the clocks "
                f"went forward. If the times are standard time all year, give --timezone {standard}."
            )
        self.notes.count("Dropped {count} in the hour that daylight saving skips.", "reading", (skipped & valued).sum())
        self.notes.count(
            "Placed {count} in the hour that daylight saving repeats by row order, summer time first.",
            "reading",
            (twice & valued).sum(),
        )
        return utc, ~skipped
