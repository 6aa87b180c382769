"""What to tell users about a fit, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxdlm.dlm.model import Window
from jaxdlm.dlm.problem import Target
from jaxdlm.errors import InputError, NumericalError
from jaxdlm.inference.chains import Draws
from jaxdlm.inference.diagnostics import ESS_WANTED, RHAT_LIMIT
from jaxdlm.inference.modes import Modes
from jaxdlm.inference.normal_approximation import pareto_k
from jaxdlm.models.settings import Settings
from jaxdlm.network.network import Network
from jaxdlm.network.screening import FINDING, screen
from jaxdlm.paper.parameters import PHASES
from jaxdlm.stationary.model import NOISY
from jaxdlm.support.precision import float64
from jaxdlm.support.wording import counted, listed, quoted, significant

_NEGLIGIBLE_LOG_DENSITY = -10.0
_FAR_APART_RHAT = 1.5
_MOST_FINDINGS = 10
_MOST_DIVERGENT = 0.01
# A check is doubted beyond this ratio to kriging's CRPS and below this coverage, if it scored enough values to tell.
_CLEARLY_WORSE, _LEAST_COVERAGE, _FEWEST_CHECKED = 1.25, 0.85, 50
# How doubts about the check begin, and how notes describe an approximation that was kept without passing its own.
CHECK, ROUGH = "The fit's own check", "which importance sampling shows to be only rough"
OUTGROWN = "The latest readings no longer suit the parameters"
_SET_ASIDE = "The model gave no weight to"
ON_MONITORS = (FINDING, _SET_ASIDE, NOISY)
"""How the notes that name doubtful monitors begin."""


def _on_readings(network: Network, windows: Sequence[Window], settings: Settings) -> Iterator[str]:
    if settings.transform == "power":
        exponent = windows[0].power.exponent
        yield f"The readings were raised to the power {exponent:g}, which predicted left-out monitors best."
    if settings.transform in ("sqrt", "power") and (negative := int(np.sum(network.values < 0))):
        under = "square root" if settings.transform == "sqrt" else "power transform"
        yield f"{counted(negative, 'negative reading')} treated as zero under the {under}."
    if not any(note.startswith(FINDING) for note in network.notes):  # `read` has not reported them already
        yield from screen(network).findings[:_MOST_FINDINGS]
    set_aside = np.sum([window.derived["set_aside"].sum("reading_hour") for window in windows], axis=0)
    if set_aside.any():
        named = [f"{network.sites.index[site]} ({set_aside[site]:,})" for site in np.argsort(-set_aside, kind="stable")]
        yield (
            f"{_SET_ASIDE} {counted(set_aside.sum(), 'suspect reading')}, at "
            f"{listed(named[: np.count_nonzero(set_aside)], 8)}. They stay in those monitors' own series."
        )
    for name, values in network.covariates.items():
        if gaps := int(np.isnan(values).sum()):
            yield (
                f"The covariate {quoted(name)} lacks {counted(gaps, 'value')} at the monitors. Each was given the "
                "site's mean day plus the network's departure from its own, and is then treated as known."
            )


def remarks(network: Network, windows: Sequence[Window], settings: Settings) -> list[str]:
    """What is known before sampling."""
    notes = settings.kind.remarks(windows, settings)
    if settings.phase_step == "median" and not set(PHASES) <= set(settings.fixed):
        notes.append(
            "The intervals for a1 and a2 are not posterior intervals: the median step holds them near the prior."
        )
    notes += _on_readings(network, windows, settings)
    switches = settings.kind.parameters(network)
    if off := [
        name for name, one in switches.items() if one.default == 1 and settings.fixed.get(name) == one.neutral == 0
    ]:
        notes.append(f"These features are off: {listed(off, 8)}. Fix one at 1 to turn it on.")
    return notes


def on_method(draws: Draws) -> list[str]:
    """What became of the normal approximation, if one was tried."""
    if not draws.proposals:
        return []
    passed, notes = np.array([one.passed for one in draws.proposals]), []
    outcomes = {
        "a normal approximation of the posterior. Importance sampling checked and corrected it": passed,
        f"a normal approximation of the posterior, {ROUGH}": draws.approximated & ~passed,
        "chains, because the normal approximation failed its check by importance sampling": ~draws.approximated,
    }
    for outcome, chosen in outcomes.items():
        if some := [draws.proposals[index] for index in np.flatnonzero(chosen).tolist()]:
            numbers = [str(index + 1) for index in np.flatnonzero(chosen)]
            which = "" if chosen.all() else f" of {counted(len(numbers), 'window')} ({listed(numbers)})"
            shape = max(max(pareto_k(one.log_weights) for one in some), 0.0)
            efficiency = min(one.effective_draws / len(one.log_weights) for one in some)
            advice = " That has little effect on predictions. To report the parameters' own intervals, give --draws."
            notes.append(
                f"The draws{which} are from {outcome} (Pareto k {shape:.2f}, efficiency {efficiency:.0%})."
                + advice * (ROUGH in outcome)
            )
    return notes


def on_failed_check(error: Exception) -> str:
    """The doubt of a fit whose check raised this error."""
    cause = str(error) if isinstance(error, InputError | NumericalError) else f"{type(error).__name__}: {error}"
    return f"{CHECK} failed, so nothing shows that its predictions hold. Run `validate`. The cause was: {cause[:300]}"


def on_check(scores: pd.DataFrame | None) -> list[str]:
    """Doubts if the left-out monitors were predicted clearly worse than by kriging, or were seldom covered."""
    causes = []
    for task in () if scores is None else scores.index.unique("task"):
        assert scores is not None
        model, others = scores.loc[task, "model"], scores.loc[task, "crps"].drop("model")
        if model["count"] < _FEWEST_CHECKED:
            continue
        if not model["crps"] <= _CLEARLY_WORSE * others.min() and len(others):
            ours, best = significant(model["crps"]), significant(others.min())
            causes.append(f"the {task} CRPS is {ours}, and {others.idxmin()}'s is {best}")
        if model["cover95"] < _LEAST_COVERAGE:
            causes.append(f"the {task} 95% intervals cover {model['cover95']:.0%}")
    remedy = "Look for unusual monitors, try covariates or another --transform, and run `validate`."
    return [f"{CHECK} went badly at the monitors that it left out: {'; '.join(causes)}. {remedy}"] if causes else []


def on_divergences(sample_stats: xr.Dataset) -> list[str]:
    """A doubt if the chains often could not follow the posterior's curvature."""
    share = float(sample_stats["diverging"].mean()) if "diverging" in sample_stats else 0.0
    remedy = "Fit again with more --warmup, or fix the parameters that the readings say little about."
    return [f"{share:.1%} of the chains' transitions diverged. {remedy}"] if share > _MOST_DIVERGENT else []


