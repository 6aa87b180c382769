"""Constant coefficients b with a zero-mean normal prior, once everything else has been integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import cholesky, logdet_of, solve_transposed, whiten


class CoefficientPrior(NamedTuple):
    """The prior's precision, and the log-determinant of its covariance."""

    precision: Float[Array, "coefficients coefficients"]
    logdet: Float[Array, ""]


class Regression(NamedTuple):
    """The likelihood of b: its quadratic is that at b = 0, less 2 score′b, plus b′ gram b."""

    at_zero: Evidence
    score: Float[Array, "coefficients"]
    gram: Float[Array, "coefficients coefficients"]

    def given_last(self, known: Float[Array, "known"]) -> "Regression":
        """The likelihood of the other coefficients, when the last few have these values."""
        free = len(self.score) - len(known)
        pull = self.gram[:, free:] @ known
        quadratic = self.at_zero.quadratic + known @ (pull[free:] - 2 * self.score[free:])
        return Regression(
            self.at_zero._replace(quadratic=quadratic), (self.score - pull)[:free], self.gram[:free, :free]
        )

    def integrate(self, prior: CoefficientPrior) -> Evidence:
        """The likelihood with b integrated out."""
        factor = cholesky(self.gram + prior.precision)
        explained = jnp.sum(whiten(factor, self.score[:, None]) ** 2)
        logdet, quadratic, count = self.at_zero
        return Evidence(logdet + prior.logdet + logdet_of(factor), quadratic - explained, count)

    def draw(
        self, prior: CoefficientPrior, shocks: Float[Array, "draws coefficients"]
    ) -> tuple[Float[Array, "draws coefficients"], Float[Array, ""]]:
        """Posterior draws of b from N(0, σ²) shocks, and the log-determinant of the posterior precision."""
        factor = cholesky(self.gram + prior.precision)
        return solve_transposed(factor, whiten(factor, self.score[:, None]) + shocks.T).T, logdet_of(factor)

    def estimate(
        self,
        prior: CoefficientPrior,
        sigma: Float[Array, ""],
        auxiliary: Float[Array, "coefficients"],
        evidence_given: Callable[[Float[Array, "coefficients"]], Evidence],
    ) -> Evidence:
        """p(y | b) p(b) / q(b), at the draw of b from this regression's posterior q that `auxiliary` picks.

        `evidence_given` is the true p(y | b), which this regression need only resemble. The mean over standard normal
        `auxiliary` is the true likelihood, so a chain that also samples `auxiliary` has the exact posterior.
        """
        (coefficients,), posterior_logdet = self.draw(prior, sigma * auxiliary[None])
        logdet, quadratic, count = evidence_given(coefficients)
        proposal = auxiliary @ auxiliary + len(auxiliary) * jnp.log(2 * jnp.pi * sigma**2) - posterior_logdet
        penalty = coefficients @ prior.precision @ coefficients
        return Evidence(logdet + prior.logdet - proposal, quadratic + penalty, count + len(auxiliary))
