"""Finding monitors whose gain has changed, from the log of their daily metric over what the others suggest.

A change is a ramp, which starts on some day, lasts for some days and then stays. It is fitted by generalised
least squares, because a sound monitor wanders too. A drifting monitor makes its neighbours seem to drift the other way,
so the clearest is corrected before the next is looked for. A change that brings a monitor into line with the
others is taken for a repair, and only the days after it are searched.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import linalg, ndimage, special

from jaxdlm.assessment.monitoring.neighbours import Neighbours
from jaxdlm.assessment.tasks import observed
from jaxdlm.network.faults import mean_of_present
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import headline

# A change is named if it is at least so large, in the log, and so many standard errors.
LEAST_CHANGE, _LEAST_SCORE = 0.14, 3.0
_RAMP_DAYS, _MOST_STARTS = (1, 15, 30, 60, 120), 120
# The fewest days with a value on either side of a ramp's start.
_DAYS_BEFORE, _DAYS_AFTER = 14, 10
# Weather carries a monitor's errors over so many days. Seasons move them by a share of that, over so many.
_WEATHER_DAYS, _SEASON_SHARE, _SEASON_DAYS = 0.7, 0.3, 30.0
# A share of the network's mean is added before the log, so that values near zero do not decide.
_FLOOR = 0.05
_MOST_DAYS = 730


class Ramp(NamedTuple):
    """One monitor's: its size in standard errors, the day on which it starts, and its log gain on each day."""

    score: float
    start: int
    logs: Float[np.ndarray, "days"]

    @property
    def is_clear(self) -> bool:
        return self.score >= _LEAST_SCORE and abs(self.logs[-1]) >= LEAST_CHANGE


def _shapes(days: Int[np.ndarray, "days"], starts: np.ndarray, lengths: np.ndarray) -> Float[np.ndarray, "days ramps"]:
    return np.clip((days[:, None] - starts + 1) / lengths, 0, 1)


def _clipped(errors: Float[np.ndarray, "days"]) -> Float[np.ndarray, "days"]:
    """So that a few odd days make no ramp."""
    usual = ndimage.median_filter(errors, 9, mode="mirror")
    reach = 2 * np.quantile(np.abs(errors - usual), 0.75)
    return np.clip(errors, usual - reach, usual + reach)


def _best_ramp(errors: Float[np.ndarray, "days"]) -> Ramp:
    days = np.flatnonzero(np.isfinite(errors))[-_MOST_DAYS:]
    if len(days) < _DAYS_BEFORE + _DAYS_AFTER:
        return Ramp(0.0, 0, np.zeros(len(errors)))
    firsts = days[_DAYS_BEFORE : 1 - _DAYS_AFTER : -(-len(days) // _MOST_STARTS)]
    starts, lengths = (part.ravel() for part in np.meshgrid(firsts, _RAMP_DAYS))
    lags = np.abs(days[:, None] - days)
    root = np.linalg.cholesky(np.exp(-lags / _WEATHER_DAYS) + _SEASON_SHARE**2 * np.exp(-lags / _SEASON_DAYS))
    white = linalg.solve_triangular(
        root, np.column_stack([np.ones(len(days)), _clipped(errors[days]), _shapes(days, starts, lengths)]), lower=True
    )
    white = white[:, 1:] - np.outer(white[:, 0], white[:, 0] @ white[:, 1:]) / (white[:, 0] @ white[:, 0])
    products, squares = white[:, 0] @ white[:, 1:], np.sum(white[:, 1:] ** 2, axis=0)
    sizes, explained = products / squares, products**2 / squares
    scores = explained * len(days) / (white[:, 0] @ white[:, 0] - explained.max() + 1e-12)
    # Many ramps fit nearly as well as the best, so they are averaged by their likelihoods.
    weights, shapes = (
        special.softmax(scores / 2),
        _shapes(np.minimum(np.arange(len(errors)), days[-1]), starts, lengths),
    )
    return Ramp(scores.max() ** 0.5, round(weights @ starts), shapes @ (weights * sizes))


def _daily_logs(network: Network, neighbours: Neighbours) -> Float[np.ndarray, "days sites"]:
    """A whole day that was set aside at a reference monitor may be the drift itself, so it is kept."""
    metric = headline(network).metric
    believed = observed(replace(network, values=np.where(neighbours.believed, network.values, np.nan)), metric)
    daily = np.maximum(np.where(np.isfinite(believed) | network.is_sensor, believed, observed(network, metric)), 0)
    return np.log(daily + _FLOOR * np.nansum(daily) / max(np.isfinite(daily).sum(), 1) + 1e-9)


def drifts(network: Network, neighbours: Neighbours) -> pd.DataFrame:
    """For each site: `drifting`, and if so `drift_since` and the `drift` of its gain by the end, like −0.25."""
    logs, suspects = _daily_logs(network, neighbours), list(range(len(network.sites)))
    since, change = np.full(len(suspects), np.datetime64("NaT", "us")), np.full(len(suspects), np.nan)
    while suspects:
        means = mean_of_present(logs)
        errors, (levels,) = neighbours.errors(logs - means), neighbours.errors(means[None]).error
        ramps = {site: own for site in suspects if (own := _best_ramp(errors.error[:, site])).is_clear}
        sizes = {site: abs(own.logs[-1]) * np.nanmean(errors.precision[:, site]) ** 0.5 for site, own in ramps.items()}
        suspects = sorted(sizes, key=sizes.__getitem__)
        for site in {neighbours.tiling.home_tile[site]: site for site in suspects}.values():
            ramp = ramps[site]
            before = levels[site] - ramp.logs[np.isfinite(logs[:, site])].mean()
            if abs(before + ramp.logs[-1]) < abs(before) / 2 and not network.is_sensor[site]:
                logs[: np.argmax(ramp.logs / ramp.logs[-1] > 0.5) + 1, site] = np.nan
                continue
            logs[:, site] -= ramp.logs
            since[site], change[site] = (
                headline(network).metric.starts(network.times)[ramp.start],
                np.expm1(ramp.logs[-1]),
            )
            suspects.remove(site)
    return pd.DataFrame({"drifting": np.isfinite(change), "drift_since": since, "drift": change}, network.sites.index)
