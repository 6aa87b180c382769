"""Scoring predictive draws against readings."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdlm.prediction.summaries import quantile, sorted_by_cell

LEVELS = (50, 80, 90, 95)


def score_cells(draws: Float[np.ndarray, "draws cells"], truth: Float[np.ndarray, "cells"]) -> pd.DataFrame:
    """For each cell: the error of the mean, the CRPS, and each central interval's width and whether it covers.

    The CRPS is E|X − y| − E|X − X′|/2, with the second mean over distinct draws so that it is unbiased.
    """
    ordered, count = sorted_by_cell(draws), len(draws)
    spread = ordered @ (2 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
    columns = {"error": ordered.mean(axis=1) - truth, "crps": np.abs(ordered - truth[:, None]).mean(axis=1) - spread}
    for level in LEVELS:
        lower, upper = (quantile(ordered, 0.5 + side * level / 200) for side in (-1, 1))
        columns |= {f"cover{level}": (lower <= truth) & (truth <= upper), f"width{level}": upper - lower}
    return pd.DataFrame(columns)


def aggregate(cells: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`count`, `rmse`, `mae`, `bias`, `crps`, and the coverages and widths, of each group of cells."""
    groups = cells.assign(rmse=cells["error"] ** 2, mae=cells["error"].abs(), bias=cells["error"]).groupby(
        by, sort=False, observed=True
    )
    names = ["rmse", "mae", "bias", "crps", *(f"{kind}{level}" for kind in ("cover", "width") for level in LEVELS)]
    table = groups[names].mean()
    table.insert(0, "count", groups.size())
    return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()
