"""A day's summary for the day-periodic engine, by a 24-step Kalman filter from a known state. It takes any walks.

The summary is −2 log p(y, δ | x) = logdet + q − 2η′z + z′Λz, a quadratic in z = (x, δ): the state before the day and
its change over the day. Λ and logdet are the same for every day.

Given x, the day's whitened innovations are e − Zx, where e are those of a filter that starts from zero. The state at
the day's end is N(Ax + b, C), with C = LL′. So the quadratic is

    |e − Zx|² + |L⁻¹((I − A)x + δ − b)|²,

and only e and b depend on the readings. A, C and Z are the parts of an element in Särkkä and García-Fernández (2021),
Temporal parallelization of Bayesian smoothers, IEEE Transactions on Automatic Control 66.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxdlm.statespace.linalg import cholesky, inner, logdet_of, whiten
from jaxdlm.statespace.scan import whiten_readings
from jaxdlm.statespace.system import DAY, StateSpace


class Form(NamedTuple):
    """Λ and logdet."""

    precision: Float[Array, "kept kept"]
    logdet: Float[Array, ""]


class FilteredDay(NamedTuple):
    """What turns days of readings into η and q.

    Attributes:
        whitening: for each hour, takes a row of forecast errors to innovations.
        gain: for each hour, takes innovations to the change in the filtered state.
        seen: Z, which says how the innovations fall with x.
        closing: L⁻¹, which whitens δ given x and the readings.
        residual: L⁻¹[I − A, I]. The whitened δ is this times z, less L⁻¹b.
    """

    whitening: Float[Array, "24 sites sites"]
    gain: Float[Array, "24 sites states"]
    seen: Float[Array, "24*sites states"]
    closing: Float[Array, "states states"]
    residual: Float[Array, "states 2*states"]

    def scores(
        self, system: StateSpace, days: Float[Array, "days 24 sites"]
    ) -> tuple[Float[Array, "days 2*states"], Float[Array, "days"]]:
        """η and q of each day."""

        def step(filtered: Array, now: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
            hour, readings, whitening, gain = now
            innovations = (readings - system.design.observe(hour, filtered.T).T) @ whitening
            return filtered + innovations @ gain, innovations

        states = len(self.closing)
        hours = (jnp.arange(DAY), days.swapaxes(0, 1), self.whitening, self.gain)
        filtered, innovations = lax.scan(step, jnp.zeros((len(days), states)), hours)
        innovations, white = innovations.swapaxes(0, 1).reshape(len(days), -1), filtered @ self.closing.T
        scores = white @ self.residual + jnp.pad(innovations @ self.seen, ((0, 0), (0, states)))
        return scores, jnp.sum(innovations**2, axis=1) + jnp.sum(white**2, axis=1)


def filter_day(system: StateSpace, hours: Int[Array, ""] | None) -> tuple[Form, FilteredDay]:
    """A day with readings at all its hours, or only at the first few."""
    states, sites = len(system.initial_mean), system.noise_cov.shape[1]

    def step(belief: Array, hour: Array) -> tuple[Array, Any]:
        """The belief is [C, A] so far. Whitening an identity beside it gives the operator for any readings."""
        belief = system.advance(belief)
        sides = jnp.hstack([system.design.observe(hour, belief), jnp.eye(sites)])
        observed = None if hours is None else jnp.full(sites, hour < hours)
        forecast = system.design.observe(hour, sides[:, :states].T) + system.noise_at(hour)
        pivots, white = whiten_readings(forecast, sides, observed)
        return belief - inner(white[:, :states], white[:, : 2 * states]), (pivots, white)

    belief, (pivots, white) = lax.scan(step, jnp.eye(states, 2 * states, states), jnp.arange(DAY))
    gain, seen, whitening = jnp.split(white, [states, 2 * states], axis=2)
    seen = seen.reshape(-1, states)
    end_cov, transfer = jnp.split(belief, 2, axis=1)
    factor = cholesky(end_cov)
    closing = whiten(factor, jnp.eye(states))
    residual = jnp.hstack([closing @ (jnp.eye(states) - transfer), closing])
    precision = residual.T @ residual + jnp.pad(seen.T @ seen, (0, states))
    form = Form(precision, 2 * jnp.log(pivots).sum() + logdet_of(factor))
    return form, FilteredDay(whitening.mT, gain, seen, closing, residual)
