"""Searches of a log density that ask for its values and gradients, so that one driver can batch many searches.

A search is a generator. It yields a `Question`, is sent the `Answer`, and returns a result.
A `root` is a matrix S whose SS′ stands for the posterior covariance; searches work in the units that it gives.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import optax
from jaxtyping import Float

Position = Float[np.ndarray, "coordinates"]
Root = Float[np.ndarray, "coordinates coordinates"]
Result = TypeVar("Result")


class Question(NamedTuple):
    """Where the density is wanted. Without `auxiliary` variables, the driver uses the same ones every time."""

    positions: Float[np.ndarray, "asked coordinates"]
    auxiliary: Float[np.ndarray, "asked auxiliary"] | None = None


class Answer(NamedTuple):
    """The log density, its gradient, and the fields of the likelihood's `Evidence`."""

    heights: Float[np.ndarray, "asked"]
    gradients: Float[np.ndarray, "asked coordinates"]
    evidence: Float[np.ndarray, "asked 3"]


Search = Generator[Question, Answer, Result]

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_start_lbfgs, _update_lbfgs = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)
_MOST_STEPS = 200
_LONGEST_STEP = 2.0
SAME_MODE_SDS = 5.0


class Peak(NamedTuple):
    """Where a climb ended, and whether that is because the density had levelled off."""

    position: Position
    log_density: float
    settled: bool


def distance(first: Position, second: Position, root: Root) -> float:
    """In posterior standard deviations."""
    return float(np.linalg.norm(np.linalg.solve(root, first - second)))


def climb(position: Position, root: Root, tolerance: float, known: Peak | None = None) -> Search[Peak]:
    """L-BFGS with backtracking, until three steps gain less than `tolerance` or it reaches the `known` peak."""
    (height,), (gradient,), _ = yield Question(position[None])
    if not np.isfinite(height):
        return Peak(position, -np.inf, False)
    white, memory, heights = np.zeros_like(position), None, [height]
    for _ in range(_MOST_STEPS):
        if known and height <= known.log_density and distance(position, known.position, root) < SAME_MODE_SDS:
            return known
        fresh = memory is None
        direction, memory = _update_lbfgs(-root.T @ gradient, _start_lbfgs(white) if fresh else memory, white)
        direction = -np.asarray(direction)
        move = root @ direction
        slope = gradient @ move
        longest = _LONGEST_STEP * np.maximum(1, np.abs(position) / 4)
        size = 1 / max(1.0, np.max(np.abs(move) / longest))
        for _ in range(12 if slope > 0 else 0):
            (new_height,), (new_gradient,), _ = yield Question((position + size * move)[None])
            if new_height >= height + 1e-4 * size * slope and np.isfinite(new_gradient).all():
                break
            size /= 4
        else:
            if fresh:
                return Peak(position, height, bool(np.linalg.norm(root.T @ gradient) < 1))
            memory = None
            continue
        position, white, height, gradient = position + size * move, white + size * direction, new_height, new_gradient
        heights.append(height)
        if len(heights) > 3 and height - heights[-4] < tolerance:
            return Peak(position, height, True)
    return Peak(position, height, False)


def inverse_root(curvature: Root, least: float, most: float) -> Root:
    """The symmetric inverse square root, which unlike the eigenvectors moves little when the curvature does."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(curvature + curvature.T, posinf=0, neginf=0) / 2)
    return axes / np.sqrt(np.clip(np.abs(sizes), least, most)) @ axes.T


def local_root(position: Position) -> Search[Root]:
    """From the Hessian, by differences of the gradient. Where the density is flat or convex the scale is bounded."""
    step = 1e-5
    _, gradients, _ = yield Question(position + step * np.eye(len(position) + 1, len(position)))
    return inverse_root((gradients[-1] - gradients[:-1]) / step, 0.25, np.inf)
