from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special

import jaxdlm
from jaxdlm import core
from jaxdlm.models.stationary import basis as stationary_basis
from jaxdlm.models.stationary.parameters import EXAMPLE
from tests import reference

VALUES = EXAMPLE | {"slow_hours": 9.0, "spread_activity": 0.6, "spread_12h_cos": -0.2, "spread_12h_sin": 0.1}


def matern(smoothness):
    def kernel(scaled):
        x = np.maximum(np.sqrt(2 * smoothness) * scaled, 1e-12)
        return 2 ** (1 - smoothness) / special.gamma(smoothness) * x**smoothness * special.kv(smoothness, x)

    return kernel


@pytest.mark.parametrize(("kernel", "smoothness"), [("exponential", 0.5), ("matern32", 1.5), ("matern52", 2.5)])
def test_likelihood_is_that_of_the_joint_normal_with_colocated_monitors(kernel, smoothness):
    network = reference.small_network()
    network.sites.iloc[1] = network.sites.iloc[0]
    problem = core.problem(network, kernel=kernel)
    joint = reference.stationary_joint(problem, network.sites, VALUES, matern(smoothness))
    expected = reference.log_density(*joint, np.sqrt(network.values))
    assert core.log_likelihood(problem, VALUES) == pytest.approx(expected, rel=1e-9)


def test_a_nearly_empty_hour_widens_only_its_own_chunk():
    network = reference.small_network(100, 24, gaps=False)
    network.values[36, 1:], network.values[50:53], network.values[:, 3], network.values[0] = (np.nan,) * 4
    problem = core.problem(network)
    assert problem.layout.widths == (1, 23)
    assert sum(problem.layout.chunk_width) <= 2
    expected = reference.log_density(
        *reference.stationary_joint(problem, network.sites, VALUES), np.sqrt(network.values)
    )
    assert core.log_likelihood(problem, VALUES) == pytest.approx(expected, rel=1e-9)


def test_banded_engine_matches_the_scan_engine():
    network, values = reference.small_network(), VALUES | {name: 0.0 for name in VALUES if name.startswith("spread")}
    problem = core.problem(network, fix=values)
    field, prior = problem.system(problem.fixed), problem.coefficient_prior(problem.fixed)
    states, steady, sites = len(field.log_decay), len(field.steady_profile), 4
    columns = np.hstack([field.patterns, np.eye(sites)])
    design = np.concatenate(
        [
            columns[:, field.state_pattern] * np.asarray(field.loading)[:, None],
            columns[:, field.steady_pattern] * np.asarray(field.profiles)[:, None, field.steady_profile],
            np.broadcast_to(np.eye(sites), (53, sites, sites)),
        ],
        axis=2,
    )
    decay = np.r_[np.exp(field.log_decay), np.ones(steady), np.full(sites, values["persistence"])]
    cov = linalg.block_diag(np.eye(states), np.linalg.inv(prior.precision), field.correlation)
    system = core.StateSpace(
        0 * decay, cov, cov * (1 - np.outer(decay, decay)), core.DenseDesign(design), np.zeros((1, 4, 4)), decay=decay
    )
    residual = np.sqrt(network.values) - np.asarray(problem.baseline)[problem.clock, None]
    expected = float(core.filter_log_likelihood(system, residual, values["sigma2"]))
    assert core.log_likelihood(problem, {}) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("model", ["stationary", "paper"])
def test_fillers_cannot_change_the_likelihood(model):
    problem = core.problem(reference.small_network(), model=model, fix=jaxdlm.models.MODELS[model].example)
    poisoned = replace(problem, values=np.where(problem.mask, problem.values, np.nan))
    assert core.log_likelihood(poisoned, {}) == core.log_likelihood(problem, {})