def _on_phases(problem: Target, mode: Float[np.ndarray, "coordinates"]) -> list[str]:
    return [
        f"The highest mode has {name} = {significant(value)}, far outside its prior. That inflates the random walks, "
        "which fits the monitors but can ruin predictions between them. Check with `validate`, or use --sampler gibbs."
        for name, value in zip(problem.coordinates, mode, strict=True)
        if name in PHASES and abs(value) > np.abs(problem.priors[name].centre()) + 6 * problem.priors[name].width()
    ]


@float64
def on_modes(problems: Sequence[Target], modes: Modes | None) -> tuple[list[str], list[str]]:
    """Notes on further modes that are negligible, and doubts about those that are not."""
    notes: list[str] = []
    doubts: list[str] = []
    for index, problem in enumerate(problems if modes else ()):
        assert modes is not None
        positions, heights = modes.positions[index], modes.heights[index]
        doubts += _on_phases(problem, positions[0])
        count = int(np.isfinite(heights).sum())
        if count < 2:
            continue
        apart = np.ptp(positions[:count], axis=0) / np.linalg.norm(modes.root[index], axis=1)
        names = [problem.coordinates[column] for column in sorted(np.argsort(-apart)[:2])]
        places = "; ".join(
            ", ".join(f"{name} = {significant(float(problem.parameters(position)[name]))}" for name in names)
            + (f" ({-height:,.0f} lower in log density)" if rank else " (the highest)")
            for rank, (position, height) in enumerate(zip(positions[: min(count, 4)], heights, strict=False))
        )
        where = f" in window {index + 1}" if len(problems) > 1 else ""
        found = f"The starts disagree{where}: they ended in {count} modes, at {places}. The draws describe the highest"
        if heights[1] < _NEGLIGIBLE_LOG_DENSITY:
            notes.append(f"{found}; the others found have negligible probability.")
        else:
            doubts.append(
                f"{found} and miss the rest. Fix {' or '.join(names)} with --fix, or give it a tighter prior."
            )
    return notes, doubts


def on_convergence(summary: pd.DataFrame, settings: Settings) -> list[str]:
    """A doubt if the chains have not converged, with what to do."""
    if summary.empty:
        return []
    if summary["r_hat"].isna().all() and settings.draws < 20:
        return [
            "There are too few draws to tell whether the chains have converged. Fit again with the default --draws."
        ]

    def name(label: str | tuple[int, str]) -> str:
        return label if isinstance(label, str) else f"{label[1]} in window {label[0]}"

    r_hat, ess = summary["r_hat"].fillna(np.inf), summary[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    causes = []
    if r_hat.max() > RHAT_LIMIT:
        causes.append(f"R-hat is {r_hat.max():.3f} for {name(r_hat.idxmax())}, above {RHAT_LIMIT}")
    if ess.min() < ESS_WANTED:
        causes.append(f"{name(ess.idxmin())} has {ess.min():.0f} effective draws, below {ESS_WANTED}")
    if not causes:
        return []
    factor = int(np.clip(np.ceil(1.5 * ESS_WANTED / max(ess.min(), 1)), 2, 10))
    remedy = f"Fit again with --draws {factor * settings.draws} --warmup {max(2 * settings.warmup, 200)}."
    if r_hat.max() > _FAR_APART_RHAT and settings.sampler == "gibbs" and settings.phase_step == "exact":
        remedy = "They disagree, as the phases have several modes. Use --phase-step median, or --fix a1 and a2."
    return [f"The chains have not converged: {', and '.join(causes)}. {remedy}"]
