"""Independent draws from normal approximations that have passed their check, in place of chains."""

import numpy as np
from jaxtyping import Float, Int

from jaxdlm.inference.anchors import parameters_at
from jaxdlm.inference.lanes import Lanes, take
from jaxdlm.inference.modes import Modes
from jaxdlm.models.base import Problem


def independent_draws(
    problems: Problem, modes: Modes, index: int, shape: tuple[int, int], rng: np.random.Generator
) -> dict[str, Float[np.ndarray, "chains draws"]]:
    """What a chain would record of one problem of the stack. σ² has its conjugate posterior given the others."""
    problem, own = take(problems, index), take(modes, index)
    white = rng.standard_normal((*shape, len(own.centre)))
    indices: Int[np.ndarray, "chains"] = np.full(shape[0], index)
    records = parameters_at(Lanes(problems), indices, own.centre + white @ own.root.T)
    logdet, log_quadratic, readings = np.moveaxis(own.evidence + white @ own.evidence_slopes, 2, 0)
    quadratic, sigma2 = np.exp(log_quadratic), problem.fixed.get("sigma2")
    if sigma2 is None:
        prior_shape, prior_scale = problem.priors["sigma2"]
        sigma2 = records["sigma2"] = (prior_scale + quadratic / 2) / rng.gamma(prior_shape + readings / 2)
    at_centre = own.evidence[2] * np.log(2 * np.pi * sigma2) + logdet + quadratic / sigma2
    return records | {
        "log_likelihood": -at_centre / 2,
        "acceptance_rate": np.full(shape, own.acceptance),
        "step_size": np.ones(shape),
        "n_steps": np.zeros(shape),
    }
