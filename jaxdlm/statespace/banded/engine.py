"""The banded-precision engine: the exact likelihood and state draws of a `FieldSystem` with gaps.

The field has precision P ⊗ R⁻¹, with P tridiagonal. The only unknowns at an hour are the states and that hour's
missing values, so their joint precision is block tridiagonal with small blocks, all gathered from U′R⁻¹U. One
forward scan of Cholesky factors integrates them out. The constant coefficients ride along as extra columns.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdlm.statespace.banded.field import FieldSystem, correlate_in_time
from jaxdlm.statespace.banded.gap_layout import CHUNK_HOURS, GapLayout
from jaxdlm.statespace.banded.regression import Regression
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.fusing import factor_and_whiten, fused_unless_differentiated, one_kernel, worth_fusing
from jaxdlm.statespace.linalg import inner, invert


class _Tridiagonal(NamedTuple):
    """The precision of unit-variance autoregressions at the kept hours."""

    diagonal: Float[Array, "kept series"]
    to_next: Float[Array, "kept series"]
    logdet: Float[Array, ""]

    def times(self, values: Float[Array, "kept columns"]) -> Float[Array, "kept columns"]:
        to_next = self.to_next
        return self.diagonal * values + to_next * jnp.roll(values, -1, 0) + jnp.roll(to_next * values, 1, 0)


def _tridiagonal(log_decay: Float[Array, "hours series"], layout: GapLayout) -> _Tridiagonal:
    """Hours with no reading are stepped over: the decay across them is the product of theirs."""
    elapsed = jnp.cumsum(log_decay, axis=0)[layout.hour]
    linked = (layout.real & (jnp.arange(len(elapsed)) > 0))[:, None]
    step = jnp.where(linked, elapsed - jnp.roll(elapsed, 1, 0), -1.0)
    decay = jnp.where(linked, jnp.exp(step), 0.0)
    weight = jnp.where(linked, -1 / jnp.expm1(2 * step), 1.0)
    return _Tridiagonal(
        weight + jnp.roll(decay**2 * weight, -1, 0), -jnp.roll(decay * weight, -1, 0), -jnp.log(weight).sum()
    )


class _Hours(NamedTuple):
    """What the scan needs of each kept hour. The unknowns are the states, then the slots for missing values."""

    column: Int[Array, "kept unknowns"]
    scale: Float[Array, "kept unknowns"]
    prior_diagonal: Float[Array, "kept unknowns"]
    prior_to_next: Float[Array, "kept unknowns"]
    field_diagonal: Float[Array, "kept 1"]
    field_to_next: Float[Array, "kept 1"]
    profiles: Float[Array, "kept profiles"]
    data: Float[Array, "kept unknowns columns"]


def _eliminate_chunk(
    size: int, fuse: bool, cross: Array, steady_cross: Array, steady_profile: Array, carry: Array, hours: _Hours
) -> tuple[Array, Array, Array]:
    """Integrate out one chunk's unknowns, `size` an hour. `hours` runs one hour into the next chunk.

    The carry is what earlier hours take from the next hour's precision block and from its right-hand sides.
    """
    widest = len(carry)
    column, scale = hours.column[:, :size], hours.scale[:, :size]
    left, eye = scale[:-1, :, None], jnp.eye(size)
    rows = column[:-1, :, None]
    block = cross[rows, column[:-1, None]] * left * (scale * hours.field_diagonal)[:-1, None]
    to_next = cross[rows, column[1:, None]] * left * (scale[1:] * hours.field_to_next[:-1])[:, None]
    steady = steady_cross[column[:-1]] * left * hours.profiles[:-1, None, steady_profile]
    block += eye * hours.prior_diagonal[:-1, :size, None]
    to_next += eye * hours.prior_to_next[:-1, :size, None]
    sides = jnp.concatenate([steady, hours.data[:-1, :size]], axis=2)
    fused = fuse and worth_fusing(size, size + sides.shape[2])

    def step(taken: Array, hour: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        sides = jnp.concatenate([hour[1], hour[2] - taken[:, size:]], axis=1)
        pivots, solved = factor_and_whiten(hour[0] - taken[:, :size], sides, fused)
        return inner(solved[:, :size], solved, fused), (pivots, solved[:, size:])

    taken = jnp.concatenate([carry[:size, :size], carry[:size, widest:]], axis=1)
    taken, (pivots, solved) = one_kernel(partial(lax.scan, step), fused)(taken, (block, to_next, sides))
    spare = (0, widest - size)
    carry = jnp.hstack([jnp.pad(taken[:, :size], spare), jnp.pad(taken[:, size:], (spare, (0, 0)))])
    solved = solved.reshape(-1, solved.shape[-1])
    # The barrier does under any `jit` what `lanes` asks of the compiler: it keeps the transpose out of the product.
    return carry, 2 * jnp.log(pivots).sum(), lax.optimization_barrier(solved.T) @ solved


def _gram(
    system: FieldSystem, layout: GapLayout, data: Float[Array, "hours columns sites"], fuse: bool = False
) -> tuple[Float[Array, ""], Float[Array, "all all"]]:
    """log|Σ| and X′Σ⁻¹X at the observed entries, where X is the design of b followed by the columns of `data`."""
    sites, shared = system.patterns.shape
    kept, width = layout.missing.shape
    real, spread = layout.real[:, None], system.spread[layout.hour, None]
    precision, site_logdet = invert(system.correlation)
    to_patterns = precision @ system.patterns
    cross = jnp.block([[system.patterns.T @ to_patterns, to_patterns.T], [to_patterns, precision]])
    in_time = _tridiagonal(system.log_persistence[:, None], layout)
    states = _tridiagonal(system.state_log_decay(), layout)

    data = jnp.where(layout.observed[:, None], data[layout.hour], 0.0) / spread[..., None]
    profiles = real * system.profiles[layout.hour] / spread
    weighted_profiles = in_time.times(profiles)
    weighted = in_time.times(data.reshape(kept, -1)).reshape(data.shape) @ cross[shared:]
    steady_cross = cross[:, system.steady_pattern]
    by_profile = (profiles.T @ weighted_profiles)[system.steady_profile][:, system.steady_profile]
    mixed = jnp.einsum("tf,tcu->fuc", profiles, weighted)[system.steady_profile, system.steady_pattern]
    gram = jnp.block(
        [
            [by_profile * steady_cross[system.steady_pattern], mixed],
            [mixed.T, jnp.einsum("tcs,tds->cd", data, weighted[..., shared:])],
        ]
    )

    used = layout.missing >= 0
    column = jnp.hstack([jnp.tile(system.state_pattern, (kept, 1)), shared + jnp.maximum(layout.missing, 0)])
    scale = jnp.hstack([real * system.loading[layout.hour] / spread, used])
    hours = _Hours(
        column,
        scale,
        jnp.hstack([states.diagonal, ~used]),
        jnp.hstack([states.to_next, jnp.zeros((kept, width))]),
        in_time.diagonal,
        in_time.to_next,
        weighted_profiles,
        jnp.take_along_axis(weighted, column[:, None], axis=2).swapaxes(1, 2) * scale[..., None],
    )

    def in_chunks(values: Array) -> Array:
        body = values[:-1].reshape(-1, CHUNK_HOURS, *values.shape[1:])
        return jnp.concatenate([body, values[CHUNK_HOURS::CHUNK_HOURS, None]], axis=1)

    count = len(system.log_decay)
    branches = [partial(_eliminate_chunk, count + width, fuse) for width in layout.widths]

    @jax.checkpoint
    def eliminate(carry: Array, which: Array, chunk: _Hours) -> tuple[Array, Array, Array]:
        return lax.switch(which, branches, cross, steady_cross, system.steady_profile, carry, chunk)

    def step(totals: tuple[Array, Array], chunk: tuple[Array, _Hours]) -> tuple[tuple[Array, Array], Array]:
        carry, logdet, explained = eliminate(totals[0], *chunk)
        return (carry, totals[1] - explained), logdet

    start = jnp.zeros((count + width, count + width + len(gram)))
    (_, gram), logdets = lax.scan(step, (start, gram), (jnp.array(layout.chunk_width), jax.tree.map(in_chunks, hours)))
    prior_logdet = sites * in_time.logdet + real.sum() * site_logdet + states.logdet
    return prior_logdet + logdets.sum() + 2 * jnp.sum(layout.observed * jnp.log(spread)), gram


@fused_unless_differentiated
def regress(system: FieldSystem, layout: GapLayout, values: Float[Array, "hours sites"], fuse: bool) -> Regression:
    """Integrate out the states, the field and the missing values, leaving the constant coefficients."""
    logdet, gram = _gram(
        system, layout, jnp.concatenate([system.regressors.swapaxes(1, 2), values[:, None]], axis=1), fuse
    )
    return Regression(Evidence(logdet, gram[-1, -1], layout.observed.sum(dtype=float)), gram[:-1, -1], gram[:-1, :-1])


def sample_dynamics(
    keys: PRNGKeyArray, system: FieldSystem, layout: GapLayout, residuals: Float[Array, "draws hours sites"]
) -> tuple[Float[Array, "draws hours states"], Float[Array, "draws hours sites"]]:
    """Draw the states and the field at every hour, given the readings less their steady part. One key a draw.

    This is Durbin and Koopman's mean correction: a draw from the prior, plus the posterior mean given what that
    draw leaves unexplained. The mean is Cov(·, y)Σ⁻¹e, and Σ⁻¹e is the gradient of the likelihood's quadratic.
    """
    system = system.with_coefficients(0)
    states, field = jax.vmap(system.simulate)(keys)
    unexplained = residuals - jax.vmap(system.dynamic_part)(states, field)
    weights = jax.grad(lambda data: jnp.trace(_gram(system, layout, data.swapaxes(0, 1))[1]) / 2)(unexplained)
    to_states = weights @ system.patterns[:, system.state_pattern] * system.loading
    to_field = (system.spread[:, None] * weights) @ system.correlation
    return (
        states + jax.vmap(partial(correlate_in_time, system.state_log_decay()))(to_states),
        field + jax.vmap(partial(correlate_in_time, system.log_persistence[:, None]))(to_field),
    )
