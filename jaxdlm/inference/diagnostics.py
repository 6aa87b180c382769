"""Whether chains can be trusted: rank-normalised split R-hat, and bulk and tail effective sample sizes."""

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxdlm.inference.late_import import blackjax
from jaxdlm.support.precision import float64

RHAT_LIMIT = 1.01
ESS_WANTED = 400
_FEWEST_DRAWS = 8


@jax.jit
def _diagnose(draws: Float[Array, "chains draws quantities"]) -> tuple[Array, Array, Array]:
    diagnostics = blackjax().diagnostics
    return diagnostics.rhat(draws), diagnostics.ess_bulk(draws), diagnostics.ess_tail(draws)


@float64
def diagnose(draws: Float[np.ndarray, "chains draws quantities"]) -> Float[np.ndarray, "3 quantities"]:
    """R-hat, bulk ESS and tail ESS, or NaN if there are too few draws to tell."""
    if draws.shape[1] < _FEWEST_DRAWS or draws.shape[2] == 0:
        return np.full((3, draws.shape[2]), np.nan)
    return np.reshape(_diagnose(draws), (3, -1))
