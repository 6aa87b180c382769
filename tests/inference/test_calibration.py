"""A correct transition keeps parameters that were drawn with their data from the prior distributed as the prior."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxdlm
from jaxdlm import core
from jaxdlm.inference.posterior import sample_variance
from jaxdlm.models.settings import resolve
from jaxdlm.runs.fitting import fit_together
from tests import reference

REPLICATES = 800
pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def from_the_prior(key, problem):
    """A position, σ², and complete data. The draws are made by inverting SciPy's distributions, not by `priors`."""
    rng, names = np.random.default_rng(key), [*problem.coordinates, "sigma2"]
    values = {name: distribution(problem.priors[name]).icdf(rng.uniform(size=REPLICATES)) for name in names}
    position = np.column_stack([values[name] for name in names[:-1]])
    position, sigma2 = (
        position - np.asarray(jax.lax.map(problem.reparameterisation, position)),
        np.exp(values["sigma2"]),
    )
    simulate = jax.jit(jax.vmap(lambda k, z, s: problem.simulate(k, problem.parameters(z) | {"sigma2": s})))
    return position, sigma2, simulate(jax.random.split(jax.random.key(key), REPLICATES), position, sigma2)


def distribution(prior):
    """Of the position."""
    first, second = map(float, prior)
    if hasattr(prior, "shape"):
        return -stats.make_distribution(stats.loggamma)(c=first) + np.log(second)
    to_position = {"sd": float, "log_sd": np.log, "logit_sd": stats.logistic.ppf}[prior._fields[1]]
    return stats.Normal(mu=to_position(first), sigma=second)


def smallest_p_value(problem, position, sigma2):
    columns = dict(zip([*problem.coordinates, "sigma2"], [*np.asarray(position).T, np.log(sigma2)], strict=True))
    return min(stats.kstest(draws, distribution(problem.priors[name]).cdf).pvalue for name, draws in columns.items())


@jax.jit
def geweke(keys, problem, position, sigma2, values):
    """Alternate sweeps with fresh data given the parameters, which lets any bias build up."""

    def chain(key, position, sigma2, values):
        def iterate(state, key):
            sweep_key, data_key = jax.random.split(key)
            own = replace(problem, values=jnp.where(problem.mask, state.values, 0.0))
            swept, info = core.gibbs_sweep(sweep_key, state, own, 0.8, exact_phases=True)
            again = jax.random.bernoulli(data_key, 0.5)
            fresh = problem.simulate(
                jax.random.fold_in(data_key, 1), problem.parameters(swept.position) | {"sigma2": swept.sigma2}
            )
            return swept._replace(values=jnp.where(again, fresh, swept.values)), info.acceptance_rate.mean()

        start = core.gibbs_init(problem, position)._replace(sigma2=sigma2, values=values)
        end, acceptance = jax.lax.scan(iterate, start, jax.random.split(key, 12))
        return end.position, end.sigma2, acceptance.mean()

    return jax.lax.map(lambda inputs: chain(*inputs), (keys, position, sigma2, values))


@pytest.fixture(scope="module")
def paper_problem():
    priors = {"range_km": {"shape": 3, "scale": 100}, "sigma2": {"shape": 4, "scale": 3}, "a2": {"mean": 1}}
    return core.problem(
        reference.small_network(24, 3), model="paper", priors=priors | {"tau2_24h": {"median": 0.01, "log_sd": 1}}
    )


@pytest.mark.parametrize("jacobian", [True, False])
def test_gibbs_sampler_passes_gewekes_test_only_with_its_jacobian(paper_problem, jacobian):
    problem = paper_problem
    if not jacobian:
        # Leaving out the Jacobian divides the density by λ, which is the same as adding 1 to the prior's shape.
        prior = problem.priors["range_km"]
        problem = replace(problem, priors=problem.priors | {"range_km": prior._replace(shape=prior.shape + 1)})
    start = from_the_prior(0, paper_problem)
    position, sigma2, acceptance = geweke(jax.random.split(jax.random.key(1), REPLICATES), problem, *start)
    assert 0.2 < acceptance.mean() < 0.9
    assert np.all(np.std(position - start[0], axis=0) > 0.4 * start[0].std(axis=0))
    p_value = smallest_p_value(paper_problem, position, sigma2)
    assert p_value > 0.001 if jacobian else p_value < 1e-5


