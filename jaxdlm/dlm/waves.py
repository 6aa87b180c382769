"""Random fields that can be evaluated anywhere, as sums of plane waves.

By Bochner's theorem a correlation is the mean of cos(k · d) over random wave vectors k. So if each wave's cosine and
sine get independent normal coefficients, their sum has that correlation on average over the waves. Every sample takes
new waves. Their wave numbers are stratified, and each wave has the share of the variance that lies in its stratum, so
one set of waves serves any kernel and range.

References:
    Shinozuka and Jan (1972), Digital simulation of random processes, Journal of Sound and Vibration 25.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import optimize, special

from jaxdlm.dlm.geometry import Positions
from jaxdlm.dlm.kernels import Kernel, kernel_name
from jaxdlm.dlm.priors import Scalar
from jaxdlm.errors import InputError
from jaxdlm.statespace.linalg import apart

WAVES = 32
FEATURES, NORMALS = 2 * WAVES, 12 * WAVES
# The strata reach from a continent to a house, and at least this factor either side of the monitors' spacing.
_LONGEST_KM, _SHORTEST_KM, _LEAST_REACH = 3000.0, 0.02, 100.0
# Logs of wave numbers, in radians per range.
_GRID = np.linspace(-12, 12, 481)
# Of the mixture that stands for a kernel in draws. It admits the spherical kernel.
_MOST_MISFIT = 0.05
_SINE = [(-1) ** power * np.pi ** (2 * power + 1) / special.factorial(2 * power + 1) for power in range(5, -1, -1)]
_COSINE = [(-1) ** power * np.pi ** (2 * power) / special.factorial(2 * power) for power in range(6, -1, -1)]

Features = Float[Array, "places features"]


@cache
def spectral_distribution(kernel: Kernel) -> Float[np.ndarray, "grid"]:
    """The share of the variance below each wave number of the grid.

    The kernel is fitted by a mixture of Gaussians, whose wave numbers have chi distributions in three dimensions.
    """
    distances, widths = np.append(0, np.geomspace(1e-5, 1e3, 300)), np.geomspace(1e-5, 1e5, 101)
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        correlations = np.asarray(jax.jit(kernel)(distances))
    gaussians = np.exp(-((distances[:, None] / widths) ** 2) / 2)
    # Neighbouring widths are nearly collinear, and a faint ridge shares the weight between them.
    ridge = 1e-4 * np.eye(len(widths))
    shares = optimize.nnls(
        np.vstack([gaussians, ridge]), np.pad(np.nan_to_num(correlations), (0, len(widths))), maxiter=10_000
    )[0]
    if not (abs(correlations[0] - 1) < 1e-9 and np.abs(gaussians @ shares - correlations).max() < _MOST_MISFIT):
        raise InputError(
            f"The kernel {kernel_name(kernel)} is not a correlation that jaxdlm can draw from. It must be 1 at 0 and "
            "fall to 0 nearly as a mixture of Gaussians does, like the Matérn, powered exponential and Cauchy kernels."
        )
    return special.gammainc(1.5, (np.exp(_GRID)[:, None] * widths) ** 2 / 2) @ shares / shares.sum()


def _phasors(turns: Float[Array, "places waves"]) -> Features:
    """Cosines and sines. Polynomials in the half angle are vectorised, unlike `jnp.sin`."""
    shape, turns = turns.shape, apart((turns - jnp.round(turns)).astype(jnp.float32).ravel())
    sine = turns * jnp.polyval(jnp.array(_SINE, jnp.float32), turns**2, unroll=8)
    cosine = jnp.polyval(jnp.array(_COSINE, jnp.float32), turns**2, unroll=8)
    parts = apart([cosine**2 - sine**2, 2 * sine * cosine])
    return apart(jnp.concatenate([part.reshape(shape) for part in parts], axis=-1))


class Waves(NamedTuple):
    """One sample's. They give three independent families of features, each of which times standard normals is a field.

    Attributes:
        edges: the logs of the wave numbers between the strata.
        smooth: each stratum's wave vector, in turns per km.
        fine: wave vectors of an exponential kernel with the range 1, which have a Cauchy distribution.
        steps: by how much the phases turn from one label to the next.
    """

    edges: Float[Array, "waves-1"]
    smooth: Float[Array, "3 waves"]
    fine: Float[Array, "3 waves"]
    steps: Float[Array, "waves"]
    phases: Float[Array, "3 waves"]

    @classmethod
    def of(cls, normals: Float[Array, "NORMALS"], spacing_km: Scalar) -> "Waves":
        """The strata are narrowest at the monitors' spacing, where kriging leaves most unknown.

        The normals must be in double precision, because a short wave turns millions of times across the Earth.
        """
        normals = normals.reshape(-1, WAVES)
        uniforms, directions = 64 * normals[:5] % 1, normals[5:8] / jnp.linalg.norm(normals[5:8], axis=0)
        across = 2 * (jnp.arange(2 * WAVES - 1) / 2 + uniforms[0, 0]) / WAVES - 1
        reach = jnp.where(across < 0, _LONGEST_KM / spacing_km, spacing_km / _SHORTEST_KM)
        logs = across * (1 + across**2) / 2 * jnp.log(jnp.maximum(reach, _LEAST_REACH)) - jnp.log(spacing_km)
        smooth, fine = directions * jnp.exp(logs[::2]), normals[8:11] / (jnp.abs(normals[11]) + 1e-6)
        return apart(cls(logs[1::2], smooth / (2 * np.pi), fine / (2 * np.pi), uniforms[1], uniforms[2:]))

    def shares(self, kernel: Kernel, range_km: Scalar) -> Float[Array, "features"]:
        """Of a field's variance. Their roots multiply the features `at` places."""
        place = jnp.clip((self.edges + jnp.log(range_km) - _GRID[0]) / (_GRID[1] - _GRID[0]), 0, len(_GRID) - 1.001)
        table, below = jnp.asarray(spectral_distribution(kernel)), place.astype(int)
        shares = jnp.diff(table[below] + (place - below) * (table[below + 1] - table[below]), prepend=0.0, append=1.0)
        return jnp.tile(jnp.maximum(shares, 0), 2)

    def at(self, positions: Positions) -> Features:
        """The smooth waves, each with the amplitude 1."""
        return _phasors(sum(positions[..., axis, None] * self.smooth[axis] for axis in range(3)) + self.phases[0])

    def fine_at(self, positions: Positions, range_km: float) -> Features:
        """Of a field with the variance 1 and an exponential kernel of this range."""
        turns = sum(positions[..., axis, None] * self.fine[axis] for axis in range(3)) / range_km
        return _phasors(turns + self.phases[1]) / WAVES**0.5

    def labelled(self, labels: Int[Array, "places"]) -> Features:
        """Of an independent standard normal variable for each distinct label."""
        return _phasors(labels[..., None] * self.steps + self.phases[2]) / WAVES**0.5
