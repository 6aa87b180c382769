import numpy as np
import pytest

from jaxdlm import InputError, JaxdlmWarning, core
from jaxdlm.dlm.default_model import EXAMPLE
from jaxdlm.models.settings import resolve
from tests import reference

NETWORK = reference.small_network(400)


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


def test_values_in_transformed_units_keep_the_square_root_and_a_whole_model_stays_whole():
    assert resolve(NETWORK, {"fix": {"range_km": 40}}).transform == "power"
    assert resolve(NETWORK, {"fix": {"sigma2": 0.2}}).transform == "sqrt"
    assert resolve(NETWORK, {"fix": {"sigma2": 0.2}, "transform": "power"}).transform == "power"
    whole = resolve(NETWORK, {"fix": EXAMPLE | {"spread_activity": 0}}).fixed
    assert (whole["slow_hours"], whole["day_sd"], whole["drift_sd"], whole["hourly_scale"]) == (14, 0, 0, 0)
    assert "drift_sd" not in resolve(NETWORK, {"fix": EXAMPLE, "free": ["drift_sd"]}).fixed


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"fix": {"day_sd": 0.8}}, "day_sd"),
        ({"fix": {"snapshots": 1}}, "snapshots"),
        ({"free": ["night_sd"]}, "night_sd"),
        ({"priors": {"spread_activity": {"sd": 0.1}}}, "spread_activity"),
    ],
)
def test_a_parameter_that_the_model_does_not_use_is_recorded_with_a_warning(options, name):
    with pytest.warns(JaxdlmWarning, match=f"does not use {name}"):
        settings = resolve(NETWORK, options)
    assert settings.fixed[name] == options["fix"][name] if "fix" in options else name in settings.priors
