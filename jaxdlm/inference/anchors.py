"""Problems' anchors: the costly part of their work, done once at some parameters and reused near or at them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdlm.inference.lanes import Lanes, take
from jaxdlm.models.base import Parameters, Problem


def _anchor(problems: Problem, index: Int[Array, ""], sampled: Parameters) -> Any:
    problem = take(problems, index)
    return problem.anchor_at(problem.fixed | sampled)


def anchors(lanes: Lanes, indices: Int[np.ndarray, "lanes"], sampled: Mapping[str, Float[np.ndarray, "lanes"]]) -> Any:
    """The anchor of each indexed problem of the stack that `lanes` shares, at these values of its parameters."""
    without_variance = {name: values for name, values in sampled.items() if name != "sigma2"}
    rounds = list(lanes.rounds(_anchor, indices, without_variance))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *rounds)


def _parameters(problems: Problem, index: Int[Array, ""], positions: Float[Array, "draws coordinates"]) -> Parameters:
    problem = take(problems, index)
    found = jax.lax.map(problem.parameters, positions)
    return {name: found[name] for name in problem.coordinates}


def parameters_at(
    lanes: Lanes, indices: Int[np.ndarray, "lanes"], positions: Float[np.ndarray, "lanes draws coordinates"]
) -> dict[str, Float[np.ndarray, "lanes draws"]]:
    """The values that positions stand for."""
    return lanes(_parameters, indices, positions)


def anchored(problems: Problem, positions: Float[np.ndarray, "problems coordinates"]) -> Problem:
    """The stack of problems, each anchored at its position if it estimates its likelihood."""
    if take(problems, 0).auxiliary_size == 0:
        return problems
    lanes, indices = Lanes(problems), np.arange(len(positions))
    sampled = {name: values[:, 0] for name, values in parameters_at(lanes, indices, positions[:, None]).items()}
    return replace(problems, anchor=anchors(lanes, indices, sampled))
