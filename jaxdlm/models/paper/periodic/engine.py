"""The day-periodic engine: exact for random walks with complete data and a design that repeats every 24 hours.

Every day has the same matrices, and differs only in a row of scores. `merging` joins the days from the end backwards:
first the hours after the last whole day, then the days, then earlier regimes. The prior comes last.

`factorise` does the work that does not depend on the readings; the other functions reuse it.

Once every later state is integrated out, the readings leave the quadratic q − 2η′x + x′Λx in the initial state x. With
its prior N(m₀, C₀), the score r = η − Λm₀ and the posterior covariance P = (C₀⁻¹ + Λ)⁻¹, that gives

    (y − m)′Σ⁻¹(y − m) = q − m₀′(η + r) − r′Pr,      and log|Σ| gains log|I + C₀Λ|,

where m and Σ are the mean and covariance of all the readings y at σ² = 1. The draw by mean correction is that of Durbin
and Koopman (2002), A simple and efficient simulation smoother for state space time series analysis, Biometrika 89.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdlm.models.paper.periodic.day_filter import FilteredDay, Form, filter_day
from jaxdlm.models.paper.periodic.day_spectral import SharedWalks, SpectralDay, diagonalise_day
from jaxdlm.models.paper.periodic.merging import Tree, merge_forms, merge_scores, prepend_form, prepend_score
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import cholesky, logdet_of, whiten
from jaxdlm.statespace.mean_correction import sample_paths
from jaxdlm.statespace.normal import standard_normal
from jaxdlm.statespace.system import DAY, StateSpace, in_blocks


class _Regime(NamedTuple):
    day: FilteredDay | SpectralDay
    tree: Tree
    leftover: tuple[FilteredDay | SpectralDay, Float[Array, "states 2*states"]] | None


class PeriodicFactors(NamedTuple):
    """Everything that does not depend on the readings.

    Attributes:
        regimes: each regime's day and merges.
        prior: a root of P, such that P is its transpose times itself.
        information: Λ of the initial state.
        logdet: log|Σ|.
        readings: how many there are.
    """

    regimes: _Regime
    prior: Float[Array, "states states"]
    information: Float[Array, "states states"]
    logdet: Float[Array, ""]
    readings: Float[Array, ""]


def factorise(
    system: StateSpace,
    hours: int,
    length: Int[Array, ""] | None = None,
    walks: SharedWalks | None = None,
    known_start: bool = False,
) -> PeriodicFactors:
    """Prepare for series of `hours` rows, of which only the first `length` count if it is given.

    Regimes must last whole days. With `walks` it is faster, but cannot be differentiated in the system. With
    `known_start` the initial state is m₀ itself.
    """
    span, states = system.regime_hours or hours, len(system.initial_mean)
    used = jnp.asarray(hours if length is None else length)

    def regime(tail: Form, inputs: tuple[Array, Array]) -> tuple[Form, _Regime]:
        days, extra_hours = jnp.divmod(inputs[1], DAY)
        alone = replace(system, noise_cov=inputs[0][None], regime_hours=None)
        summarise = partial(filter_day, alone) if walks is None else partial(diagonalise_day, alone, walks)
        (block, day), leftover = summarise(None), None
        if length is not None or hours % DAY:
            last_block, last_day = summarise(extra_hours)
            tail, operator = prepend_form(last_block, tail, extra_hours > 0)
            leftover = (last_day, operator)
        tail, tree = merge_forms(block, tail, days, span // DAY)
        return tail, _Regime(day, tree, leftover)

    lengths = jnp.clip(used - span * jnp.arange(len(system.noise_cov)), 0, span)
    empty = Form(jnp.zeros((states, states)), jnp.zeros(()))
    tail, regimes = lax.scan(regime, empty, (system.noise_cov, lengths), reverse=True)
    root = jnp.zeros((states, states)) if known_start else cholesky(system.initial_cov)
    factor = cholesky(jnp.eye(states) + root.T @ tail.precision @ root)
    count = used.astype(float) * system.noise_cov.shape[1]
    return PeriodicFactors(regimes, whiten(factor, root.T), tail.precision, tail.logdet + logdet_of(factor), count)


class _Scores(NamedTuple):
    """η of each regime's days, and of the hours after its last whole day."""

    days: Float[Array, "regimes days 2*states"]
    leftover: Float[Array, "regimes 1 2*states"] | None


def _each_regime(
    function: Callable[..., Any], system: StateSpace, factors: PeriodicFactors, values: Array, *more: Any
) -> Any:
    """`function(plan, its days of readings, the day that its leftover hours start, *more)`."""

    def one(inputs: tuple) -> Any:
        plan, days = inputs[0], in_blocks(inputs[1], DAY)
        return function(plan, days, lax.dynamic_index_in_dim(days, plan.tree.blocks), *inputs[2:])

    by_regime = in_blocks(values, system.regime_hours or len(values), len(system.noise_cov))
    return lax.map(one, (factors.regimes, by_regime, *more))


