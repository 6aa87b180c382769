"""Metrics of a day's hours, and of a series as it is. They take NumPy or JAX arrays, with NaN for missing hours."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxdlm.errors import InputError
from jaxdlm.prediction.metrics.base import Calendar, Metric, Periods, Series, Subject, mean_given, namespace
from jaxdlm.prediction.metrics.rounding import Rounding

US_STANDARD_PPB = 70
# Keeps a value like 41.99999999999999, from a unit conversion, from being truncated to 41.
ROUNDING = 1e-9
# A reading this close to a whole number is that number, even if it was stored as ppm in single precision.
WHOLE_TOLERANCE = 1e-4


def _from_midnight(values: Series, first_hour: int, shift: int, extra: int) -> Series:
    """Whole days of hours that start `shift` hours after the first midnight, and `extra` hours more."""
    days = -(-(first_hour + len(values)) // 24)
    padded = namespace(values).pad(values, ((24 + first_hour, 48), (0, 0)), constant_values=np.nan)
    return padded[24 + shift : 24 + shift + 24 * days + extra]


def _eight_hour_sums(values: Series, first_hour: int, shift: int) -> tuple[Any, Any]:
    """The sum and the number of known hours in 24 windows a day, the first starting at the hour `shift`."""

    def running(terms: Any) -> Any:
        for width in (1, 2, 4):
            terms = terms[:-width] + terms[width:]
        return terms.reshape(-1, 24, terms.shape[1])

    xp, hours = namespace(values), _from_midnight(values, first_hour, shift, extra=7)
    return running(xp.where(xp.isnan(hours), 0.0, hours)), running(xp.where(xp.isnan(hours), 0.0, 1.0))


def _over_hours(combine: Callable[[Any, Any], Any], values: Float[Array | np.ndarray, "days hours places"]) -> Periods:
    """Compiled, this is several times as fast as a reduction over the middle axis."""
    return reduce(combine, (values[:, hour] for hour in range(values.shape[1])))


def eight_hour_means(values: Series, first_hour: int) -> Float[Array | np.ndarray, "days 17 places"]:
    """The means over the windows of the US rule, not truncated, and NaN where fewer than 6 hours are known."""
    xp = namespace(values)
    total, count = (part[:, :17] for part in _eight_hour_sums(values, first_hour, shift=7))
    return total / xp.where(count >= 6, count, np.nan)


def truncated_readings(readings: Float[np.ndarray, "hours sites"]) -> Float[np.ndarray, "hours sites"]:
    """Readings in whole ppb, as the US rule takes them."""
    return np.trunc(readings + np.sign(readings) * WHOLE_TOLERANCE)


def whole_ppb(values: Series, calendar: Calendar) -> Series:
    """Values truncated as the US rule asks, or rounded if they are draws of readings that were truncated already."""
    xp = namespace(values)
    return xp.round(values) if calendar.whole else xp.trunc(values + ROUNDING)


def us_mda8(values: Series, calendar: Calendar) -> Periods:
    """40 CFR 50, Appendix U: the highest of the 17 truncated means that start from 07:00 to 23:00.

    A window needs 6 hours, unless its mean with zeros for the missing hours is above the standard before it is
    truncated. A day needs 13 windows, unless its highest mean is above the standard after it is truncated.
    """
    xp = namespace(values)
    hours = whole_ppb(values, calendar)
    total, count = (part[:, :17] for part in _eight_hour_sums(hours, calendar.first_hour, 7))
    mean = xp.trunc(total / xp.where(count >= 6, count, 8) + ROUNDING)
    valid = (count >= 6) | (total > 8 * US_STANDARD_PPB)
    highest = _over_hours(xp.maximum, xp.where(valid, mean, -np.inf))
    return xp.where(
        (_over_hours(xp.add, xp.where(valid, 1.0, 0.0).astype(mean.dtype)) >= 13) | (highest > US_STANDARD_PPB),
        highest,
        np.nan,
    )


def eu_mda8(values: Series, calendar: Calendar) -> Periods:
    """Directive 2008/50/EC, Annex VII: the highest of the 24 means that end in the day, given 18 with 6 hours."""
    xp = namespace(values)
    total, count = _eight_hour_sums(values, calendar.first_hour, -7)
    highest = xp.where(count >= 6, total / xp.maximum(count, 1), -np.inf).max(axis=1)
    return xp.where((count >= 6).sum(axis=1) >= 18, highest, np.nan)


def by_day(values: Series, first_hour: int) -> Float[Array | np.ndarray, "days 24 places"]:
    """Whole days from midnight, with NaN before and after the series."""
    return _from_midnight(values, first_hour, 0, 0).reshape(-1, 24, values.shape[1])


def daily_mean(values: Series, calendar: Calendar) -> Periods:
    """The mean from midnight to midnight, given 18 hours."""
    return mean_given(by_day(values, calendar.first_hour), 18, axis=1)


def daily_max(values: Series, calendar: Calendar) -> Periods:
    """40 CFR 50, Appendices S and T: the highest hour from midnight to midnight, given 18 hours."""
    xp, days = namespace(values), by_day(values, calendar.first_hour)
    known = ~xp.isnan(days)
    return xp.where(known.sum(axis=1) >= 18, xp.where(known, days, -np.inf).max(axis=1), np.nan)


def _unchanged(values: Series, calendar: Calendar) -> Periods:
    return values


def _whole_mean(values: Series, calendar: Calendar) -> Periods:
    return mean_given(values, 0.75 * len(values))[None]


_OF_8_HOURS = "time: maximum (of 8-hour means)"
OWN_VALUES = {
    "hour": Metric("hourly mean", _unchanged, "hour"),
    "day": Metric("daily value", _unchanged, "day", step="day"),
}
OF_HOURS = {
    "mda8": Metric(
        "daily maximum 8-hour mean (US rule)", us_mda8, "day", (7, 31), truncated_readings, cell_method=_OF_8_HOURS
    ),
    "mda8-eu": Metric("daily maximum 8-hour mean (EU rule)", eu_mda8, "day", (-7, 24), cell_method=_OF_8_HOURS),
    "daily-mean": Metric("daily mean", daily_mean, "day"),
    "daily-max": Metric("daily maximum 1-hour mean", daily_max, "day", cell_method="time: maximum"),
}


def needs_hours(name: str, subject: Subject) -> InputError:
    """The refusal of a metric that daily values cannot give."""
    return InputError(
        f"--metric {name} needs hourly readings, and these are daily values of {subject.pollutant.title}, taken as its "
        f"{subject.pollutant.daily_label}. Leave out --metric to get them, or fit hourly readings."
    )


def _rounding(name: str, subject: Subject) -> Rounding:
    """Daily ozone is compared in whole ppb, as `us_mda8` gives it, and other daily metrics as their standards ask."""
    pollutant = subject.pollutant
    if name != pollutant.daily_metric:
        return Rounding()
    if name == "mda8":
        # Draws of readings that were truncated already are rounded, as in `whole_ppb`.
        return Rounding(margin=0.5 if subject.all_whole else 1.0) if subject.step == "day" else Rounding()
    return Rounding(tuple((own.level, own.step) for own in (pollutant.standard, *pollutant.other_standards) if own))


def own_values(subject: Subject) -> Metric:
    """The hours or days themselves."""
    name = subject.pollutant.daily_metric if subject.step == "day" else "hourly"
    return OWN_VALUES[subject.step]._replace(rounding=_rounding(name, subject))


def daily(name: str, subject: Subject) -> Metric:
    """One of `OF_HOURS`. Daily data are taken to be their pollutant's daily metric already, by either MDA8 rule."""
    if subject.step == "hour":
        return OF_HOURS[name]._replace(rounding=_rounding(name, subject))
    own = subject.pollutant.daily_metric
    if name.removesuffix("-eu") != own.removesuffix("-eu"):
        raise needs_hours(name, subject)
    return OWN_VALUES["day"]._replace(
        label=subject.pollutant.daily_label, cell_method=OF_HOURS[own].cell_method, rounding=_rounding(name, subject)
    )


def hourly(subject: Subject) -> Metric:
    """The hours themselves."""
    if subject.step == "day":
        raise needs_hours("hourly", subject)
    return OWN_VALUES["hour"]


def period_mean(subject: Subject) -> Metric:
    """The mean of all hours or days, given 75% of them."""
    return Metric("mean over the period", _whole_mean, "whole", step=subject.step)
