"""Standard normal draws in bulk.

In float64 on CPU, `jax.random.normal` takes half the time of a whole Gibbs sweep, because its inverse error function
is not vectorised. Box and Muller's transform with polynomial sines is, and is accurate to rounding.
"""

from math import factorial, prod

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

_POWERS = range(11, -1, -1)
_COSINE = [(-1) ** power / factorial(2 * power) for power in _POWERS]
_SINE = [(-1) ** power / factorial(2 * power + 1) for power in _POWERS]


def standard_normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "*shape"]:
    """Independent N(0, 1) draws."""
    size = prod(shape)
    first, second = jax.random.uniform(key, (2, -(-size // 2)))
    radius = lax.optimization_barrier(jnp.sqrt(-2 * jnp.log(1 - first)))
    half_angle = jnp.pi * (second - 0.5)
    cosine = jnp.polyval(jnp.array(_COSINE), half_angle**2)
    sine = half_angle * jnp.polyval(jnp.array(_SINE), half_angle**2)
    pairs = lax.optimization_barrier(radius * jnp.stack([cosine**2 - sine**2, 2 * cosine * sine]))
    return pairs.ravel()[:size].reshape(shape)