def _scores(system: StateSpace, factors: PeriodicFactors, values: Float[Array, "hours sites"]) -> tuple[_Scores, Array]:
    """And the sum of q over the hours that count."""

    def regime(plan: _Regime, days: Array, last: Array) -> tuple[_Scores, Array]:
        scores, squares = plan.day.scores(system, days)
        score, square = (None, 0.0) if plan.leftover is None else plan.leftover[0].scores(system, last)
        return _Scores(scores, score), jnp.sum(squares * (jnp.arange(len(days)) < plan.tree.blocks)) + jnp.sum(square)

    scores, squares = _each_regime(regime, system, factors, values)
    return scores, squares.sum()


def _merged(factors: PeriodicFactors, scores: _Scores) -> tuple[Float[Array, "states"], list[Array]]:
    """The initial state's score, and the whitened scores of all the others. Both are linear in `scores`."""

    def regime(tail: Array, inputs: tuple[_Regime, _Scores]) -> tuple[Array, list[Array]]:
        plan, own = inputs
        last: list[Array] = []
        if plan.leftover is not None and own.leftover is not None:
            tail, *last = prepend_score(plan.leftover[1], own.leftover, tail, jnp.any(plan.leftover[1] != 0))
        tail, whites = merge_scores(plan.tree, own.days, tail)
        return tail, whites + last

    (score,), whites = lax.scan(regime, jnp.zeros((1, len(factors.prior))), (factors.regimes, scores), reverse=True)
    return score, whites


def given_start(
    system: StateSpace, factors: PeriodicFactors, values: Float[Array, "hours sites"]
) -> tuple[Float[Array, "states"], Float[Array, ""]]:
    """η and q of the initial state."""
    scores, total = _scores(system, factors, values)
    score, whites = _merged(factors, scores)
    return score, total - sum(jnp.vdot(white, white) for white in whites)


def quadratic(system: StateSpace, factors: PeriodicFactors, values: Float[Array, "hours sites"]) -> Float[Array, ""]:
    """(y − m)′Σ⁻¹(y − m). Rows past the length that was factorised must be finite, and have no effect."""
    score, squares = given_start(system, factors, values)
    residual = score - factors.information @ system.initial_mean
    return squares - system.initial_mean @ (score + residual) - jnp.sum((factors.prior @ residual) ** 2)


def sample_states(
    key: PRNGKeyArray, system: StateSpace, factors: PeriodicFactors, values: Float[Array, "hours sites"], sigma2: Array
) -> Float[Array, "hours states"]:
    """One path given the readings. Rows past the length that was factorised are finite, and mean nothing.

    With shared walks, each day's z comes from undoing the merges, which is their transpose, with a shock added to every
    whitened score. The days are then filled in. Other walks go by mean correction.
    """
    if not isinstance(factors.regimes.day, SpectralDay):
        return sample_paths(key[None], system, values, sigma2, partial(solve, system, factors), cholesky).states[0, 1:]
    sd, keys = jnp.sqrt(sigma2), jax.random.split(key, 1 + 2 * len(system.noise_cov))
    (score, whites), undo = jax.vjp(partial(_merged, factors), _scores(system, factors, values)[0])
    flat, unflatten = ravel_pytree((factors.prior @ (score - factors.information @ system.initial_mean), whites))
    initial, whites = unflatten(flat + sd * standard_normal(keys[0], flat.shape))
    (ends,) = undo((system.initial_mean + initial @ factors.prior, whites))

    def regime(plan: Any, days: Array, last: Array, ends: _Scores, keys: PRNGKeyArray) -> Array:
        path = plan.day.draw(keys[0], days, ends.days, sd)
        if plan.leftover is not None:
            (last_day,) = plan.leftover[0].draw(keys[1], last, ends.leftover, sd)
            path = path.at[plan.tree.blocks].set(last_day, mode="drop")
        return path.reshape(-1, path.shape[2])

    paths = _each_regime(regime, system, factors, values, ends, keys[1:].reshape(-1, 2))
    return paths.reshape(-1, paths.shape[2])[: len(values)]


def evidence(system: StateSpace, factors: PeriodicFactors, values: Float[Array, "hours sites"]) -> Evidence:
    """The likelihood of complete readings."""
    return Evidence(factors.logdet, quadratic(system, factors, values), factors.readings)


@jax.custom_jvp
def whole_evidence(system: StateSpace, walks: SharedWalks | None, values: Float[Array, "hours sites"]) -> Evidence:
    """`factorise` and `evidence` in one. Derivatives take the general route, so they exist with `walks` too."""
    return evidence(system, factorise(system, len(values), walks=walks), values)


@whole_evidence.defjvp
def _whole_evidence_jvp(primals: tuple, tangents: tuple) -> tuple[Evidence, Evidence]:
    def general(system: StateSpace, values: Array) -> Evidence:
        return evidence(system, factorise(system, len(values)), values)

    return jax.jvp(general, primals[::2], tangents[::2])


def solve(
    system: StateSpace, factors: PeriodicFactors, residuals: Float[Array, "series hours sites"]
) -> Float[Array, "series hours sites"]:
    """Σ⁻¹e, as the gradient of e′Σ⁻¹e/2."""
    centred = replace(system, initial_mean=jnp.zeros_like(system.initial_mean))
    return jax.vmap(jax.grad(lambda series: quadratic(centred, factors, series) / 2))(residuals)
