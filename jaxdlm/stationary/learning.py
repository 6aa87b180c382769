"""Estimating what a fit then holds: the hours' scales, the monitors' weights and a completion of the gaps.

Each round draws the gaps, reweighs the monitors, finds the mode of the parameters and estimates the scales again.
That is a stochastic EM algorithm, so the more is missing, the more rounds it takes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxdlm.dlm.component import has
from jaxdlm.dlm.design import parameter_name
from jaxdlm.dlm.model import Window
from jaxdlm.dlm.modifiers import MeanDay
from jaxdlm.dlm.problem import Parameters
from jaxdlm.dlm.terms import Scales
from jaxdlm.errors import NumericalError
from jaxdlm.inference.batching import Batch, stack, take
from jaxdlm.inference.modes import SINGULAR, climb_each
from jaxdlm.statespace import spectral, spectral_gaps
from jaxdlm.stationary import sensor_noise, sensors, volatility, whittle
from jaxdlm.stationary.problem import WEIGHTS, StationaryProblem, weights_of
from jaxdlm.stationary.whittle import Periodograms, WhittleTarget
from jaxdlm.support.progress import Progress

_FEWEST_ROUNDS, _FEWEST_WITH_SENSORS, _MOST_ROUNDS = 3, 5, 12
# A monitor's weights have as much prior information as this many readings, and this many lines of its mean day.
_PRIOR_READINGS, _PRIOR_LINES = 24.0, 6.0
# It shortens the steps of a weight that has little effect on the errors.
_DAMPING = 0.15
_QUIETEST, _NOISIEST = 0.4, 200.0
# The monitors understate by this factor how much places differ, since the fit has adapted to each of them.
_INFLATION = 1.5
# The standard deviation of the log size of a place's lasting departure, as in a Student t with 4 degrees of freedom.
# Half as much again would cover a point more in a city, but makes means under the log transform erratic.
_LASTING_SPREAD = 0.4


class Completed(NamedTuple):
    """What one completion of a tile's gaps shows.

    Attributes:
        series: the readings less the baseline, and then the regressors.
        misfit: in each band, the mean square of each monitor's standardised error when the others predict it.
        precisions: of that error, at σ² = 1.
        nuggets: the variance that a new place has alone, likewise.
        spectra: of each component in each band.
        covariance: among the monitors in any one row, in units of its scale.
    """

    series: Float[Array, "series rows sites"]
    scales: Scales
    misfit: Float[Array, "bands sites"]
    precisions: Float[Array, "bands sites"]
    nuggets: Float[Array, "bands"]
    spectra: Float[Array, "bands components"]
    covariance: Float[Any, "sites sites"]


def _complete(_: None, problem: StationaryProblem, seed: Int[Array, ""], tile: Array) -> Completed:
    """The regressors' gaps get their conditional means, so that the slopes owe nothing to imputed readings."""
    p, rows, amounts = problem.fixed, len(problem.values), len(problem.structure.columns.amounts)
    model, slopes, layout = problem.circular(p), problem.structure.slopes(p), spectral.bands(rows)
    factors, anomalies = spectral_gaps.factorise(model), problem.values - problem.baseline[:, None]
    series = lax.map(
        lambda one: spectral_gaps.complete(jax.random.key(seed), model, factors, one[0], problem.mask, one[1], tile),
        (
            jnp.concatenate([anomalies[None], problem.regressors(p).transpose(2, 0, 1)]),
            jnp.append(jnp.sqrt(p["sigma2"]), jnp.zeros(len(slopes))),
        ),
    )
    residuals = jnp.tensordot(jnp.append(1.0, -slopes), series, 1) / model.scale[:, None]
    pulls = jnp.abs(spectral.by_band(jnp.fft.rfft(residuals, axis=0), factors.precisions)) ** 2 / rows
    in_band = np.arange(len(layout.counts))[:, None] == layout.of_frequency
    misfit = in_band / np.maximum(in_band.sum(axis=1, keepdims=True), 1) @ pulls
    nuggets = model.spectra @ problem.structure.components(p).fields().each(lambda field: field.variance * field.nugget)
    precisions = jnp.diagonal(factors.precisions, axis1=1, axis2=2)
    effects = problem.monitors.columns[:, :amounts] @ slopes[:amounts]
    return Completed(
        series,
        Scales(model.regional_scale, model.scale),
        misfit / (p["sigma2"] * jnp.where(model.present, precisions, 1)),
        precisions,
        nuggets,
        model.spectra,
        p["sigma2"] * jnp.tensordot(layout.counts / rows, model.covariances, 1) + jnp.outer(effects, effects),
    )


