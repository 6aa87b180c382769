"""Building a sum, stating it, choosing its engine, and the run that it gives."""

import json
import math
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdlm
from jaxdlm import InputError, core, dlm
from jaxdlm.dlm.statement import from_statement, stated
from jaxdlm.models.settings import resolve
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")
NETWORK = reference.small_network(72, 5)
POINTS = reference.planar_sites(2, seed=3).add_prefix("p", axis=0)
STATIONARY = dlm.Autoregression(name="weather") + dlm.Cycle(24) + dlm.Autoregression(across=dlm.Field()) + dlm.Noise()
VARIED = (
    dlm.Trend(slope_variance=dlm.LogNormal(1e-4, 2), initial=5.0)
    + dlm.Cycle(7.5, hours=math.inf, across=dlm.Field(dlm.matern32, dlm.Named("reach"), None))
    + dlm.Autoregression(
        persistence=dlm.LogitNormal(0.5, 1), order=2, across=dlm.Field(range_km=dlm.Named("reach", 40.0))
    )
    + dlm.SiteEffects(cycles=1)
    + dlm.Noise(across=None, name="common")
    + dlm.Scale(dlm.InverseGamma(2, 1))
)


@pytest.mark.parametrize("model", [STATIONARY, VARIED, dlm.paper(), dlm.stationary(), dlm.stationary("day")])
def test_a_sum_prints_as_its_code_and_is_stated_as_plain_data(model):
    assert eval(f"({model!r})", vars(dlm) | {"inf": math.inf}) == model
    assert from_statement(json.loads(json.dumps(stated(model)))) == model


def test_parameters_are_named_shared_and_fixed_as_declared():
    settings = resolve(NETWORK, {"model": VARIED})
    assert settings.fixed == {"reach": 40.0}
    assert set(settings.kind.parameters(NETWORK)) - {"reach", "sigma2"} == {
        *(f"trend_{name}_variance" for name in ("step", "slope")),
        *(f"cycle_7_5h_{name}" for name in ("sd", "nugget")),
        *(f"autoregression_{name}" for name in ("sd", "persistence", "partial2")),
        *(f"site_{name}" for name in ("sd", "ratio_24h", "range_km")),
        "common_sd",
    }
    problem = core.problem(NETWORK, model=VARIED, free=["reach"], priors={"common_sd": {"median": 3}})
    assert core.constrain(problem, core.initial_position(problem))["common_sd"] == pytest.approx(3)
    assert problem.priors["reach"].median == 40
    assert isinstance(problem, core.Problem) and repr(problem).startswith("Problem(72 rows × 5 sites, sampling ")


def test_the_default_model_as_a_sum_is_the_default_model():
    ours, default = (
        core.problem(NETWORK, model=model, fix=reference.STATIONARY_VALUES) for model in (dlm.stationary(), None)
    )
    assert ours.structure == default.structure and ours.power == default.power
    assert core.log_likelihood(ours, {}) == core.log_likelihood(default, {})
    sampled = [resolve(NETWORK, {"model": model}) for model in (dlm.stationary(), None)]
    ours, default = ({*one.kind.parameters(NETWORK)} - {*one.fixed} for one in sampled)
    assert ours == default


@pytest.mark.slow
@pytest.mark.few_points
def test_both_engines_give_one_stationary_sum_the_same_likelihood_and_nearly_the_same_predictions():
    model = (
        dlm.Autoregression(1.0, 30.0, name="weather")
        + dlm.Cycle(24, 0.8, math.inf)
        + dlm.Cycle(9, 0.2, 20.0, across=dlm.Field(range_km=60.0))
        + dlm.Autoregression(0.4, 3.0, across=dlm.Field(range_km=30.0))
        + dlm.SiteEffects(0.3, cycles=1, ratio_24h=0.5, across=dlm.Field(range_km=20.0, nugget=0.3))
        + dlm.Noise(0.2)
    )
    engines = ("spectral", "exact")
    spectral, exact = (core.log_likelihood(core.problem(NETWORK, model=model, engine=one), {}) for one in engines)
    assert spectral == pytest.approx(float(exact), rel=1e-9)
    runs = [jaxdlm.fit(NETWORK, model=model, engine=one, check=False) for one in engines]
    assert [run.notes[0].split(",")[0] for run in runs] == ["The spectral engine ran", "The exact engine ran"]
    spectral, exact = (run.predict(POINTS) for run in runs)
    assert np.sqrt(np.mean(((spectral["mean"] - exact["mean"]) / exact["sd"]) ** 2)) < 0.12
    assert np.mean(spectral["sd"] / exact["sd"]) == pytest.approx(1, abs=0.05)


