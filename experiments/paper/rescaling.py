"""Choose the scale of the three τ² by gradient on folds of the gauged sites, and score it at the ungauged ones."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import jaxdlm
from experiments.paper import assessing
from experiments.paper.assessing import assess, coverage, stacked
from experiments.paper.command import Request, Tables, run_command, say
from experiments.paper.design import Design
from experiments.paper.figures.rescaling import draw

_TUNINGS = (
    ("crps", "factor"),
    ("log_score", "factor"),
    ("log_likelihood", "factor"),
    ("crps", "exponent"),
    ("crps", "factors"),
)
_CRITERIA = ("log_likelihood", "log_score", "crps", "drift")
_DIFFERENCE = 1e-4


def _tune(design: Design, request: Request) -> dict[tuple[str, str], jaxdlm.Tau2Tuning]:
    """All hold λ where the first does, so that they differ in τ² alone."""
    tunings, fix = {}, None
    folds = min(2 if request.quick else 5, len(design.gauged.sites))
    for objective, form in _TUNINGS[: 3 if request.quick else None]:
        if form != "exponent" or design.weeks > 1:
            say(f"Tuning the {form} by {objective}.")
            tuning = jaxdlm.tune_tau2(design.gauged, objective=objective, form=form, folds=folds, fix=fix)
            tunings[objective, form], fix = tuning, {"range_km": tuning.fix["range_km"]}
            if not tuning.converged:
                say("Warning: the optimiser stopped before the objective had levelled off.")
    return tunings


def _check_gradients(tuning: jaxdlm.Tau2Tuning, form: str, point: list[float]) -> pd.DataFrame:
    """Every exact derivative beside a central difference."""
    shifts = _DIFFERENCE * np.eye(len(point))
    table = tuning.curves(np.vstack([point, point + shifts, point - shifts]), form=form)
    ahead, behind = np.split(table[list(_CRITERIA)].to_numpy()[1:], 2)
    rows = [
        (form, name, criterion, table.at[0, f"d_{criterion}_d_{name}"], difference)
        for name, differences in zip(table.columns, (ahead - behind) / (2 * _DIFFERENCE), strict=False)
        for criterion, difference in zip(_CRITERIA, differences, strict=True)
    ]
    checks = pd.DataFrame(rows, columns=["form", "coordinate", "criterion", "exact", "difference"])
    return checks.assign(relative_error=(checks["difference"] / checks["exact"] - 1).abs())


def _choice_row(objective: str, form: str, tuning: jaxdlm.Tau2Tuning, weeks: int) -> dict[str, Any]:
    common = form != "factors" and weeks > 1
    return {
        "objective": objective,
        "form": form,
        **{name.replace("tau2", "factor"): factor for name, factor in tuning.factors.items()},
        "exponent": -np.log(tuning.factors["tau2_level"]) / np.log(weeks) if common else np.nan,
        "range_km": tuning.fix["range_km"],
        "value": tuning.steps[objective].iloc[-1],
        "steps": len(tuning.steps) - 1,
        "converged": tuning.converged,
    }


def compute(request: Request) -> Tables:
    design = request.design()
    if len(design.gauged.sites) < 4:
        raise jaxdlm.InputError("Folds of the gauged sites need at least 4 of them, so 5 sites in all. Use more sites.")
    tunings = _tune(design, request)
    first, paper = tunings["crps", "factor"], -np.log(design.weeks)
    yield "sites", design.sites()
    yield "choices", pd.DataFrame([_choice_row(*key, tuning, design.weeks) for key, tuning in tunings.items()])
    steps = {key: tuning.steps for key, tuning in tunings.items()}
    yield "steps", pd.concat(steps, names=["objective", "form"]).reset_index()

    say("Drawing the curves and checking their gradients.")
    grid = np.log(np.geomspace(1e-4, 10, 6 if request.quick else 16))
    curves = {"folds": first.curves(grid), "ungauged": first.curves(grid, at=design.ungauged)}
    yield "curves", pd.concat(curves, names=["scored_on"]).reset_index(level=0).assign(weeks=design.weeks)
    points = {"factor": [paper], "exponent": [1.0], "factors": [paper] * 3}
    forms = dict.fromkeys(form for _, form in tunings)
    yield "gradient_check", pd.concat([_check_gradients(first, form, points[form]) for form in forms])

    held = {name: first.fix[name] for name in ("range_km", "a1", "a2")}
    scales = {"unscaled": held, "divided by weeks": held | {"tau2_scale": 1 / design.weeks}}
    # The exponent is the one factor in other coordinates, so it would give the same predictions again.
    scales |= {f"{form} by {goal}": tuning.fix for (goal, form), tuning in tunings.items() if form != "exponent"}
    sizes = {"warmup": 20, "draws": 30 if request.quick else 300}
    fits = {name: assess(f"with τ² {name}", design, request, fix=fix, **sizes) for name, fix in scales.items()}
    yield "scores", stacked("scale", fits, assessing.score_row)
    yield "coverage_by_week", stacked("scale", fits, lambda fit: coverage(fit.readings, ["week"]))


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command("rescaling", __doc__, compute, draw, arguments)


if __name__ == "__main__":
    sys.exit(main())
