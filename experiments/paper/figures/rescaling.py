"""The criteria as functions of the factor on τ², and coverage at the chosen factors."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import CubicHermiteSpline

from experiments.paper.command import Figures, Load
from experiments.paper.figures import COLOURS, coverage_lines, log_scale, panels

_TITLES = {
    "log_likelihood": "Log marginal likelihood",
    "log_score": "Held-out log score",
    "crps": "Held-out CRPS (√ scale)",
    "drift": "Drift of the variance (log)",
}
_SCORED_ON = {"folds": "Folds of the gauged sites", "ungauged": "Ungauged sites"}


def _curves(curves: pd.DataFrame, choices: pd.DataFrame) -> Figure:
    """The lines between the computed points follow the exact slopes there."""
    figure, (row,) = panels(1, 4, (11, 3.2))
    weeks, between = curves["weeks"].iloc[0], np.linspace(curves["log_factor"].min(), curves["log_factor"].max(), 200)
    for axes, (criterion, title) in zip(row, _TITLES.items(), strict=True):
        for colour, (place, label) in zip(
            COLOURS[: 1 if criterion == "log_likelihood" else 2], _SCORED_ON.items(), strict=False
        ):
            part = curves[curves["scored_on"] == place]
            line = CubicHermiteSpline(part["log_factor"], part[criterion], part[f"d_{criterion}_d_log_factor"])
            axes.plot(np.exp(between), line(between), color=colour, label=label)
            axes.plot(np.exp(part["log_factor"]), part[criterion], ".", color=colour)
        axes.axvline(1 / weeks, color="grey", linestyle="--", label=f"The paper's 1/{weeks}")
        chosen = choices[(choices["objective"] == criterion) & (choices["form"] == "factor")]
        axes.plot(chosen["factor_level"], chosen["value"], "k*", markersize=10, label="Found by L-BFGS")
        log_scale(axes, "x", [1e-4, 1e-2, 1])
        axes.set(title=title, xlabel="Factor on the three τ²")
    figure.legend(*row[2].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _coverage(by_week: pd.DataFrame) -> Figure:
    figure, ((axes,),) = panels(1, 1, (8, 3.4))
    coverage_lines(axes, by_week, "scale", 0.8)
    figure.legend(title="τ²", loc="outside right center", frameon=False)
    return figure


def draw(load: Load) -> Figures:
    yield "rescaling_curves", _curves(load("curves"), load("choices"))
    yield "rescaling_coverage", _coverage(load("coverage_by_week"))
