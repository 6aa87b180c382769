"""The parallel-in-time engine: the filter with gaps as an associative scan, log₂(hours) steps deep.

It does several times the arithmetic of the scan engine and holds matrices for every hour, so it is for accelerators.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxdlm.precision import float64
from jaxdlm.statespace.blocks import Matrices, Vectors, merge_matrices, merge_vectors, prior_matrices, prior_vectors
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import batched
from jaxdlm.statespace.scan import Moments, whiten_readings
from jaxdlm.statespace.system import StateSpace

_Block = tuple[Matrices, Vectors]


def _prefixes(system: StateSpace, values: Float[Array, "hours sites"], mask: Bool[Array, "hours sites"]) -> _Block:
    """The prior, then the prior merged with each longer run of hours."""
    states = len(system.initial_mean)

    def one_hour(hour: Array, readings: Array, observed: Array) -> _Block:
        transfer, cov = jnp.diag(system.transition), system.state_cov
        sides = jnp.column_stack([system.design.observe(hour, jnp.hstack([cov, transfer])), readings])
        forecast = system.design.observe(hour, sides[:, :states].T) + system.noise_at(hour)
        pivots, white = whiten_readings(forecast, sides, observed)
        gain, seen, innovation = jnp.split(white, [states, 2 * states], axis=1)
        return (
            Matrices(transfer - gain.T @ seen, cov - gain.T @ gain, seen.T @ seen, 2 * jnp.log(pivots).sum()),
            Vectors(gain.T @ innovation, seen.T @ innovation, jnp.sum(innovation**2, axis=0)),
        )

    def merge(earlier: _Block, later: _Block) -> _Block:
        matrices, junction = merge_matrices(earlier[0], later[0])
        return matrices, merge_vectors(junction, earlier[1], later[1])

    hours = batched(one_hour)(jnp.arange(len(values)), values, mask)
    prior = (prior_matrices(system.initial_cov), prior_vectors(system.initial_mean))
    blocks = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), prior, hours)
    return lax.associative_scan(batched(merge), blocks)


def evidence(system: StateSpace, values: Float[Array, "hours sites"], mask: Bool[Array, "hours sites"]) -> Evidence:
    """The likelihood of the readings where `mask` is true."""
    matrices, vectors = _prefixes(system, values, mask)
    return Evidence(matrices.logdet[-1], vectors.quadratic[-1, 0], jnp.sum(mask, dtype=float))


@float64
@jax.jit
def parallel_filter(system: StateSpace, values: Float[Array, "hours sites"]) -> Moments:
    """What `kalman_filter` gives, by an associative scan."""
    matrices, vectors = _prefixes(system, values, ~jnp.isnan(values))
    return Moments(vectors.offset[1:, :, 0], matrices.cov[1:])
