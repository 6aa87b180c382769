"""Pure functions for your own `jit`, `vmap` and `grad`.

They compute in float64. Called directly they turn it on for the call; under a transformation, put the outermost call
inside `with jax.enable_x64(True):`.
"""

from typing import Any, Unpack

import jax
import jax.numpy as jnp

from jaxdlm.errors import InputError
from jaxdlm.inference.gibbs import (
    GibbsState,
    gibbs_init,
    gibbs_sweep,
    metropolis_step,
    missing_step,
    phase_step,
    state_step,
    variance_step,
)
from jaxdlm.inference.marginal import Approximation, MarginalState, marginal_init, marginal_step
from jaxdlm.inference.posterior import log_likelihood
from jaxdlm.models import problems
from jaxdlm.models.settings import Options, resolve
from jaxdlm.network.network import Network
from jaxdlm.statespace.parallel import parallel_filter
from jaxdlm.statespace.scan import Moments, backward_sample, filter_log_likelihood, kalman_filter, kalman_smoother
from jaxdlm.statespace.system import DenseDesign, HarmonicDesign, StateSpace
from jaxdlm.support.precision import float64

__all__ = [
    "Approximation",
    "DenseDesign",
    "GibbsState",
    "HarmonicDesign",
    "MarginalState",
    "Moments",
    "StateSpace",
    "backward_sample",
    "filter_log_likelihood",
    "gibbs_init",
    "gibbs_sweep",
    "kalman_filter",
    "kalman_smoother",
    "log_likelihood",
    "marginal_init",
    "marginal_step",
    "metropolis_step",
    "missing_step",
    "parallel_filter",
    "phase_step",
    "problem",
    "state_step",
    "variance_step",
]


@float64
def problem(network: Network, **options: Unpack[Options]) -> Any:
    """A model with a network's readings, as the pytree that `log_likelihood` and the MCMC steps take.

    The options are `fit`'s, without `window`. Of the result, these are public, for reading: `values` and `mask` (the
    transformed readings), `fixed`, `coordinates` (the names in a position), `centre()` (a first guess at the
    position), `parameters(position)` (the only way to read one), and for the paper's model `system(parameters)`, its
    `StateSpace` at σ² = 1.
    """
    settings = resolve(network, options)
    if settings.window_hours:
        raise InputError("A problem is one window. Cut the network with Network.select, and make a problem of each.")
    problems.require_fittable(network, settings)
    return jax.tree.map(jnp.asarray, problems.build([network], settings)[0])
