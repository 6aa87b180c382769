"""Which periods of a metric are asked for, and the rows that they are computed from."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdlm.errors import InputError
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import Calendar, Metric, calendar
from jaxdlm.readers.request import day_of
from jaxdlm.statespace.spectral import padded_rows

_DAY = pd.Timedelta(days=1)


class Timeline(NamedTuple):
    """Some consecutive periods of a series.

    Attributes:
        times: the start of each period.
        ends: the end of each.
        spans: the first row that each depends on, and one past the last.
        used: the rows to compute the metric of.
        kept: which of their periods these are.
    """

    times: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    spans: Int[np.ndarray, "2 periods"]
    used: slice
    kept: Int[np.ndarray, "periods"]
    calendar: Calendar


def require_predictable(what: str, day: pd.Timestamp, network: Network, remedy: str = "Choose one of those.") -> None:
    """Refuse a day that is outside the network's period."""
    first, last = network.times[[0, -1]].normalize()
    if not first <= day <= last:
        raise InputError(
            f"{what} {day:%Y-%m-%d} is outside the days that can be predicted, {first:%Y-%m-%d} to {last:%Y-%m-%d}. "
            f"{remedy}"
        )


def chosen_rows(network: Network, start: Any, end: Any) -> slice:
    """Those of the days from `start` to `end`, which must lie in the network's period. None stands for its end."""
    days = network.times.normalize()
    first, last = (
        days[at] if given is None else day_of(f"--{name}", given)
        for name, given, at in (("start", start, 0), ("end", end, -1))
    )
    for name, day in (("start", first), ("end", last)):
        require_predictable(f"--{name}", day, network, "Choose one of those, or forecast with --ahead.")
    if last < first:
        raise InputError(f"--end {last:%Y-%m-%d} is before --start {first:%Y-%m-%d}. Both days are included.")
    return slice(*days.searchsorted([first, last + _DAY]).tolist())


def _of_short_periods(metric: Metric, hours: pd.DatetimeIndex, rows: slice, known: int, whole: bool) -> Timeline:
    """Stretches of whole days in a few lengths, and without dates, share their compiled code."""
    periods, starts, spans = metric.computable(hours), metric.starts(hours), metric.spans(hours)
    wanted = (metric.ends(hours) > hours[rows.start]) & (starts <= hours[rows.stop - 1]) & (spans[1] > known)
    periods = periods[wanted[periods]]
    first, stop = (spans[0, periods[0]], spans[1, periods[-1]]) if len(periods) else (0, 1)
    midnights = np.append(0, np.flatnonzero(hours.hour == 0))
    first = midnights[midnights <= first][-1]
    length = padded_rows(stop - first)
    first = min(first, midnights[min(int(np.searchsorted(midnights, len(hours) - length)), len(midnights) - 1)])
    used = slice(int(first), int(min(first + length, len(hours))))
    kept = metric.starts(hours[used]).get_indexer(starts[periods])
    clock = Calendar(hours[first].hour, (), whole)
    return Timeline(starts[periods], metric.ends(hours)[periods], spans[:, periods], used, kept, clock)


def _of_long_periods(metric: Metric, hours: pd.DatetimeIndex, rows: slice, known: int, whole: bool) -> Timeline:
    """The days are taken as the whole series, with the hours beyond them that their own values reach."""
    used = slice(max(rows.start + min(metric.reach[0], 0), 0), rows.stop + metric.reach[1] - 24)
    own, kept = hours[used], metric.computable(hours[used])
    kept = kept[metric.spans(own)[1, kept] + used.start > known]
    first, last = hours[rows.start].normalize(), hours[rows.stop - 1].normalize() + _DAY
    times, ends = metric.starts(own)[kept], metric.ends(own)[kept]
    spans = metric.spans(own)[:, kept] + used.start
    return Timeline(
        times.where(times >= first, first), ends.where(ends <= last, last), spans, used, kept, calendar(own, whole)
    )


def timeline(metric: Metric, hours: pd.DatetimeIndex, rows: slice, known: int, whole: bool) -> Timeline:
    """The periods within some `rows` of the hours that can be computed, and that end after the `known` rows."""
    make = _of_short_periods if metric.period in ("hour", "day") else _of_long_periods
    return make(metric, hours, rows, known, whole)
