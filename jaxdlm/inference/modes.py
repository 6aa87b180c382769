"""Finding each problem's posterior modes from several starts, and a normal approximation around the highest."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxdlm.errors import NumericalError
from jaxdlm.inference.climbing import SAME_MODE_SDS, Peak, Search, climb, distance, fit_normal, local_root
from jaxdlm.inference.lanes import Lanes, take
from jaxdlm.inference.posterior import log_density
from jaxdlm.models.base import Problem

_FRESH_ESTIMATES = 12


class Modes(NamedTuple):
    """For each problem: the normal approximation, and where each start ended.

    `heights` are log densities below the highest, sorted, and NaN for a start that found no further mode.
    """

    centre: Float[np.ndarray, "problems coordinates"]
    root: Float[np.ndarray, "problems coordinates coordinates"]
    positions: Float[np.ndarray, "problems starts coordinates"]
    heights: Float[np.ndarray, "problems starts"]


def _value_and_gradient(problems: Problem, index: Int[Array, ""], position: Array, auxiliary: Array) -> tuple:
    problem = take(problems, index)

    def density(point: Array) -> Array:
        return log_density(problem, point, problem.estimate_evidence(problem.parameters(point), auxiliary))

    return jax.value_and_grad(density)(position)


def _anchor(problems: Problem, index: Int[Array, ""], position: Array) -> Problem:
    problem = take(problems, index)
    return problem.anchored(problem.parameters(position))


@jax.jit
def _starts(problems: Problem, keys: UInt32[Array, "problems starts 2"]) -> Float[Array, "problems starts coordinates"]:
    def own(problem: Problem, own_keys: Array) -> Array:
        return jax.vmap(problem.scatter)(jax.random.wrap_key_data(own_keys)).at[0].set(problem.centre())

    return jax.vmap(own)(problems, keys)


def anchored(problems: Problem, positions: Float[np.ndarray, "problems coordinates"]) -> Problem:
    """The stack of problems, each anchored at its position."""
    if take(problems, 0).auxiliary_size == 0:
        return problems
    return Lanes(problems)(_anchor, np.arange(len(positions)), positions)


def _drive(
    lanes: Lanes, auxiliary: np.ndarray, searches: Sequence[tuple[int, Search]]
) -> Generator[int, None, list[Any]]:
    """Run searches, each for the problem of its index, side by side. Yields how many gradients each round took."""
    results: list[Any] = [None] * len(searches)
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = searches[number][1].send(answer)
            except StopIteration as finished:
                results[number] = finished.value
        if not asked:
            return results
        counts = [len(positions) for positions in asked.values()]
        indices = np.repeat([searches[number][0] for number in asked], counts)
        arguments = (indices, np.concatenate(list(asked.values())), auxiliary[indices])
        found = map(np.concatenate, zip(*lanes.rounds(_value_and_gradient, *arguments), strict=True))
        parts = (np.split(part, np.cumsum(counts)[:-1]) for part in found)
        answers = dict(zip(asked, zip(*parts, strict=True), strict=True))
        yield len(indices)


def _mean_gradient(
    lanes: Lanes,
    positions: Float[np.ndarray, "problems coordinates"],
    auxiliary: Float[np.ndarray, "problems estimates auxiliary"],
) -> Float[np.ndarray, "problems coordinates"]:
    indices = np.repeat(np.arange(len(positions)), auxiliary.shape[1])
    rounds = lanes.rounds(_value_and_gradient, indices, positions[indices], np.concatenate(auxiliary))
    return np.concatenate([gradients for _, gradients in rounds]).reshape(*auxiliary.shape[:2], -1).mean(axis=1)


def _first_climb(start: np.ndarray) -> Search[Peak]:
    root = yield from local_root(start)
    return (yield from climb(start, root, tolerance=2.0))


def _polish(start: np.ndarray) -> Search[tuple[Peak, np.ndarray]]:
    root = yield from local_root(start)
    peak = yield from climb(start, root, tolerance=0.02)
    if distance(start, peak.position, root) > SAME_MODE_SDS:
        root = yield from local_root(peak.position)
    return peak, root


def _distinct(peaks: Sequence[Peak], root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ordered = sorted(peaks, key=lambda peak: -peak.log_density)
    kept = ordered[:1]
    for peak in ordered[1:]:
        if peak.settled and all(distance(peak.position, other.position, root) > SAME_MODE_SDS for other in kept):
            kept.append(peak)
    spare = (0, len(peaks) - len(kept))
    return (
        np.pad([peak.position for peak in kept], (spare, (0, 0))),
        np.pad([peak.log_density - kept[0].log_density for peak in kept], spare, constant_values=np.nan),
    )


def find_modes(problems: Problem, generators: Sequence[np.random.Generator]) -> Generator[int, None, Modes]:
    """Climb from a first guess and from scattered starts. `problems` is a stack, with one generator each."""
    first = take(problems, 0)
    keys = np.stack([rng.integers(2**32, size=(first.starts, 2), dtype=np.uint32) for rng in generators])
    auxiliary = np.stack([rng.standard_normal(first.auxiliary_size) for rng in generators])
    starts = np.asarray(_starts(problems, keys))

    anchor = starts[:, 0]
    lanes = Lanes(anchored(problems, anchor))
    rough = yield from _drive(lanes, auxiliary, list(enumerate(map(_first_climb, anchor))))
    if not all(np.isfinite(peak.log_density) for peak in rough):
        raise NumericalError(
            "The likelihood is not finite at the starting values, because a covariance matrix is singular. "
            "Check the fixed parameters, and whether sites are almost at one point."
        )
    anchor = np.stack([peak.position for peak in rough])
    lanes = Lanes(anchored(problems, anchor))
    best = yield from _drive(lanes, auxiliary, list(enumerate(map(_polish, anchor))))

    others = [
        (index, climb(start, root, tolerance=0.01, known=peak))
        for index, (peak, root) in enumerate(best)
        for start in starts[index, 1:]
    ]
    ends = yield from _drive(lanes, auxiliary, others)
    peaks = [[peak, *ends[index * (first.starts - 1) :][: first.starts - 1]] for index, (peak, _) in enumerate(best)]

    def approximate(index: int) -> Search[tuple[np.ndarray, ...]]:
        peak, root = best[index]
        highest = max(peaks[index], key=lambda end: end.log_density)
        if distance(highest.position, peak.position, root) > SAME_MODE_SDS:
            peak, root = yield from _polish(highest.position)
            peaks[index] = [peak if end is highest else end for end in peaks[index]]
        centre, fitted = yield from fit_normal(peak.position, root, rounds=2)
        return centre, fitted, *_distinct(peaks[index], root)

    found = yield from _drive(lanes, auxiliary, [(index, approximate(index)) for index in range(len(best))])
    modes = Modes(*map(np.stack, zip(*found, strict=True)))
    if first.auxiliary_size == 0:
        return modes
    # The searches saw one estimate of the likelihood, whose slope is off by a nearly constant amount.
    fresh = np.stack([rng.standard_normal((_FRESH_ESTIMATES, first.auxiliary_size)) for rng in generators])
    seen = _mean_gradient(lanes, modes.centre, auxiliary[:, None])
    error = _mean_gradient(Lanes(anchored(problems, modes.centre)), modes.centre, fresh) - seen
    yield len(generators) * (1 + _FRESH_ESTIMATES)
    return modes._replace(centre=modes.centre + (modes.root @ modes.root.mT @ error[..., None])[..., 0])
