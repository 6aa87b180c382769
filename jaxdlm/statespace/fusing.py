"""Loops over small matrices as single CPU kernels.

XLA dispatches each operation of a loop on its own, and for small matrices that costs more than the arithmetic. A call
marked as small is compiled whole instead. It cannot hold LAPACK calls, matrix products or reductions, which XLA hands
to libraries, so those are written out. It is slow to differentiate, so derivatives take the ordinary route. A compiler
that ignores the mark gives the same numbers.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxdlm.statespace.linalg import cholesky, whiten

_MOST_MULTIPLICATIONS = 20_000


def worth_fusing(rows: int, columns: int) -> bool:
    """Whether `factor_and_whiten` of sides with this shape is faster fused."""
    return jax.default_backend() == "cpu" and rows**2 * (rows + columns) <= _MOST_MULTIPLICATIONS


def one_kernel(function: Callable[..., Any], fused: bool) -> Callable[..., Any]:
    """The function, compiled whole if `fused`.

    XLA aborts on such a call if it finds a parameter unused or constant. So all inputs, and all that the function
    closes over, travel in one opaque array.
    """

    def whole(*inputs: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*inputs)
        packed, unpack = ravel_pytree((traced.consts, jax.tree.leaves(inputs)))

        @jax.jit
        def kernel(packed: Array) -> list[Array]:
            constants, arguments = unpack(packed)
            return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))(*arguments)

        outputs = kernel(lax.optimization_barrier(packed))
        outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return whole if fused else function


def fused_unless_differentiated(function: Callable[..., Any]) -> Callable[..., Any]:
    """Supplies the function's argument `fuse`: true for values, and false for derivatives."""
    dispatched = jax.custom_jvp(partial(function, fuse=True))
    dispatched.defjvp(partial(jax.jvp, partial(function, fuse=False)))
    return dispatched


def factor_and_whiten(
    matrix: Float[Array, "n n"], sides: Float[Array, "n k"], fused: bool = False
) -> tuple[Float[Array, "n"], Float[Array, "n k"]]:
    """diag(L) and L⁻¹ sides, where LL′ is the matrix. NaN if that is not positive definite."""
    if not fused:
        factor = cholesky(matrix.T)  # The same matrix, in the order that LAPACK takes without a copy.
        return jnp.diagonal(factor), whiten(factor, sides)
    size, rows = len(matrix), jnp.hstack([matrix, sides])
    for index in range(size - 1):
        row = rows[index]
        rows = lax.optimization_barrier(rows - jnp.outer((jnp.arange(size) > index) * row[:size] / row[index], row))
    pivots = jnp.sqrt(jnp.diagonal(rows))
    return pivots, lax.optimization_barrier(rows[:, size:] * (1 / pivots)[:, None])
