"""The posterior of a problem's parameters, with the states and σ² integrated out."""

from collections.abc import Mapping
from typing import Any, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdlm.dlm.priors import InverseGamma
from jaxdlm.dlm.problem import Problem, Target
from jaxdlm.errors import InputError
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.support.precision import float64


def variance_posterior(problem: Target, evidence: Evidence) -> InverseGamma:
    """That of σ² given the other parameters."""
    shape, scale = cast(InverseGamma, problem.priors["sigma2"])
    return InverseGamma(shape + evidence.readings / 2, scale + evidence.quadratic / 2)


def log_density(problem: Target, position: Float[Array, "coordinates"], evidence: Evidence) -> Float[Array, ""]:
    """The log posterior of the position up to a constant, and −∞ where a covariance could not be factorised.

    With an inverse gamma prior for σ², the likelihood part is |Σ|^(−½) (β + e′Σ⁻¹e/2)^(−α − N/2).
    """
    if "sigma2" in problem.fixed:
        total = evidence.log_likelihood(problem.fixed["sigma2"])
    else:
        shape, scale = variance_posterior(problem, evidence)
        total = -evidence.logdet / 2 - shape * jnp.log(scale)
    total += problem.log_prior(position)
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def sample_variance(key: PRNGKeyArray, problem: Target, evidence: Evidence) -> Float[Array, ""]:
    """σ² given the other parameters: its conjugate draw, or its fixed value."""
    if "sigma2" in problem.fixed:
        return jnp.asarray(problem.fixed["sigma2"])
    return variance_posterior(problem, evidence).sample(key)


def sampled_values(
    problem: Target, position: Float[Array, "coordinates"], sigma2: Float[Array, ""]
) -> dict[str, Float[Array, ""]]:
    """The parameters that are not fixed, by name."""
    parameters = problem.parameters(position) | {"sigma2": sigma2}
    return {name: parameters[name] for name in problem.priors}


def checked_parameters(problem: Problem, parameters: Mapping[str, Any]) -> dict[str, Array]:
    """As arrays. A sampled parameter that is left out is refused, as is one that the model lacks."""
    known = [*problem.priors, *problem.fixed]
    for name in sorted({*problem.priors} - {*parameters}) + sorted({*parameters} - {*known}):
        cause = "is not given" if name in known else "is not a parameter of the model"
        raise InputError(f"{name} {cause}. This problem needs {', '.join(problem.priors) or 'none'}.")
    return {name: jnp.asarray(value, dtype=float) for name, value in parameters.items()}


@float64
def log_likelihood(problem: Problem, parameters: dict[str, float | Float[Array, "..."]]) -> Float[Array, ""]:
    """The exact log density of the transformed readings, with states and missing values integrated out.

    `parameters` needs every parameter that `problem` does not fix, and may override those that it does. The
    work is that of the Kalman filter.
    """
    return _log_likelihood(problem, checked_parameters(problem, parameters))


@jax.jit
def _log_likelihood(problem: Problem, given: dict[str, Array]) -> Float[Array, ""]:
    parameters = problem.fixed | given
    return problem.evidence(parameters).log_likelihood(parameters["sigma2"])
