"""The draws that the paper's model and the exact engine share, against the brute-force joint normal."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxdlm import core, dlm
from jaxdlm.dlm.paper_model import PARAMETERS
from tests import reference

pytestmark = pytest.mark.slow
HOURS, SITES = 8, reference.planar_sites(3)
PLACES = pd.DataFrame([[30.0, 40], [34, 44]], ["p", "q"], SITES.columns)
EVERYWHERE = pd.concat([SITES, PLACES])
D, T = reference.distances(EVERYWHERE), np.arange(1, HOURS + 1)
LAG, STEPS, RAMPS = np.abs(T[:, None] - T), np.minimum.outer(T, T), np.maximum(T[:, None] - T, 0)

# Each is a component, its mean in each hour, and its covariance as a sum of products of one in time and one in space.
LEVEL = dlm.Level(0.05, 6.0, 1.0), 6, [(1 + 0.05 * STEPS, np.ones_like(D))]
FIELD = (
    dlm.Autoregression(0.5, persistence=0.6, across=dlm.Field(range_km=40.0)),
    0,
    [(0.25 * 0.6**LAG, np.exp(-D / 40))],
)
TREND = (
    dlm.Trend(
        step_variance=0.02,
        slope_variance=0.01,
        initial=6.0,
        initial_variance=0.5,
        initial_slope=0.1,
        initial_slope_variance=0.04,
        across=dlm.Field(range_km=60.0),
    ),
    6 + 0.1 * T,
    [(0.5 + 0.04 * np.outer(T, T) + 0.02 * STEPS + 0.01 * RAMPS @ RAMPS.T, np.exp(-D / 60))],
)
OWN_START = (
    dlm.Level(0.05, 6.0, 0.3, across=dlm.Field(range_km=80.0, independent_start=True)),
    6,
    [(0.05 * STEPS, np.exp(-D / 80)), (np.full_like(LAG, 0.3, float), np.eye(5))],
)
NOISE = dlm.Noise(0.2), 0, [(LAG == 0, 0.04 * np.eye(5))]
NEARBY_NOISE = dlm.Noise(0.4, across=dlm.Field(range_km=50.0), name="nearby"), 0, [(LAG == 0, 0.16 * np.exp(-D / 50))]
SHARED_NOISE = dlm.Noise(0.6, across=None, name="common"), 0, [(LAG == 0, 0.36 * np.ones_like(D))]
SUMS = {
    "a full transition matrix and two white noises": (TREND, NOISE, NEARBY_NOISE),
    "an independent start and shared white noise": (OWN_START, SHARED_NOISE),
    "no white noise": (LEVEL, FIELD),
    "noise of size zero": (LEVEL, FIELD, (dlm.Noise(0.0), 0, [])),
}


@jax.jit
def drawn(keys, problem, places):
    """At the monitors and then the places, each draw with its own gaps."""

    def draw(key):
        first, second = jax.random.split(key)
        given = core.condition(first, problem, {})
        return jnp.hstack([given.values, core.draw_at(second, problem, given, places)])

    return jax.lax.map(draw, keys)


def assert_conditional(network, prior, hours, **options):
    """In the last so many hours."""
    problem = core.problem(network, transform="identity", **options)
    draws = drawn(jax.random.split(jax.random.key(0), 2000), problem, core.places(network, PLACES))
    mean, cov = reference.conditional(*prior, np.pad(network.values, ((0, 0), (0, 2)), constant_values=np.nan))
    last = slice(-5 * hours, None)
    reference.assert_drawn_from(draws[:, -hours:], mean[last], cov[last, last])


def with_late_gaps(hours):
    """The last hours include one with no reading, and one with a single reading."""
    network = reference.small_network(hours, 3, gaps=False)
    values = np.sqrt(network.values)
    values[-8, 0] = values[-6] = values[-4, 1:] = values[-1, 2] = np.nan
    return replace(network, values=values)


@pytest.mark.parametrize("name", SUMS)
def test_a_sums_draws_in_gaps_and_at_new_places_are_the_brute_force_conditional(name):
    components, means, terms = zip(*SUMS[name], strict=True)
    prior = np.repeat(sum(means) + np.zeros(HOURS), 5), sum(np.kron(*term) for own in terms for term in own)
    assert_conditional(with_late_gaps(HOURS), prior, HOURS, model=sum(components[1:], components[0]), engine="exact")


def test_the_papers_draws_change_their_range_with_the_week():
    network, values = with_late_gaps(168 + 5), {name: one.default for name, one in PARAMETERS.items()}
    values |= {"range_km": [15.0, 200.0], "sigma2": 0.7, "a1": 1.5, "a2": -3.0}
    prior = reference.paper_joint(EVERYWHERE, len(network.values), network.start.hour, values)
    assert_conditional(network, prior, 10, model="paper", fix=values)
