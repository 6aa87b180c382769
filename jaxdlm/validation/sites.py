"""Predicting monitors that were left out, beside kriging."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxdlm.errors import InputError
from jaxdlm.models import MODELS
from jaxdlm.models.settings import whole_number
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import METRICS, calendar
from jaxdlm.prediction.predictor import Predictor, is_whole
from jaxdlm.runs.run import Run, contents_of
from jaxdlm.scoring.baselines import baseline_draws, kriged_hours, kriged_mda8, observed_mda8
from jaxdlm.scoring.kriging import baseline_transform
from jaxdlm.support.progress import Progress
from jaxdlm.validation.cells import covariate_table, scored


def split_sites(network: Network, folds: int | None, holdout: Sequence[str] | None) -> list[list[str]]:
    """The sites that each fold leaves out: every K-th in the order of their ids, or the one given set."""
    ids = sorted(network.sites.index)
    if (folds is None) == (holdout is None):
        raise InputError("Give either --folds K or --holdout ID,ID, and not both.")
    if holdout is None:
        count = whole_number(f"With {len(ids)} sites, folds", folds, 0, 2, max(len(ids), 2))
        held = [ids[first::count] for first in range(count)]
    else:
        held = [list(network.select(dict.fromkeys([holdout] if isinstance(holdout, str) else holdout)).sites.index)]
    if not held[0] or len(ids) - len(held[0]) < 2:
        raise InputError(f"Cannot leave out {len(held[0])} of {len(ids)} sites: at least 1 must go and 2 must stay.")
    return held


def _score_baselines(
    training: Network, held: Network, transform: str, samples: int, seed: int
) -> Iterator[pd.DataFrame]:
    """The methods share their random numbers, so that their difference holds little noise."""
    mda8, daily_truth = METRICS["mda8"], observed_mda8(held)
    tasks = {
        "hourly": (kriged_hours(training, held, transform), held.values, np.arange(len(held.values))),
        "mda8": (kriged_mda8(training, held, transform), daily_truth, mda8.spans(held.times)[0]),
    }
    for task, (methods, truth, starts) in tasks.items():
        kept = METRICS[task].computable(held.times)
        for method, (mean, sd) in methods.items():
            rng = np.random.default_rng(seed)
            for site, name in enumerate(held.sites.index):
                shocks = rng.standard_normal((samples, len(kept)))
                draws = baseline_draws(task, mean[kept, site], sd[kept, site], transform, shocks)
                yield scored(task, method, draws, truth[kept, site], starts[kept], name)


def score_sites(run: Run, held: Network, samples: int, progress: Progress) -> Iterator[pd.DataFrame]:
    """Hourly and MDA8 scores of the run, and of kriging from the run's readings. `held` gives places and truth."""
    training, settings = run.network, run.settings
    clock, mda8 = calendar(held.times, is_whole(training)), METRICS["mda8"]
    days = mda8.computable(held.times)
    day_starts, daily_truth = mda8.spans(held.times)[0, days], observed_mda8(held)[days]

    apart = MODELS[settings.model].has_nugget(settings)
    predictor = Predictor(
        contents_of(run).fitted, held.sites, "hourly", 0, covariate_table(held, training), apart, warn=False
    )
    for part, draws in predictor.passes(samples, settings.seed, True, progress):
        for column, site in enumerate(range(part.start, part.stop)):
            name, hourly = held.sites.index[site], draws[..., column]
            daily = np.asarray(mda8.compute(hourly.T, clock))[days].T
            yield scored("hourly", "model", hourly, held.values[:, site], np.arange(len(held.values)), name)
            yield scored("mda8", "model", daily, daily_truth[:, site], day_starts, name)
    yield from _score_baselines(training, held, baseline_transform(settings.transform), samples, settings.seed)
