"""Predicting hours or days that were hidden at the monitors: short gaps, and the next day.

One fit serves both. It sees the first three quarters of the period, less the gaps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdlm.assessment.baselines import baseline_draws, kriged_hours, naive_forecasts
from jaxdlm.assessment.kriging import baseline_transform
from jaxdlm.assessment.validation.cells import covariate_table, scored
from jaxdlm.dlm.transforms import TRANSFORMS
from jaxdlm.models.fitted import Fitted
from jaxdlm.network.instruments import references
from jaxdlm.network.network import Network
from jaxdlm.network.reach import REACH_DAYS
from jaxdlm.prediction.predictor import Predictor, When
from jaxdlm.support.progress import Progress, silent

GAP_HOURS = 6
FEWEST_DAYS = {"hour": 6, "day": 28}
_HIDDEN_FRACTION, _HIDDEN_FRACTION_OF_DAYS = 0.03, 0.08
_MOST_FORECASTS = 28


def _single_days(network: Network, seed: int) -> Bool[np.ndarray, "days sites"]:
    """Readings to hide, each between two others of its site. Those of a site that skips days need not be adjacent."""
    mask, rng = network.mask, np.random.default_rng(seed)
    number = np.cumsum(mask, axis=0)
    inner = np.flatnonzero(mask & (number % 2 == 0) & (number < number[-1]))
    hidden = np.zeros(mask.shape, bool)
    hidden.flat[rng.permutation(inner)[: round(_HIDDEN_FRACTION_OF_DAYS * mask.sum())]] = True
    return hidden


def _runs_of_hours(early: Network, seed: int) -> Bool[np.ndarray, "hours sites"]:
    hours, sites = early.values.shape
    hidden, available, rng = np.zeros((hours, sites), bool), early.mask, np.random.default_rng(seed)
    tries = max(round(_HIDDEN_FRACTION * hidden.size / GAP_HOURS), 8)
    for first, site in zip(rng.integers(1, hours - GAP_HOURS, tries), rng.integers(sites, size=tries), strict=True):
        if available[first - 1 : first + GAP_HOURS + 1, site].all():
            available[first : first + GAP_HOURS, site] = False
            hidden[first : first + GAP_HOURS, site] = True
    return hidden


def hide(network: Network, seed: int) -> tuple[Network, Bool[np.ndarray, "hours sites"]]:
    """The network to fit, ending at a midnight, and the gaps made at its reference monitors, each between readings."""
    end = round(0.75 * len(network.values))
    early = network.select(hours=slice(end - (network.start.hour + end) % (24 // network.step_hours)))
    hidden, values = (
        (_single_days if network.step == "day" else _runs_of_hours)(references(early), seed),
        early.values.copy(),
    )
    values[:, ~early.is_sensor] = np.where(hidden, np.nan, values[:, ~early.is_sensor])
    return replace(early, values=values), hidden


def score_gaps(
    fitted: Fitted, network: Network, hidden: Bool[np.ndarray, "hours sites"], samples: int, progress: Progress
) -> Iterator[pd.DataFrame]:
    """The run, kriging from the other monitors, and a straight line across the gap."""
    training, network, settings = references(fitted.network), references(network), fitted.settings
    transform = baseline_transform(settings.transform)
    mean, sd = kriged_hours(training, training, transform, with_drift=False)["kriging"]
    line = pd.DataFrame(training.values).interpolate().to_numpy()
    rng = np.random.default_rng(settings.seed)
    predictor = Predictor(fitted, None, None)
    for part, draws in predictor.passes_over_gaps(samples, settings.seed, progress):
        site, hours = part.start, np.flatnonzero(hidden[:, part.start])
        methods = {
            "model": draws[:, hours, 0],
            "kriging": baseline_draws(
                "gaps", mean[hours, site], sd[hours, site], transform, rng.standard_normal((samples, len(hours)))
            ),
            "linear": line[None, hours, site],
        }
        for method, own in methods.items():
            truth, name = network.values[hours, site], network.sites.index[site]
            yield scored("gaps", method, own, truth, network.step_hours * hours, name)


def score_forecasts(fitted: Fitted, network: Network, samples: int, progress: Progress) -> list[pd.DataFrame]:
    """Forecasts of whole days after the run's period, made as `predict` makes them, from all the readings before."""
    # The hours that were hidden from the fit stay hidden, so that its stored scales still belong to its readings.
    known = replace(network, values=np.vstack([fitted.network.values, network.values[len(fitted.network.values) :]]))
    table, network = covariate_table(network, fitted.network), references(network)
    settings, sites, day = fitted.settings, len(network.sites), 24 // network.step_hours
    origins = np.arange(len(fitted.network.values), len(network.values) - day + 1, day)
    recent = (REACH_DAYS - 1) * day
    origins = origins[[network.mask[at : at + day].any() and known.mask[:at][-recent:].any() for at in origins]]
    if not len(origins):
        return []
    origins = origins[np.unique(np.linspace(0, len(origins) - 1, _MOST_FORECASTS).round().astype(int))]
    transform, rng = baseline_transform(settings.transform), np.random.default_rng(settings.seed)
    values = TRANSFORMS[transform].forward(network.values)
    cells = []
    for number, origin in enumerate(origins):
        progress("Forecasting", number, len(origins))
        so_far = replace(fitted, network=known.select(hours=slice(origin)))
        predictor = Predictor(so_far, None, None, When(ahead=day), table, warn=False)
        ((_, draws),) = predictor.passes(samples, settings.seed + number, silent, whole=True)
        methods = {"model": draws.reshape(samples, -1)}
        for method, (mean, sd) in naive_forecasts(values[origin % day : origin].reshape(-1, day, sites)).items():
            methods[method] = baseline_draws(
                "forecast", mean.ravel(), sd.ravel(), transform, rng.standard_normal((samples, mean.size))
            )
        truth = network.values[origin : origin + day].ravel()
        hours = network.step_hours * np.repeat(origin + np.arange(day), sites)
        cells += [
            scored("forecast", method, own, truth, hours, np.tile(network.sites.index, day))
            for method, own in methods.items()
        ]
    return cells
