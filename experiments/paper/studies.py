"""The paper's Studies A to D, with its other tables and figures.

A fits each week alone and B the whole season. C is B with λ fixed at each week's value from A, and D is C with the
three τ² divided by the number of weeks.
"""

import sys
from collections.abc import Sequence

import pandas as pd

from experiments.paper import assessing, describing
from experiments.paper.assessing import Assessment, assess, coverage, stacked
from experiments.paper.command import Request, Tables, run_command
from experiments.paper.design import Design
from experiments.paper.figures.studies import draw


def _describe_data(design: Design) -> Tables:
    relatives = describing.relatives(design)
    closest = relatives.loc[relatives["distance_km"].idxmin()]
    pair = {
        "ungauged": describing.roots(design.ungauged)[closest["site"]],
        "gauged": describing.roots(design.gauged)[closest["relative"]],
    }
    yield "sites", design.sites()
    yield "relatives", relatives
    yield "closest_pair", pd.DataFrame(pair).dropna()
    yield "periodogram", describing.periodogram(design.gauged)
    yield "daily_cycle", describing.daily_cycle(design.gauged)


def _describe_chains(season: Assessment) -> Tables:
    draws = assessing.draw_rows(season)
    names = draws.columns.drop(["chain", "draw"])
    lagged = {name: describing.autocorrelations(season.run.posterior[name].values) for name in names}
    yield "draws", draws
    yield "autocorrelation", pd.concat(lagged, names=["parameter"]).reset_index(level=0)
    yield "parameter_correlation", draws[names].corr().reset_index(names="parameter")


def compute(request: Request) -> Tables:
    design = request.design()
    yield from _describe_data(design)

    # A week's λ mixes slowly, while in C and D only σ² and the phases are left, and they mix at once.
    long, short = ({}, {}) if request.quick else ({"warmup": 300, "draws": 1000}, {"warmup": 50, "draws": 400})
    studies = {"A": assess("Study A", design, request, window="7d", **long)}
    studies["B"] = assess("Study B", design, request, **long)
    ranges = assessing.weekly_ranges(studies["A"].run)
    for name, scale in (("C", 1.0), ("D", 1 / design.weeks)):
        studies[name] = assess(f"Study {name}", design, request, fix={"range_km": ranges, "tau2_scale": scale}, **short)

    weekly = stacked("study", studies, lambda study: coverage(study.readings, ["week", "site"]))
    bands = ["hour", "week", "site", "reading", "median", "lower95", "upper95"]
    yield "coverage", weekly.drop(columns="readings")
    yield "coverage_by_week", stacked("study", studies, lambda study: coverage(study.readings, ["week"]))
    yield "coverage_by_site", stacked("study", studies, lambda study: coverage(study.readings, ["site"]))
    yield "weekly_range", pd.DataFrame({"week": range(1, design.weeks + 1), "range_km": ranges})
    yield "timings", stacked("study", studies, assessing.timing_row)
    yield "scores", stacked("study", studies, assessing.score_row)
    yield "posterior", stacked("study", studies, assessing.posterior_rows).rename(columns={"window": "week"})
    yield "weekly_draws", assessing.draw_rows(studies["A"]).rename(columns={"window": "week"})
    yield "bands", stacked("study", {name: studies[name] for name in "BD"}, lambda study: study.readings[bands])
    yield from _describe_chains(studies["B"])


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command("studies", __doc__, compute, draw, arguments)


if __name__ == "__main__":
    sys.exit(main())
