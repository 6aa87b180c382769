"""What to tell users about a fit, in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdlm.inference.diagnostics import ESS_WANTED, RHAT_LIMIT
from jaxdlm.inference.modes import Modes
from jaxdlm.models import MODELS
from jaxdlm.models.base import Problem
from jaxdlm.models.paper.parameters import PHASES
from jaxdlm.models.settings import Settings
from jaxdlm.network.network import Network
from jaxdlm.support.precision import float64
from jaxdlm.support.wording import counted

_NEGLIGIBLE_LOG_DENSITY = -10.0
_FAR_APART_RHAT = 1.5


def remarks(network: Network, settings: Settings) -> list[str]:
    """What is known before sampling."""
    notes = MODELS[settings.model].remarks(network, settings)
    if settings.phase_step == "median" and not set(PHASES) <= set(settings.fixed):
        notes.append(
            "The intervals for a1 and a2 are not posterior intervals: the median step holds them near the prior."
        )
    if settings.transform == "sqrt" and (negative := int(np.sum(network.values < 0))):
        notes.append(f"{counted(negative, 'negative reading')} treated as zero under the square root.")
    return notes


def _on_phases(problem: Problem, mode: Float[np.ndarray, "coordinates"]) -> list[str]:
    return [
        f"The highest mode has {name} = {value:.3g}, far outside its prior. That inflates the random walks, which fits "
        "the monitors but can ruin predictions between them. Check with `validate`, or use --sampler gibbs."
        for name, value in zip(problem.coordinates, mode, strict=True)
        if name in PHASES and abs(value) > np.abs(problem.priors[name].centre()) + 6 * problem.priors[name].width()
    ]


@float64
def on_modes(problems: Sequence[Problem], modes: Modes | None) -> tuple[list[str], list[str]]:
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
            ", ".join(f"{name} = {float(problem.parameters(position)[name]):.3g}" for name in names)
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
