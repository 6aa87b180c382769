"""Scored predictions of single readings, labelled so that they can be grouped."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdlm.network.network import Network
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


def covariates_filled(network: Network, training: Network) -> Network:
    """Covariates may be unknown where there is no reading. Those hours are not scored, so the mean can stand in."""
    filled = {
        name: np.where(np.isnan(values), np.nanmean(training.covariates[name]), values)
        for name, values in network.covariates.items()
    }
    return replace(network, covariates=filled)
