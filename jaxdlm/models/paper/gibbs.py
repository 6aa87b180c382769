"""The paper's Metropolis-within-Gibbs sampler. Each step is a pure `(key, state, problem) -> (state, info)`.

The paper is Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields. In its notation λ is the range of the
readings' noise, σ² their variance, γ the variances and ranges of the walks, β the level and αⱼ the amplitudes.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdlm.dlm.paper_model import PHASES
from jaxdlm.inference.late_import import blackjax
from jaxdlm.inference.posterior import log_density, sample_variance
from jaxdlm.models.paper.imputation import draw_from_precision, impute_noise
from jaxdlm.models.paper.median import median_of_first
from jaxdlm.models.paper.model import Factors, PaperProblem
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import batched, invert
from jaxdlm.statespace.normal import standard_normal
from jaxdlm.statespace.system import repeated
from jaxdlm.support.precision import float64


class GibbsState(NamedTuple):
    """One point of the chain.

    Attributes:
        position: the sampled parameters in the order of `problem.coordinates`: phases as they are, others as logs.
        sigma2: σ².
        values: the transformed readings, with the current draws in their gaps.
        states: (β, α₁, α₂) at each hour.
    """

    position: Float[Array, "coordinates"]
    sigma2: Float[Array, ""]
    values: Float[Array, "hours sites"]
    states: Float[Array, "hours states"]


class Filtering(NamedTuple):
    """Work that the next steps can reuse, for as long as the position and the values stay the same."""

    factors: Factors
    evidence: Evidence


class MetropolisInfo(NamedTuple):
    """For each parameter that `metropolis_step` moves, the acceptance probability and the outcome."""

    acceptance_rate: Float[Array, "moved"]
    is_accepted: Array
    filtering: Filtering


def moved_by_metropolis(problem: PaperProblem) -> list[int]:
    """Where λ, and any part of γ that is sampled, stand in a position."""
    return [index for index, name in enumerate(problem.coordinates) if name not in PHASES]


def _filter(problem: PaperProblem, position: Array, values: Array) -> Filtering:
    return Filtering(*problem.filter_completed(problem.parameters(position), values))


@float64
@jax.jit
def gibbs_init(problem: PaperProblem, position: Float[Array, "coordinates"] | None = None) -> GibbsState:
    """Start at `position`, or at a first guess, with each gap at its hour's mean. σ² and the states are drawn anew.

    Args:
        problem: from `core.problem(network, model="paper")`.
        position: in the order of `problem.coordinates`. By default it is `problem.centre()`.

    Returns:
        A state for `gibbs_sweep`. Its σ² and states are placeholders, which the first sweep replaces.

    Example:
        >>> state = core.gibbs_init(problem)
    """
    hours, sites = problem.values.shape
    count, total = jnp.sum(problem.mask, axis=1, keepdims=True), jnp.sum(problem.values, axis=1, keepdims=True)
    filler = jnp.where(count > 0, total / jnp.maximum(count, 1), total.sum() / count.sum())
    return GibbsState(
        problem.centre() if position is None else jnp.asarray(position),
        jnp.ones(()),
        jnp.where(problem.mask, problem.values, filler),
        jnp.zeros((hours, 2 * sites + 1)),
    )


@float64
@jax.jit
def metropolis_step(
    key: PRNGKeyArray, state: GibbsState, problem: PaperProblem, step_size: float | Float[Array, "moved"]
) -> tuple[GibbsState, MetropolisInfo]:
    """Propose λ* = λ exp(step_size · Z), with σ² and the states integrated out. Sampled parts of γ follow in turn.

    The walk is on log λ, whose density carries the Jacobian λ*/λ of the paper's ratio. A proposal whose covariance
    cannot be factorised is rejected.

    Args:
        key: a JAX random key.
        state: the current point of the chain.
        problem: from `core.problem(network, model="paper")`.
        step_size: the standard deviation of a proposal on the log scale, for all moved parameters or for each.

    Returns:
        The state with its new position, and the acceptance probabilities, the outcomes and the `filtering` there.

    Example:
        >>> state, info = core.metropolis_step(key, state, problem, 0.1)

    References:
        Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields.
    """
    moved = moved_by_metropolis(problem)
    choose = blackjax().mcmc.proposal.static_binomial_sampling
    jump_key, accept_key = jax.random.split(key)
    jumps = (step_size * jax.random.normal(jump_key, (len(moved),)))[:, None] * np.eye(len(state.position))[moved]

    def move(current: tuple, inputs: tuple[PRNGKeyArray, Array]) -> tuple[tuple, tuple[Array, Array]]:
        position = current[0] + inputs[1]
        filtering = _filter(problem, position, state.values)
        density = log_density(problem, position, filtering.evidence)
        gain = jnp.where(jnp.isfinite(density), density - current[1], -jnp.inf)
        chosen, (accepted, rate, _) = choose(inputs[0], gain, current, (position, density, filtering))
        return chosen, (rate, accepted)

    # The first move has no jump and starts from −∞, so it evaluates the current position with the same compiled code.
    shapes = jax.eval_shape(_filter, problem, state.position, state.values)
    start = (
        state.position,
        -jnp.inf,
        jax.tree.map(lambda leaf: jnp.full(leaf.shape, jnp.nan).astype(leaf.dtype), shapes),
    )
    moves = (jax.random.split(accept_key, 1 + len(moved)), jnp.pad(jumps, ((1, 0), (0, 0))))
    (position, _, filtering), (rates, accepted) = lax.scan(move, start, moves)
    return state._replace(position=position), MetropolisInfo(rates[1:], accepted[1:], filtering)


@float64
@jax.jit
def variance_step(
    key: PRNGKeyArray, state: GibbsState, problem: PaperProblem, filtering: Filtering | None = None
) -> tuple[GibbsState, Filtering]:
    """Draw σ² from its inverse gamma conditional, with the states integrated out.

    With the prior IG(a, b) and N completed readings y of mean m and covariance σ²Σ, that conditional is
    IG(a + N/2, b + (y − m)′Σ⁻¹(y − m)/2).

    Args:
        key: a JAX random key.
        state: the current point of the chain.
        problem: from `core.problem(network, model="paper")`.
        filtering: from the step before, if the position and values are unchanged. It saves a factorisation.

    Returns:
        The state with its new σ², and the filtering for `state_step` to reuse.

    Example:
        >>> state, filtering = core.variance_step(key, state, problem)

    References:
        Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields.
    """
    filtering = filtering or _filter(problem, state.position, state.values)
    return state._replace(sigma2=sample_variance(key, problem, filtering.evidence)), filtering


@float64
@jax.jit
def state_step(
    key: PRNGKeyArray, state: GibbsState, problem: PaperProblem, filtering: Filtering | None = None
) -> tuple[GibbsState, Filtering]:
    """Draw the whole path of the states, given the parameters and the completed readings.

    Args:
        key: a JAX random key.
        state: the current point of the chain.
        problem: from `core.problem(network, model="paper")`.
        filtering: from the step before, if the position and values are unchanged. It saves a factorisation.

    Returns:
        The state with its new path, and the filtering that was used.

    Example:
        >>> state, _ = core.state_step(key, state, problem)

    References:
        Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields.
    """
    filtering = filtering or _filter(problem, state.position, state.values)
    parameters = problem.parameters(state.position) | {"sigma2": state.sigma2}
    return state._replace(states=problem.sample_states(key, parameters, filtering.factors, state.values)), filtering


@float64
@jax.jit
def missing_step(key: PRNGKeyArray, state: GibbsState, problem: PaperProblem) -> tuple[GibbsState, None]:
    """Draw each hour's missing values jointly, given the states and that hour's readings.

    Args:
        key: a JAX random key.
        state: the current point of the chain.
        problem: from `core.problem(network, model="paper")`.

    Returns:
        The state with new draws in the gaps of its values, and None.

    Example:
        >>> state, _ = core.missing_step(key, state, problem)

    References:
        Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields.
    """
    system = problem.system(problem.parameters(state.position))
    signal = system.design.signal(state.states)
    noise = impute_noise(key, system, jnp.where(problem.mask, problem.values - signal, 0.0), problem.gaps, state.sigma2)
    return state._replace(values=jnp.where(problem.mask, problem.values, signal + noise)), None


@float64
@partial(jax.jit, static_argnames="exact")
def phase_step(
    key: PRNGKeyArray, state: GibbsState, problem: PaperProblem, exact: bool = False
) -> tuple[GibbsState, None]:
    """Draw the phases, in which the mean of yₜ is linear with the design sin(πtj/12) αⱼₜ.

    The paper draws them from each hour's conditional alone and keeps the median over hours, which is not a posterior
    draw and stays near the prior mean. With `exact`, the hours' precisions add into one conditional.

    Args:
        key: a JAX random key.
        state: the current point of the chain.
        problem: from `core.problem(network, model="paper")`.
        exact: draw from the true conditional. Under your own `jit` it must be static.

    Returns:
        The state with the new phases in its position, and None. Fixed phases stay as they are.

    Example:
        >>> state, _ = core.phase_step(key, state, problem, exact=True)

    References:
        Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields.
    """
    free = [j for j, name in enumerate(PHASES) if name in problem.priors]
    if not free:
        return state, None
    where = np.array([problem.coordinates.index(PHASES[j]) for j in free])
    hours = len(state.values)
    length = hours if problem.length is None else problem.length
    system = problem.system(problem.parameters(state.position.at[where].set(0.0)))
    residual = state.values - system.design.signal(state.states)
    sines = repeated(jnp.sin(problem.angles), hours) * (jnp.arange(hours) < length)[:, None]
    amplitudes = jnp.split(state.states[:, 1:], 2, axis=1)
    design = [sines[:, j, None] * amplitudes[j] for j in free]
    noise_precision = batched(invert)(system.noise_cov)[0] / state.sigma2
    weighted = [system.by_regime(column, noise_precision) for column in design]
    ones = jnp.ones(residual.shape[1])
    sums = jnp.array([[(left * right) @ ones for right in (*design, residual)] for left in weighted])
    precision, linear = sums[:, :-1], sums[:, -1]
    if exact:
        precision, linear = precision.sum(axis=2, keepdims=True), linear.sum(axis=1, keepdims=True)

    mean, sd = jnp.array([problem.priors[PHASES[j]] for j in free]).T
    precision, linear = precision + jnp.diag(sd**-2)[..., None], linear + (mean / sd**2)[:, None]
    draws = draw_from_precision(precision.T, linear.T, standard_normal(key, linear.T.shape))
    phases = draws[0] if exact else median_of_first(draws.T, length)
    return state._replace(position=state.position.at[where].set(phases)), None


@float64
@partial(jax.jit, static_argnames="exact_phases")
def gibbs_sweep(
    key: PRNGKeyArray,
    state: GibbsState,
    problem: PaperProblem,
    step_size: float | Float[Array, "moved"],
    exact_phases: bool = False,
) -> tuple[GibbsState, MetropolisInfo]:
    """One iteration: λ, σ², the states, the missing values and the phases.

    Args:
        key: a JAX random key.
        state: the current point of the chain.
        problem: from `core.problem(network, model="paper")`.
        step_size: the standard deviation of a proposal on the log scale, for all moved parameters or for each.
        exact_phases: the `exact` of `phase_step`.

    Returns:
        The next state, and the information from `metropolis_step`.

    Example:
        >>> state, info = core.gibbs_sweep(key, core.gibbs_init(problem), problem, 0.1)
        >>> range_km = problem.parameters(state.position)["range_km"]

    References:
        Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields.
    """
    keys = jax.random.split(key, 5)
    state, info = metropolis_step(keys[0], state, problem, step_size)
    state, _ = variance_step(keys[1], state, problem, info.filtering)
    state, _ = state_step(keys[2], state, problem, info.filtering)
    state, _ = missing_step(keys[3], state, problem)
    state, _ = phase_step(keys[4], state, problem, exact_phases)
    return state, info
