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
from jaxdlm.runs.run import Run, parameter_draws
from jaxdlm.support.progress import Progress
from jaxdlm.validation.baselines import kriged, normal_draws
from jaxdlm.validation.cells import covariates_filled, scored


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


def score_sites(run: Run, held: Network, samples: int, progress: Progress) -> Iterator[pd.DataFrame]:
    """Hourly and MDA8 scores of the run, and of kriging from the run's readings. `held` gives places and truth."""
    training, settings = run.network, run.settings
    mean, sd = kriged(run, held.sites)
    rng = np.random.default_rng(settings.seed)
    clock, mda8 = calendar(held.times, is_whole(training)), METRICS["mda8"]
    days = mda8.computable(held.times)
    day_starts = mda8.spans(held.times)[0, days]

    apart = MODELS[settings.model].tells_apart(settings)
    covariates = covariates_filled(held, training).to_frame().drop(columns=held.pollutant) if held.covariates else None
    predictor = Predictor(training, settings, parameter_draws(run), held.sites, "hourly", 0, covariates, apart)
    for part, draws in predictor.passes(samples, settings.seed, False, progress):
        for column, site in enumerate(range(part.start, part.stop)):
            name, truth = held.sites.index[site], held.values[:, site]
            baseline = normal_draws(mean[:, site], sd[:, site], settings.transform, samples, rng)
            daily_truth = np.asarray(mda8.compute(truth[:, None], clock._replace(whole=False)))[days, 0]
            for method, hourly in (("model", draws[..., column]), ("kriging", baseline)):
                daily = np.asarray(mda8.compute(hourly.T, clock))[days].T
                yield scored("hourly", method, hourly, truth, np.arange(len(truth)), name)
                yield scored("mda8", method, daily, daily_truth, day_starts, name)
