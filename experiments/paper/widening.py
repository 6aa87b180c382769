"""What removes the paper's widening intervals: damping the amplitudes' walks, a nugget, or an 8-hour cycle.

Each of the eight combinations is a sum of components. The phases and τ² stay at the paper's values, and damped
amplitudes keep their τ² and last a week. A last variant has all three changes, and estimates the damping too.
"""

import itertools
import math
import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

import jaxdlm
from experiments.paper.command import Figures, Load, Request, Tables, run_command, say
from experiments.paper.design import WEEK_HOURS, Design
from experiments.paper.figures import panels
from jaxdlm import dlm

CHANGES = ("damping", "nugget", "8-hour cycle")
# Each cycle's τ², phase and first amplitude. The paper has no 8-hour cycle, so that one has a free phase.
_CYCLES = {24: (0.0002, 2.5, -0.75), 12: (0.0004, 9.8, -0.08), 8: (0.0004, None, None)}


def variant(damping: bool, nugget: bool, third_cycle: bool, estimated: bool = False) -> dlm.Sum:
    """With no change, it is the paper's model at its phases' prior means."""
    model = dlm.paper().without("cycle_24h", "cycle_12h")
    for period, (step, phase, initial) in list(_CYCLES.items())[: 2 + third_cycle]:
        if damping:
            size = (None, None) if estimated else (math.sqrt(step / -math.expm1(-2 / WEEK_HOURS)), WEEK_HOURS)
            model += dlm.Cycle(period, *size, phase=phase, initial=initial, across=dlm.Field(range_km=25.0))
        else:
            walks = {"step_variance": step, "initial_variance": 0.01}
            model += dlm.Cycle(
                period, phase=phase, initial=initial, across=dlm.Field(range_km=25.0, independent_start=True), **walks
            )
    return model + dlm.Noise(name="nugget") if nugget else model


def by_week(model: dlm.Sum, design: Design, request: Request) -> pd.DataFrame:
    """At the ungauged sites. The variance is on the square-root scale, where the season's own level has no say."""
    run = jaxdlm.fit(design.gauged, model=model, seed=request.seed, check=False)
    draws, truth = run.sample(design.ungauged.sites, samples=100, seed=request.seed).values, design.ungauged.values
    ordered, count = np.sort(draws, axis=0), len(draws)
    spread = np.tensordot(2 * np.arange(count) - count + 1, ordered, 1) / (count * (count - 1))
    lower, upper = np.quantile(draws, [0.1, 0.9], axis=0, method="weibull")
    cells = {
        "variance": np.sqrt(draws).var(axis=0),
        "crps": np.abs(draws - truth).mean(axis=0) - spread,
        "cover80": np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper)),
    }
    weekly = {name: np.nanmean(values.reshape(design.weeks, -1), axis=1) for name, values in cells.items()}
    return pd.DataFrame(weekly).assign(week=1 + np.arange(design.weeks))


def compute(request: Request) -> Tables:
    design, weeks = request.design(), {}
    choices = (
        [(False, False, False), (True, False, False)] if request.quick else itertools.product((False, True), repeat=3)
    )
    models = {", ".join(itertools.compress(CHANGES, own)) or "the paper's": variant(*own) for own in choices}
    for name, model in (
        models if request.quick else models | {"all, estimated": variant(True, True, True, True)}
    ).items():
        say(f"Fitting: {name}.")
        weeks[name] = by_week(model, design, request)
    table = pd.concat(weeks, names=["variant"]).reset_index("variant")
    yield "weeks", table
    grouped = table.groupby("variant", sort=False)
    growth = grouped["variance"].last() / grouped["variance"].first()
    yield "scores", grouped[["crps", "cover80"]].mean().assign(growth=growth).reset_index()


def draw(load: Load) -> Figures:
    figure, ((axes,),) = panels(1, 1, (8, 3.6))
    for name, own in load("weeks").groupby("variant", sort=False):
        axes.plot(own["week"], own["variance"], "--" if "nugget" in str(name) else "-", label=name)
    axes.set(xlabel="Week", ylabel="Predictive variance (√ppb)²", ylim=(0, None))
    figure.legend(loc="outside right center", frameon=False)
    yield "widening", figure


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command("widening", __doc__, compute, draw, arguments)


if __name__ == "__main__":
    sys.exit(main())
