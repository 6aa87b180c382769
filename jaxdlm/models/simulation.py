"""Simulated networks, for trying jaxdlm out and for testing it."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdlm.dlm.component import Component, Sum
from jaxdlm.dlm.transforms import TRANSFORMS
from jaxdlm.errors import InputError, NumericalError
from jaxdlm.models import windows
from jaxdlm.models.registry import EXAMPLES, as_sum
from jaxdlm.models.settings import choose, resolve, seed_of, whole_number
from jaxdlm.network.network import Network
from jaxdlm.support import limits
from jaxdlm.support.precision import float64

_START = pd.Timestamp("2020-05-15")
_CENTRE = (40.0, -85.0)
_SPACING_DEGREES = 0.22


def _sites(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Scattered evenly, about 25 km apart, in a square that grows with their number."""
    north, east = _SPACING_DEGREES * count**0.5 * rng.uniform(-0.5, 0.5, (2, count))
    ids = [f"sim{number:0{len(str(count))}}" for number in range(1, count + 1)]
    return pd.DataFrame({"latitude": _CENTRE[0] + north, "longitude": _CENTRE[1] + 1.3 * east}, index=ids).round(6)


def _gaps(hours: int, sites: int, fraction: float, rng: np.random.Generator) -> Bool[np.ndarray, "hours sites"]:
    """A twentieth in hours with no data at all, about half in outages of up to two weeks, the rest in single hours."""
    gaps, wanted = np.zeros((hours, sites), bool), round(fraction * hours * sites)
    gaps[1 + rng.choice(hours - 2, round(fraction * hours / 20), replace=False)] = True
    longest = int(np.clip(min(hours // 4, wanted // 4), 2, 336))
    while gaps.sum() < 0.55 * wanted - longest / 2:
        length = round(np.exp(rng.uniform(np.log(2), np.log(longest))))
        first = rng.integers(hours - length)
        gaps[first : first + length, rng.integers(sites)] = True
    gaps.flat[rng.choice(np.flatnonzero(~gaps), max(wanted - gaps.sum(), 0), replace=False)] = True
    return gaps


@float64
def simulate(
    n_sites: int,
    days: int,
    *,
    missing: float = 0.05,
    model: str | Sum | Component = "stationary",
    fix: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Network:
    """Draw a network from a model. Its `notes` say that it is simulated, and give the parameters.

    Args:
        missing: the fraction of readings to remove.
        model: a name, or a sum of components.
        fix: parameter values, in place of the model's ozone-like ones, or of the centres of a sum's priors.
    """
    sites = whole_number("n_sites", n_sites, 0, 2, limits.MAX_SITES)
    hours = 24 * whole_number("days", days, 0, 1, limits.MAX_HOURS // 24)
    if not 0 <= missing <= 0.9:
        raise InputError(f"missing must be a fraction from 0 to 0.9, like 0.05, not {missing!r}.")
    limits.require_memory(
        400 * sites * (sites + hours), f"Simulating {sites:,} sites × {hours:,} hours", "Ask for fewer."
    )
    rng = np.random.default_rng(seed_of(seed))
    usual_day = (6.3 + 1.1 * np.cos(2 * np.pi * (np.arange(hours) - 14) / 24)) ** 2
    template = Network(np.tile(usual_day[:, None], sites), _START, _sites(sites, rng))
    example = {} if as_sum(model) else EXAMPLES[choose("model", model, EXAMPLES)]
    values = {**example, **(fix or {})}
    settings = resolve(template, {"model": model, "fix": values, "transform": "sqrt"})
    (problem,) = settings.kind.build([windows.plain(template, settings)], settings, rounded=False)
    values, problem = problem.typical() | values, replace(problem, fixed=problem.fixed | problem.typical())  # type: ignore[arg-type]
    key, gaps = jax.random.key(rng.integers(2**31)), _gaps(hours, sites, missing, rng)
    drawn = jax.jit(type(problem).simulate)(problem.from_prior(rng), key, problem.fixed)
    readings = TRANSFORMS[settings.transform].back(np.asarray(drawn)).round(2)
    if not np.isfinite(readings).all():
        raise NumericalError("These parameters give a singular covariance matrix. Choose less extreme ones.")
    listed = ", ".join(f"{name}={value}" for name, value in values.items())
    note = f"Simulated, not measured: drawn from the {settings.model} model with seed {seed} and {listed}."
    return replace(template, values=np.where(gaps, np.nan, readings), notes=(note,))
