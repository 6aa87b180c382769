from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as search
from hypothesis import strategies as st

from jaxdlm import InputError, core
from jaxdlm.models import windows
from jaxdlm.models.settings import resolve
from tests import reference

NETWORK = reference.small_network(400)
WITH_COVARIATES = replace(
    NETWORK,
    sites=NETWORK.sites.assign(height=[10.0, 400, 250, 90], kind=pd.Categorical(list("abab"))),
    covariates={"heat": np.random.default_rng(0).normal(20, 5, NETWORK.values.shape)},
)


def test_arguments_win_over_the_file_parameter_by_parameter(tmp_path):
    config = tmp_path / "model.toml"
    config.write_text(
        'model = "paper"\nchains = 2\n[fix]\na1 = 1\na2 = 2\n'
        "[priors]\nrange_km = {shape = 3, scale = 9}\ntau2_level = {log_sd = 1}\n"
    )
    options = {
        "config": config,
        "chains": 3,
        "fix": {"a1": np.float32(5)},
        "free": ["a2"],
        "priors": {"range_km": {"scale": 7}},
    }
    settings, problem = resolve(NETWORK, options), core.problem(NETWORK, **options)
    assert (settings.model, settings.sampler, settings.chains, settings.fixed["a1"]) == ("paper", "gibbs", 3, 5)
    assert problem.coordinates == ["a2", "range_km", "tau2_level"]
    assert tuple(problem.priors["range_km"]) == (3, 7)
    assert tuple(problem.priors["tau2_level"]) == (0.02, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "Paper"}, "Did you mean paper"),
        ({"chain": 2}, "Did you mean chains"),
        ({"sampler": "gibbs"}, "sampler for the stationary model"),
        ({"model": "paper", "sampler": "marginal", "phase_step": "median"}, "phase step for the marginal sampler"),
        ({"model": "paper", "kernel": "matern32"}, "kernel for the paper model"),
        ({"fix": {"a1": 1}}, "parameter of the stationary model"),
        ({"fix": {"range_km": -1}}, "range_km must be a number that is above 0"),
        ({"fix": {"range_km": float("nan")}}, "above 0"),
        ({"fix": {"range_km": "70"}}, "must be a number"),
        ({"fix": {"persistence": 1}}, "below 1"),
        ({"fix": {"range_km": [1, 2, 3]}}, "takes one value"),
        ({"model": "paper", "fix": {"range_km": [1, 2, 3, 4]}}, "4 values, but the data span 2.4 weeks"),
        ({"model": "paper", "fix": {"a1": 1}, "free": ["a1"]}, "both fixed and to be sampled"),
        ({"priors": {"nugget": {"median": 2}}}, "nugget.median"),
        ({"priors": {"nugget": {"mean": 0.5}}}, "Choose from median, logit_sd"),
        ({"priors": {"nugget": 3}}, "must be a table"),
        ({"chains": 0}, "chains must be a whole number from 1"),
        ({"draws": 1.5}, "draws must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"window": "7"}, "like 48h"),
        ({"window": "3h"}, "too short"),
        ({"parallel_in_time": True}, "only to --model paper"),
        ({"config": "absent.toml"}, "Cannot read absent.toml"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        resolve(NETWORK, options)


@pytest.mark.parametrize(
    ("text", "message"),
    [("chains = ", "not valid TOML.*line 1|end of document"), ("chian = 2", "setting in .*model.toml")],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        resolve(NETWORK, {"config": tmp_path / "model.toml"})


@pytest.mark.parametrize(("model", "network"), [("stationary", WITH_COVARIATES), ("paper", NETWORK)])
@search(deadline=None, derandomize=True, max_examples=40)
@given(data=st.data())
def test_fixing_some_parameters_fixes_exactly_those_and_changes_no_switch_or_transform(model, network, data):
    usual = resolve(network, {"model": model})
    names = usual.kind.parameters(network).keys()
    some = data.draw(st.sets(st.sampled_from(list(names))))
    for chosen in (some, names - some, names - some - usual.fixed.keys()):
        fix = dict.fromkeys(chosen, 0.25)
        assert resolve(network, {"model": model, "fix": fix}) == replace(usual, fixed=usual.fixed | fix)


def test_a_problem_samples_all_that_is_not_fixed_on_the_transform_that_was_asked_for():
    fix = {"sigma2": 0.2, "slope_heat": 1.0}
    both = [resolve(WITH_COVARIATES, {"fix": own}) for own in ({}, fix)]
    (usual,), (fewer,) = (one.kind.build(windows.begin(WITH_COVARIATES, one), one) for one in both)
    assert fewer.priors.keys() == usual.priors.keys() - fix.keys() and fewer.power == usual.power
    assert resolve(WITH_COVARIATES, {"priors": {"sigma2": {"shape": 3}}}).transform == "power"
    assert resolve(WITH_COVARIATES, {"fix": fix, "transform": "sqrt"}).transform == "sqrt"


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"fix": {"day_sd": 0.8}}, "day_sd"),
        ({"fix": {"snapshots": 1}}, "snapshots"),
        ({"free": ["night_sd"]}, "night_sd"),
        ({"priors": {"spread_activity": {"sd": 0.1}}}, "spread_activity"),
    ],
)
def test_a_parameter_that_the_model_no_longer_has_is_refused(options, name):
    with pytest.raises(InputError, match=name):
        resolve(NETWORK, options)


@pytest.mark.parametrize(("fix", "screened"), [({}, True), ({"site_weights": 0}, True), ({"screening": 0}, False)])
def test_only_its_own_switch_turns_screening_off(fix, screened):
    network = replace(NETWORK, values=NETWORK.values.copy())
    network.values[100, 2] = 450
    (window,) = windows.begin(network, resolve(network, {"fix": fix}))
    assert np.argwhere(window.preparation.set_aside).tolist() == [[100, 2]] * screened
    assert np.isnan(window.network.values[100, 2]) == screened
