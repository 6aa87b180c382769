"""Scored predictions of single readings, labelled so that they can be grouped."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.prediction.scores import score_cells


def scored(
    task: str,
    method: str,
    draws: Float[np.ndarray, "draws cells"],
    truth: Float[np.ndarray, "cells"],
    hours: Int[np.ndarray, "cells"],
    sites: np.ndarray | pd.Index | str,
) -> pd.DataFrame:
    """The scores of the cells that have a reading. `hours` count from the start of the network."""
    known = np.isfinite(truth)
    site = sites if isinstance(sites, str) else np.asarray(sites)[known]
    week = 1 + np.maximum(hours[known], 0) // 168
    return score_cells(draws[:, known], truth[known]).assign(task=task, method=method, site=site, week=week)


def normal_draws(
    mean: Float[np.ndarray, "cells"],
    sd: Float[np.ndarray, "cells"],
    transform: str,
    samples: int,
    rng: np.random.Generator,
) -> Float[np.ndarray, "draws cells"]:
    """A baseline's draws: independent and normal on the transformed scale."""
    return TRANSFORMS[transform].back(mean + sd * rng.standard_normal((samples, len(mean))))
