"""Predicting hours that were hidden at the monitors: short gaps, and the next day.

One fit serves both. It sees the first three quarters of the period, less the gaps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdlm.models import problems
from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.network.network import Network
from jaxdlm.prediction.kriging import baseline_transform
from jaxdlm.prediction.metrics import Calendar
from jaxdlm.prediction.predictor import Predictor
from jaxdlm.prediction.sampling import Reduction, Timeline, sample_metric
from jaxdlm.runs.run import Run, parameter_draws
from jaxdlm.support.precision import float64
from jaxdlm.support.progress import Progress
from jaxdlm.validation.baselines import kriged_hours, naive_forecasts, normal_draws
from jaxdlm.validation.cells import covariates_filled, scored

GAP_HOURS = 6
FEWEST_DAYS = 6
_HIDDEN_FRACTION = 0.03
_MOST_FORECASTS = 28
_HISTORY_HOURS = 28 * 24


def hide(network: Network, seed: int) -> tuple[Network, Bool[np.ndarray, "hours sites"]]:
    """The network to fit, ending at a midnight, and the gaps made in it. Each gap has a reading on both sides."""
    end = round(0.75 * len(network.values))
    early = network.select(hours=slice(end - (network.start.hour + end) % 24))
    hours, sites = early.values.shape
    hidden, available, rng = np.zeros((hours, sites), bool), early.mask, np.random.default_rng(seed)
    tries = max(round(_HIDDEN_FRACTION * hidden.size / GAP_HOURS), 8)
    for first, site in zip(rng.integers(1, hours - GAP_HOURS, tries), rng.integers(sites, size=tries), strict=True):
        if available[first - 1 : first + GAP_HOURS + 1, site].all():
            available[first : first + GAP_HOURS, site] = False
            hidden[first : first + GAP_HOURS, site] = True
    return replace(early, values=np.where(hidden, np.nan, early.values)), hidden


def score_gaps(
    run: Run, network: Network, hidden: Bool[np.ndarray, "hours sites"], samples: int, progress: Progress
) -> Iterator[pd.DataFrame]:
    """The run, kriging from the other monitors, and a straight line across the gap."""
    training, settings = covariates_filled(run.network, run.network), run.settings
    transform = baseline_transform(settings.transform)
    mean, sd = kriged_hours(training, training, transform, with_drift=False)["kriging"]
    line = pd.DataFrame(training.values).interpolate().to_numpy()
    rng = np.random.default_rng(settings.seed)
    predictor = Predictor(training, settings, parameter_draws(run), None, "hourly")
    for part, draws in predictor.passes_over_gaps(samples, settings.seed, progress):
        site, hours = part.start, np.flatnonzero(hidden[:, part.start])
        methods = {
            "model": draws[:, hours, 0],
            "kriging": normal_draws(mean[hours, site], sd[hours, site], transform, samples, rng),
            "linear": line[None, hours, site],
        }
        for method, own in methods.items():
            yield scored("gaps", method, own, network.values[hours, site], hours, network.sites.index[site])


@float64
def score_forecasts(run: Run, network: Network, samples: int, progress: Progress) -> list[pd.DataFrame]:
    """Forecasts of whole days after the run's period, each from up to four weeks of readings before its midnight."""
    settings, first = run.settings, len(run.network.values)
    history = min(_HISTORY_HOURS, first // 24 * 24)
    origins = np.arange(first, len(network.values) - 23, 24)
    origins = origins[np.unique(np.linspace(0, len(origins) - 1, _MOST_FORECASTS).round().astype(int))]
    origins = origins[[len(np.unique(network.values[origin - history : origin])) > 2 for origin in origins]]
    if len(origins) == 0:
        return []
    known = [network.select(hours=slice(origin - history, origin + 24)) for origin in origins]
    known = [
        replace(part, values=np.where(np.arange(history + 24)[:, None] < history, part.values, np.nan))
        for part in known
    ]
    draws = {name: values[:, -1:] for name, values in parameter_draws(run).items()}
    values, sites = TRANSFORMS[settings.transform].forward(network.values), len(network.sites)
    reduction, rng = (
        Reduction(settings.transform, "hourly", Calendar(0, (), False)),
        np.random.default_rng(settings.seed),
    )
    cells = []
    for number, (origin, problem) in enumerate(zip(origins, problems.build(known, settings), strict=True)):
        progress("Forecasting", number, len(origins))
        timeline = Timeline([problem], draws, history + np.arange(24), np.full((24, sites), np.nan), np.arange(24))
        batches = sample_metric(timeline, reduction, None, True, samples, int(rng.integers(2**62)), parameter_draws=4)
        methods = {"model": np.concatenate(list(batches)).reshape(samples, -1)}
        for method, (mean, sd) in naive_forecasts(values[origin % 24 : origin].reshape(-1, 24, sites)).items():
            methods[method] = normal_draws(mean.ravel(), sd.ravel(), settings.transform, samples, rng)
        truth, hours = network.values[origin : origin + 24].ravel(), np.repeat(origin + np.arange(24), sites)
        cells += [
            scored("forecast", method, own, truth, hours, np.tile(network.sites.index, 24))
            for method, own in methods.items()
        ]
    return cells
