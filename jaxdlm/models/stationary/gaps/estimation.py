"""Learning the monitors' `History`, by a few rounds of stochastic EM.

The autoregression's coefficients and the correlation of its shocks are shrunk toward those of a kernel, in which all
depends on distance alone, and each regime's are shrunk toward those of all hours. Errors about such estimates are too
small, so the first rounds hide some readings, and draws are widened to cover those.
"""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import ndimage, optimize

from jaxdlm.dlm.daily import Clock, harmonics, row_means
from jaxdlm.models.stationary.gaps.autoregression import LAGS, Filler, History, from_rest
from jaxdlm.models.stationary.leave_one_out import Values
from jaxdlm.network.geometry import typical_distance
from jaxdlm.statespace.autoregression import VectorAutoregression, lagged

Distances = Float[np.ndarray, "sites sites"]
# With less than this, the kernel alone fills gaps as well or better.
_FEWEST_READINGS, _FEWEST_HOURS, _HOURS_FOR_EACH_SITE = 14 * 24, 28 * 24, 50
_ROUNDS_WITH_TRIALS, _ROUNDS_AVERAGED = 3, 3
# How many hours' worth of weight the kernel has against the history, and all hours have against one regime's.
_KERNEL_COEFFICIENTS, _KERNEL_CORRELATION = 150, 300
_POOLED_COEFFICIENTS, _POOLED_COVARIANCE = 300, 100
_TIMES_OF_DAY, _TRENDS = 4, 3
_DRIFT_HOURS = 150
_SCALE_FREEDOM, _SCALE_MEMORY = 15, 0.5
# Trial gaps of each of these lengths take this share of the readings.
_TRIAL_HOURS, _TRIAL_SHARE, _TRIAL_DRAWS = (2, 6, 24), 0.02, 50


class SeriesLayout(NamedTuple):
    """Between their sites, and the number of each one's pollutant, which is 0 for the one that is fitted."""

    distances: Distances
    kinds: Int[np.ndarray, "sites"]

    def means(self, values: Values) -> Values:
        """Each hour's mean over the series of the same pollutant."""
        kinds, own = np.unique(self.kinds, return_inverse=True)
        return np.hstack([row_means(values[:, self.kinds == kind]) for kind in kinds])[:, own]

    def pairs(self) -> Iterator[Bool[np.ndarray, "sites sites"]]:
        """For each two pollutants, the series of the first against those of the second."""
        return (
            np.outer(self.kinds == first, self.kinds == second)
            for first, second in product(np.unique(self.kinds), repeat=2)
        )


def well_known(values: Values, sites: int) -> Int[np.ndarray, "known"]:
    """The series whose history is long enough, of as many pollutants as the length of the period allows, if any."""
    counts = np.isfinite(values).sum(axis=0)
    for columns in range(len(counts), 0, -sites):
        known = np.flatnonzero(counts[:columns] >= _FEWEST_READINGS)
        hours = max(_FEWEST_HOURS, _HOURS_FOR_EACH_SITE * len(known))
        if np.sum(known < sites) > 1 and counts[:columns].sum() / len(known) >= hours:
            return known
    return np.zeros(0, int)


def _first_guess(values: Values, series: SeriesLayout) -> Values:
    """The network's mean, with straight lines across its gaps, plus each site's mean departure from it."""
    means = pd.DataFrame(series.means(values - np.nanmean(values, axis=0)))
    network = means.interpolate(limit_direction="both").to_numpy()
    return network + np.nanmean(values - network, axis=0)


def _expected(completed: Values, clock: Clock, series: SeriesLayout) -> Values:
    waves = harmonics(4)[clock]
    days = waves @ np.linalg.lstsq(waves, completed)[0]
    return days + ndimage.gaussian_filter1d(completed - days - series.means(completed - days), _DRIFT_HOURS, axis=0)


