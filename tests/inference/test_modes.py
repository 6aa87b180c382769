"""The search for a mode and its normal approximation, when the estimate of the likelihood is noisy."""

from dataclasses import dataclass, fields

import jax
import numpy as np
import pytest
from scipy.special import softmax

import jaxdlm
from jaxdlm.inference.importance import GOOD_EFFICIENCY, LEAST_EFFICIENCY
from jaxdlm.inference.lanes import stack
from jaxdlm.inference.modes import find_modes
from jaxdlm.inference.posterior import log_density
from jaxdlm.models.stationary import sizes
from jaxdlm.models.stationary.model import StationaryProblem
from jaxdlm.models.stationary.parameters import EXAMPLE
from tests import reference

pytestmark = pytest.mark.slow


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NoisyProblem(StationaryProblem):
    """Its estimate is still unbiased, but has a log-normal error that grows with the persistence."""

    def estimate_evidence(self, parameters, auxiliary):
        exact = self.evidence(parameters)
        if self.anchor is None:
            return exact
        sd = 10 * parameters["persistence"]
        return exact._replace(logdet=exact.logdet + sd**2 - 2 * sd * auxiliary[0])


@pytest.fixture(scope="module")
def noisy():
    held = reference.STATIONARY_VALUES | EXAMPLE
    network = jaxdlm.simulate(5, 17, fix=held | {"hourly_scale": 0})
    problem = jaxdlm.core.problem(network, fix={name: own for name, own in held.items() if name != "persistence"})
    return NoisyProblem(**{field.name: getattr(problem, field.name) for field in fields(problem)})


def modes_of(problem):
    search = find_modes(stack([problem]), [np.random.default_rng(0)])
    try:
        while True:
            next(search)
    except StopIteration as finished:
        return finished.value


def test_a_check_that_noise_fails_is_passed_with_the_exact_likelihood_and_agrees_with_quadrature(noisy):
    modes = modes_of(noisy)
    assert modes.efficiency.item() > GOOD_EFFICIENCY
    centre, sd = modes.centre.item(), abs(modes.root.item())
    grid = centre + sd * np.linspace(-6, 6, 25)
    density = jax.jit(lambda point: log_density(noisy, point, noisy.evidence(noisy.parameters(point))))
    weights = softmax(np.array([density(point) for point in grid[:, None]]))
    assert centre == pytest.approx(weights @ grid, abs=0.05 * sd)
    assert sd == pytest.approx((weights @ (grid - weights @ grid) ** 2) ** 0.5, rel=0.05)


def test_a_large_network_is_left_to_the_chains(noisy, monkeypatch):
    monkeypatch.setattr(sizes, "FEW_SITES", 4)
    assert modes_of(noisy).efficiency.item() < LEAST_EFFICIENCY
