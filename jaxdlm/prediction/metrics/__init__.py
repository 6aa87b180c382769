"""What is reported of a series. Each metric takes NumPy or JAX arrays, with NaN for missing hours or days.

A new metric is a function from a `Subject` to a `Metric`, and a line in `_DEFINITIONS`.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.models.settings import choose
from jaxdlm.network.network import Network
from jaxdlm.network.pollutants import MASS_UNITS, Pollutant, pollutant_called
from jaxdlm.prediction.metrics import annual, aot40, daily, design_value
from jaxdlm.prediction.metrics.base import Calendar, Metric, Subject, calendar
from jaxdlm.prediction.metrics.daily import US_STANDARD_PPB, WHOLE_TOLERANCE, eight_hour_means
from jaxdlm.readers.utc import utc_offset
from jaxdlm.support.wording import listed

__all__ = [
    "METRICS",
    "US_STANDARD_PPB",
    "WHOLE_TOLERANCE",
    "Calendar",
    "Headline",
    "Metric",
    "calendar",
    "eight_hour_means",
    "headline",
    "metric_for",
]


class _Definition(NamedTuple):
    """How to make a metric, the pollutants that have it if not all do, and what to say if it gets part of a year."""

    make: Callable[[Subject], Metric]
    pollutants: tuple[str, ...] = ()
    of_part_year: str = ""


_OZONE = ("ozone",)
_DEFINITIONS = {
    "hourly": _Definition(daily.hourly),
    "mda8": _Definition(partial(daily.daily, "mda8"), _OZONE),
    "mda8-eu": _Definition(partial(daily.daily, "mda8-eu"), ("ozone", "co")),
    "daily-mean": _Definition(partial(daily.daily, "daily-mean")),
    "daily-max": _Definition(partial(daily.daily, "daily-max")),
    "period-mean": _Definition(daily.period_mean),
    "days-over": _Definition(annual.days_over),
    "fourth-highest": _Definition(annual.fourth_highest, _OZONE),
    "aot40": _Definition(aot40.aot40, _OZONE),
    "somo35": _Definition(annual.somo35, _OZONE, "its sum is scaled up from the days that they hold"),
    "peak-season": _Definition(annual.peak_season, _OZONE, "a higher six months may lie outside them"),
    "design-value": _Definition(design_value.design_value, ("ozone", *design_value.PERCENTILES)),
}
METRICS = {name: definition.make(Subject(pollutant_called("ozone"))) for name, definition in _DEFINITIONS.items()}
"""Every metric as it is for hourly ozone. `metric_for` gives one that suits a network."""


def _require_long_enough(network: Network, name: str, metric: Metric) -> None:
    times, caveat = network.times, _DEFINITIONS[name].of_part_year
    periods = metric.computable(times)
    if not len(periods):
        raise InputError(
            f"The period is too short for --metric {name}, which needs {metric.needs}. The data run from "
            f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}. Fit a longer period, or use period-mean or days-over."
        )
    for year in times[0].year + periods:
        if caveat and times[times.year == year].normalize().nunique() < 360:
            message = f"The data hold only part of {year}, so for --metric {name} {caveat}."
            warnings.warn(message, JaxdlmWarning, stacklevel=3)


def _warn_of_wrapped_season(network: Network, subject: Subject) -> None:
    clock = calendar(network.times, False)
    days = np.asarray(daily.daily("mda8-eu", subject).compute(network.values, clock))
    for year in clock.years:
        if annual.peak_wraps(days, clock, year):
            number = network.start.year + year
            warnings.warn(
                f"The peak season of {number} spans two years and the data end within it, so the first months of "
                f"{number} stand in for those of {number + 1}. For one unbroken season, fit from July to June.",
                JaxdlmWarning,
                stacklevel=3,
            )


def _subject(network: Network, name: str | None, exceed: float | None) -> Subject:
    pollutant, offset = pollutant_called(network.pollutant), utc_offset(network) if name == "aot40" else None
    return Subject(
        pollutant,
        network.step,
        exceed,
        None if offset is None else offset.minutes / 60,
        all_whole=network.step == "day"
        and not (np.abs(network.values - network.values.round()) > WHOLE_TOLERANCE).any(),
        by_mass=network.units == "ppb" and network.original_units in MASS_UNITS,
    )


def metric_for(network: Network, name: str | None, exceed: float | None = None) -> Metric:
    """The metric of this name for a network.

    Args:
        name: one of `METRICS`. None stands for the network's own values, which `daily` also names if they are days.
        exceed: the daily threshold of `days-over`, by default the pollutant's standard.

    Raises:
        InputError: if the metric belongs to another pollutant, or needs hours or a longer period.
    """
    if name is None or (name, network.step) == ("daily", "day"):
        return daily.own_values(_subject(network, None, exceed))
    name, pollutant = choose("metric", name, _DEFINITIONS), pollutant_called(network.pollutant)
    definition = _DEFINITIONS[name]
    if definition.pollutants and pollutant.name not in definition.pollutants:
        owners = listed(pollutant_called(owner).title for owner in definition.pollutants)
        raise InputError(
            f"--metric {name} is defined only for {owners}, and these readings are of {pollutant.title}. Use --metric "
            f"{pollutant.daily_metric}, by which its days are judged, or days-over or period-mean."
        )
    metric = definition.make(subject := _subject(network, name, exceed))
    if metric.needs:
        _require_long_enough(network, name, metric)
    if name == "peak-season":
        _warn_of_wrapped_season(network, subject)
    return metric


class Headline(NamedTuple):
    """The quantity by which a network's days are judged.

    Attributes:
        name: for `metric_for` and `Run.predict`.
        metric: which has the `label` in full.
        short: the label for an axis or a table, such as `MDA8`.
        task: its name among the scores of a validation.
        pollutant: which has the `title` for a sentence, the `units`, and the `standard` that applies to the quantity.
    """

    name: str
    metric: Metric
    short: str
    task: str
    pollutant: Pollutant


def headline(network: Network) -> Headline:
    """The pollutant's daily metric. Under a day of hours may hold none of it, which `Metric.computable` tells."""
    pollutant = pollutant_called(network.pollutant)
    name = pollutant.daily_metric
    short = {"daily-mean": "daily mean", "daily-max": "daily maximum"}.get(name, "MDA8")
    return Headline(name, metric_for(network, name), short, "daily" if network.step == "day" else name, pollutant)
