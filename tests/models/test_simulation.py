"""Simulated networks come from the whole model."""

import numpy as np
import pytest

import jaxdlm
from jaxdlm.models.registry import EXAMPLES, MODELS


@pytest.mark.parametrize(
    ("model", "only_in_fits"), [("stationary", {"screening", "monitor_history"}), ("paper", set())]
)
def test_the_readings_respond_to_every_parameter_and_switch_that_describes_them(model, only_in_fits):
    usual, without_effect = jaxdlm.simulate(8, 12, model=model), set()
    for name, parameter in MODELS[model].parameters(usual).items():
        changed = EXAMPLES[model].get(name, parameter.default) / 2 or 0.3
        if np.array_equal(jaxdlm.simulate(8, 12, model=model, fix={name: changed}).values, usual.values, True):
            without_effect.add(name)
    assert without_effect == only_in_fits
