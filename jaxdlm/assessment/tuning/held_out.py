"""The exact mean and variance of every reading that a fit has not seen, as a differentiable function of the system.

A site's noise is correlated with its neighbours' in the same hour, so smoothed states are not enough. The filter also
carries each reading's covariance with the state, and de Jong's backward recursion adds what later hours say.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.scan import whiten_readings
from jaxdlm.statespace.system import StateSpace, in_blocks

_BLOCK_HOURS = 48

Belief = Float[Array, "states states+1"]
Reading = tuple[Array, Array, Array]


class HeldOut(NamedTuple):
    """Each reading given those that were seen, at σ² = 1. One that was seen has its own value and no variance."""

    means: Float[Array, "hours sites"]
    variances: Float[Array, "hours sites"]
    evidence: Evidence


class _Hour(NamedTuple):
    """What the filter leaves of one hour. LL′ is the forecast covariance of the seen readings, and R the state's.

    Attributes:
        white: L⁻¹[F′R, F′, innovation].
        filtered: each reading's [covariance with the state, mean, variance] given the hours up to this one.
        pivots: the diagonal of L.
    """

    white: Float[Array, "sites 2*states+1"]
    filtered: Float[Array, "sites states+2"]
    pivots: Float[Array, "sites"]


def _forward(system: StateSpace, belief: Belief, reading: Reading) -> tuple[Belief, _Hour]:
    """The belief is the state's [covariance, mean]."""
    hour, values, seen = reading
    states, belief = len(belief), system.advance(belief)
    design, ahead = (system.design.observe(hour, part) for part in (jnp.eye(states), belief))
    projected, expected = jnp.split(ahead, [states], axis=1)
    forecast = system.design.observe(hour, projected.T) + system.noise_at(hour)
    sides = jnp.hstack([projected, design, values[:, None] - expected, forecast])
    pivots, white = whiten_readings(forecast, sides, seen)
    white, with_readings = jnp.split(white, [2 * states + 1], axis=1)
    with_state = white[:, :states]
    change = jnp.hstack([-with_state, white[:, -1:]])
    variances = jnp.diagonal(forecast) - jnp.sum(with_readings**2, axis=0)
    filtered = jnp.column_stack([ahead + with_readings.T @ change, variances])
    return belief + with_state.T @ change, _Hour(white, filtered, pivots)


def _backward(system: StateSpace, later: Belief, hour: _Hour) -> tuple[Belief, Float[Array, "sites 2"]]:
    """`later` is [N, r]: the curvature and slope of later readings' log density in this hour's filtered mean."""
    states = len(later)
    cross, moments = jnp.split(hour.filtered, [states], axis=1)
    told = cross @ later
    smoothed = moments + jnp.column_stack([told[:, -1], -jnp.sum(told[:, :-1] * cross, axis=1)])

    # With B = L⁻¹F′R, Z = L⁻¹F′ and K = I − Z′B:  N ← Z′Z + KNK′  and  r ← Z′L⁻¹e + Kr.
    b, z = hour.white[:, :states], hour.white[:, states:-1]
    carried = later.at[:, :states].add(-(later[:, :states] @ b.T) @ z)
    earlier = carried + z.T @ (hour.white[:, states:] - b @ carried)
    if system.decay is not None:
        earlier *= jnp.outer(system.decay, jnp.append(system.decay, 1.0))
    return earlier, smoothed


def held_out_moments(
    system: StateSpace, values: Float[Array, "hours sites"], seen: Bool[Array, "hours sites"]
) -> HeldOut:
    """The filter is kept only at the start of each block and run again on the way back, which bounds the memory."""

    def run_filter(belief: Belief, readings: Reading) -> tuple[Belief, _Hour]:
        return lax.scan(lambda *step: _forward(system, *step), belief, readings)

    @jax.checkpoint
    def skim(belief: Belief, readings: Reading) -> tuple[Belief, Belief]:
        return run_filter(belief, readings)[0], belief

    @jax.checkpoint
    def smooth(later: Belief, block: tuple[Belief, Reading]) -> tuple[Belief, tuple[Array, Array, Array]]:
        _, hours = run_filter(*block)
        earlier, moments = lax.scan(lambda *step: _backward(system, *step), later, hours, reverse=True)
        return earlier, (moments, 2 * jnp.log(hours.pivots).sum(), jnp.sum(hours.white[..., -1] ** 2))

    blocks = jax.tree.map(lambda rows: in_blocks(rows, _BLOCK_HOURS), (jnp.arange(len(values)), values, seen))
    first = jnp.column_stack([system.initial_cov, system.initial_mean])
    _, starts = lax.scan(skim, first, blocks)
    _, (moments, logdets, quadratics) = lax.scan(smooth, jnp.zeros_like(first), (starts, blocks), reverse=True)
    means, variances = jnp.moveaxis(moments.reshape(-1, *moments.shape[2:])[: len(values)], 2, 0)
    return HeldOut(means, variances, Evidence(logdets.sum(), quadratics.sum(), jnp.sum(seen, dtype=float)))