@pytest.fixture(scope="module")
def with_covariates():
    rng, network = np.random.default_rng(3), reference.small_network(26, 3)
    everywhere = pd.concat([network.sites, reference.planar_sites(2, seed=5).set_axis(["p", "q"])])
    everywhere["height"] = rng.uniform(0, 900, 5)
    covariates = {"height": np.tile(everywhere["height"], (26, 1)), "heat": rng.normal(20, 5, (26, 5))}
    network = replace(network, sites=everywhere[:3], covariates={"heat": covariates["heat"][:, :3]})
    options = {"transform": "identity", "fix": VALUES | {"slope_height": 2.0, "slope_heat": -1.5, "sigma2": 30.0}}
    return network, everywhere, covariates, options


def test_predictions_with_covariates_are_the_brute_force_conditional(with_covariates):
    network, everywhere, covariates, options = with_covariates
    table = jaxdlm.Network(covariates["heat"], network.start, everywhere, pollutant="heat").to_frame()
    draws = jaxdlm.fit(network, **options).sample(everywhere, covariates=table, samples=4000)
    problem = core.problem(network, **options)
    joint = reference.stationary_joint(problem, everywhere, options["fix"], covariates=covariates)
    known = np.pad(network.values, ((0, 0), (0, 2)), constant_values=np.nan)
    assert core.log_likelihood(problem, {}) == pytest.approx(reference.log_density(*joint, known), rel=1e-9)
    reference.assert_drawn_from(draws, *reference.conditional(*joint, known))


def test_points_without_the_covariates_are_refused(with_covariates):
    network, everywhere, _, options = with_covariates
    run = jaxdlm.fit(network, **options)
    with pytest.raises(jaxdlm.InputError, match=r"covariate 'height', which these points lack: p, q"):
        run.predict(everywhere.drop(columns="height"))
    with pytest.raises(jaxdlm.InputError, match=r"hourly covariate 'heat', which point 'p' lacks"):
        run.predict(everywhere)
    with pytest.raises(jaxdlm.InputError, match=r"'heat', which point 's0' lacks at 2021-06-02T07:00"):
        run.predict(ahead="2h")


def test_importance_estimate_is_exact_at_its_anchor_and_unbiased_away_from_it(with_covariates):
    network, _, _, options = with_covariates
    problem = core.problem(network, **options)
    anchored = jax.jit(lambda problem: problem.anchored(problem.fixed))(problem)
    shocks = np.random.default_rng(0).normal(size=(3000, len(anchored.anchor[0].score) - 7))

    @jax.jit
    def estimates(parameters):
        return jax.lax.map(lambda shock: anchored.estimate_evidence(parameters, shock).log_likelihood(30.0), shocks)

    other_slopes = {"slope_height": np.asarray(0.5), "slope_heat": np.asarray(1.0)}
    exact = float(core.log_likelihood(problem, other_slopes))
    np.testing.assert_allclose(estimates(problem.fixed | other_slopes), exact, rtol=1e-9)
    moved = {"persistence": np.asarray(0.7), "range_km": np.asarray(30.0)}
    ratios = np.exp(estimates(problem.fixed | moved) - core.log_likelihood(problem, moved))
    assert ratios.std() > 0.1
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(ratios) ** 0.5


def test_simulation_has_the_models_moments():
    network = reference.small_network(22, 3)
    problem = core.problem(network, fix=VALUES)
    keys = jax.random.split(jax.random.key(0), 4000)
    draws = jax.jit(jax.vmap(lambda key: problem.simulate(key, problem.fixed)))(keys)
    reference.assert_drawn_from(draws, *reference.stationary_joint(problem, network.sites, VALUES))


def test_activity_rises_only_after_an_uneven_hour():
    values, clock = np.random.default_rng(0).normal(size=(2400, 6)), np.arange(2400) % 24
    before = stationary_basis.activity(values, clock)
    values[1000, 0] += 12
    change = stationary_basis.activity(values, clock) - before
    assert change[1001] > 0.3
    assert np.abs(change[:1001]).max() < 0.05