def squared_exponential(scaled):
    return jax.numpy.exp(-(scaled**2) / 2)


class Flat(dlm.Component):
    defaults = {"sd": 1.0}

    def dynamics(self, p, rows):
        return dlm.Dynamics([1.0], [0.0], [p["sd"] ** 2], [1.0])


@pytest.mark.slow
@pytest.mark.coarse_maps
@pytest.mark.few_points
@pytest.mark.parametrize("own", [False, True])
def test_a_sum_gets_the_whole_product(own, tmp_path):
    half_normal = dlm.CustomPrior(lambda sd: -(sd**2) / 2, "positive")
    custom = Flat() + dlm.Level() + dlm.Noise(half_normal, across=dlm.Field(squared_exponential, 30.0, 0.3))
    model, options = (custom, {"window": "2d"}) if own else (STATIONARY, {})
    options |= {"model": model, "chains": 2, "warmup": 10, "draws": 20}
    run = jaxdlm.fit(NETWORK, **options)
    assert run.check is not None and run.summary()["median"].notna().all()
    run.save(path := tmp_path / "run.nc")
    if own:
        with pytest.raises(InputError, match=r"parts of your own \(Flat, <lambda>, squared_exponential\)"):
            jaxdlm.load(path)
        with pytest.raises(InputError, match="not the model that was fitted. Component 2 was"):
            jaxdlm.load(path, model=Flat() + dlm.Level(0.1) + dlm.Noise())
    again = jaxdlm.load(path, model=model if own else None)
    pd.testing.assert_frame_equal(again.predict(POINTS, samples=20), run.predict(POINTS, samples=20))
    assert again.predict(ahead="6h", samples=20)["sd"].gt(0).all()
    scores = jaxdlm.validate(NETWORK, holdout=["s0"], hidden_hours=False, samples=40, **options)
    jaxdlm.report.write(again, tmp_path / "report.html", validation=scores)
    page = (tmp_path / "report.html").read_text()
    assert "Noise(" in page and "In cross-validation that left out 1 monitor" in page


def test_a_toml_file_states_a_sum(tmp_path):
    (config := tmp_path / "model.toml").write_text("""
        engine = "exact"
        model = [
            { kind = "cycle", period = 24, sd = { median = 2, log_sd = 1 }, hours = inf },
            { kind = "autoregression", across = { kernel = "matern32", nugget = "estimated" } },
            { kind = "noise", sd = { name = "error", value = 0.2 } },
        ]""")
    settings = resolve(NETWORK, {"config": config})
    field = dlm.Field(dlm.matern32, nugget=None)
    expected = (
        dlm.Cycle(24, dlm.LogNormal(2, 1), math.inf)
        + dlm.Autoregression(across=field)
        + dlm.Noise(dlm.Named("error", 0.2))
    )
    assert (settings.components, settings.engine, settings.fixed["error"]) == (expected, "exact", 0.2)


class Misshapen(dlm.Component):
    def dynamics(self, p, rows):
        return dlm.Dynamics([1.0, 1.0], [0.1], [1.0, 1.0], [1.0, 0.0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dlm.Level() + dlm.Level(), "Two components are both called level"),
        (lambda: dlm.Level() + dlm.Noise, "with brackets"),
        (lambda: dlm.Level(steps=1), "Level has no parameter steps"),
        (lambda: dlm.Noise(-1), "Noise's sd must be .* 0 or more, not -1"),
        (lambda: dlm.Noise(dlm.Normal(0, 1)), "allows other values"),
        (lambda: dlm.Noise(dlm.LogNormal(-1, 1)), "median must be a number that is above 0"),
        (lambda: dlm.Cycle(24, sd=1, step_variance=1), "either sd and hours, or step_variance"),
        (lambda: dlm.Level(across="matern32"), r"across must be a dlm.Field"),
        (lambda: dlm.Level() + dlm.Cycle(24), "No component lets the sites differ"),
        (lambda: dlm.Noise() + dlm.Regression("heat"), "covariate 'heat', which the network lacks"),
        (
            lambda: dlm.stationary() + dlm.Trend(),
            r"trend is a random walk.*without\('mean_day', 'volatility', 'site_weights', 'screening', "
            r"'gap_filling', 'covariates'\)",
        ),
        (lambda: dlm.Noise(dlm.Named("a", 1)) + dlm.Level(dlm.Named("a", 2)), "a is given both 1 and 2"),
        (lambda: dlm.Noise() + Misshapen(), r"step_cov of misshapen has the shape \(1,\). With 2 states"),
        (lambda: dlm.Noise(across=dlm.Field(lambda r: 1.0 * (r < 1))), "<lambda> is not a correlation"),
        (lambda: [{"kind": "noise", "sd": {"median": 1}}], r"Component 1 of the model \(noise\): sd is not a prior"),
        (lambda: [{"kind": "cycle"}], "Component 1 .* 'period'"),
        (lambda: [{"kind": "wave"}], "Component 1 of the model needs a kind"),
    ],
)
def test_a_sum_that_makes_no_sense_is_refused_with_the_cause(make, message):
    with pytest.raises(InputError, match=message):
        core.problem(NETWORK, model=make())


