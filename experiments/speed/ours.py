"""The data that every tool is given, and jaxdlm's side of each comparison."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxdlm
from experiments.speed.measuring import Work
from jaxdlm import core
from jaxdlm.statespace import mean_correction, parallel, scan

PARAMETERS = {"range_km": 70.0, "sigma2": 1.0, "a1": 2.5, "a2": 9.8}
CHAINED_SWEEPS = 20


class Case(NamedTuple):
    """The size of a simulated network. With `gaps`, 5% of the readings are missing at random."""

    sites: int
    hours: int
    gaps: bool

    def problem(self, model: str = "paper") -> Any:
        """Speed does not depend on the values, so they are plain noise around a daily cycle."""
        rng = np.random.default_rng(0)
        values = (
            6 - np.cos(np.arange(self.hours) * np.pi / 12)[:, None] + rng.normal(size=(self.hours, self.sites))
        ) ** 2
        values[self.gaps * rng.uniform(size=values.shape) > 0.95] = np.nan
        places = pd.DataFrame(rng.uniform(0, 30 * self.sites**0.5, (self.sites, 2)), columns=["x_km", "y_km"])
        return core.problem(jaxdlm.Network(values, pd.Timestamp("2020-05-15"), places), model=model)


def _jitted(function: Any, *arguments: Any) -> Work:
    """Everything is passed as an argument, so that the compiler can work nothing out in advance."""
    compiled, placed = jax.jit(function), jax.device_put(arguments)
    return lambda: compiled(*placed)


def likelihood(case: Case) -> Work:
    """On the engine that jaxdlm picks, building the system from the parameters each time."""
    return _jitted(core.log_likelihood, case.problem(), PARAMETERS)


def parallel_likelihood(case: Case) -> Work:
    """On the parallel-in-time engine."""
    return _jitted(
        lambda problem, values: parallel.evidence(
            problem.system(problem.fixed | values), problem.values, problem.mask
        ).log_likelihood(),
        case.problem(),
        PARAMETERS,
    )


def sweep(case: Case) -> Work:
    """Two likelihoods, σ², a state draw, the missing values and the phases."""
    problem = case.problem()
    return _jitted(
        lambda *inputs: core.gibbs_sweep(*inputs)[0], jax.random.key(0), core.gibbs_init(problem), problem, 0.02
    )


def chain(case: Case) -> Work:
    """Sweeps in a compiled loop, as a fit runs them. Like statsmodels' calls, they then reuse their working memory."""

    def run(key: jax.Array, start: core.GibbsState, problem: Any) -> core.GibbsState:
        keys = jax.random.split(key, CHAINED_SWEEPS)
        return jax.lax.scan(lambda state, own: (core.gibbs_sweep(own, state, problem, 0.02)[0], None), start, keys)[0]

    problem = case.problem()
    return _jitted(run, jax.random.key(0), core.gibbs_init(problem), problem)


def scan_state_draw(case: Case) -> Work:
    """By mean correction, which on the scan engine is faster than backward sampling and keeps no covariances."""

    def draw(key: jax.Array, problem: Any, values: dict) -> Any:
        system = problem.system(problem.fixed | values)
        return mean_correction.sample_paths(
            key[None], system, problem.values, 1.0, lambda e: scan.solve(system, e, problem.mask), problem.root
        ).states

    return _jitted(draw, jax.random.key(0), case.problem(), PARAMETERS)
