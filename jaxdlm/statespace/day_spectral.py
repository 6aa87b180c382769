"""The same summary of a day as `day_filter` gives, without a filter, when all cycles' walks share one correlation K.

One generalised eigendecomposition, T′VT = I and T′KT = diag(d), makes the sites independent. Given the change δ over
the day, each is white noise plus d times a Brownian bridge with one 24 × 24 covariance, which a second
eigendecomposition makes diagonal too. Only the level's own bridge couples them, and it has just 24 values.

Eigenvectors have no derivative where eigenvalues meet, so this must not be differentiated in the system.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdlm.statespace.day_filter import Form
from jaxdlm.statespace.linalg import cholesky, logdet_of, solve_transposed, whiten
from jaxdlm.statespace.system import DAY, StateSpace

_ELAPSED = np.arange(1, DAY + 1) / DAY
_BRIDGE_ROOT = np.tri(DAY) - _ELAPSED[:, None]


class SharedWalks(NamedTuple):
    """For a system with a `HarmonicDesign` whose W is blockdiag(level, cycles[0] K, cycles[1] K, …)."""

    level: Float[Array, ""]
    cycles: Float[Array, "cycles"]
    correlation: Float[Array, "sites sites"]


def _arrange(
    level: Float[Array, "rows 2"], amplitudes: Float[Array, "rows amplitudes"]
) -> Float[Array, "rows 2*states"]:
    """Columns in the order of z, from those of the level's start and change and the amplitudes' starts and changes."""
    starts, changes = jnp.split(amplitudes, 2, axis=1)
    return jnp.hstack([level[:, :1], starts, level[:, 1:], changes])


class SpectralDay(NamedTuple):
    """What turns days of readings into η and q. Its hours and sites are those of the two eigenbases.

    Attributes:
        in_space: T.
        in_time: the bridge's eigenvectors as rows, zero at hours without readings.
        weights: the precision of each transformed reading.
        ones: T′1, the level's loading.
        level_design: of the level's start and change.
        design: of a site's amplitudes' starts and changes.
        bridge: a root of the posterior covariance of the level's bridge.
        coupling: between the whitened bridge and z.
    """

    in_space: Float[Array, "sites sites"]
    in_time: Float[Array, "24 24"]
    weights: Float[Array, "24 sites"]
    ones: Float[Array, "sites"]
    level_design: Float[Array, "24 2"]
    design: Float[Array, "24 2*cycles"]
    bridge: Float[Array, "24 24"]
    coupling: Float[Array, "24 2*states"]

    def scores(
        self, system: StateSpace, days: Float[Array, "days 24 sites"]
    ) -> tuple[Float[Array, "days 2*states"], Float[Array, "days"]]:
        """η and q of each day."""
        count, _, sites = days.shape
        rotated = self.in_time @ (days.swapaxes(0, 1).reshape(-1, sites) @ self.in_space).reshape(DAY, -1)
        weighted = rotated.reshape(DAY, count, sites) * self.weights[:, None]
        common = (weighted @ self.ones).T
        amplitudes = (self.design.T @ weighted.reshape(DAY, -1)).reshape(-1, count, sites) @ self.in_space.T
        white = common @ self.bridge
        scores = _arrange(common @ self.level_design, amplitudes.swapaxes(0, 1).reshape(count, -1))
        squares = jnp.sum(rotated * weighted.reshape(DAY, -1), axis=0).reshape(count, sites).sum(axis=1)
        return scores - white @ self.coupling, squares - jnp.sum(white**2, axis=1)


def diagonalise_day(system: StateSpace, walks: SharedWalks, hours: Int[Array, ""] | None) -> tuple[Form, SpectralDay]:
    """A day with readings at all its hours, or only at the first few."""
    noise, sites, count = cholesky(system.noise_cov[0]), len(walks.correlation), DAY if hours is None else hours
    in_space_sizes, axes = jnp.linalg.eigh(whiten(noise, whiten(noise, walks.correlation).T))
    in_space = solve_transposed(noise, axes)
    used = (jnp.arange(DAY) < count)[:, None]
    cycles = used * system.design[0][np.arange(DAY) % len(system.design[0])]
    in_time_sizes, axes = jnp.linalg.eigh((cycles * walks.cycles) @ cycles.T * (_BRIDGE_ROOT @ _BRIDGE_ROOT.T))
    in_time, variances = (used * axes).T, 1 + jnp.outer(in_time_sizes, in_space_sizes)
    weights, ones = 1 / variances, in_space.sum(axis=0)

    level_design = in_time @ np.column_stack([np.ones(DAY), _ELAPSED])
    design = in_time @ jnp.hstack([cycles, cycles * _ELAPSED[:, None]])
    level_weights, root = (weights @ ones**2)[:, None], jnp.sqrt(walks.level) * in_time @ _BRIDGE_ROOT
    factor = cholesky(jnp.eye(DAY) + root.T @ (level_weights * root))
    bridge = whiten(factor, root.T).T
    # Each row holds the precision between the level at one transformed hour and all of z.
    to_amplitudes = (design[:, :, None] * ((weights * ones) @ in_space.T)[:, None]).reshape(DAY, -1)
    to_level = _arrange(level_weights * level_design, to_amplitudes)
    coupling = bridge.T @ to_level

    step_precision = jnp.diag(jnp.pad(1 / (DAY * walks.cycles), (len(walks.cycles), 0)))
    own = (design[:, :, None] * design[:, None]).T @ weights + step_precision[..., None] / in_space_sizes
    among = ((own[:, None, :] * in_space[None, :, None]) @ in_space.T).reshape(to_amplitudes.shape[1], -1)
    level_rows = (level_design.T @ to_level).at[1, len(system.initial_mean)].add(1 / (DAY * walks.level))
    precision = _arrange(level_rows.T, _arrange(to_amplitudes.T @ level_design, among).T) - coupling.T @ coupling

    walk_logdet = logdet_of(noise) + jnp.log(in_space_sizes).sum()
    steps_logdet = (
        jnp.log(DAY * walks.level) + sites * jnp.log(DAY * walks.cycles).sum() + len(walks.cycles) * walk_logdet
    )
    logdet = count * logdet_of(noise) + jnp.log(variances).sum() + logdet_of(factor) + steps_logdet
    return Form(precision, logdet), SpectralDay(
        in_space, in_time, weights, ones, level_design, design, bridge, coupling
    )
