"""A Gaussian likelihood in the pieces that let a common variance be integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float


class Evidence(NamedTuple):
    """For readings y ~ N(m, σ²Σ): log|Σ|, (y − m)′Σ⁻¹(y − m) and the number of readings."""

    logdet: Float[Array, ""]
    quadratic: Float[Array, ""]
    readings: Float[Array, ""]

    def log_likelihood(self, sigma2: float | Float[Array, ""] = 1.0) -> Float[Array, ""]:
        """log p(y) when every covariance of the system is multiplied by `sigma2`."""
        return -0.5 * (self.readings * jnp.log(2 * jnp.pi * sigma2) + self.logdet + self.quadratic / sigma2)
