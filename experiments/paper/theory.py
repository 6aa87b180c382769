"""Predictive variance in the first-order polynomial model, past the paper's one monitor and two hours.

The first ungauged site is predicted from its nearest monitors, those of --data or else of a simulated network. The
parameters are the paper's, at σ² = 1.
"""

import sys
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

import jaxdlm
from experiments.paper.command import Figures, Load, Request, Tables, run_command
from experiments.paper.design import WEEK_HOURS, choose_design, distances_km
from experiments.paper.figures import COLOURS, log_scale, panels
from jaxdlm import theory

# C₀, τy² and the paper's posterior median of λ. The tight prior is the 0.01 of its discussion of Corollary 2.
_PAPER = theory.FirstOrder(initial_variance=1.0, step_variance=0.02, noise_variance=1.0, range_km=71.83)
_INITIAL_VARIANCES = (0.01, 1.0)


def compute(request: Request) -> Tables:
    design = request.design() if request.data else choose_design(jaxdlm.simulate(24, 7, missing=0), request.seed)
    sites = pd.concat([design.ungauged.sites[:1], design.gauged.sites])
    distances = distances_km(sites, sites)
    nearest = np.argsort(distances[0])
    lengths = (WEEK_HOURS,) if request.quick else (2, 24, WEEK_HOURS, 17 * WEEK_HOURS)

    variances, correlations = [], []
    for hours, divided, initial in product(lengths, (False, True), _INITIAL_VARIANCES):
        model = _PAPER._replace(
            initial_variance=initial, step_variance=_PAPER.step_variance / (hours if divided else 1)
        )
        hour = np.arange(1, hours + 1)
        case = pd.DataFrame({"hours": hours, "divided": divided, "initial_variance": initial, "hour": hour})
        correlations.append(case.assign(correlation=np.asarray(theory.correlation(model, np.inf, hour, hour))))
        for monitors in sorted({1, min(3, len(sites) - 1), len(sites) - 1}):
            kept = nearest[: monitors + 1]
            variance = theory.predictive_variances(model, distances[np.ix_(kept, kept)], hours)
            variances.append(case.assign(monitors=monitors, variance=np.asarray(variance)))

    table = pd.concat(variances)
    cases = table.groupby(["hours", "divided", "initial_variance", "monitors"])["variance"]
    growth = cases.agg(first="first", least="min", last="last", never_falls=lambda row: (np.diff(row) > -1e-12).all())
    yield "variances", table
    yield "correlations", pd.concat(correlations)
    yield "growth", growth.assign(last_over_first=growth["last"] / growth["first"]).reset_index()


def draw(load: Load) -> Figures:
    figure, ((*row, far),) = panels(1, 3, (11, 3.3))
    variances, correlations = (
        table[table["hours"] == table["hours"].max()] for table in map(load, ("variances", "correlations"))
    )
    styles = {False: ("-", "σδ²"), True: ("--", "σδ²/T")}
    for axes, (initial, part) in zip(row, variances.groupby("initial_variance"), strict=True):
        for colour, (monitors, lines) in zip(COLOURS, part.groupby("monitors"), strict=False):
            for divided, line in lines.groupby("divided"):
                style, name = styles[divided]
                change = 100 * (line["variance"] / line["variance"].iloc[0] - 1)
                axes.plot(line["hour"], change, style, color=colour, label=f"n = {monitors}, {name}")
        axes.set(title=f"Predictive variance, σβ² = {initial:g}", ylabel="Change since the first hour (%)")
    for divided, line in correlations[correlations["initial_variance"] == min(_INITIAL_VARIANCES)].groupby("divided"):
        far.plot(line["hour"], line["correlation"], styles[divided][0], color="black")
    far.set(title=f"Correlation of distant sites, σβ² = {min(_INITIAL_VARIANCES):g}")
    for axes in (*row, far):
        log_scale(axes, "x")
        axes.set_xlabel("Hour")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    yield "theory", figure


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command("theory", __doc__, compute, draw, arguments)


if __name__ == "__main__":
    sys.exit(main())
