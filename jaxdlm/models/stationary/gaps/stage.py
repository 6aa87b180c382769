"""The gap-filling stage of a fit: which series it serves, and what users are told of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxdlm.dlm.daily import hours_of_day
from jaxdlm.dlm.problem import padded
from jaxdlm.models.model import Derived, ModelSettings
from jaxdlm.models.stationary.estimates import Estimates, StationaryWindow
from jaxdlm.models.stationary.gaps import estimation
from jaxdlm.models.stationary.gaps.autoregression import History, series_of
from jaxdlm.models.stationary.regression import hourly_effects
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.network import Network
from jaxdlm.support.wording import counted, listed


def with_history(window: StationaryWindow, settings: ModelSettings) -> StationaryWindow:
    """With the autoregression of the series that are long enough for one, if the stage is on."""
    network, count = window.network, len(window.network.sites)
    if not settings.fixed.get("monitor_history") or network.step != "hour":
        return window
    series = series_of(network)
    if len(known := estimation.well_known(series, count)) == 0:
        return window
    effects = padded(hourly_effects(window), None, series.shape[1])[:, known]
    sites = network.sites.iloc[known % count]
    columns = estimation.SeriesLayout(distances_km(sites, sites), known // count)
    history = estimation.learn(series[:, known] - effects, hours_of_day(network), columns)
    return window.with_estimates(history=history._replace(expected=history.expected + effects, monitor=known))


def history_of(derived: Sequence[Derived]) -> History | None:
    """That of a run with these windows. A run with several has none."""
    estimates = derived[0].estimates
    return estimates.history if len(derived) == 1 and isinstance(estimates, Estimates) else None


def series_counts(network: Network, history: History | None) -> tuple[int, dict[str, int]]:
    """How many of the monitors' series are in the autoregression, and how many of each other pollutant's."""
    pollutants = np.zeros(0, int) if history is None else history.monitor // len(network.sites)
    monitors, *others = np.bincount(pollutants, minlength=1 + len(network.companions)).tolist()
    return monitors, {name: count for name, count in zip(network.companions, others, strict=True) if count}


def remarks(windows: Sequence[StationaryWindow]) -> Iterator[str]:
    """Which gaps it fills, and with the help of which pollutants."""
    network = windows[0].network
    monitors, others = series_counts(network, history_of([window.derived for window in windows]))
    if monitors:
        helping = listed((f"{name} at {counted(count, 'site')}" for name, count in others.items()), 8)
        also = f", and with {helping}" if others else ""
        yield f"Gaps at {counted(monitors, 'monitor')} are filled from how they have moved together{also}."
    if idle := [name for name in network.companions if name not in others]:
        yield (
            f"No use could be made of {listed(idle, 8)}. Other pollutants help through the monitors' history, which "
            "needs hourly readings, no --window, 28 days, and 50 hours for each series. Fit more days or fewer sites."
        )
