"""Draws from a run of format 1 or 2. Points are joint within one block, or else share their random numbers."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float, Int, UInt32
from scipy.spatial import KDTree

from jaxdlm.dlm.problem import NOWHERE_KM, Parameters, padded
from jaxdlm.inference.batching import Batch, device_count, stack, take
from jaxdlm.legacy.kriging import Points
from jaxdlm.network.geometry import SAME_PLACE_KM, distances_km, in_space
from jaxdlm.prediction.field import Outputs, Piece, Places, PredictiveField, by_window
from jaxdlm.prediction.sampling import Reduction, at_monitors, checked, reduced, representative
from jaxdlm.support.precision import float64

_BLOCK_POINTS = (8, 32, 64, 128)
_MOST_DRAWS_AT_ONCE, _MOST_VALUES_AT_ONCE = 25, 16_000_000


class _Item(NamedTuple):
    sampled: Mapping[str, Float[Any, "windows"]]
    key: UInt32[Any, "2"]


def _over_windows(function: Any, problems: Any, item: _Item, stream: int, count: int, *others: Any) -> Any:
    """`function(problem, parameters, keys, *others)` of each window."""

    def one(inputs: tuple) -> Any:
        problem, sampled, *rest = inputs
        return function(problem, problem.fixed | sampled, *rest)

    key = jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(item.key)), stream)
    return lax.map(one, (problems, item.sampled, jax.random.split(key, (len(problems.values), count)), *others))


def _draw_monitors(problems: Any, item: _Item, count: int) -> Any:
    return _over_windows(lambda problem, p, keys: problem.sample_monitors(keys, p), problems, item, 0, count)


def _at_points(
    problems: Any, rows: Array, item: _Item, latent: Any, block: Points, reduction: Reduction, repeats: int
) -> tuple[Array, Array]:
    """Each draw at the monitors is extended `repeats` times."""
    count, power, lone = latent.values.shape[1], take(problems.power, 0), len(problems.values) == 1

    def extend(problem: Any, parameters: Parameters, keys: Array, own: Any, covariates: Array) -> Any:
        given = problem.interpolator(parameters, block._replace(covariates=covariates), own)

        def from_one(inputs: tuple[Array, Array]) -> Any:
            draw = given(inputs[0])
            return lax.map(
                lambda key: reduced(draw(key)[None], power, rows, reduction) if lone else draw(key), inputs[1]
            )

        found = lax.map(from_one, (jnp.arange(count), keys.reshape(repeats, count).T))
        return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1).reshape(-1, *leaf.shape[2:]), found)

    draws = _over_windows(extend, problems, item, 1, count * repeats, latent, block.covariates)
    return take(draws, 0) if lone else lax.map(lambda draw: reduced(draw, power, rows, reduction), draws.swapaxes(0, 1))


class LegacyField(PredictiveField):
    """`joint` says whether all points must be in one block."""

    def expect(self, places: pd.DataFrame, monitors: Int[np.ndarray, "monitors"], joint: bool) -> None:
        self.joint, self._at_monitors = joint, len(monitors) > 0
        self.values_of_a_point = len(self._windows[0].network.sites)
        fitting = next((size for size in _BLOCK_POINTS if size >= len(places)), _BLOCK_POINTS[-1])
        self._size = _BLOCK_POINTS[0] * math.ceil(len(places) / _BLOCK_POINTS[0]) if joint else fitting

    def pass_size(self, total: int, bytes_each: int, room: int) -> int:
        return total if self.joint else math.ceil(total / min(math.ceil(total * bytes_each / room), total))

    def work_bytes(self, points: int) -> int:
        size = self._size if self.joint else _BLOCK_POINTS[-1]
        return 8 * size * (80 * size + 20 * len(self.rows))

    def block(self, places: Places, size: int, joint: bool) -> Points:
        """Spare slots lie far from everything."""
        sites, table = self._windows[0].network.sites, places.table
        among = padded(distances_km(table, table), size, size, fill=NOWHERE_KM) * (1 - np.eye(size)) if joint else None
        return Points(
            padded(distances_km(sites, table), len(self._problems[0].distances), size, fill=NOWHERE_KM),
            among,
            padded(by_window(places.covariates, self._windows, self._problems[0]), None, None, size),
        )

    def rounds(
        self, outputs: Outputs, samples: int, seed: int, reusable: bool = False
    ) -> Iterator[Callable[[Points | None], np.ndarray]]:
        """For a few draws at a time, a function that gives them on (draw, period, point) at a block or the monitors.

        If the draws at the monitors are `reusable`, each may serve several samples, and only blocks can be asked for.
        """
        problems, devices, (rows, sites) = self._problems, device_count(), self._problems[0].values.shape
        each = int(np.clip(_MOST_VALUES_AT_ONCE // (len(problems) * rows * sites), 1, _MOST_DRAWS_AT_ONCE))
        repeats = self._settings.kind.repeats(problems, samples) if reusable else 1  # type: ignore[attr-defined]
        count = math.ceil(samples / (each * repeats))
        distinct, items = min(16 if sites <= 64 else 4 if sites <= 320 else 2, count), np.arange(count)
        chosen = np.minimum(items // 2 * 2 * distinct // count // 2 * 2 + items % 2, distinct - 1)
        taken = representative(self._draws, distinct)[chosen]
        keys = np.random.SeedSequence(seed).generate_state(2 * count).reshape(-1, 2)
        every, batch = (
            _Item({name: values[taken] for name, values in self._draws.items()}, keys),
            float64(Batch)(stack(problems)),
        )

        @float64
        def draws_at(some: _Item, latent: Any, left: int, block: Points | None) -> np.ndarray:
            hours, readings, blocks = stack([(outputs.rows, outputs.readings, block)] * len(some.key))
            if block is None:
                found = batch(at_monitors, hours, readings, latent, options=(outputs.reduction,))
            else:
                found = batch(_at_points, hours, some, latent, blocks, options=(outputs.reduction, repeats))
            return outputs.cut(checked(found).reshape(-1, *found[0].shape[2:])[:left])

        for first in range(0, count, devices):
            some = take(every, slice(first, first + devices))
            latent = float64(batch.hold)(_draw_monitors, some, options=(each,))
            yield partial(draws_at, some, latent, samples - first * each * repeats)

    def draws(self, places: Places, monitors: bool, outputs: Outputs, samples: int, seed: int) -> Iterator[Piece]:
        same = np.arange(len(places.table))
        if len(same) and not self._settings.kind.has_nugget(self._settings):
            space = in_space(places.table)
            same = np.array([min(close) for close in KDTree(space).query_ball_point(space, SAME_PLACE_KM)])
        distinct, slots = np.unique(same, return_inverse=True)
        groups = [distinct[first : first + self._size] for first in range(0, len(distinct), self._size or 1)]
        blocks = [
            self.block(Places(places.table.iloc[group], places.covariates[:, group]), self._size, self.joint)
            for group in groups
        ]
        reusable, done = not (self.joint or self._ahead or self._at_monitors), 0
        for draws_at in self.rounds(outputs, samples, seed, reusable) if monitors or blocks else ():
            found = {None: draws_at(None)} if monitors else {}
            if blocks:
                found[0] = np.concatenate(list(map(draws_at, blocks)), axis=2)[..., slots]  # type: ignore[index]
            for first, values in found.items():
                yield done + np.arange(len(values)), None if first is None else slice(len(slots)), values
            done += len(values)