def _in_tiles(problems: Sequence[StationaryProblem], sampled: Parameters, seed: int) -> list[Completed]:
    """Of each whole window, but with a `covariance` for each tile. The tiles of all windows are spread over devices."""
    count = len(problems[0].tiles.members)
    window, tile = np.divmod(np.arange(len(problems) * count), count)
    parts = stack([problems[index].tile(number) for index, number in zip(window, tile, strict=True)])
    parts = parts.held_at(parts.fixed | take(sampled, window))
    found, whole = Batch(None)(_complete, parts, np.full(len(tile), seed), tile), []
    if not np.isfinite(found.series).all():
        raise NumericalError(SINGULAR)
    for index, problem in enumerate(problems):
        own = take(found, slice(index * count, (index + 1) * count))
        by_site = {name: problem.tiles.gathered(getattr(own, name)) for name in ("series", "misfit", "precisions")}
        whole.append(take(own, 0)._replace(covariance=own.covariance, **by_site))
    return whole


def _periodograms(
    problems: Sequence[StationaryProblem], completed: Sequence[Completed], groups: np.ndarray
) -> Periodograms:
    """Of each window."""
    arguments = [
        (own.series[..., members], members >= 0, own.series[..., problem.monitors.present].mean(axis=2), own.scales)
        for problem, own, members in zip(problems, completed, groups, strict=True)
    ]
    return Batch(None)(whittle.periodograms, *stack(arguments))


def _reweighed(window: Window, completed: Completed, problem: StationaryProblem, first: bool) -> Window:
    """A monitor's nugget grows with its errors. That of its lasting effects is taken to be a Student t variable.

    The `first` errors, which no weight has absorbed yet, also show how much places differ.
    """
    layout, (network, derived) = spectral.bands(len(problem.values)), window
    lines, counts = whittle.lasting_bands(layout, network.step == "hour"), network.mask.sum(axis=0)
    # The share of each error's variance that is due to the monitor's own nugget.
    shares = np.outer(completed.nuggets, problem.weighted(problem.fixed).noise_weight) * completed.precisions
    misfit, shares = (np.asarray(part)[:, : len(counts)] + 1e-12 for part in (completed.misfit, shares))
    reporting, weights = (
        (counts > 0) & ~network.is_sensor,
        (~lines * np.minimum(layout.counts, whittle.MOST_VECTORS))[:, None],
    )
    ratios = np.log(np.sum(weights * misfit, axis=0) / weights.sum())
    if first:
        log_sizes = (ratios[reporting] - np.median(ratios[reporting])) / 2
        derived = derived.assign(
            place_spread=("part", [_INFLATION * np.std(np.clip(log_sizes, -0.7, 0.7)), _LASTING_SPREAD])
        )
    # Fisher scoring: the nugget must change by more than the errors are off, since it is only a share of them.
    score = np.sum(weights * shares * (misfit / np.exp(np.median(ratios[reporting])) - 1), axis=0)
    change = score / np.sum(weights * (shares**2 + _DAMPING), axis=0)
    logs = np.log(derived["noise_weight"].values) + np.log1p(np.maximum(change, -0.6))
    logs -= np.median(logs[reporting])
    # The usual monitor has the weight 1. A mean with bounded terms finds it more precisely than the median does.
    logs = (logs - np.mean(np.clip(logs[reporting], -0.8, 0.8))) * counts / (counts + _PRIOR_READINGS)
    noise = np.clip(np.exp(logs), _QUIETEST, _NOISIEST)
    squares = layout.counts[lines] @ misfit[lines] * derived["site_weight"].values
    lasting = (_PRIOR_LINES + squares) / (_PRIOR_LINES + layout.counts[lines].sum())
    lasting = np.where(reporting, np.minimum(lasting, _NOISIEST), 1.0)
    found = {
        name: derived[name].where(network.is_sensor, own) for name, own in zip(WEIGHTS, (noise, lasting), strict=True)
    }
    return Window(network, derived.assign(found))


def _with_sensor_noise(window: Window, completed: Completed, rows: int) -> Window:
    if not window.network.instrument:
        return window
    counts, own = np.minimum(spectral.bands(rows).counts, whittle.MOST_VECTORS), slice(len(window.network.sites))
    spectra = np.asarray(completed.spectra)[:, -window.derived.sizes["process"] :]
    found = np.asarray(completed.misfit)[:, own], np.asarray(completed.precisions)[:, own]
    return window._replace(
        derived=sensor_noise.reweighed(*window, counts, spectra, np.asarray(completed.nuggets), *found)
    )


def with_slopes(window: Window, p: Mapping[str, Any]) -> Window:
    """With the slopes of its hourly covariates held at these values."""
    slopes = [float(p[parameter_name("slope", name)]) for name in window.network.covariates]
    return window._replace(derived=window.derived.assign(hourly_slope=("hourly_column", slopes)))


