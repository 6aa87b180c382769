"""What to tell users about a fit, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxdlm.inference.chains import Draws
from jaxdlm.inference.diagnostics import ESS_WANTED, RHAT_LIMIT
from jaxdlm.inference.importance import GOOD_EFFICIENCY
from jaxdlm.inference.modes import Modes
from jaxdlm.models import MODELS, problems
from jaxdlm.models.base import Problem, Window
from jaxdlm.models.paper.parameters import PHASES
from jaxdlm.models.settings import Settings
from jaxdlm.network.network import Network
from jaxdlm.network.screening import FINDING, screen
from jaxdlm.support.precision import float64
from jaxdlm.support.wording import counted, listed, quoted

_NEGLIGIBLE_LOG_DENSITY = -10.0
_FAR_APART_RHAT = 1.5
_MOST_FINDINGS = 10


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
            f"The model gave no weight to {counted(set_aside.sum(), 'suspect reading')}, at "
            f"{listed(named[: np.count_nonzero(set_aside)], 8)}. They stay in those monitors' own series."
        )
    for name, values in network.covariates.items():
        if gaps := int(np.isnan(values).sum()):
            yield (
                f"The covariate {quoted(name)} lacks {counted(gaps, 'value')} at the monitors. Each was given the "
                "site's mean day plus the network's departure from its own, and is then treated as known."
            )


def thinning(derived: Sequence[xr.Dataset], step: str) -> str | None:
    """What the parameters were estimated from, if that is not all the readings."""
    if "whole_size" not in derived[0]:
        return None
    whole, used = (np.array([own[name] for own in derived]) for name in ("whole_size", "thinned_size"))
    (readings, _, rows), (kept_readings, _, kept_rows) = whole.sum(axis=0).tolist(), used.sum(axis=0).tolist()
    share, sites, kept = kept_readings / readings, int(whole[:, 1].max()), int(used[:, 1].max())
    if share == 1:
        return None
    where = f", at {kept} of the {sites:,} sites" * (kept < sites)
    when = f", in {kept_rows:,} of the {rows:,} {step}s" * (kept_rows < rows)
    return f"{min(share, 0.999):.1%} of the readings{where}{when}"


def conditioning(derived: Sequence[xr.Dataset]) -> str:
    """The readings on which predictions rest."""
    apart = ", except that the sites' lasting effects may rest on only some of the days"
    return "all the readings" + apart * problems.is_national(derived)


def remarks(network: Network, windows: Sequence[Window], settings: Settings) -> list[str]:
    """What is known before sampling."""
    notes = MODELS[settings.model].remarks(windows, settings)
    if settings.phase_step == "median" and not set(PHASES) <= set(settings.fixed):
        notes.append(
            "The intervals for a1 and a2 are not posterior intervals: the median step holds them near the prior."
        )
    notes += _on_readings(network, windows, settings)
    derived = [window.derived for window in windows]
    if used := thinning(derived, network.step):
        notes.append(f"For speed, the parameters are estimated from {used}.")
    if used or problems.is_national(derived):
        notes.append(f"Predictions use {conditioning(derived)}. A fit with --draws takes no shortcut, but is slower.")
    return notes


def on_method(draws: Draws, settings: Settings) -> list[str]:
    """Whether an automatic fit drew from the normal approximation or ran chains."""
    if (
        draws.modes is None
        or not settings.automatic
        or draws.modes.centre.size == 0
        or np.isnan(draws.modes.efficiency).any()
    ):
        return []

    def which(chosen: np.ndarray) -> str:
        numbers = [str(index + 1) for index in np.flatnonzero(chosen)]
        return "The draws" if chosen.all() else f"The draws of {counted(len(numbers), 'window')} ({listed(numbers)})"

    notes, efficiency = [], draws.modes.efficiency
    if draws.approximated.any():
        least = efficiency[draws.approximated].min()
        rough = " That is rough, so some parameters' intervals may be too narrow." * bool(least < GOOD_EFFICIENCY)
        notes.append(
            f"{which(draws.approximated)} are from a normal approximation of the posterior. It was checked against the "
            f"exact density by importance sampling, with an efficiency of {least:.0%}, and then corrected.{rough} Give "
            "--draws to run exact chains instead."
        )
    if not draws.approximated.all():
        notes.append(
            f"{which(~draws.approximated)} are from exact chains, because the normal approximation failed its check: "
            f"importance sampling had an efficiency of at most {efficiency[~draws.approximated].max():.0%}."
        )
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