@pytest.mark.parametrize("model", ["stationary", "paper"])
def test_marginal_sampler_passes_simulation_based_calibration(model, paper_problem):
    """Chains start away from the truth, with a poor approximation. The truth's rank among their draws is uniform."""
    problem, draws, replicates = paper_problem, 7, 240
    if model == "stationary":
        free = ("sigma2", "range_km", "persistence", "site_sd", "site_nugget")
        fixed = {name: value for name, value in reference.STATIONARY_VALUES.items() if name not in free}
        problem = core.problem(
            reference.small_network(24, 3), transform="sqrt", fix=fixed, priors={"sigma2": {"shape": 4}}
        )
    position, sigma2, values = (part[:replicates] for part in from_the_prior(2, problem))
    widths = np.array([problem.priors[name].width() for name in problem.coordinates])
    approximation = core.Approximation(problem.centre() + 0.3 * widths, np.diag(widths))

    def replicate(key, data, truth):
        own = replace(problem, values=jnp.where(problem.mask, data, 0.0))
        # The truth stands in for the mode. It changes the mixing, not the target.
        own = replace(own, anchor=own.anchor_at(own.parameters(truth)))

        def step(state, key):
            size_key, step_key, variance_key = jax.random.split(key, 3)
            size = jnp.minimum(jax.random.uniform(size_key, minval=0.3, maxval=1.2), 1.0)
            state, _ = core.marginal_step(step_key, state, own, approximation, size, 5.0)
            return state, jnp.append(state.position, sample_variance(variance_key, own, state.evidence))

        start = core.marginal_init(own, own.centre(), jnp.zeros(15 * (model == "stationary")))
        return jax.lax.scan(step, start, jax.random.split(key, 30 * (draws + 1)))[1][59::30]

    keys = jax.random.split(jax.random.key(3), replicates)
    chains = jax.jit(lambda *inputs: jax.lax.map(lambda own: replicate(*own), inputs))(keys, values, position)
    ranks = np.sum(np.asarray(chains) < np.column_stack([position, sigma2])[:, None], axis=1)
    for column in ranks.T:
        assert stats.chisquare(np.bincount(column, minlength=draws + 1)).pvalue > 0.001
    assert np.corrcoef(np.log(chains[..., -1]).mean(axis=1), np.log(sigma2))[0, 1] > 0.7


def test_the_default_fit_is_calibrated_when_all_that_it_derives_comes_from_the_same_readings():
    """Simulation-based calibration of the whole fit, on 10 days of 8 sites, with every feature of the model on.

    The parameters that shape predictions are drawn from their priors. If the posterior is honest, the normal scores of
    their ranks are standard normal, so over N replicates N times their mean square is χ² with N degrees of freedom.
    Each of the 12 bounds has a false-alarm rate of 1 in 2,000, and the test one of 6 in 1,000.
    """
    replicates, rng = 32, np.random.default_rng(0)
    logs = {"range_km": (40, 0.4), "level_sd": (1.2, 0.3), "slow_sd": (0.8, 0.3), "site_sd": (0.6, 0.3)}
    logits = {"persistence": (0.75, 0.3), "nugget": (0.2, 0.4)}
    priors = {name: {"median": median, "log_sd": sd} for name, (median, sd) in logs.items()}
    priors |= {name: {"median": median, "logit_sd": sd} for name, (median, sd) in logits.items()}
    priors["sigma2"] = {"shape": 20, "scale": 4}
    truths = {name: median * np.exp(sd * rng.normal(size=replicates)) for name, (median, sd) in logs.items()}
    truths |= {
        name: special.expit(special.logit(m) + sd * rng.normal(size=replicates)) for name, (m, sd) in logits.items()
    }
    variances = 4 / rng.gamma(20, size=replicates)
    fixed = {name: value for name, value in reference.STATIONARY_VALUES.items() if name not in priors}
    fixed |= {"spread_activity": 0.0, "site_nugget_trend": 0.0}
    plain = fixed | {"hourly_scale": 0}
    networks = [
        jaxdlm.simulate(
            8, 10, seed=k, fix=plain | {"sigma2": variances[k]} | {name: own[k] for name, own in truths.items()}
        )
        for k in range(replicates)
    ]
    fits = fit_together(networks, resolve(networks[0], {"fix": fixed, "priors": priors}, 250), lambda *_: None)
    for name, truth in truths.items():
        ranks = np.array([np.sum(fit.draws[name] < own) for fit, own in zip(fits, truth, strict=True)])
        scores = special.ndtri((ranks + 0.5) / (len(fits[0].draws[name]) + 1))
        assert stats.chi2(replicates).ppf(0.0005) < scores @ scores < stats.chi2(replicates).isf(0.0005), name
