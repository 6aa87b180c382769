"""State draws of the day-periodic engine, and the sitewise engine that builds on it."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxdlm import core
from jaxdlm.models.paper import sitewise
from jaxdlm.models.paper.periodic import engine as periodic
from jaxdlm.models.paper.periodic.day_spectral import SharedWalks
from tests import reference

SIGMA2 = 0.6


def walks_and_system(sites, ranges, regime_hours=None):
    distances, angles = reference.distances(reference.planar_sites(sites)), np.outer(np.arange(24), [1, 2]) * np.pi / 12
    walks = SharedWalks(0.05, np.array([0.01, 0.03]), np.exp(-distances / 25))
    state_cov = np.pad(np.kron(np.diag(walks.cycles), walks.correlation), (1, 0))
    state_cov[0, 0] = walks.level
    system = core.StateSpace(
        initial_mean=np.linspace(3, -1, 1 + 2 * sites),
        initial_cov=np.diag(np.linspace(1, 0.1, 1 + 2 * sites)),
        state_cov=state_cov,
        design=core.HarmonicDesign(np.cos(angles) + [1.5, -2] * np.sin(angles)),
        noise_cov=np.exp(-distances / np.array(ranges)[:, None, None]),
        regime_hours=regime_hours,
    )
    return jax.tree.map(jax.numpy.asarray, (walks, system))


@jax.jit
def draw(keys, walks, system, values, length, sigma2):
    factors = periodic.factorise(system, len(values), length, walks)
    return jax.lax.map(lambda key: periodic.sample_states(key, system, factors, values, sigma2), keys)


@jax.jit
def draw_sitewise(keys, walks, system, values, length, sigma2):
    factors, _ = sitewise.factorise(system, walks, values, length)
    return jax.lax.map(lambda key: sitewise.sample_states(key, system, factors, sigma2), keys)


@pytest.mark.parametrize("engine", ["spectral", "filtered", "sitewise"])
def test_paths_follow_the_joint_normals_conditional(engine):
    """Up to two regimes, with a pair of days, an odd day and hours left over, and then rows that must not count."""
    walks, system = walks_and_system(2, [60.0]) if engine == "sitewise" else walks_and_system(2, [60.0, 15.0], 72)
    values, hours = np.random.default_rng(0).normal(3, 1, (130, 2)), 103
    steps = np.minimum.outer(np.arange(1, hours + 1), np.arange(1, hours + 1))
    states = np.kron(steps, system.state_cov) + np.kron(np.ones_like(steps), system.initial_cov)
    design, noise = np.zeros((hours, 2, hours, 5)), np.zeros((hours, 2, hours, 2))
    for hour in range(hours):
        design[hour, :, hour] = np.hstack([np.ones((2, 1)), np.kron(system.design.weights[hour % 24], np.eye(2))])
        noise[hour, :, hour] = system.noise_cov[min(hour // 72, len(system.noise_cov) - 1)]
    both = np.vstack([np.eye(5 * hours), design.reshape(2 * hours, -1)])
    cov = both @ states @ both.T + np.pad(noise.reshape(2 * hours, -1), (5 * hours, 0))
    known = np.r_[np.full(5 * hours, np.nan), values[:hours].ravel()]
    mean, cov = reference.conditional(both @ np.tile(system.initial_mean, hours), SIGMA2 * cov, known)

    arguments = (jax.random.split(jax.random.key(0), 5000), None if engine == "filtered" else walks, system, values)
    paths = draw_sitewise(*arguments, hours, SIGMA2) if engine == "sitewise" else draw(*arguments, hours, SIGMA2)
    assert np.isfinite(paths).all()
    reference.assert_drawn_from(paths[:, :hours], mean[: 5 * hours], cov[: 5 * hours, : 5 * hours])


def test_without_shocks_a_long_path_is_the_scan_smoothers_mean():
    walks, system = walks_and_system(4, [60.0])
    values = np.random.default_rng(1).normal(3, 1, (24 * 45 + 7, 4))
    (path,) = draw(jax.random.key(0)[None], walks, system, values, None, 0.0)
    np.testing.assert_allclose(path, core.kalman_smoother(system, core.kalman_filter(system, values)).means, atol=1e-9)


def test_a_path_does_not_jump_where_eigenvectors_are_arbitrary():
    """With the noise's range at the walks' own, rounding picks the eigenvectors."""
    walks, system = walks_and_system(4, [25.0])
    values, nudged = np.random.default_rng(2).normal(3, 1, (48, 4)), walks_and_system(4, [25.0 + 1e-11])[1].noise_cov
    first, second = (
        draw(jax.random.key(0)[None], walks, own, values, None, SIGMA2)
        for own in (system, replace(system, noise_cov=nudged))
    )
    np.testing.assert_allclose(first, second, atol=1e-8)