def _kernel_coefficients(
    past: Float[np.ndarray, "hours lags*sites"], now: Values, weights: Float[np.ndarray, "hours"], series: SeriesLayout
) -> Float[np.ndarray, "lags*sites sites"]:
    """The best with, at each lag and for each pollutant, a weight for the site itself, its neighbours and all."""
    distances, sites, spatial = series.distances, len(series.kinds), []
    for pair in series.pairs():
        itself = np.eye(sites, dtype=bool) if pair.diagonal().any() else distances == 0
        away = np.where(pair & ~itself, distances / (typical_distance(distances) / 4), 1e9)
        near = np.exp(away.min(axis=0) - away) * pair
        spatial += [pair & itself, *(own / np.maximum(own.sum(axis=0), 1) for own in (near, pair))]
    terms = np.array([np.kron(lag[:, None], pattern) for lag in np.eye(LAGS) for pattern in spatial])
    gram, cross = past.T * weights @ past, past.T * weights @ now
    among = np.einsum("iab,jab->ij", terms, gram @ terms)
    return np.tensordot(np.linalg.lstsq(among, np.einsum("iab,ab->i", terms, cross))[0], terms, 1)


def _toward_kernel(covariance: Distances, hours: float, series: SeriesLayout) -> Distances:
    """The kernel is a constant, two exponentials and a nugget, fitted to the correlations of each two pollutants."""
    sd, distances, correlation = np.sqrt(np.diag(covariance)), series.distances, np.eye(len(covariance))
    kernels = np.exp(-distances[..., None] / (typical_distance(distances) * np.array([np.inf, 0.5, 0.15])))
    observed, with_site = covariance / np.outer(sd, sd), np.dstack([kernels, distances == 0])
    for pair in series.pairs():
        if not pair.diagonal().any():
            correlation[pair] = with_site[pair] @ np.linalg.lstsq(with_site[pair], observed[pair])[0]
        elif (others := pair & ~np.eye(len(pair), dtype=bool)).any():
            shares = optimize.nnls(kernels[others], observed[others])[0]
            correlation[others] = kernels[others] @ shares / max(1, shares.sum() / 0.95)
    sizes, axes = np.linalg.eigh(correlation)
    correlation = axes * np.maximum(sizes, 0.05) @ axes.T
    return (hours * covariance + _KERNEL_CORRELATION * correlation * np.outer(sd, sd)) / (hours + _KERNEL_CORRELATION)


def _regimes(anomalies: Values, clock: Clock) -> Float[np.ndarray, "regimes hours"]:
    """Each hour's membership of the times of day, which adds up to 1, and then of the network's trends, likewise."""
    from_time = (clock * _TIMES_OF_DAY / 24 - np.arange(_TIMES_OF_DAY)[:, None] + 1) % _TIMES_OF_DAY - 1
    trend = pd.Series(np.gradient(ndimage.gaussian_filter1d(anomalies.mean(axis=1), 1.5))).rank(pct=True).to_numpy()
    return np.maximum(1 - np.abs(np.vstack([from_time, trend * (_TRENDS - 1) - np.arange(_TRENDS)[:, None]])), 0)


def _hour_weights(
    squares: Float[np.ndarray, "hours"], counts: Int[np.ndarray, "hours"], weights: Float[np.ndarray, "hours"]
) -> Float[np.ndarray, "hours"]:
    """One over each hour's relative variance, as in a Student t, with some strength borrowed from adjacent hours."""
    nearby = _SCALE_MEMORY ** np.abs(np.arange(-12, 13))
    squares = squares * counts.sum() / (squares @ weights + 1e-300)
    informed, rough = (_SCALE_FREEDOM + np.convolve(series, nearby, "same") for series in (counts, squares))
    return informed / rough / np.exp(np.mean(np.log(informed / rough)))


