"""The closed forms against direct conditioning of the joint normal, built from the model's own equations."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from jaxdlm import InputError, theory
from jaxdlm.theory import FirstOrder

CASES = 200


def joint_covariance(model, distances, hours):
    """Of the readings, hour after hour, as a linear map of β₀ and the steps, plus noise."""
    loadings = np.repeat(np.tri(hours + 1)[1:], len(distances), axis=0)
    shocks = np.diag([model.initial_variance] + hours * [model.step_variance])
    return loadings @ shocks @ loadings.T + np.kron(
        np.eye(hours), model.noise_variance * np.exp(-distances / model.range_km)
    )


def conditional(covariance, target, given):
    cross = covariance[target, given]
    return covariance[target, target] - cross @ np.linalg.solve(covariance[np.ix_(given, given)], cross)


def two_hours(model, distance):
    """Theorem 1's four variances, for each case. The order of the readings is y₀₁, y₁₁, y₀₂, y₁₂."""
    rows = []
    for *parameters, apart in zip(*model, distance, strict=True):
        joint = joint_covariance(FirstOrder(*parameters), apart * (1 - np.eye(2)), 2)
        rows.append([conditional(joint, *case) for case in ((0, [1]), (2, [3]), (0, [1, 3]), (2, [1, 3]))])
    return np.transpose(rows)


@pytest.fixture(scope="module")
def cases():
    *parameters, distance = np.exp(np.random.default_rng(0).uniform(-2, 1.5, (5, CASES)))
    return FirstOrder(*parameters), distance


def test_covariances_and_correlations_follow_from_the_equations():
    model, places = FirstOrder(0.7, 0.2, 1.3, 40.0), np.random.default_rng(1).uniform(0, 90, (3, 2))
    distances, hour = cdist(places, places), np.repeat(np.arange(1, 6), 3)
    joint, arguments = joint_covariance(model, distances, 5), (model, np.tile(distances, (5, 5)), hour[:, None], hour)
    assert_allclose(theory.covariance(*arguments), joint, rtol=1e-12)
    assert_allclose(theory.correlation(*arguments), joint / np.sqrt(np.outer(*[np.diag(joint)] * 2)), rtol=1e-12)


def test_theorem_1(cases):
    assert_allclose(theory.two_hour_variances(*cases), two_hours(*cases), rtol=1e-10)


def test_theorem_2_with_its_second_equation_corrected(cases):
    first, second, first_both, second_both = two_hours(*cases)
    gaps = theory.two_hour_gaps(*cases)
    expected = [first - first_both, second - second_both, second_both - first_both, second - first]
    assert_allclose(gaps, expected, rtol=1e-8, atol=1e-14)
    assert np.min(gaps) > 0
    assert np.all(gaps.first_gain > gaps.second_gain) and np.all(gaps.growth_given_both > gaps.growth_alone)


@pytest.mark.parametrize(("name", "sign"), [("distance_km", 1), ("noise_variance", 1), ("range_km", -1)])
def test_corollary_1(cases, name, sign):
    model, distance = cases

    def moved(step):
        if name == "distance_km":
            return two_hours(model, distance + step)
        return two_hours(model._replace(**{name: getattr(model, name) + step}), distance)

    slopes = np.array(theory.two_hour_slopes(model, distance)[name])
    assert_allclose(slopes, (moved(1e-5) - moved(-1e-5)) / 2e-5, rtol=1e-6, atol=1e-9)
    assert (sign * slopes > 0).all()


def test_corollary_2_holds_on_both_sides_of_its_threshold(cases):
    model, distance = cases
    threshold = np.asarray(theory.paradox_threshold(model))
    for ratio in (0.5, 0.99, 1.01, 2):
        afresh, _, _, given_both = two_hours(model._replace(noise_variance=ratio * threshold), distance)
        assert ((afresh < given_both) == (ratio > 1)).all()


@pytest.mark.parametrize(("monitors", "hours"), [(1, 1), (1, 2), (5, 9)])
def test_predictive_variances_match_direct_conditioning(monitors, hours):
    rng = np.random.default_rng(hours)
    for _ in range(3):
        model, places = FirstOrder(*np.exp(rng.uniform(-2, 2, 4))), rng.uniform(0, 3, (monitors + 1, 2))
        joint = joint_covariance(model, cdist(places, places), hours)
        seen = np.flatnonzero(np.arange(len(joint)) % (monitors + 1))
        expected = [conditional(joint, hour * (monitors + 1), seen) for hour in range(hours)]
        assert_allclose(theory.predictive_variances(model, cdist(places, places), hours), expected, rtol=1e-10)


def test_variance_need_not_grow_beyond_two_hours():
    first, second, _ = theory.predictive_variances(FirstOrder(10.0, 1.0, 1.0, 1.0), 1 - np.eye(2), 3)
    assert second < first


def test_predictive_variances_are_differentiable():
    def last(point):
        return theory.predictive_variances(FirstOrder(*point), 1 - np.eye(3), 6)[-1]

    point, compiled = np.array([0.5, 0.3, 1.2, 2.0]), jax.jit(jax.value_and_grad(last))
    differences = [(compiled(point + step)[0] - compiled(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert_allclose(compiled(point)[1], differences, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize(("distances", "hours"), [(np.zeros((1, 1)), 2), (np.ones(3), 2), (1 - np.eye(2), 0)])
def test_impossible_sizes_are_refused(distances, hours):
    with pytest.raises(InputError, match="at least 1 monitor"):
        theory.predictive_variances(FirstOrder(1, 1, 1, 1), distances, hours)
