"""The check that ends every fit: monitors are left out in turn and predicted, with the parameters held.

It is quick because nothing is fitted again, and because a long window is cut down to pairs of days spread over it. The
parameters and the daily shapes have seen the monitor that is left out, as has kriging's variogram, so both methods
score a little better than they would at a new place.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdlm.assessment.baselines import WITHOUT_SENSORS, baseline_draws, left_out_kriging
from jaxdlm.assessment.kriging import baseline_transform
from jaxdlm.assessment.left_out import Stretch, Turns, whole_windows
from jaxdlm.assessment.scores import aggregate, score_cells
from jaxdlm.assessment.tasks import observed, site_tasks
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.fitting import fit_to_predict
from jaxdlm.models.settings import for_references, without_history
from jaxdlm.network.instruments import references
from jaxdlm.network.network import Network, mapped
from jaxdlm.prediction.metrics import calendar, headline
from jaxdlm.prediction.predictor import is_whole
from jaxdlm.support.precision import float64
from jaxdlm.support.progress import Progress, prefixed
from jaxdlm.support.wording import counted

_HOURS, _STRETCH_HOURS = 16 * 24, 48
_DRAWS = 400
_MOST_SITES_IF_CHEAP = 64
_MOST_TURNS, _MOST_TURNS_IF_COSTLY, _HALF_THE_TURNS_ABOVE_SITES = 32, 4, 320


class SelfCheck(NamedTuple):
    """The scores, indexed by task and method as in `Validation.summary`, and a sentence on how they were made."""

    scores: pd.DataFrame
    method: str


def _rows(network: Network) -> Int[np.ndarray, "rows"]:
    """All of a short window, or stretches spread evenly over a long one.

    A stretch of hours holds two whole days of the daily metric. A stretch of a daily network has as many rows.
    """
    first = (max(headline(network).metric.reach[0], 0) - network.start.hour) % 24
    if len(network.values) < first + _HOURS + _STRETCH_HOURS:
        return np.arange(len(network.values))
    days = np.linspace(0, (len(network.values) - first - _STRETCH_HOURS) // 24, _HOURS // _STRETCH_HOURS).astype(int)
    return (first + 24 * days[:, None] + np.arange(_STRETCH_HOURS)).ravel()


def _excerpt(network: Network, rows: Int[np.ndarray, "rows"]) -> Network:
    return mapped(network, lambda values: values[rows], start=network.times[rows[0]])


def _turns(sites: int, most: int, with_sensors: int) -> list[Int[np.ndarray, "left_out"]]:
    """One site a turn if there are few. Otherwise a few scattered sites a turn, and perhaps not all sites."""
    turns = min(sites, most)
    each = min(math.ceil(sites / turns), max(min(with_sensors // 16, sites // 4), 1 + (sites > 8)))
    chosen = np.unique(np.linspace(0, sites - 1, turns * each).round().astype(int))
    return [chosen[turn::turns] for turn in range(turns)]


def _parts(fitted: Fitted) -> Iterator[Stretch]:
    model, wholes = fitted.settings.kind, whole_windows(fitted)
    cuts = [own.readings for own in wholes]
    full = [index for index, own in enumerate(cuts) if len(own.values) == len(cuts[0].values)]
    count = int(np.clip(_HOURS // len(cuts[0].values), 1, min(len(full), 2)))
    for index in (full[int((part + 0.5) * len(full) / count)] for part in range(count)):
        seen = wholes[index].seen
        rows = _rows(seen.network) if model.stationary else np.arange(len(seen.network.values))
        yield Stretch(index, _excerpt(cuts[index], rows), seen._replace(network=_excerpt(seen.network, rows)))


def _cells(
    task: str, method: str, draws: Float[np.ndarray, "draws times"], truth: Float[np.ndarray, "times"]
) -> pd.DataFrame:
    known = np.isfinite(truth) & np.isfinite(draws[0])
    return score_cells(draws[:, known], truth[known]).assign(task=task, method=method)


def _score(fitted: Fitted, problem: Turns, method: str) -> Iterator[list[pd.DataFrame]]:
    """The scored cells of each turn. Kriging is from the reference monitors, and is scored only beside the `model`."""
    readings, transform = references(problem.part.readings), baseline_transform(fitted.settings.transform)
    metrics = site_tasks(readings)
    truths = {task: observed(readings, metric) for task, metric in metrics.items()}
    baselines = {task: left_out_kriging(readings, task, transform) if method == "model" else {} for task in truths}
    clock = calendar(readings.times, is_whole(fitted.network))
    shocks = np.random.default_rng(fitted.settings.seed).standard_normal((_DRAWS, len(readings.values)))
    for left_out, draws in zip(problem.turns, problem.draws(fitted.medians(problem.part.window), _DRAWS), strict=True):
        cells = []
        for column, site in enumerate(readings.sites.index.get_indexer(fitted.network.sites.index[left_out])):
            for task, truth in truths.items():
                own = {method: np.asarray(metrics[task].compute(draws[..., column].T, clock)).T}
                for name, (mean, sd) in baselines[task].items():
                    own[name] = baseline_draws(task, mean[:, site], sd[:, site], transform, shocks[:, : len(truth)])
                wanted = np.where(np.isfinite(own[method]).all(axis=0), truth[:, site], np.nan)
                cells += [_cells(task, name, values, wanted) for name, values in own.items()]
        yield cells


def _left_out(fitted: Fitted) -> list[pd.Index]:
    """The reference monitors of each turn."""
    sites, true = len(fitted.network.sites), references(fitted.network).sites.index
    most = _MOST_TURNS if fitted.settings.kind.stationary and sites <= _MOST_SITES_IF_CHEAP else _MOST_TURNS_IF_COSTLY
    return [
        true[own] for own in _turns(len(true), most // 2 if len(true) > _HALF_THE_TURNS_ABOVE_SITES else most, sites)
    ]


def _plan(fitted: Fitted, turns: Sequence[pd.Index]) -> list[Turns]:
    parts = [part for part in _parts(fitted) if (references(part.readings).mask.sum(axis=1) > 2).any()]
    return [
        Turns(part, [fitted.network.sites.index.get_indexer(own) for own in turns], fitted.settings, len(turns[0]))
        for part in parts
    ]


def _without_sensors(fitted: Fitted, progress: Progress) -> Fitted:
    settings = without_history(for_references(fitted.settings, fitted.network))
    settings = replace(settings, automatic=True, sampler="marginal", draws=100)
    return next(fit_to_predict([references(fitted.network)], settings, prefixed("Without sensors", progress)))


@float64
def self_check(fitted: Fitted, progress: Progress) -> SelfCheck | None:
    """None if too few monitors have readings. With sensors, a fit of the reference monitors alone is scored too."""
    turns, fits = _left_out(fitted), {"model": fitted}
    if fitted.network.is_sensor.any():
        fits[WITHOUT_SENSORS] = _without_sensors(fitted, progress)
    if not (plan := [(method, problem) for method, own in fits.items() for problem in _plan(own, turns)]):
        return None
    parts, cells = [problem.part for method, problem in plan if method == "model"], []
    progress("Checking", 0, len(plan) * len(turns))
    for done, own in enumerate((own for name, problem in plan for own in _score(fits[name], problem, name)), start=1):
        cells += own
        progress("Checking", done, len(plan) * len(turns))
    scores = aggregate(pd.concat(cells), ["task", "method"]).set_index(["task", "method"])
    if scores.empty:
        return None
    scores = scores.loc[scores.index.unique("task")]
    count, hours = sum(map(len, turns)), sum(len(part.readings.values) for part in parts)
    sites, kind = np.sum(~fitted.network.is_sensor), "reference " if fitted.network.is_sensor.any() else ""
    who = f"{'All' if count == sites else f'{count:,} of the'} {sites:,} {kind}monitors"
    how = "one" if len(turns[0]) == 1 else f"up to {len(turns[0])}"
    when = (
        "the whole period"
        if hours == len(fitted.network.values)
        else f"{counted(round(hours * fitted.network.step_hours / 24), 'day')} of the period"
    )
    return SelfCheck(
        scores,
        f"{who} were left out, {how} at a time, and predicted over {when}. The parameters and kriging's variogram were "
        "held at their values from all monitors, so both methods score a little better than they would at a new place.",
    )
