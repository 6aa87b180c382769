"""The day-periodic engine: exact for random walks with complete data and a design that repeats every 24 hours.

Every day has the same matrices, so one 24-step scan summarises all days, and log₂(days) pairwise merges finish the
job. `factorise` does the work that does not depend on the readings; `quadratic` and `solve` reuse it.

Blocks are joined from the end backwards into a tail, of which only J, h and q matter: first the hours after the last
whole day, then the odd block out at each level of merging, then earlier regimes, and last the prior.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxdlm.statespace.blocks import (
    Junction,
    Matrices,
    Vectors,
    merge_matrices,
    merge_vectors,
    prior_matrices,
    prior_vectors,
)
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.scan import whiten_readings
from jaxdlm.statespace.system import StateSpace, in_blocks

DAY = 24


class _Gains(NamedTuple):
    """For each hour of a day, with L the factor of the forecast covariance: L⁻¹F′C, L⁻¹F′A and L⁻¹."""

    cov: Float[Array, "24 sites states"]
    transfer: Float[Array, "24 sites states"]
    inverse: Float[Array, "24 sites sites"]


class _Regime(NamedTuple):
    days: Int[Array, ""]
    gains: _Gains
    pairs: Junction
    odd_ones: Junction
    leftover: tuple[_Gains, Junction] | None


class Factors(NamedTuple):
    """Everything that does not depend on the readings."""

    regimes: _Regime
    prior: Junction
    logdet: Float[Array, ""]
    count: Float[Array, ""]


def applies(system: StateSpace) -> bool:
    """Whether the system is of the kind that this engine takes."""
    period = len(system.design[0])
    return system.decay is None and DAY % period == 0 and (system.regime_hours or DAY) % DAY == 0


def _day_matrices(system: StateSpace, hours: int | Int[Array, ""]) -> tuple[Matrices, _Gains]:
    """Filter the first `hours` of a day from a known state."""
    states, sites = len(system.initial_mean), system.noise_cov.shape[1]

    def step(belief: Array, hour: Array) -> tuple[Array, tuple[Array, Array]]:
        cov, transfer = belief[:, :states] + (hour < hours) * system.state_cov, belief[:, states:]
        others = jnp.hstack([system.design.observe(hour, transfer), jnp.eye(sites)])
        pivots, white = whiten_readings(system, hour, cov, others, jnp.full(sites, hour < hours))
        return jnp.hstack([cov, transfer]) - white[:, :states].T @ white[:, : 2 * states], (pivots, white)

    belief, (pivots, white) = lax.scan(step, jnp.eye(states, 2 * states, states), jnp.arange(DAY))
    gains = _Gains(*jnp.split(white, [states, 2 * states], axis=2))
    stacked = gains.transfer.reshape(-1, states)
    return Matrices(belief[:, states:], belief[:, :states], stacked.T @ stacked, 2 * jnp.log(pivots).sum()), gains


def _day_vectors(system: StateSpace, gains: _Gains, values: Float[Array, "days 24 sites"]) -> Vectors:
    states = len(system.initial_mean)

    def step(offset: Array, now: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
        hour, readings, inverse, gain = now
        innovation = inverse @ (readings - system.design.observe(hour, offset))
        return offset + gain @ innovation, innovation

    hours = (jnp.arange(DAY), jnp.moveaxis(values, 0, 2), gains.inverse, gains.cov.mT)
    offset, innovations = lax.scan(step, jnp.zeros((states, len(values))), hours)
    innovations = innovations.reshape(-1, len(values))
    return Vectors(offset, gains.transfer.reshape(-1, states).T @ innovations, jnp.sum(innovations**2, axis=0))


def _prepend(block: Matrices, tail: Matrices) -> tuple[Matrices, Junction]:
    """Merge, keeping only what a tail needs, so that the rest is never computed."""
    merged, junction = merge_matrices(block, tail)
    return tail._replace(information=merged.information, logdet=merged.logdet), junction


def _leave(block: Matrices, tail: Matrices) -> tuple[Matrices, Junction]:
    """What `_prepend` gives for a block of no hours."""
    return tail, Junction(jnp.eye(len(block.cov)), jnp.zeros_like(block.cov), tail.transfer, tail.information)


def factorise(system: StateSpace, hours: int, length: Int[Array, ""] | None = None) -> Factors:
    """Prepare for series of `hours` rows, of which only the first `length` count if it is given."""
    span = system.regime_hours or hours
    levels = max(span // DAY, 1).bit_length()
    has_leftover = length is not None or hours % DAY != 0
    used = jnp.asarray(hours if length is None else length)

    def regime(tail: Matrices, inputs: tuple[Array, Array]) -> tuple[Matrices, _Regime]:
        alone = replace(system, noise_cov=inputs[0][None], regime_hours=None)
        days, extra_hours = jnp.divmod(inputs[1], DAY)
        leftover = None
        if has_leftover:
            block, leftover_gains = _day_matrices(alone, extra_hours)
            tail, junction = _prepend(block, tail)
            leftover = (leftover_gains, junction)

        def level(carry: tuple[Matrices, Matrices], depth: Array) -> tuple[tuple, tuple[Junction, Junction]]:
            block, tail = carry
            tail, odd_one = lax.cond((days >> depth) % 2 == 1, _prepend, _leave, block, tail)
            block, pair = lax.cond(depth < levels - 1, merge_matrices, _leave, block, block)
            return (block, tail), (pair, odd_one)

        day, gains = _day_matrices(alone, DAY)
        (_, tail), (pairs, odd_ones) = lax.scan(level, (day, tail), jnp.arange(levels))
        return tail, _Regime(days, gains, pairs, odd_ones, leftover)

    lengths = jnp.clip(used - span * jnp.arange(len(system.noise_cov)), 0, span)
    empty = prior_matrices(jnp.zeros_like(system.initial_cov))
    tail, regimes = lax.scan(regime, empty, (system.noise_cov, lengths), reverse=True)
    whole, junction = _prepend(prior_matrices(system.initial_cov), tail)
    return Factors(regimes, junction, whole.logdet, used.astype(float) * system.noise_cov.shape[1])


def quadratic(system: StateSpace, factors: Factors, values: Float[Array, "hours sites"]) -> Float[Array, ""]:
    """(y − m)′Σ⁻¹(y − m). Rows past the length that was factorised must be finite, and have no effect."""

    def prepend(junction: Junction, block: Vectors, tail: Vectors) -> Vectors:
        return merge_vectors(junction, block, tail)._replace(offset=tail.offset)

    def regime(tail: Vectors, inputs: tuple[_Regime, Array]) -> tuple[Vectors, None]:
        plan, days = inputs[0], in_blocks(inputs[1], DAY)
        if plan.leftover is not None:
            last = lax.dynamic_index_in_dim(days, plan.days)
            tail = prepend(plan.leftover[1], _day_vectors(system, plan.leftover[0], last), tail)
        width = len(days)

        def level(carry: tuple[Vectors, Vectors], now: tuple[Array, Junction, Junction]) -> tuple[tuple, None]:
            (blocks, tail), (count, pair, odd_one) = carry, now
            odd = ((jnp.arange(width) == count - 1) & (count % 2 == 1))[:, None].astype(float)
            tail = prepend(odd_one, Vectors(*(part @ odd for part in blocks)), tail)
            halves = (Vectors(*(part[..., first : width // 2 * 2 : 2] for part in blocks)) for first in (0, 1))
            merged = merge_vectors(pair, *halves)
            # Spare columns keep the shape fixed, which lets one compiled step serve every level.
            spare = (jnp.zeros_like(part[..., width // 2 :]) for part in blocks)
            return (Vectors(*(jnp.concatenate(both, axis=-1) for both in zip(merged, spare, strict=True))), tail), None

        levels = (plan.days >> jnp.arange(len(plan.pairs.cov)), plan.pairs, plan.odd_ones)
        (_, tail), _ = lax.scan(level, (_day_vectors(system, plan.gains, days), tail), levels)
        return tail, None

    by_regime = in_blocks(values, system.regime_hours or len(values), len(system.noise_cov))
    empty = prior_vectors(jnp.zeros_like(system.initial_mean))
    tail, _ = lax.scan(regime, empty, (factors.regimes, by_regime), reverse=True)
    return prepend(factors.prior, prior_vectors(system.initial_mean), tail).quadratic[0]


def evidence(system: StateSpace, factors: Factors, values: Float[Array, "hours sites"]) -> Evidence:
    """The likelihood of complete readings."""
    return Evidence(factors.logdet, quadratic(system, factors, values), factors.count)


def solve(
    system: StateSpace, factors: Factors, residuals: Float[Array, "series hours sites"]
) -> Float[Array, "series hours sites"]:
    """Σ⁻¹e, as the gradient of e′Σ⁻¹e/2."""
    centred = replace(system, initial_mean=jnp.zeros_like(system.initial_mean))
    return jax.vmap(jax.grad(lambda series: quadratic(centred, factors, series) / 2))(residuals)
