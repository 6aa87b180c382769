from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxdlm
from jaxdlm import core
from jaxdlm.dlm.paper_model import PARAMETERS
from jaxdlm.models.paper import sitewise
from jaxdlm.models.paper.periodic import engine as periodic
from jaxdlm.prediction.exposure import imputation_samples
from tests import reference

pytestmark = pytest.mark.slow

DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}
VALUES = DEFAULTS | {"range_km": 60.0, "sigma2": 0.7, "a1": 1.5, "a2": -3.0, "range_12h_km": 70.0, "tau2_scale": 3.0}
SHARED = VALUES | {"range_12h_km": 25.0}


def brute_force(network, values=VALUES, sites=None, hours=None):
    sites = network.sites if sites is None else sites
    return reference.paper_joint(sites, hours or len(network.values), network.start.hour, values)


def test_defaults_are_the_papers():
    problem = core.problem(reference.small_network(), model="paper")
    assert {name: tuple(map(float, prior)) for name, prior in problem.priors.items()} == {
        "range_km": (1, 5),
        "sigma2": (2, 0.01),
        "a1": (2.5, pytest.approx(0.5**0.5)),
        "a2": (9.8, pytest.approx(0.5**0.5)),
    }
    system = problem.system(problem.parameters(problem.centre()))
    np.testing.assert_allclose(system.initial_mean, [2.85] + [-0.75] * 4 + [-0.08] * 4)
    np.testing.assert_allclose(system.initial_cov, np.diag([1] + [0.01] * 8))
    np.testing.assert_allclose(np.diag(system.state_cov), [0.02] + [0.0002] * 4 + [0.0004] * 4)
    np.testing.assert_allclose(system.state_cov[5:, 5:], 0.0004 * np.exp(-problem.distances / 25))


@pytest.mark.parametrize(
    ("gaps", "hours", "options"),
    [
        pytest.param(True, 53, {}, id="scan"),
        pytest.param(True, 21, {"sampler": "marginal", "parallel_in_time": True}, id="parallel"),
        pytest.param(False, 53, {}, id="periodic with hours left over"),
        pytest.param(False, 120, {}, id="periodic with whole days"),
        pytest.param(False, 9, {}, id="periodic within a day"),
    ],
)
def test_likelihood_is_that_of_the_joint_normal(gaps, hours, options):
    network = reference.small_network(hours, gaps=gaps)
    expected = reference.log_density(*brute_force(network), np.sqrt(network.values))
    problem = core.problem(network, model="paper", **options)
    assert core.log_likelihood(problem, VALUES) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("gaps", [True, False])
def test_range_can_change_by_the_week(gaps):
    network, values = reference.small_network(168 * 2 + 30, 2, gaps=gaps), SHARED | {"range_km": [20.0, 90.0, 300.0]}
    expected = reference.log_density(*brute_force(network, values), np.sqrt(network.values))
    assert core.log_likelihood(core.problem(network, model="paper", fix=values), {}) == pytest.approx(
        expected, rel=1e-10
    )


@pytest.mark.parametrize("values", [VALUES, SHARED], ids=["filtered days", "spectral days"])
def test_periodic_engine_takes_any_length_and_start_hour_at_one_shape(values):
    @jax.jit
    def log_likelihood(problem, length):
        system = problem.system(problem.fixed)
        evidence = periodic.evidence(system, replace(problem, length=length).factorise(problem.fixed), problem.values)
        return evidence.log_likelihood(VALUES["sigma2"])

    rng = np.random.default_rng(1)
    for length in [1, 2, 23, 24, 25, 48, 96, 167, 168, *rng.integers(1, 168, 8)]:
        network = reference.small_network(168, 3, f"2021-06-01T{rng.integers(24):02}:00", gaps=False)
        expected = reference.log_density(*brute_force(network, values, hours=length), np.sqrt(network.values[:length]))
        found = log_likelihood(core.problem(network, model="paper", fix=values), int(length))
        assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("scale", [1e-10, 1.0, 1e3])
