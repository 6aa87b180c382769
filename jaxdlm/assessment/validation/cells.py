"""Scored predictions of single readings, labelled so that they can be grouped."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdlm.assessment.scores import score_cells
from jaxdlm.dlm.design import without_gaps
from jaxdlm.dlm.problem import padded
from jaxdlm.network.network import Network


def scored(
    task: str,
    method: str,
    draws: Float[np.ndarray, "draws cells"],
    truth: Float[np.ndarray, "cells"],
    hours: Int[np.ndarray, "cells"],
    sites: np.ndarray | pd.Index | str,
) -> pd.DataFrame:
    """The scores of the cells that have a reading and an estimate. `hours` count from the start of the network."""
    known = np.isfinite(truth) & np.isfinite(draws[0])
    site = sites if isinstance(sites, str) else np.asarray(sites)[known]
    week = 1 + np.maximum(hours[known], 0) // 168
    return score_cells(draws[:, known], truth[known]).assign(task=task, method=method, site=site, week=week)


def covariate_table(network: Network, training: Network) -> pd.DataFrame | None:
    """The hourly covariates of the places to predict, with gaps filled as they would be at a monitor."""
    if not network.covariates:
        return None
    filled = {}
    for name, values in network.covariates.items():
        others = padded(np.asarray(training.covariates[name], float), len(values), fill=np.nan)
        together = without_gaps(np.hstack([values, others]), network.start, network.step_hours)
        filled[name] = together[:, : values.shape[1]]
    return replace(network, covariates=filled).to_frame().drop(columns=network.pollutant)
