import jax
import numpy as np
import pytest
from scipy import stats

from jaxdlm import core
from jaxdlm.models.paper.imputation import gap_groups, impute_noise
from jaxdlm.statespace.normal import standard_normal
from tests import reference


def test_standard_normal_is_normal_and_independent():
    draws = np.asarray(standard_normal(jax.random.key(0), (999_999,)))
    assert stats.kstest(draws, "norm").pvalue > 0.001
    assert np.mean(np.abs(draws) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.2)
    first, second = draws[:499_999], draws[500_000:]
    assert np.abs(np.corrcoef([first, second, first**2, second**2]) - np.eye(4)).max() < 0.008


def test_standard_normal_is_box_and_mullers_transform_to_rounding():
    first, second = np.asarray(jax.random.uniform(jax.random.key(1), (2, 50_000)))
    angle = 2 * np.pi * (second - 0.5)
    expected = np.sqrt(-2 * np.log1p(-first)) * [np.cos(angle), np.sin(angle)]
    np.testing.assert_allclose(standard_normal(jax.random.key(1), (2, 50_000)), expected, rtol=0, atol=1e-14)


def test_missing_noise_is_drawn_jointly_from_its_regimes_conditional():
    rng, d = np.random.default_rng(0), reference.distances(reference.planar_sites(7))
    covs = np.exp(-d / np.array([30.0, 200.0])[:, None, None])
    gaps = np.array([rng.permutation(7) < count for count in (0, 1, 3, 7, 4, 5, 2)])
    noise = np.where(gaps, np.nan, rng.normal(size=gaps.shape))
    system = core.StateSpace(None, None, None, None, covs, regime_hours=4)
    groups, _ = gap_groups([gaps, np.ones_like(gaps)])
    draw = jax.vmap(lambda key: impute_noise(key, system, jax.numpy.nan_to_num(noise), groups, 0.5))
    cov = sum(np.kron(np.diag(np.arange(7) // 4 == regime), covs[regime]) for regime in (0, 1))
    expected = reference.conditional(np.zeros(49), 0.5 * cov, noise)
    reference.assert_drawn_from(jax.jit(draw)(jax.random.split(jax.random.key(0), 5000)), *expected)
