"""Sums on the exact engine, against statsmodels, the paper's own model and the brute-force joint normal."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.structural import UnobservedComponents

import jaxdlm
from jaxdlm import core, dlm
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")
NETWORK = reference.small_network(30, 4)


def test_the_papers_model_from_components_has_the_released_likelihood():
    values = {"range_km": 55.0, "sigma2": 0.4, "a1": 2.2, "a2": 9.1}
    for network in (NETWORK, reference.small_network(50, 3, "2021-06-05T00:00", gaps=False)):
        ours, released = (core.problem(network, model=model) for model in (dlm.paper(), "paper"))
        assert core.log_likelihood(ours, values) == pytest.approx(
            float(core.log_likelihood(released, values)), rel=1e-9
        )
        position = core.initial_position(released)
        assert core.log_density(ours, position) == pytest.approx(float(core.log_density(released, position)), rel=1e-9)


def test_a_local_linear_trend_with_a_cycle_and_a_regression_agrees_with_statsmodels():
    """The second site never reports, so the network is one series."""
    rng = np.random.default_rng(0)
    heat, series = rng.normal(size=(2, 120))
    series = 30 + np.cumsum(series) + 2 * heat
    series[[5, 40, 41]] = np.nan
    values = np.column_stack([series, np.full(120, np.nan)])
    network = jaxdlm.Network(values, "2021-06-01", reference.planar_sites(2), {"heat": np.tile(heat[:, None], 2)})
    trend = dlm.Trend(
        step_variance=0.7,
        slope_variance=0.02,
        initial=28.0,
        initial_variance=9.0,
        initial_slope=0.1,
        initial_slope_variance=0.5,
    )
    model = trend + dlm.Cycle(17.5, sd=1.5, hours=20.0) + dlm.Regression("heat") + dlm.Noise(0.8)
    problem = core.problem(network, model=model, transform="identity")

    seen, kept = np.isfinite(series), math.exp(-1 / 20)
    standard = (heat - heat[seen].mean()) / heat[seen].std()
    peer = UnobservedComponents(series, "lltrend", cycle=True, stochastic_cycle=True, damped_cycle=True, exog=standard)
    move, first = np.array([[1.0, 1], [0, 1]]), 1.5**2 * np.eye(4)
    first[:2, :2] = move @ np.diag([9, 0.5]) @ move.T + np.diag([0.7, 0.02])
    peer.ssm.initialize_known(np.array([28.1, 0.1, 0, 0]), first)
    peer.loglikelihood_burn = 0
    expected = peer.loglike([0.8**2, 0.7, 0.02, 1.5**2 * (1 - kept**2), 2 * np.pi / 17.5, kept, 1.7])
    assert core.log_likelihood(problem, {"heat_slope": 1.7}) == pytest.approx(expected, rel=1e-9)


def cauchy(scaled):
    return 1 / (1 + scaled**2)


class Weekend(dlm.Component):
    defaults = {"sd": dlm.LogNormal(0.3, 1.0)}

    def dynamics(self, p, rows):
        return dlm.Dynamics([1.0], [0.0], [p["sd"] ** 2], (rows.hours // 24 % 7 >= 5)[:, None])


def rich():
    """A sum with every kind of part, the network and places, and its joint normal by hand."""
    rng, network = np.random.default_rng(1), reference.small_network(14, 3, "2021-06-04T17:00", gaps=False)
    sites = pd.concat([network.sites, reference.planar_sites(2, seed=5).set_axis(["p", "q"])]).assign(
        height=rng.normal(size=5)
    )
    heat, values = rng.normal(size=(14, 5)), np.sqrt(network.values)
    values[rng.uniform(size=values.shape) < 0.2] = np.nan
    network = replace(network, values=values, sites=sites[:3], covariates={"heat": heat[:, :3]})
    model = (
        dlm.Trend(
            step_variance=0.01, slope_variance=0.001, initial=6.0, initial_variance=1.0, initial_slope_variance=0.01
        )
        + dlm.Level(0.02, initial_variance=0.1, across=dlm.Field(cauchy, 30.0, independent_start=True), name="local")
        + dlm.Cycle(10, 0.3, 15.0, across=dlm.Field(dlm.matern32, 50.0, 0.2))
        + dlm.Autoregression(0.4, persistence=0.6, order=2, partial2=-0.3, across=dlm.Field(range_km=40.0))
        + dlm.Regression("heat", 0.2, sd=0.1, step_variance=0.003, across=dlm.Field(range_km=80.0))
        + dlm.Regression("height", -0.3)
        + dlm.SiteEffects(0.3, across=dlm.Field(range_km=20.0, nugget=0.5))
        + Weekend(sd=0.5)
        + dlm.Noise(0.1, across=None, name="common")
        + dlm.Noise(0.15)
    )
    t, d, eye, seen = np.arange(1, 15), reference.distances(sites), np.eye(5), np.pad(network.mask, ((0, 0), (0, 2)))
    lag, steps, ramps = np.abs(t[:, None] - t), np.minimum.outer(t, t), np.maximum(t[:, None] - t, 0)
    x, height = ((own - own[seen].mean()) / own[seen].std() for own in (heat, np.tile(sites["height"], (14, 1))))
    second, scaled, weekend = np.tanh(-0.3), 3**0.5 * d / 50, t > 7
    in_time = arma_acovf([1, -0.6 * (1 - second), -second], [1], 14)
    shared = 1 + 0.01 * np.outer(t, t) + 0.01 * steps + 0.001 * ramps @ ramps.T + 0.25 * np.outer(weekend, weekend)
    terms = [
        (shared + 0.01 * (lag == 0), np.ones_like(d)),
        (0.02 * steps, cauchy(d / 30)),
        (np.ones_like(lag), 0.1 * eye + 0.09 * (np.exp(-d / 20) + eye) / 2),
        (0.09 * np.exp(-lag / 15) * np.cos(2 * np.pi * lag / 10), 0.8 * (1 + scaled) * np.exp(-scaled) + 0.2 * eye),
        (0.16 * in_time[lag] / in_time[0], np.exp(-d / 40)),
        (lag == 0, 0.15**2 * eye),
    ]
    cov = sum(np.kron(*term) for term in terms) + np.outer(x, x) * np.kron(0.01 + 0.003 * steps, np.exp(-d / 80))
    return model, network, sites, heat, (6 + 0.2 * x - 0.3 * height).ravel(), cov


def test_the_likelihood_of_a_sum_of_every_kind_of_part_is_the_joint_normals():
    model, network, _, _, mean, cov = rich()
    expected = reference.log_density(mean, cov, np.pad(network.values, ((0, 0), (0, 2)), constant_values=np.nan))
    assert core.log_likelihood(core.problem(network, model=model, transform="identity"), {}) == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.slow
@pytest.mark.optimised
def test_its_draws_in_gaps_and_at_new_places_are_the_brute_force_conditional():
    model, network, sites, heat, *prior = rich()
    mean, cov = reference.conditional(*prior, np.pad(network.values, ((0, 0), (0, 2)), constant_values=np.nan))
    run = jaxdlm.fit(network, model=model, transform="identity", check=False)
    table = jaxdlm.Network(heat, network.start, sites, pollutant="heat").to_frame()
    reference.assert_drawn_from_nearly(run.sample(sites, covariates=table, samples=2000), mean, cov)


SMALL = (
    dlm.Trend()
    + dlm.Autoregression(across=dlm.Field(dlm.matern52))
    + dlm.Noise(dlm.CustomPrior(lambda sd: -sd, "positive"))
)


@pytest.mark.slow
def test_gradients_of_the_density_and_of_draws_are_the_finite_differences():
    problem, there = core.problem(NETWORK, model=SMALL), core.places(NETWORK, NETWORK.sites[:2] + 7)
    start, rng = core.initial_position(problem), np.random.default_rng(0)
    direction, keys = {name: rng.normal() for name in start}, jax.random.split(jax.random.key(0))

    def along(step):
        position = {name: start[name] + step * direction[name] for name in start}
        given = core.condition(keys[0], problem, core.constrain(problem, position))
        return jnp.array(
            [
                core.log_density(problem, position),
                given.values.sum(),
                core.draw_at(keys[1], problem, given, there).mean(),
            ]
        )

    both = jax.jit(lambda step: (along(step), jax.jacrev(along)(step)))
    slopes = both(0.0)[1]
    # A fourth-order difference allows steps so long that rounding in the sum of the draws does not matter.
    near, far = (both(step)[0] - both(-step)[0] for step in (1e-3, 2e-3))
    np.testing.assert_allclose(slopes[:2], (8 * near - far)[:2] / 12e-3, rtol=1e-6)
    # Draws at new places are in single precision.
    assert slopes[2] == pytest.approx(float((both(3e-3)[0] - both(-3e-3)[0])[2]) / 6e-3, rel=0.02)


@pytest.mark.study
@pytest.mark.slow
@pytest.mark.optimised
def test_posterior_ranks_of_the_truth_are_uniform():
    """Simulation-based calibration. Each window has its own parameters from the prior, and all are fitted at once."""
    priors = {
        "level_step_variance": dlm.LogNormal(0.05, 0.7),
        "noise_sd": dlm.LogNormal(0.5, 0.5),
        "noise_range_km": dlm.LogNormal(30.0, 0.7),
    }
    level, *noise = priors.values()
    model, count = dlm.Level(level, 0.0, 1.0) + dlm.Noise(noise[0], across=dlm.Field(range_km=noise[1])), 100
    rng, sites = np.random.default_rng(0), reference.planar_sites(3)
    truths = np.array([prior.median * np.exp(prior.log_sd * rng.standard_normal(count)) for prior in priors.values()])
    weeks = [
        rng.normal()
        + np.cumsum(rng.normal(0, step**0.5, (24, 1)), axis=0)
        + rng.multivariate_normal(np.zeros(3), sd**2 * np.exp(-reference.distances(sites) / range_km), 24)
        for step, sd, range_km in truths.T
    ]
    values = np.where(rng.uniform(size=(24 * count, 3)) < 0.1, np.nan, np.vstack(weeks))
    options = {"transform": "identity", "window": "1d", "chains": 1, "warmup": 50, "draws": 100, "check": False}
    posterior = jaxdlm.fit(jaxdlm.Network(values, "2021-06-01", sites), model=model, **options).posterior
    for name, truth in zip(priors, truths, strict=True):
        below = (posterior[name].values[0] < truth).sum(axis=0)
        assert stats.kstest((below + rng.uniform(size=count)) / 101, "uniform").pvalue > 0.005
        assert np.corrcoef(np.log(posterior[name].values[0]).mean(axis=0), np.log(truth))[0, 1] > 0.5