def _rounds(problems: Sequence[StationaryProblem]) -> int:
    """Each round leaves about the missing share of an estimate's error, and 2% of it may remain."""
    missing = max(1 - problem.mask[:, problem.monitors.present].mean() for problem in problems)
    fewest = _FEWEST_WITH_SENSORS if any(one.monitors.is_sensor.any() for one in problems) else _FEWEST_ROUNDS
    return int(np.clip(math.ceil(math.log(0.02) / math.log(missing)), fewest, _MOST_ROUNDS))


def _groups(problem: StationaryProblem, count: int) -> Int[np.ndarray, "count members"]:
    distances, reporting = problem.monitors.distances, np.any(problem.mask, axis=0)
    if problem.monitors.is_sensor.any():
        return whittle.groups_around(distances, reporting, ~problem.monitors.is_sensor, count)[:, : len(distances)]
    return whittle.groups_of(distances, reporting, count)[:, : len(distances)]


def _blended(old: Periodograms | None, new: Periodograms, weight: float) -> Periodograms:
    return jax.tree.map(lambda before, now: before + weight * (now - before), old or new, new)


def _target(
    window: Window, problem: StationaryProblem, groups: np.ndarray, found: Periodograms, start: np.ndarray
) -> WhittleTarget:
    """With the window's weights, which are newer than the problem's."""
    problem = replace(problem, monitors=problem.monitors._replace(**weights_of(window, len(problem.distances))))
    return WhittleTarget(
        problem.priors,
        problem.fixed,
        problem.weighted(problem.fixed).near(groups),
        found,
        whittle.Counts.of(
            np.asarray(problem.mask), groups, window.network.step == "hour", has(problem.structure.model, MeanDay)
        ),
        volatility.Spread.of(window.derived),
        start,
        problem.structure,
    )


def learn(
    windows: Sequence[Window], build: Callable[[Sequence[Window]], Sequence[StationaryProblem]], progress: Progress
) -> tuple[list[Window], list[WhittleTarget]]:
    """From windows whose scales come from a generic covariance."""
    problems, indices = build(windows), range(len(windows))
    count = whittle.group_count(max(len(window.network.sites) for window in windows))
    groups = np.stack([_groups(one, count) for one in problems])
    starts = np.array([[one.priors[name].centre() for name in one.coordinates] for one in problems])
    sampled = stack([one.typical() for one in problems])
    if "sigma2" in problems[0].priors:
        sampled["sigma2"] = np.array([volatility.local_variance(window.derived) for window in windows])
    rounds, rows, pooled = _rounds(problems), len(problems[0].values), None
    for number in range(rounds + 1):
        progress("Learning", number, rounds + 1)
        completed = _in_tiles(problems, sampled, number)
        # Once the estimates have nearly settled, averaging takes out the noise of the draws.
        pooled = _blended(pooled, _periodograms(problems, completed, groups), 1 / max(number - rounds // 2 - 1, 1))
        # The first completion was made at the priors' centres, under which no monitor can be judged.
        if number > 0:
            windows = [_reweighed(windows[i], completed[i], problems[i], first=number == 1) for i in indices]
        windows = [_with_sensor_noise(windows[i], completed[i], rows) for i in indices]
        targets = [_target(windows[i], problems[i], groups[i], take(pooled, i), starts[i]) for i in indices]
        if number < rounds:
            starts, sampled = climb_each(targets, starts)
            windows = [with_slopes(windows[i], take(sampled, i) | problems[i].fixed) for i in indices]
            if number > 0 and problems[0].structure.sensors:
                windows = [sensors.calibrated(windows[i], completed[i].covariance) for i in indices]
            if number > 0:
                windows = [volatility.estimated(windows[i], completed[i].covariance) for i in indices]
            problems = build(windows)
    return list(windows), targets


def admitted(
    window: Window,
    known: int,
    build: Callable[[Sequence[Window]], Sequence[StationaryProblem]],
    sampled: Mapping[str, float],
) -> Window:
    """With weights for the sites after the `known` ones, and the covariance among all. The parameters are held."""
    held, is_new = window.derived, np.arange(len(window.network.sites)) >= known
    for number in range(_FEWEST_ROUNDS + 1):
        (problem,) = build([window])
        (completed,) = _in_tiles([problem], stack([dict(sampled)]), number)
        if 0 < number < _FEWEST_ROUNDS:
            rows = len(problem.values)
            found = _with_sensor_noise(_reweighed(window, completed, problem, first=False), completed, rows).derived
            window = window._replace(
                derived=window.derived.assign({name: found[name].where(is_new, held[name]) for name in WEIGHTS})
            )
        window = window._replace(
            derived=window.derived.assign(tile_covariance=(volatility.IN_TILES, completed.covariance))
        )
        window = volatility.with_scales(
            sensors.calibrated(window, completed.covariance) if window.network.instrument else window
        )
    return window