def _estimate(
    drawn: Values,
    mean: Values,
    seen: Bool[np.ndarray, "hours sites"],
    clock: Clock,
    series: SeriesLayout,
    weights: np.ndarray,
) -> VectorAutoregression:
    """One maximisation step, from anomalies whose gaps hold a draw, and the same with the mean in its place."""
    sites = len(series.kinds)
    (past, now), (mean_past, mean_now) = (np.split(lagged(from_rest(z), LAGS), [-sites], axis=1) for z in (drawn, mean))
    used = seen.mean(axis=1) > 0.3 * np.quantile(seen.mean(axis=1), 0.9)
    kernel = _kernel_coefficients(past, now, used * weights, series)
    variance = np.average(np.mean((now - past @ kernel) ** 2, axis=1) * weights, weights=used) + 1e-12
    penalty = variance * np.diag(np.repeat(np.arange(LAGS, 0, -1) ** 2, sites))

    def regress(prior: np.ndarray, strength: float, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ridge regression toward the prior's coefficients, and the sum of the shocks' squares."""
        weighted = past.T * (share * weights)
        coefficients = prior + np.linalg.solve(weighted @ past + strength * penalty, weighted @ (now - past @ prior))
        shocks = now - past @ coefficients
        return coefficients, shocks.T * (share * weights) @ shocks

    pooled, squares = regress(kernel, _KERNEL_COEFFICIENTS, used)
    covariance = _toward_kernel(squares / used.sum() + 1e-6 * variance * np.eye(sites), used.sum(), series)
    regimes = _regimes(mean[:, series.kinds == 0], clock)
    coefficients, own = map(
        np.array, zip(*(regress(pooled, _POOLED_COEFFICIENTS, used * one) for one in regimes), strict=True)
    )
    covariances = (own + _POOLED_COVARIANCE * covariance) / (regimes @ used + _POOLED_COVARIANCE)[:, None, None]
    shocks = mean_now - mean_past @ pooled
    weights = _hour_weights(np.sum(shocks @ np.linalg.inv(covariance) * shocks, axis=1), seen.sum(axis=1), weights)
    return VectorAutoregression(coefficients, np.linalg.inv(covariances), regimes / regimes.sum(axis=0) * weights)


def _rounds(
    values: Values, start: Values, clock: Clock, series: SeriesLayout, rng: np.random.Generator
) -> Iterator[tuple[History, Filler]]:
    """Stochastic EM, from a first guess at the gaps."""
    seen, weights = np.isfinite(values), np.ones(len(values))
    drawn = mean = np.where(seen, values, start)
    while True:
        expected = _expected(mean, clock, series)
        model = _estimate(drawn - expected, mean - expected, seen, clock, series, weights)
        filler = Filler(history := History(expected, model), values)
        yield history, filler
        mean, drawn, weights = filler.mean, filler.mean.copy(), model.weights.sum(axis=0)
        drawn[~seen] += filler.gaps.errors(rng.standard_normal((1, np.sum(~seen))))[0]


def _trial_gaps(seen: Bool[np.ndarray, "hours sites"], rng: np.random.Generator) -> Bool[np.ndarray, "hours sites"]:
    hidden = np.zeros_like(seen)
    for length in _TRIAL_HOURS:
        count = round(_TRIAL_SHARE * seen.size / length)
        firsts, sites = rng.integers(len(seen) - length, size=count), rng.integers(seen.shape[1], size=count)
        hidden[firsts[:, None] + np.arange(length), sites[:, None]] = True
    return hidden & seen


def _widening(
    filler: Filler, values: Values, hidden: Bool[np.ndarray, "hours sites"], rng: np.random.Generator
) -> float:
    """What makes the 90% and 95% intervals cover the hidden readings as often as they claim to."""
    errors = filler.errors(2 * _TRIAL_DRAWS, rng)[:, hidden[hidden | np.isnan(values)]]
    size, levels = errors[:_TRIAL_DRAWS].std(axis=0), [0.9, 0.95]
    true, claimed = (
        np.quantile(np.abs(own) / size, levels) for own in ((values - filler.mean)[hidden], errors[_TRIAL_DRAWS:])
    )
    return max(float(np.mean(true / claimed)), 1.0)


def learn(values: Values, clock: Clock, series: SeriesLayout) -> History:
    """From series that are all `well_known`."""
    rng = np.random.default_rng(0)
    hidden = _trial_gaps(np.isfinite(values), rng) & (series.kinds == 0)
    fewer = np.where(hidden, np.nan, values)
    trials = _rounds(fewer, _first_guess(fewer, series), clock, series, rng)
    _, trial = next(islice(trials, _ROUNDS_WITH_TRIALS - 1, None))
    found = [history for history, _ in islice(_rounds(values, trial.mean, clock, series, rng), _ROUNDS_AVERAGED)]
    average = VectorAutoregression(
        *(np.mean(parts, axis=0) for parts in zip(*(own.model for own in found), strict=True))
    )
    model = average._replace(weights=found[-1].model.weights)
    return found[-1]._replace(model=model, widening=_widening(trial, values, hidden, rng))
