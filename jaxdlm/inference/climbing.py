"""Searches of a log density that ask for its values and gradients, so that one driver can batch many searches.

A search is a generator. It yields positions, is sent the log density and its gradient at each, and returns a result.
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
Answers = tuple[Float[np.ndarray, "asked"], Float[np.ndarray, "asked coordinates"]]
Result = TypeVar("Result")
Search = Generator[Float[np.ndarray, "asked coordinates"], Answers, Result]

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
    (height,), (gradient,) = yield position[None]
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
            (new_height,), (new_gradient,) = yield (position + size * move)[None]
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


def _inverse_root(curvature: Root, least: float, most: float) -> Root:
    """The symmetric inverse square root, which unlike the eigenvectors moves little when the curvature does."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(curvature + curvature.T, posinf=0, neginf=0) / 2)
    return axes / np.sqrt(np.clip(np.abs(sizes), least, most)) @ axes.T


def local_root(position: Position) -> Search[Root]:
    """From the Hessian, by differences of the gradient. Where the density is flat or convex the scale is bounded."""
    step = 1e-5
    _, gradients = yield position + step * np.eye(len(position) + 1, len(position))
    return _inverse_root((gradients[-1] - gradients[:-1]) / step, 0.25, np.inf)


def fit_normal(centre: Position, root: Root, rounds: int) -> Search[tuple[Position, Root]]:
    """Move a normal approximation from the mode toward the posterior's bulk.

    At the best normal approximation the gradient averages zero and the Hessian averages the precision. Both averages
    are taken from gradients on either side of the centre along each axis, which is exact for a normal posterior.
    """
    reach = 1.5
    for _ in range(rounds):
        _, gradients = yield centre + reach * np.vstack([root.T, -root.T, np.zeros_like(centre)])
        if not np.isfinite(gradients).all():
            break
        (ahead, behind), middle = np.split(gradients[:-1] @ root, 2), gradients[-1] @ root
        change = _inverse_root((behind - ahead) / (2 * reach), 0.25, 4.0)
        shift = change @ (middle + (ahead + behind - 2 * middle).sum(axis=0) / (2 * reach**2))
        root = root @ change
        centre = centre + root @ shift / max(1.0, float(np.linalg.norm(shift)) / 2)
    return centre, root
