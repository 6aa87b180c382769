"""The same summary of a day as `day_filter` gives, without a filter, when all cycles' walks share one correlation K.

One generalised eigendecomposition, T′VT = I and T′KT = diag(d), makes the sites independent. Given the change δ over
the day, each is white noise plus d times a Brownian bridge with one 24 × 24 covariance, which a second
eigendecomposition makes diagonal too. Only the level's own bridge couples them, and it has just 24 values.

Eigenvectors have no derivative where eigenvalues meet, so this must not be differentiated in the system.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdlm.statespace.linalg import cholesky, logdet_of, solve_transposed, whiten
from jaxdlm.statespace.normal import standard_normal
from jaxdlm.statespace.periodic.day_filter import Form
from jaxdlm.statespace.system import DAY, StateSpace

_ELAPSED = np.arange(1, DAY + 1) / DAY
_LINE = np.column_stack([np.ones(DAY), _ELAPSED])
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


def _in_time(matrix: Float[Array, "new old"], values: Float[Array, "old days sites"]) -> Float[Array, "new days sites"]:
    # The barrier keeps a transpose out of the product, where it would lose the CPU's fast kernel.
    return (lax.optimization_barrier(matrix) @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _in_space(values: Float[Array, "rows days sites"], matrix: Float[Array, "sites sites"]) -> Array:
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(values.shape)


class SpectralDay(NamedTuple):
    """What turns days of readings into η and q, and fills in their states. Its hours and sites are the eigenbases'.

    Attributes:
        in_space: T.
        in_time: the bridge's eigenvectors as rows, zero at hours without readings.
        weights: the precision of each transformed reading.
        ones: T′1, the level's loading.
        level_design: of the level's start and change.
        design: of a site's amplitudes' starts and changes.
        level_bridge: a root of the posterior covariance of the level's bridge, at the day's own hours.
        coupling: between the whitened bridge and z.
        steps: the standard deviation of each cycle's hourly step.
        cycle_design: of a site's standardised steps, once they are tied down to a bridge.
        sizes: √d.
        axes: the orthogonal factor of T.
        to_sites: T⁻¹.
    """

    in_space: Float[Array, "sites sites"]
    in_time: Float[Array, "24 24"]
    weights: Float[Array, "24 sites"]
    ones: Float[Array, "sites"]
    level_design: Float[Array, "24 2"]
    design: Float[Array, "24 2*cycles"]
    level_bridge: Float[Array, "24 24"]
    coupling: Float[Array, "24 2*states"]
    steps: Float[Array, "cycles"]
    cycle_design: Float[Array, "24 24*cycles"]
    sizes: Float[Array, "sites"]
    axes: Float[Array, "sites sites"]
    to_sites: Float[Array, "sites sites"]

    def _rotate(self, days: Float[Array, "days 24 sites"]) -> Float[Array, "24 days sites"]:
        return _in_time(self.in_time, _in_space(days.swapaxes(0, 1), self.in_space))

    def _level_scores(self, weighted: Float[Array, "24 days sites"]) -> tuple[Array, Array]:
        """Of the level at each transformed hour, and of its whitened bridge."""
        common = (weighted @ self.ones).T
        return common, common @ (self.in_time @ self.level_bridge)

    def scores(
        self, system: StateSpace, days: Float[Array, "days 24 sites"]
    ) -> tuple[Float[Array, "days 2*states"], Float[Array, "days"]]:
        """η and q of each day."""
        rotated = self._rotate(days)
        weighted = rotated * self.weights[:, None]
        common, white = self._level_scores(weighted)
        amplitudes = _in_space(_in_time(self.design.T, weighted), self.in_space.T)
        scores = _arrange(common @ self.level_design, amplitudes.swapaxes(0, 1).reshape(len(days), -1))
        squares = jnp.ones(DAY) @ ((rotated * weighted) @ jnp.ones(len(self.ones)))
        return scores - white @ self.coupling, squares - jnp.sum(white**2, axis=1)

    def draw(
        self, key: PRNGKeyArray, days: Float[Array, "days 24 sites"], ends: Float[Array, "days 2*states"], sd: Array
    ) -> Float[Array, "days 24 states"]:
        """The states at each hour, given the readings and each day's z. `sd` is σ.

        The sites' steps are drawn from their prior and then shrunk along the directions that the readings see.
        """
        (count, _, sites), cycles = days.shape, len(self.steps)
        level_key, site_key = jax.random.split(key)
        # Turning the shocks with the axes makes the draw the same whichever eigenvectors were picked.
        prior = _in_space(standard_normal(site_key, (cycles * DAY, count, sites)), sd * self.axes)
        ends = ends.reshape(count, 2, -1)
        amplitudes = ends[..., 1:].reshape(count, 2 * cycles, sites).swapaxes(0, 1)

        rotated = self._rotate(days)
        white = self._level_scores(rotated * self.weights[:, None])[1] - ends.reshape(count, -1) @ self.coupling.T
        level = _LINE @ ends[..., 0].T + self.level_bridge @ (white + sd * standard_normal(level_key, white.shape)).T
        lines = _in_time(self.design, _in_space(amplitudes, self.in_space))
        residual = rotated - lines - (self.in_time @ level)[..., None] * self.ones

        gain = (self.sizes * self.weights)[:, None]
        shrink = self.sizes * gain / (1 + jnp.sqrt(self.weights))[:, None]
        steps = prior + _in_time(self.cycle_design.T, gain * residual - shrink * _in_time(self.cycle_design, prior))
        steps = _in_space(steps, self.sizes[:, None] * self.to_sites).reshape(cycles, DAY, count, sites)
        paths = [
            _in_time(jnp.hstack([_LINE, size * _BRIDGE_ROOT]), jnp.concatenate([amplitudes[j::cycles], steps[j]]))
            for j, size in enumerate(self.steps)
        ]
        return jnp.concatenate([level[..., None], *paths], axis=2).swapaxes(0, 1)


def diagonalise_day(system: StateSpace, walks: SharedWalks, hours: Int[Array, ""] | None) -> tuple[Form, SpectralDay]:
    """A day with readings at all its hours, or only at the first few."""
    noise, sites, count = cholesky(system.noise_cov[0]), len(walks.correlation), DAY if hours is None else hours
    in_space_sizes, axes = jnp.linalg.eigh(whiten(noise, whiten(noise, walks.correlation).T))
    in_space, to_sites = solve_transposed(noise, axes), (noise @ axes).T
    used = (jnp.arange(DAY) < count)[:, None]
    cycles = used * system.design[0][np.arange(DAY) % len(system.design[0])]
    in_time_sizes, waves = jnp.linalg.eigh((cycles * walks.cycles) @ cycles.T * (_BRIDGE_ROOT @ _BRIDGE_ROOT.T))
    in_time, variances = (used * waves).T, 1 + jnp.outer(in_time_sizes, in_space_sizes)
    weights, ones = 1 / variances, in_space.sum(axis=0)

    level_design = in_time @ _LINE
    design = in_time @ jnp.hstack([cycles, cycles * _ELAPSED[:, None]])
    level_weights, root = (weights @ ones**2)[:, None], jnp.sqrt(walks.level) * in_time @ _BRIDGE_ROOT
    factor = cholesky(jnp.eye(DAY) + root.T @ (level_weights * root))
    level_bridge = jnp.sqrt(walks.level) * whiten(factor, jnp.asarray(_BRIDGE_ROOT.T)).T
    # Each row holds the precision between the level at one transformed hour and all of z.
    to_amplitudes = (design[:, :, None] * ((weights * ones) @ in_space.T)[:, None]).reshape(DAY, -1)
    to_level = _arrange(level_weights * level_design, to_amplitudes)
    coupling = (in_time @ level_bridge).T @ to_level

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
    steps = jnp.sqrt(walks.cycles)
    cycle_design = in_time @ ((cycles * steps)[:, :, None] * _BRIDGE_ROOT[:, None]).reshape(DAY, -1)
    for_scores = (in_space, in_time, weights, ones, level_design, design, level_bridge, coupling)
    for_draws = (steps, cycle_design, jnp.sqrt(in_space_sizes), axes, to_sites)
    return Form(precision, logdet), SpectralDay(*for_scores, *for_draws)
