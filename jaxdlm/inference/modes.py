"""Finding each problem's posterior modes from several starts, and a normal approximation around the highest."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxdlm.errors import NumericalError
from jaxdlm.inference.anchors import anchored
from jaxdlm.inference.climbing import SAME_MODE_SDS, Answer, Local, Peak, Question, Search, climb, distance, explore
from jaxdlm.inference.importance import LEAST_EFFICIENCY, check_normal, check_size, unchecked_normal
from jaxdlm.inference.lanes import Lanes, take
from jaxdlm.inference.posterior import log_density
from jaxdlm.models.base import Problem

# A guess at the posterior standard deviation of a coordinate that the first climb held.
_ROUGH_SD = 0.2


class Modes(NamedTuple):
    """For each problem: the fields of `importance.Normal`, then where each start ended.

    `heights` are log densities below the highest, sorted, and NaN for a start that found no further mode.
    """

    centre: Float[np.ndarray, "problems coordinates"]
    root: Float[np.ndarray, "problems coordinates coordinates"]
    efficiency: Float[np.ndarray, "problems"]
    acceptance: Float[np.ndarray, "problems"]
    evidence: Float[np.ndarray, "problems 3"]
    evidence_slopes: Float[np.ndarray, "problems coordinates 3"]
    positions: Float[np.ndarray, "problems starts coordinates"]
    heights: Float[np.ndarray, "problems starts"]

    @classmethod
    def none(cls, problems: int) -> "Modes":
        """For problems that have no coordinates."""
        return cls(*(np.zeros((problems, *rest)) for rest in [(0,), (0, 0), (), (), (3,), (0, 3), (1, 0), (1,)]))


def _answer(problems: Problem, index: Int[Array, ""], position: Array, auxiliary: Array) -> tuple[Array, Array, Array]:
    problem = take(problems, index)

    def density(point: Array) -> tuple[Array, Array]:
        evidence = problem.estimate_evidence(problem.parameters(point), auxiliary)
        return log_density(problem, point, evidence), jnp.array(evidence)

    (height, evidence), gradient = jax.value_and_grad(density, has_aux=True)(position)
    return height, gradient, evidence


@jax.jit
def _starts(problems: Problem, keys: UInt32[Array, "problems more 2"]) -> Float[Array, "problems 1+more coordinates"]:
    def own(problem: Problem, own_keys: Array) -> Array:
        more = [jax.vmap(problem.scatter)(jax.random.wrap_key_data(own_keys))] if len(own_keys) else []
        return jnp.vstack([problem.centre(), *more])

    return jax.vmap(own)(problems, keys)


def _drive(
    lanes: Lanes, auxiliary: np.ndarray, searches: Sequence[tuple[int, Search]]
) -> Generator[int, None, list[Any]]:
    """Run searches, each for the problem of its index, side by side. Yields how many gradients it has just taken."""
    results: list[Any] = [None] * len(searches)
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while True:
        asked: dict[int, Question] = {}
        for number, answer in answers.items():
            try:
                asked[number] = searches[number][1].send(answer)
            except StopIteration as finished:
                results[number] = finished.value
        if not asked:
            return results
        owners = [np.full(len(question.positions), searches[number][0]) for number, question in asked.items()]
        shocks = [
            auxiliary[owner] if question.auxiliary is None else question.auxiliary
            for owner, question in zip(owners, asked.values(), strict=True)
        ]
        positions, rounds = [question.positions for question in asked.values()], []
        for found in lanes.rounds(_answer, *map(np.concatenate, (owners, positions, shocks))):
            rounds.append(found)
            yield len(found[0])
        ends = np.cumsum([len(owner) for owner in owners])[:-1]
        parts = (np.split(np.concatenate(part), ends) for part in zip(*rounds, strict=True))
        answers = {number: Answer(*own) for number, *own in zip(asked, *parts, strict=True)}


def _first_climb(start: np.ndarray, held: Bool[np.ndarray, "coordinates"]) -> Search[Peak]:
    near = yield from explore(start, ~held)
    peak = yield from climb(start, near.root, tolerance=10.0)
    return peak._replace(root=peak.root + _ROUGH_SD * np.diag(held))


def _polish(start: np.ndarray) -> Search[tuple[Peak, Local]]:
    near = yield from explore(start)
    peak = yield from climb(start, near.root, tolerance=0.1)
    if distance(start, peak.position, near.root) > SAME_MODE_SDS:
        near = yield from explore(peak.position)
    return peak, near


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


def usual_gradients(problem: Problem, checked: bool) -> int | None:
    """About how many gradients `find_modes` takes of a long series. Those of a short one vary too much to say."""
    size = len(problem.coordinates)
    return round(3.5 * size) + checked * check_size(size) if problem.auxiliary_size else None


def find_modes(
    problems: Problem, generators: Sequence[np.random.Generator], checked: bool = True
) -> Generator[int, None, Modes]:
    """Climb from a first guess and from scattered starts. `problems` is a stack, with one generator each.

    The approximation of a short series is checked even if `checked` is false. With few sites, noise in the estimated
    likelihood can both shift the mode and fail the check. Both are then done again with the exact likelihood.
    """
    first = take(problems, 0)
    more = first.starts - 1
    keys = np.stack([rng.integers(2**32, size=(more, 2), dtype=np.uint32) for rng in generators])
    auxiliary = np.stack([rng.standard_normal(first.auxiliary_size) for rng in generators])
    starts = np.asarray(_starts(problems, keys))

    lanes, held = Lanes(anchored(problems, starts[:, 0])), np.isin(first.coordinates, first.need_a_near_anchor)
    rough = yield from _drive(lanes, auxiliary, list(enumerate(_first_climb(start, held) for start in starts[:, 0])))
    if not all(np.isfinite(peak.log_density) for peak in rough):
        raise NumericalError(
            "The likelihood is not finite at the starting values, because a covariance matrix is singular. "
            "Check the fixed parameters, and whether sites are almost at one point."
        )
    lanes = Lanes(anchored(problems, np.stack([peak.position for peak in rough])))
    near = yield from _drive(lanes, auxiliary, list(enumerate(climb(own.position, own.root, 0.3) for own in rough)))
    lanes = Lanes(anchored(problems, np.stack([peak.position for peak in near])))
    best = yield from _drive(lanes, auxiliary, list(enumerate(_polish(peak.position) for peak in near)))

    others = [
        (index, climb(start, around.root, tolerance=0.01, known=peak))
        for index, (peak, around) in enumerate(best)
        for start in starts[index, 1:]
    ]
    ends = yield from _drive(lanes, auxiliary, others)
    peaks = [[peak, *ends[index * more : (index + 1) * more]] for index, (peak, _) in enumerate(best)]

    def approximate(index: int) -> Search[Modes]:
        peak, around = best[index]
        highest = max(peaks[index], key=lambda end: end.log_density)
        if distance(highest.position, peak.position, around.root) > SAME_MODE_SDS:
            peak, around = yield from _polish(highest.position)
            peaks[index] = [peak if end is highest else end for end in peaks[index]]
        if checked or not first.auxiliary_size:
            normal = yield from check_normal(peak.position, around.root, first.auxiliary_size, generators[index])
        else:
            normal = unchecked_normal(peak.position, around)
        return Modes._make([*normal, *_distinct(peaks[index], around.root)])

    def afresh(index: int) -> Search[Modes]:
        best[index] = yield from _polish(best[index][0].position)
        peaks[index][0] = best[index][0]
        return (yield from approximate(index))

    found = yield from _drive(lanes, auxiliary, [(index, approximate(index)) for index in range(len(best))])
    failed = [index for index, own in enumerate(found) if own.efficiency < LEAST_EFFICIENCY]
    if failed and first.auxiliary_size and first.affords_exact_evidence:
        exact = yield from _drive(Lanes(problems), auxiliary, [(index, afresh(index)) for index in failed])
        for index, own in zip(failed, exact, strict=True):
            found[index] = own
    return Modes(*map(np.stack, zip(*found, strict=True)))
