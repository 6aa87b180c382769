"""Stationary processes in time with the variance 1. Each gives its spectrum and its state-space form."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdlm.dlm.priors import Scalar


class Process(NamedTuple):
    """α(t) cos ωt + β(t) sin ωt, where α and β are independent autoregressions of order one.

    Its correlation at the lag k is ρᵏ cos ωk. With ω = 0 it is a plain autoregression. With ρ = 0 it is white noise,
    and with ρ = 1 a constant or a fixed cycle, whose spectrum is a line.

    Attributes:
        persistence: ρ, from one row to the next.
        frequency: ω, in radians a row. It decides the number of states, so it is a plain number.
    """

    persistence: Scalar
    frequency: float = 0.0

    def spectrum(self, lower: Float[Any, "bands"], upper: Float[Any, "bands"]) -> Float[Array, "bands"]:
        """The mean of the spectral density between these frequencies, scaled so that white noise has 1.

        An autoregression's density (1 − ρ²) / (1 + ρ² − 2ρ cos ω) has the integral 2 arctan((1 + ρ)/(1 − ρ) tan ω/2).
        """
        shifts = jnp.array([-1.0, 1.0])[:, None, None] * self.frequency
        half = (jnp.stack([lower, upper]) + shifts) / 2
        integral = jnp.arctan2((1 + self.persistence) * jnp.sin(half), (1 - self.persistence) * jnp.cos(half))
        return (integral[:, 1] - integral[:, 0]).sum(axis=0) / (upper - lower)

    def loadings(self, rows: Float[Any, "rows"]) -> Float[Any, "rows states"]:
        """The weight of each state in the rows with these numbers. The states are α and, in a cycle, β."""
        xp, angles = rows.__array_namespace__(), self.frequency * rows
        return xp.stack([xp.cos(angles), xp.sin(angles)] if self.frequency else [xp.cos(angles)], axis=1)


def autoregression(duration: Scalar) -> Process:
    """One whose correlation falls to 1/e in so many rows."""
    return Process(jnp.exp(-1 / duration))


def lasting(frequency: float = 0.0) -> Process:
    """A constant, or a cycle that never changes."""
    return Process(1.0, frequency)


WHITE_NOISE = Process(0.0)
