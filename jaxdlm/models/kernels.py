"""Spatial correlation as a function of distance over range, and the kriging that follows from it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdlm.statespace.linalg import cholesky, solve_transposed, whiten

Kernel = Callable[[Float[Array, "..."]], Float[Array, "..."]]


def exponential(scaled: Float[Array, "..."]) -> Float[Array, "..."]:
    """exp(−r)."""
    return jnp.exp(-scaled)


def matern32(scaled: Float[Array, "..."]) -> Float[Array, "..."]:
    """(1 + √3 r) exp(−√3 r)."""
    return (1 + 3**0.5 * scaled) * jnp.exp(-(3**0.5) * scaled)


def matern52(scaled: Float[Array, "..."]) -> Float[Array, "..."]:
    """(1 + √5 r + 5r²/3) exp(−√5 r)."""
    return (1 + 5**0.5 * scaled + 5 * scaled**2 / 3) * jnp.exp(-(5**0.5) * scaled)


KERNELS: dict[str, Kernel] = {"exponential": exponential, "matern32": matern32, "matern52": matern52}


class Correlation(NamedTuple):
    """(1 − nugget) · kernel(distance / range) between two sites, even at one position, and 1 at the same site."""

    kernel: Kernel
    range_km: float | Float[Array, ""]
    nugget: float | Float[Array, ""] = 0.0

    def between(self, distances: Float[Array, "first second"]) -> Float[Array, "first second"]:
        return (1 - self.nugget) * self.kernel(distances / self.range_km)

    def among(self, distances: Float[Array, "sites sites"]) -> Float[Array, "sites sites"]:
        return self.between(distances) + self.nugget * jnp.eye(len(distances))

    def kriging(
        self,
        monitors: Float[Array, "sites sites"],
        to_monitors: Float[Array, "sites points"],
        points: Float[Array, "points points"],
    ) -> "Kriging":
        """The field at points given the field at the monitors, from the three tables of distances."""
        factor = cholesky(self.among(monitors))
        white = whiten(factor, self.between(to_monitors))
        return Kriging(solve_transposed(factor, white), cholesky(self.among(points) - white.T @ white).T)


class Kriging(NamedTuple):
    """As rows: field at points = field at monitors @ weights + standard normal shocks @ root."""

    weights: Float[Array, "sites points"]
    root: Float[Array, "points points"]

    def extend(
        self, field: Float[Array, "rows sites"], shocks: Float[Array, "rows points"]
    ) -> Float[Array, "rows points"]:
        return field @ self.weights + shocks @ self.root
