"""What the paper could not afford: sampling γ, and an exact step for the phases in place of its median step."""

import sys
from collections.abc import Sequence
from typing import Any

import pandas as pd

import jaxdlm
from experiments.paper import assessing
from experiments.paper.assessing import Assessment, assess, coverage, stacked
from experiments.paper.command import Figures, Load, Request, Tables, run_command
from experiments.paper.figures import COLOURS, SYMBOLS, coverage_lines, panels

GAMMA = ("tau2_level", "tau2_24h", "tau2_12h", "range_24h_km", "range_12h_km")


def _variants(quick: bool) -> dict[str, dict[str, Any]]:
    """The marginal sampler searches for the phases' modes first, which is most of a full run's work."""
    variants: dict[str, dict[str, Any]] = {
        "median step": {},
        "exact step": {"phase_step": "exact"},
        "γ sampled": {"free": GAMMA},
    }
    return variants if quick else variants | {"exact, marginal": {"sampler": "marginal", "warmup": 50, "draws": 400}}


def compute(request: Request) -> Tables:
    design = request.design()
    fits = {name: assess(name, design, request, **options) for name, options in _variants(request.quick).items()}
    problem = jaxdlm.core.problem(design.gauged, model="paper")

    def score_row(fit: Assessment) -> pd.DataFrame:
        """The gauged sites' log likelihood is at the first chain's medians, as chains can lie in different modes."""
        medians = {str(name): float(draws[0].median()) for name, draws in fit.run.posterior.items()}
        fitted = float(jaxdlm.core.log_likelihood(problem, {**problem.fixed, **medians}))
        return assessing.score_row(fit).assign(log_likelihood=fitted, r_hat=fit.run.summary()["r_hat"].max())

    yield "sites", design.sites()
    yield "scores", stacked("variant", fits, score_row)
    yield "posterior", stacked("variant", fits, assessing.posterior_rows)
    yield "draws", stacked("variant", fits, assessing.draw_rows)
    yield "timings", stacked("variant", fits, assessing.timing_row)
    yield "coverage_by_week", stacked("variant", fits, lambda fit: coverage(fit.readings, ["week"]))


def draw(load: Load) -> Figures:
    figure, ((*traces, weekly),) = panels(1, 3, (11, 3.3))
    for colour, (_, draws) in zip(COLOURS, load("draws").groupby("variant", sort=False), strict=False):
        for axes, name in zip(traces, ("a1", "a2"), strict=True):
            axes.plot(draws.pivot(index="draw", columns="chain", values=name), color=colour, linewidth=0.7)
            axes.set(xlabel="Draw after warm-up", ylabel=SYMBOLS[name])
    coverage_lines(weekly, load("coverage_by_week"), "variant", 0.8)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    yield "variants", figure


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command("variants", __doc__, compute, draw, arguments)


if __name__ == "__main__":
    sys.exit(main())
