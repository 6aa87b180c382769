"""What a metric is: a function of a series, and the periods that its values stand for."""

from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from jaxdlm.network.network import STEP_HOURS
from jaxdlm.network.pollutants import Pollutant
from jaxdlm.prediction.metrics.rounding import Rounding
from jaxdlm.support.wording import units_label

Series = Float[Array | np.ndarray, "hours places"]
Periods = Float[Array | np.ndarray, "periods places"]

# No metric of a season can be computed from fewer days than this.
_SHORTEST_SEASON = 80


class Calendar(NamedTuple):
    """What metrics need to know of a series besides its values. Hashable, so that it can be static under `jit`.

    Attributes:
        first_hour: the hour of day of the first row.
        new_years: the days, counted from the first, that start a year.
        whole: most readings are whole ppb, so draws stand for values that were truncated already.
        first_day: the first row's date. A series too short for a season has none, so that forecasts from different
            dates share their compiled code.
    """

    first_hour: int
    new_years: tuple[int, ...]
    whole: bool
    first_day: date | None = None

    @property
    def years(self) -> range:
        """The years of the series, counted from its first."""
        return range(len(self.new_years) + 1)

    def months(self, year: int, first: int, last: int) -> tuple[slice, int]:
        """The series' days in some months of one of its `years`, and how many days those months have.

        Months past 12 are in the next year. A series too short for a season has no days in any.
        """
        if self.first_day is None:
            return slice(0), 30 * (last - first + 1)
        start, stop = (_first_of(self.first_day.year + year, month) - self.first_day for month in (first, last + 1))
        return slice(max(start.days, 0), max(stop.days, 0)), (stop - start).days


def _first_of(year: int, month: int) -> date:
    return date(year + (month - 1) // 12, (month - 1) % 12 + 1, 1)


def calendar(times: pd.DatetimeIndex, whole: bool) -> Calendar:
    """The calendar of consecutive hours or days."""
    days = times.normalize().unique()
    new_years = tuple((1 + np.flatnonzero(np.diff(days.year))).tolist())
    return Calendar(times[0].hour, new_years, whole, days[0].date() if len(days) >= _SHORTEST_SEASON else None)


class Metric(NamedTuple):
    """What is reported of a series. Equal requests give equal metrics, so that it can be static under `jit`.

    Attributes:
        label: for people.
        compute: the value of every period, NaN where too few hours are known.
        period: `hour`, `day`, `year`, or `whole` for the whole series.
        reach: the hours that a day's value depends on, from its midnight.
        of_readings: readings as `compute` must get them. It rounds draws that stand for whole ppb, and cannot tell a
            reading from a draw, so the readings that its rule truncates are truncated here.
        units: of its values, in the form that CF takes, if they are not the network's.
        cell_method: how CF describes a period's value.
        counts_days: its value is the number of days above `--exceed`.
        step: whether the rows that it takes are hours or days.
        months: the first and last month that a year's value depends on. Those outside 1 to 12 are in other years.
        needs: the least that a series must hold for a metric of a season, in words.
        rounding: of its values when they are compared with a threshold.
    """

    label: str
    compute: Callable[[Series, Calendar], Periods]
    period: str
    reach: tuple[int, int] = (0, 24)
    of_readings: Callable[[np.ndarray], np.ndarray] = np.asarray
    units: str | None = None
    cell_method: str = "time: mean"
    counts_days: bool = False
    step: str = "hour"
    months: tuple[int, int] = (1, 12)
    needs: str = ""
    rounding: Rounding = Rounding()

    def exceeded(self, exceed: float) -> float:
        """What the metric must be above for `p_exceed`. A count of days above `exceed` must be above none."""
        return 0.0 if self.counts_days else self.rounding.threshold(exceed)

    def shown_units(self, of_readings: str) -> str:
        """For people."""
        return "days" if self.counts_days else self.units or units_label(of_readings)

    def labels(self, ends: pd.DatetimeIndex) -> dict[str, Int[np.ndarray, "periods"]]:
        """What names periods with these ends, besides their starts. One of several years goes by its last `year`."""
        return {"year": (ends - self._row).year.to_numpy("i4")} if self.months[0] < 1 else {}

    @property
    def _row(self) -> pd.Timedelta:
        return pd.Timedelta(hours=STEP_HOURS[self.step])

    def _in_each_year(self, times: pd.DatetimeIndex, month: int) -> pd.DatetimeIndex:
        """The start of a month in each year, or the nearest midnight of the series."""
        first, last = times[0].normalize(), times[-1].normalize() + pd.Timedelta(days=1)
        starts = (pd.Timestamp(_first_of(year, month)) for year in range(times[0].year, times[-1].year + 1))
        return pd.DatetimeIndex([min(max(start, first), last) for start in starts], name=times.name).as_unit(times.unit)

    def starts(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """When each period starts. A year or a season starts on its first day in the series."""
        if self.period == "year":
            return self._in_each_year(times, self.months[0])
        return {"hour": times, "day": times.normalize().unique(), "whole": times[:1]}[self.period]

    def ends(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """When each period ends."""
        if self.period == "year":
            return self._in_each_year(times, self.months[1] + 1)
        if self.period == "whole":
            return times[-1:] + self._row
        return self.starts(times) + pd.Timedelta(hours=STEP_HOURS[self.period])

    def spans(self, times: pd.DatetimeIndex) -> Int[np.ndarray, "2 periods"]:
        """The rows from which each period is computed: the first, and one past the last."""
        first = self.starts(times) + pd.Timedelta(hours=self.reach[0])
        last = self.ends(times) + pd.Timedelta(hours=self.reach[1] - 24)
        return np.clip([((edges - times[0]) // self._row).to_numpy() for edges in (first, last)], 0, len(times))

    def computable(self, times: pd.DatetimeIndex) -> Int[np.ndarray, "kept"]:
        """The periods that have a value when no hour is missing, whatever the values."""
        return np.flatnonzero(np.isfinite(self.compute(np.zeros((len(times), 1)), calendar(times, True))[:, 0]))


class Subject(NamedTuple):
    """What a metric is made for.

    Attributes:
        threshold: for a count of days, in place of the pollutant's standard.
        utc_offset_hours: of the series' clock, if that is known.
        all_whole: every reading is a whole number.
        by_mass: the readings were converted from ug/m3 to ppb.
    """

    pollutant: Pollutant
    step: str = "hour"
    threshold: float | None = None
    utc_offset_hours: float | None = None
    all_whole: bool = False
    by_mass: bool = False

    @property
    def to_european_ppb(self) -> float:
        """European sums of ozone are of ug/m3, and call 2 ug/m3 one ppb. The readings were converted more exactly."""
        return (self.pollutant.micrograms_per_ppb or 2) / 2 if self.by_mass else 1.0


def namespace(values: Series) -> Any:
    """NumPy or `jax.numpy`, whichever the values belong to."""
    return values.__array_namespace__()


def mean_given(values: Series, least: float, axis: int = 0) -> Periods:
    """The mean of the known values, or NaN if there are fewer than `least`."""
    xp = namespace(values)
    count = (~xp.isnan(values)).sum(axis=axis)
    return xp.where(count >= least, xp.nansum(values, axis=axis) / xp.maximum(count, 1), np.nan)