def test_a_covariate_that_no_component_uses_is_refused():
    with pytest.raises(InputError, match="No component uses the covariate 'height'"):
        core.problem(replace(NETWORK, sites=NETWORK.sites.assign(height=range(5))), model=STATIONARY)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["paper", dlm.Level() + dlm.Noise()], ids=["paper", "sum"])
def test_stacked_windows_have_the_densities_of_their_own_problems(model):
    stack = core.problems(NETWORK, model=model, window="30h")
    parts = [NETWORK.select(hours=slice(first, first + 30)) for first in (0, 30, 60)]
    jax.tree.map(np.testing.assert_allclose, stack, core.problems(parts, model=model))
    heights = jax.jit(jax.vmap(lambda one: core.log_density(one, core.initial_position(one))))(stack)
    last = core.problem(parts[-1], model=model)
    assert heights[-1] == pytest.approx(float(core.log_density(last, core.initial_position(last))), rel=1e-9)


@pytest.mark.slow
def test_the_default_models_pure_draws_keep_the_readings_and_are_joint_between_calls():
    problem, keys = core.problem(NETWORK, fix=reference.STATIONARY_VALUES), jax.random.split(jax.random.key(0))
    given = core.condition(keys[0], problem, {})
    np.testing.assert_allclose(given.values[problem.mask], problem.values[problem.mask])
    one, other = (core.draw_at(keys[1], problem, given, core.places(NETWORK, own)) for own in (POINTS, POINTS[::-1]))
    assert one.shape == (72, 2) and 4 < one.mean() < 8
    np.testing.assert_allclose(one, other[:, ::-1], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.coarse_maps
@pytest.mark.few_points
def test_a_run_from_outside_draws_is_the_run_of_a_fit_with_those_draws(tmp_path):
    model = dlm.Level() + dlm.Noise()
    fitted = jaxdlm.fit(NETWORK, model=model, check=False)
    run = core.run_from_draws(NETWORK, fitted.posterior, model=model, check=False)
    run.save(tmp_path / "run.nc")
    xr.testing.assert_identical(jaxdlm.load(tmp_path / "run.nc").posterior, fitted.posterior)
    pd.testing.assert_frame_equal(run.predict(POINTS, samples=20), fitted.predict(POINTS, samples=20))
    jaxdlm.report.write(run, tmp_path / "report.html")
    assert "draws from another sampler" in (tmp_path / "report.html").read_text()
    for draws, message in [
        (fitted.posterior[["noise_sd"]], "exactly level_step_variance, noise_sd"),
        (np.log(fitted.posterior), "use core.constrain"),
        (fitted.posterior.isel(chain=0), r"one shape, \(chain, draw\)"),
    ]:
        with pytest.raises(InputError, match=message):
            core.run_from_draws(NETWORK, draws, model=model)
    with pytest.raises(AttributeError, match="A run's network cannot be replaced"):
        run.network = NETWORK.select(hours=slice(24))


@pytest.mark.parametrize("first", [dlm.Level(), dlm.Autoregression()], ids=["exact", "spectral"])
def test_a_network_can_be_simulated_from_a_sum(first):
    network = jaxdlm.simulate(6, 20, missing=0, model=first + dlm.Noise(), fix={"noise_sd": 0.3})
    assert np.sqrt(network.values).var(axis=1, ddof=1).mean() == pytest.approx(0.09, rel=0.1)
    assert f"{first.name}_" in network.notes[0]


@pytest.mark.parametrize(
    ("stage", "switches"),
    [
        (dlm.MeanDay, set()),
        (dlm.Volatility, {"hourly_scale"}),
        (dlm.SiteWeights, {"site_weights"}),
        (dlm.Screening, {"screening"}),
        (dlm.GapFilling, {"monitor_history"}),
    ],
)
def test_a_stage_adds_only_its_own_switch(stage, switches):
    without, added = (resolve(NETWORK, {"model": model}) for model in (STATIONARY, STATIONARY + stage()))
    assert added.fixed == without.fixed | dict.fromkeys(switches, 1.0)
    for settings, expected in ((without, set()), (added, switches)):
        assert {name for name, one in settings.kind.parameters(NETWORK).items() if one.is_switch} == expected
