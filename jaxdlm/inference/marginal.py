"""Metropolis-Hastings on the parameters alone, with the states, the missing values and σ² integrated out.

Proposals leave invariant an approximation of the posterior, a Student t along each axis (Crank-Nicolson). With a step
size of 1 they are independent draws from it, which suits a season's nearly normal posterior; smaller steps keep part
of the current point, which suits a week's. Either way the acceptance rule makes the exact posterior the target.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdlm.dlm.problem import Problem
from jaxdlm.inference.late_import import blackjax
from jaxdlm.inference.posterior import log_density
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.normal import standard_normal
from jaxdlm.support.precision import float64


class Approximation(NamedTuple):
    """Roughly the posterior's mean, and a square root S of its covariance SS′."""

    centre: Float[Array, "coordinates"]
    root: Float[Array, "coordinates coordinates"]


class MarginalState(NamedTuple):
    """A point of the chain, with its likelihood and its log posterior density."""

    position: Float[Array, "coordinates"]
    evidence: Evidence
    log_density: Float[Array, ""]


class MarginalInfo(NamedTuple):
    """The acceptance probability and the outcome."""

    acceptance_rate: Float[Array, ""]
    is_accepted: Bool[Array, ""]


@float64
@jax.jit
def marginal_init(problem: Problem, position: Float[Array, "coordinates"]) -> MarginalState:
    """The state at a position."""
    evidence = problem.evidence(problem.parameters(position))
    return MarginalState(position, evidence, log_density(problem, position, evidence))


@float64
@jax.jit
def marginal_step(
    key: PRNGKeyArray,
    state: MarginalState,
    problem: Problem,
    approximation: Approximation,
    step_size: float | Float[Array, ""] = 1.0,
    degrees_of_freedom: float | Float[Array, ""] = 16.0,
) -> tuple[MarginalState, MarginalInfo]:
    """One transition, with `step_size` in (0, 1]. A proposal whose covariance cannot be factorised is rejected."""
    centre, root = approximation
    kept, size = jnp.sqrt(1 - step_size**2), len(centre)

    def scales(point: MarginalState) -> Float[Array, "coordinates"]:
        return degrees_of_freedom + jnp.linalg.solve(root, point.position - centre) ** 2

    def over_approximation(point: MarginalState) -> Float[Array, ""]:
        """The proposal is reversible for the approximation, so only the density relative to it decides."""
        return point.log_density + (degrees_of_freedom + 1) / 2 * jnp.log(scales(point)).sum()

    def propose(key: PRNGKeyArray, point: MarginalState) -> MarginalState:
        """A t is a normal with a random variance: draw that variance given the point, then step under the normal."""
        normal_key, gamma_key = jax.random.split(key)
        jump = standard_normal(normal_key, (size,))
        variances = scales(point) / jax.random.chisquare(gamma_key, degrees_of_freedom + 1, (size,))
        position = centre + kept * (point.position - centre) + step_size * root @ (jnp.sqrt(variances) * jump)
        return marginal_init(problem, position)

    random_walk = blackjax().mcmc.random_walk
    current = random_walk.RWState(state, over_approximation(state))
    moved, info = random_walk.build_rmh()(key, current, over_approximation, propose)
    return moved.position, MarginalInfo(info.acceptance_rate, info.is_accepted)
