from functools import partial

import jax
import numpy as np
import pytest
from scipy import linalg

from jaxdlm.statespace.fusing import factor_and_whiten, one_kernel


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("size", [1, 2, 11])
def test_whitening_is_scipys_and_a_matrix_without_a_factor_gives_nan(size, fused):
    rng = np.random.default_rng(size)
    root, sides = rng.normal(size=(size, size + 2)), rng.normal(size=(size, 3))
    matrix, whiten = root @ root.T, jax.jit(one_kernel(partial(factor_and_whiten, fused=fused), fused))
    factor, (pivots, white) = linalg.cholesky(matrix, lower=True), whiten(matrix, sides)
    np.testing.assert_allclose(pivots, np.diag(factor), rtol=1e-12)
    np.testing.assert_allclose(white, linalg.solve_triangular(factor, sides, lower=True), rtol=1e-10)
    matrix[-1, -1] -= 1.01 * factor[-1, -1] ** 2
    assert np.isnan(np.log(whiten(matrix, sides)[0]).sum())


def test_a_kernel_survives_inputs_that_are_unused_or_constant():
    weights = np.arange(3.0)

    def total(rows, unused):
        return jax.lax.scan(lambda so_far, row: (so_far + row * weights, None), np.zeros(3), rows)[0]

    kernel, rows = one_kernel(total, True), np.ones((5, 3))
    np.testing.assert_allclose(jax.jit(kernel)(rows, np.ones(2)), 5 * weights)
    np.testing.assert_allclose(jax.jit(lambda: kernel(rows, 1))(), 5 * weights)
    np.testing.assert_allclose(jax.vmap(kernel)(np.ones((2, 5, 3)), np.arange(2)), [5 * weights] * 2)
