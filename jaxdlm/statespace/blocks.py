"""Summaries of runs of hours, and how two neighbours merge (Särkkä and García-Fernández's associative elements).

Given the state x before it, a block ends in the state N(Ax + b, C), and its readings have
−2 log p(y | x) = logdet + q − 2h′x + x′Jx, up to a constant. The matrices do not depend on the readings, so they are
kept apart from the vectors, whose columns can serve many blocks that share matrices.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float


class Matrices(NamedTuple):
    """A, C, J and logdet."""

    transfer: Float[Array, "states states"]
    cov: Float[Array, "states states"]
    information: Float[Array, "states states"]
    logdet: Float[Array, ""]


class Vectors(NamedTuple):
    """b, h and q."""

    offset: Float[Array, "states blocks"]
    score: Float[Array, "states blocks"]
    quadratic: Float[Array, "blocks"]


class Junction(NamedTuple):
    """With M = (I + C₁J₂)⁻¹: MA₁, MC₁, and the later block's A₂ and J₂. All that merging vectors needs."""

    transfer: Float[Array, "states states"]
    cov: Float[Array, "states states"]
    later_transfer: Float[Array, "states states"]
    later_information: Float[Array, "states states"]


def merge_matrices(earlier: Matrices, later: Matrices) -> tuple[Matrices, Junction]:
    """A = A₂MA₁, C = A₂MC₁A₂′ + C₂ and J = (MA₁)′J₂A₁ + J₁."""
    factors = lu_factor(jnp.eye(len(later.cov)) + earlier.cov @ later.information)
    transfer, cov = jnp.split(lu_solve(factors, jnp.hstack([earlier.transfer, earlier.cov])), 2, axis=1)
    end_cov = later.transfer @ cov @ later.transfer.T + later.cov
    information = transfer.T @ (later.information @ earlier.transfer) + earlier.information
    merged = Matrices(
        later.transfer @ transfer,
        (end_cov + end_cov.T) / 2,
        (information + information.T) / 2,
        earlier.logdet + later.logdet + jnp.log(jnp.abs(jnp.diagonal(factors[0]))).sum(),
    )
    return merged, Junction(transfer, cov, later.transfer, later.information)


def merge_vectors(junction: Junction, earlier: Vectors, later: Vectors) -> Vectors:
    """With r = h₂ − J₂b₁: b = A₂(b₁ + MC₁r) + b₂, h = (MA₁)′r + h₁ and q = q₁ + q₂ − b₁′(h₂ + r) − r′MC₁r."""
    residual = later.score - junction.later_information @ earlier.offset
    shift = junction.cov @ residual
    explained = jnp.sum(earlier.offset * (later.score + residual) + residual * shift, axis=0)
    return Vectors(
        junction.later_transfer @ (earlier.offset + shift) + later.offset,
        junction.transfer.T @ residual + earlier.score,
        earlier.quadratic + later.quadratic - explained,
    )


def prior_matrices(cov: Float[Array, "states states"]) -> Matrices:
    """The prior is a block that forgets what came before and has no readings."""
    return Matrices(jnp.zeros_like(cov), cov, jnp.zeros_like(cov), jnp.zeros(()))


def prior_vectors(mean: Float[Array, "states"]) -> Vectors:
    """The vectors that go with `prior_matrices`."""
    return Vectors(mean[:, None], jnp.zeros((len(mean), 1)), jnp.zeros(1))
