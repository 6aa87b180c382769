"""Pure functions for your own `jit`, `vmap` and `grad`.

They compute in float64. Called directly they turn it on for the call; under a transformation, put the outermost call
inside `with jax.enable_x64(True):`. The examples in their docstrings start from this:

    >>> network = jaxdlm.simulate(4, 3, model="paper")
    >>> problem, key = core.problem(network, model="paper"), jax.random.key(0)
    >>> system = problem.system(problem.parameters(problem.centre()))
    >>> values = jax.numpy.where(problem.mask, problem.values, jax.numpy.nan)
    >>> state = core.gibbs_init(problem)
"""

from collections.abc import Sequence
from typing import Unpack

import jax
import jax.numpy as jnp

from jaxdlm.dlm.problem import Problem
from jaxdlm.errors import InputError
from jaxdlm.inference.batching import stack
from jaxdlm.inference.marginal import Approximation, MarginalState, marginal_init, marginal_step
from jaxdlm.inference.named import constrain, initial_position, log_density
from jaxdlm.inference.posterior import log_likelihood
from jaxdlm.models.paper.gibbs import (
    GibbsState,
    gibbs_init,
    gibbs_sweep,
    metropolis_step,
    missing_step,
    phase_step,
    state_step,
    variance_step,
)
from jaxdlm.models.refusals import require_fittable
from jaxdlm.models.settings import Options, Settings, resolve
from jaxdlm.models.windows import begin
from jaxdlm.network.network import Network
from jaxdlm.prediction.pure import condition, draw_at, places
from jaxdlm.runs.outside import run_from_draws
from jaxdlm.statespace.parallel import parallel_filter
from jaxdlm.statespace.scan import Moments, backward_sample, filter_log_likelihood, kalman_filter, kalman_smoother
from jaxdlm.statespace.system import DenseDesign, HarmonicDesign, StateSpace
from jaxdlm.support.precision import float64
from jaxdlm.support.progress import silent

__all__ = [
    "Approximation",
    "DenseDesign",
    "GibbsState",
    "HarmonicDesign",
    "MarginalState",
    "Moments",
    "Problem",
    "StateSpace",
    "backward_sample",
    "condition",
    "constrain",
    "draw_at",
    "filter_log_likelihood",
    "gibbs_init",
    "gibbs_sweep",
    "initial_position",
    "kalman_filter",
    "kalman_smoother",
    "log_density",
    "log_likelihood",
    "marginal_init",
    "marginal_step",
    "metropolis_step",
    "missing_step",
    "parallel_filter",
    "phase_step",
    "places",
    "problem",
    "problems",
    "run_from_draws",
    "state_step",
    "variance_step",
]


def _built(networks: Sequence[Network], settings: Settings) -> Sequence[Problem]:
    for network in networks:
        require_fittable(network, settings)
    windows, _ = settings.kind.learn(
        [one for network in networks for one in begin(network, settings)], settings, silent
    )
    return settings.kind.build(windows, settings, rounded=False)


@float64
def problem(network: Network, **options: Unpack[Options]) -> Problem:
    """A model with a network's readings, as the pytree that `log_likelihood` and the MCMC steps take.

    Args:
        network: the readings.
        **options: as for `fit`, without `window`.

    Returns:
        The problem. These parts of it are public, for reading: `values` and `mask` (the transformed readings), `fixed`,
        `coordinates` (the names in a position), `centre()` (a first guess at the position), `parameters(position)` (the
        only way to read one), and for the paper's model `system(parameters)`, its `StateSpace` at σ² = 1.

    Raises:
        InputError: if the options are wrong, or the model cannot be fitted to this network.

    Example:
        >>> problem = core.problem(network, model="paper")
        >>> first_guess = problem.parameters(problem.centre())
    """
    settings = resolve(network, options)
    if settings.window_hours:
        raise InputError("A problem is one window. For a stack of them, use core.problems.")
    return jax.tree.map(jnp.asarray, _built([network], settings)[0])


@float64
def problems(networks: Network | Sequence[Network], **options: Unpack[Options]) -> Problem:
    """The problems of several windows, stacked along a first axis for `vmap`.

    Short windows are padded with missing readings, and all get one layout of their gaps.

    Args:
        networks: one that `window` cuts up, or several that have the same sites.
        **options: as for `fit`.

    Example:
        >>> days = core.problems(network, model="paper", window="1d")
        >>> heights = jax.vmap(core.log_density)(days, jax.vmap(core.initial_position)(days))
    """
    networks = [networks] if isinstance(networks, Network) else list(networks)
    if not networks or any(not one.sites.equals(networks[0].sites) for one in networks):
        raise InputError("Give one or more networks that have the same sites, in the same order.")
    return jax.tree.map(jnp.asarray, stack(_built(networks, resolve(networks[0], options))))
