"""The faults that screening looks for. Each test takes readings by hour and site, and gives the episodes it finds.

The thresholds are ratios, or multiples of the network's own spread, so that they hold for any pollutant and units.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxdlm.network.neighbours import Around, Grid, quantiles

SHORTEST_STUCK_RUN = 8
STUCK_BY_CHANCE = 1e-7
WINDOW_DAYS = 15
_OFTEN_ZERO = 0.25
Days = Float[np.ndarray, "days sites"]
DayMarks = Bool[np.ndarray, "days sites"]


class Episode(NamedTuple):
    """A site's column, the hours from `first` up to but not including `stop`, and the size of the fault."""

    site: int
    first: int
    stop: int
    size: float


def stretches(marked: Bool[np.ndarray, "steps sites"]) -> Iterator[tuple[int, int, int]]:
    """The site, first step and stop of each unbroken stretch of marks."""
    sites, edges = np.nonzero(np.diff(marked.T, prepend=False, append=False))
    return zip(sites[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True)


def _windows(values: Float[np.ndarray, "steps sites"], width: int) -> Float[np.ndarray, "steps sites width"]:
    """The values centred on each step, with NaN beyond the ends."""
    padded = np.pad(values, ((width // 2, width // 2), (0, 0)), constant_values=np.nan)
    return sliding_window_view(padded, width, axis=0)


def _by_day(values: Grid, per_day: int = 24) -> Float[np.ndarray, "days per_day sites"]:
    padded = np.pad(values, ((0, -len(values) % per_day), (0, 0)), constant_values=np.nan)
    return padded.reshape(-1, per_day, values.shape[1])


def mean_of_present(values: Float[np.ndarray, "..."], axis: int = 0) -> Float[np.ndarray, "..."]:
    """The mean along an axis, ignoring NaN, and NaN without a warning where there is nothing."""
    counts = np.count_nonzero(values == values, axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts, counts, np.nan).astype(values.dtype)


def _is_saturated(readings: Float[np.ndarray, "readings"], run: slice) -> bool:
    """Whether a run is at the site's highest value, and the readings on both sides of it are high too."""
    sides = np.append(readings[: run.start][-1:], readings[run.stop :][:1])
    return (
        len(sides) == 2
        and readings[run.start] == readings.max()
        and sides.min() > readings.max() / 3 > np.median(readings)
    )


def stuck_runs(values: Grid, others: Around, spread: float, top: float, episodic: bool) -> list[Episode]:
    """Runs of one value, too long for chance, while the neighbours moved. The size is that value.

    Coarse instruments repeat themselves, so the length that counts grows with the chance p that a site's next reading
    equals its last: n readings are stuck if pⁿ⁻¹ is below `STUCK_BY_CHANCE`. Readings near zero can rest at the
    detection limit all night, so the neighbours must have been well above them, for most of the run if it is short.
    Readings can also rest at `top`, the end of the instruments' range, while the neighbours are high too. And where the
    neighbours often read zero, a site that always does is merely clean. An `episodic` pollutant can saturate one
    instrument alone, which shows as a run that its readings rise to and fall from.
    """
    episodes = []
    for site, column in enumerate(values.T):
        hours = np.flatnonzero(column == column)
        readings = column[hours]
        starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(readings))
        if not (lengths >= SHORTEST_STUCK_RUN).any():
            continue
        repeats = max(int((lengths > 1).sum()) - 1, 0.1) / len(lengths)
        shortest = max(SHORTEST_STUCK_RUN, 1 + np.log(STUCK_BY_CHANCE) / np.log(repeats))
        for start, length in zip(starts[lengths >= shortest], lengths[lengths >= shortest], strict=True):
            run, value = hours[start : start + length], float(readings[start])
            nearby = others.median[run, site]
            nearby = nearby[nearby == nearby]
            if (
                value >= top
                and len(nearby)
                and np.median(nearby) > top / 3
                or value <= 0
                and len(nearby)
                and np.mean(nearby <= 0) > _OFTEN_ZERO
            ):
                stuck = False
            elif value > 0.15 * spread:
                stuck = length >= 24 or not len(nearby) or np.ptp(nearby) > 0.2 * spread
            elif len(nearby):
                stuck = (
                    np.quantile(nearby, 0.9 if length >= 24 else 0.4) > value + (0.5 if length >= 24 else 0.75) * spread
                )
            else:
                stuck = length >= 72
            if stuck and not (episodic and _is_saturated(readings, slice(start, start + length))):
                episodes.append(Episode(site, int(run[0]), int(run[-1]) + 1, value))
    return episodes


def _brief(values: Grid, nearby: Grid, margin: Grid, ratio: float = 0.0) -> Bool[np.ndarray, "hours sites"]:
    """Readings over `margin` above both the neighbours and the median of the site's seven hours around them."""
    # With no neighbour to ask, a plume cannot be told from a fault, so the margin is tripled.
    margin = np.where(nearby == nearby, margin, 3 * margin)
    marked = (values == values) & ~(values <= nearby + margin)
    (usual,) = quantiles(_windows(values, 7)[marked], 0.5)
    marked[marked] = values[marked] > usual + np.maximum(margin[marked], (ratio - 1) * np.maximum(usual, 0))
    return marked


def _episodes(values: Grid, marked: Bool[np.ndarray, "hours sites"]) -> list[Episode]:
    return [Episode(site, first, stop, values[first:stop, site].max()) for site, first, stop in stretches(marked)]


def highest_nearby(others: Around) -> Grid:
    """The neighbours' highest reading within a step of each."""
    return np.fmax.reduce(_windows(others.highest, 3), axis=-1)


def spikes(
    values: Grid, nearby: Grid, margin: Float[np.ndarray, " sites"], floor: float, ratio: float
) -> list[Episode]:
    """Readings far above the site's own hours nearby, and every neighbour within an hour. The size is the highest.

    None counts unless it is above `floor`, and `ratio` times the site's hours nearby.
    """
    marked = _brief(values, nearby, np.maximum(margin, 0.3 * np.nan_to_num(nearby)), ratio)
    return _episodes(values, marked & (values > floor))


def lone_highs(
    values: Grid, nearby: Grid, margin: Float[np.ndarray, " sites"], floor: float, ceiling: float
) -> list[Episode]:
    """Readings above `floor` that are three times their neighbours' and far above them, or above `ceiling`."""
    marked = (values > ceiling) | (values > np.maximum(nearby + 3 * margin, 3 * nearby))
    return _episodes(values, marked & (values > floor))


def dips(values: Grid, others: Around, margin: Float[np.ndarray, " sites"]) -> list[Episode]:
    """Spikes downwards, such as a zero check that was left in the data. The size is the lowest reading."""
    nearby = np.fmin.reduce(_windows(others.lowest, 3), axis=-1)
    marked = _brief(-values, -nearby, np.broadcast_to(margin, values.shape))
    return [Episode(site, first, stop, values[first:stop, site].min()) for site, first, stop in stretches(marked)]


def _lasting(marked: DayMarks, sizes: Days, heard: DayMarks, per_day: int = 24) -> list[Episode]:
    """Stretches of marked days that hold ten days with readings, or two if the site has no others."""
    episodes = []
    for site, first, stop in stretches(marked):
        days = np.count_nonzero(heard[first:stop, site])
        if days >= np.clip(heard[:, site].sum(), 2, 10):
            size = float(np.nanmedian(sizes[first:stop, site]))
            episodes.append(Episode(site, per_day * first, per_day * stop, size))
    return episodes


def wrong_scales(values: Grid, others: Around, factor: float, least: float, per_day: int) -> list[Episode]:
    """Days on end when a site reads `factor` times its neighbours, or as much less. The size is the ratio.

    Each day is judged by its hours when the neighbours read most, and over `least`, because the air is then best mixed.
    The site must also be out of step with three in four of its neighbours, so that it is not blamed for their fault.
    No change of units makes a reading zero, so a site that mostly reads zero in those hours is clean, or else stuck.
    """
    median = _by_day(np.where(values == values, others.median, np.nan), per_day)
    (threshold,) = quantiles(median.swapaxes(1, 2), 0.75)
    high = (median >= threshold[:, None]) & (median > least)
    own = mean_of_present(np.where(high, _by_day(values, per_day), np.nan), axis=1)

    def ratio(standard: Grid) -> Days:
        theirs = mean_of_present(np.where(high, _by_day(standard, per_day), np.nan), axis=1)
        return quantiles(_windows(own / np.where(theirs > 0, theirs, np.nan), WINDOW_DAYS), 0.5)[0]

    usual, lenient = ratio(others.median), factor**0.6
    above = (usual > factor) & (ratio(others.upper_quartile) > lenient)
    below = (usual < 0.9 / factor) & (ratio(others.lower_quartile) < 1 / lenient)
    zeros = mean_of_present(np.where(high, _by_day(values, per_day) <= 0, np.float32("nan")), axis=1)
    below &= ~(mean_of_present(_windows(zeros, WINDOW_DAYS), axis=-1) > _OFTEN_ZERO)
    return [episode for marked in (above, below) for episode in _lasting(marked, usual, own == own, per_day)]


def _correlations(own: Grid, theirs: Grid, lags: range) -> Float[np.ndarray, "lags days sites"]:
    """The correlation of series of mean zero over the days around each day, with `own` that many hours late."""

    def sums(first: Grid, second: Grid) -> Days:
        daily = np.einsum("dhs,dhs->ds", *(part.reshape(-1, 24, part.shape[1]) for part in (first, second)))
        return np.nansum(_windows(daily, WINDOW_DAYS), axis=-1)

    own, theirs = (np.nan_to_num(_by_day(series)).reshape(-1, series.shape[1]) for series in (own, theirs))
    scale = np.sqrt(sums(own, own)) * np.sqrt(sums(theirs, theirs))
    reach = max(map(abs, lags))
    padded = np.pad(theirs, ((reach, reach), (0, 0)))
    return np.stack([sums(own, padded[reach - lag :][: len(own)]) for lag in lags]) / np.where(scale, scale, np.inf)


def shifted_clocks(values: Grid, others: Around) -> list[Episode]:
    """Days on end when a site follows its neighbours much better some hours later or earlier. The size is the lag.

    Hourly changes show a shift of an hour or two, where neighbours are close. The daily cycle shows a larger one.
    """
    lags = range(-12, 13)
    both = np.where(others.median == others.median, values, np.nan), np.where(values == values, others.median, np.nan)
    days = [_by_day(series) for series in both]
    own_cycle, their_cycle = (
        (day - mean_of_present(day, axis=1)[:, None]).reshape(-1, values.shape[1]) for day in days
    )
    by_cycle = _correlations(own_cycle, their_cycle, lags)
    own_change, their_change = np.diff(both, axis=1, prepend=np.float32("nan"))
    by_change = _correlations(own_change, their_change, lags)
    lag = np.array(lags)[np.argmax(by_cycle + by_change, axis=0)]
    cycle, change = (np.take_along_axis(fit, lag[None] - lags[0], axis=0)[0] for fit in (by_cycle, by_change))
    large = (abs(lag) >= 3) & (cycle > 0.6) & (cycle > by_cycle[-lags[0]] + np.where(cycle > 0.7, 0.2, 0.45))
    small = (lag != 0) & (change > 0.65) & (change > by_change[-lags[0]] + 0.12) & (cycle > by_cycle[-lags[0]])
    heard = np.count_nonzero(~np.isnan(days[0]), axis=1) >= 12
    episodes = _lasting(large | (small & (heard.sum(axis=0) >= 7)), lag.astype(float), heard)
    # A wrong clock is plainest in fine weather. If the other days lean the same way, it is wrong throughout.
    throughout = {}
    for episode in episodes:
        own = lag[heard[:, episode.site], episode.site]
        if np.mean((own != 0) & (abs(own - episode.size) <= max(1, abs(episode.size) / 3))) > 0.85:
            throughout[episode.site] = episode._replace(first=0, stop=len(values), size=float(np.median(own)))
    return [*throughout.values(), *(episode for episode in episodes if episode.site not in throughout)]