def test_periodic_engine_matches_the_scan_engine_over_many_days_for_slow_and_fast_walks(scale):
    network, values = reference.small_network(24 * 45, 5, gaps=False), SHARED | {"tau2_scale": scale}
    problem = core.problem(network, model="paper", fix=values)
    expected = float(core.filter_log_likelihood(problem.system(problem.fixed), problem.values, values["sigma2"]))
    assert core.log_likelihood(problem, {}) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("range_km", "scale"), [(0.1, 1), (25, 1), (70, 1e-8), (70, 1), (500, 1e3), (1e4, 1)])
def test_sitewise_engine_matches_the_scan_engine_although_it_condenses_the_sites(range_km, scale):
    """At 25 km all the eigenvalues meet, and at the ends they spread furthest. With σ² = 0 a draw is the mean."""
    network, values = reference.small_network(24 * 3 + 7, 64), SHARED | {"range_km": range_km, "tau2_scale": scale}
    problem = core.problem(network, model="paper", fix=values)
    start, system = core.gibbs_init(problem), problem.system(problem.fixed)
    state, (factors, evidence) = core.state_step(jax.random.key(0), start._replace(sigma2=0.0), problem)
    assert isinstance(factors, sitewise.SitewiseFactors)
    for sigma2 in (0.1, 1e6):  # The quadratic decides the first, and the log-determinant the second.
        expected = float(core.filter_log_likelihood(system, start.values, sigma2))
        assert evidence.log_likelihood(sigma2) == pytest.approx(expected, rel=1e-10)
    smoothed = core.kalman_smoother(system, core.kalman_filter(system, start.values))
    np.testing.assert_allclose(state.states, smoothed.means, atol=1e-7)


@pytest.mark.parametrize("gaps", [True, False])
def test_gradient_matches_finite_differences_of_the_joint_normal(gaps):
    values = SHARED | {"range_km": 25.0}  # All eigenvalues of the spectral form meet here.
    network, names = reference.small_network(gaps=gaps), ["range_km", "a2", "tau2_scale"]
    problem = core.problem(network, model="paper", fix=values)
    gradient = jax.grad(lambda given: core.log_likelihood(problem, given))({name: values[name] for name in names})
    for name in names:
        up, down = (
            reference.log_density(*brute_force(network, values | {name: values[name] + step}), np.sqrt(network.values))
            for step in (1e-4, -1e-4)
        )
        assert gradient[name] == pytest.approx((up - down) / 2e-4, rel=1e-5)


@pytest.mark.optimised
@pytest.mark.few_points
@pytest.mark.parametrize("gaps", [True, False])
def test_predictions_and_forecasts_are_the_brute_force_conditional(gaps):
    network, points = reference.small_network(27, 3, gaps=gaps), reference.planar_sites(2, seed=5).set_axis(["p", "q"])
    points.loc["q"] = points.loc["p"] + 4
    everywhere, ahead = pd.concat([network.sites, points]), 0 if not gaps else 5
    run = jaxdlm.fit(network, model="paper", transform="identity", fix=VALUES, check=False)
    draws = run.sample(everywhere, samples=4000, ahead=f"{ahead}h" if ahead else None)[imputation_samples(2000)]
    known = np.pad(network.values, ((0, ahead), (0, 2)), constant_values=np.nan)
    mean, cov = reference.conditional(*brute_force(network, sites=everywhere, hours=27 + ahead), known)
    last = slice(-draws[0].size, None)
    reference.assert_drawn_from(draws, mean[last], cov[last, last])


@pytest.mark.optimised
@pytest.mark.few_points
def test_windows_keep_the_clock_and_join_into_one_series():
    network, point = reference.small_network(60, 3), reference.planar_sites(1, seed=5).set_axis(["p"])
    everywhere = pd.concat([network.sites, point])
    draws = jaxdlm.fit(network, model="paper", transform="identity", fix=VALUES, window="25h", check=False).sample(
        everywhere, samples=3000
    )[imputation_samples(1500)]
    assert list(draws["time"].values) == list(network.times.values)
    for first in (0, 25, 50):
        window = network.select(hours=slice(first, first + 25))
        known = np.pad(window.values, ((0, 0), (0, 1)), constant_values=np.nan)
        expected = reference.conditional(*brute_force(window, sites=everywhere), known)
        reference.assert_drawn_from(draws[:, first : first + 25], *expected)
