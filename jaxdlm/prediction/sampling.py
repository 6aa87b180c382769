"""Joint predictive draws of a metric, a few at a time.

A lane takes one draw of the parameters, draws the states at the monitors a few times given the readings alone, and
extends each to blocks of points. States are never kept, and windows are joined before the metric is computed.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from jaxdlm.errors import NumericalError
from jaxdlm.inference.lanes import Lanes, stack
from jaxdlm.models.base import Parameters, Points, Problem
from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.prediction.metrics import METRICS, Calendar

# Each draw of the parameters costs a factorisation, so several draws of the states share one. On a large
# network it costs seconds, and the parameters are known too well for their spread to matter.
_PARAMETER_DRAWS, _PARAMETER_DRAWS_IF_LARGE, _LARGE_NETWORK = 40, 4, 100
_MOST_VALUES_IN_A_LANE = 16_000_000


class Reduction(NamedTuple):
    """How draws on the model's scale become the metric."""

    transform: str
    metric: str
    calendar: Calendar


class Timeline(NamedTuple):
    """The windows, and how their rows make one series.

    Attributes:
        problems: one for each window, padded to equally many rows.
        draws: of every sampled parameter.
        rows: which of the windows' rows, laid end to end, make up the series.
        readings: of the series, in their own units. They stand in for draws wherever they are known.
        periods: which of the metric's periods to keep.
    """

    problems: Sequence[Problem]
    draws: Mapping[str, Float[np.ndarray, "draws windows"]]
    rows: Int[np.ndarray, "hours"]
    readings: Float[np.ndarray, "hours sites"]
    periods: Int[np.ndarray, "periods"]


def _lane(
    shared: tuple[Problem, Points | None, Array, Array, Array, Array],
    key_data: UInt32[Array, "2"],
    sampled: Parameters,
    reduction: Reduction,
    count: int,
    at_monitors: bool,
) -> tuple[Array | None, Array | None, Array]:
    problems, points, block_numbers, rows, readings, periods = shared
    state_key, point_key = jax.random.split(jax.random.wrap_key_data(key_data))
    windows = len(problems.values)

    def over_windows(function: Any, key: PRNGKeyArray, *others: Any) -> Any:
        """Each window's result, with the draws on its second axis."""

        def one(inputs: tuple) -> Any:
            problem, own, keys, *rest = inputs
            return function(problem, problem.fixed | own, keys, *rest)

        return lax.map(one, (problems, sampled, jax.random.split(key, (windows, count)), *others))

    def reduce(values: Float[Array, "windows draws hours places"], known: Array | None = None) -> tuple[Array, Array]:
        def one(draw: Array) -> tuple[Array, Array]:
            series = TRANSFORMS[reduction.transform].back(draw.reshape(-1, draw.shape[-1])[rows])
            merged = series if known is None else jnp.where(jnp.isnan(known), series, known)
            return METRICS[reduction.metric].compute(merged, reduction.calendar)[periods], jnp.isfinite(series).all()

        return lax.map(one, values.swapaxes(0, 1))

    latent = over_windows(lambda problem, parameters, keys: problem.sample_monitors(keys, parameters), state_key)

    def one_block(inputs: tuple[Array, Points]) -> tuple[Array, Array]:
        number, block = inputs

        def interpolate(problem: Problem, parameters: Parameters, keys: Array, own: Any, covariates: Array) -> Array:
            extend = problem.interpolator(parameters, block._replace(covariates=covariates))
            return lax.map(lambda draw: extend(*draw), (keys, own))

        return reduce(over_windows(interpolate, jax.random.fold_in(point_key, number), latent, block.covariates))

    monitors, monitors_finite = reduce(latent.values, readings) if at_monitors else (None, jnp.array(True))
    others, others_finite = (None, jnp.array(True)) if points is None else lax.map(one_block, (block_numbers, points))
    return monitors, others, monitors_finite.all() & others_finite.all()


def sample_metric(
    timeline: Timeline,
    reduction: Reduction,
    blocks: Points | None,
    at_monitors: bool,
    samples: int,
    seed: int,
    first_block: int = 0,
    parameter_draws: int | None = None,
) -> Iterator[Float[np.ndarray, "draws periods places"]]:
    """`samples` draws in batches: at the monitors if asked, then at each block's points.

    Args:
        blocks: stacked on a first axis, with covariates on (block, window, hour, point, covariate). Draws are joint
            within a block. Blocks share the monitors' states, and are independent given those.
        first_block: numbers the blocks, so that calls with one seed share their states but not their noise.
        parameter_draws: how many to spread the samples over, if memory allows.
    """
    hours, sites = timeline.problems[0].values.shape
    wanted = parameter_draws or (_PARAMETER_DRAWS if sites <= _LARGE_NETWORK else _PARAMETER_DRAWS_IF_LARGE)
    places = 0 if blocks is None else blocks.among.shape[1]
    room = _MOST_VALUES_IN_A_LANE // (len(timeline.problems) * hours * max(sites, places // 2))
    count = int(np.clip(-(-samples // wanted), 1, np.clip(room, 1, 25)))
    batches = -(-samples // count)
    keys = np.random.SeedSequence(seed).generate_state(2 * batches).reshape(-1, 2)
    sampled = {
        name: draws[((np.arange(batches) + 0.5) * len(draws) / batches).astype(int)]
        for name, draws in timeline.draws.items()
    }
    numbers = first_block + np.arange(0 if blocks is None else len(blocks.among))
    lanes = Lanes((stack(timeline.problems), blocks, numbers, timeline.rows, timeline.readings, timeline.periods))

    for monitors, others, finite in lanes.rounds(_lane, keys, sampled, options=(reduction, count, at_monitors)):
        if not finite.all():
            raise NumericalError(
                "A predictive draw is not finite: a covariance matrix is singular, or the draw overflowed. "
                "Check the fixed parameters, and whether points or sites are almost at one position."
            )
        parts = ([] if monitors is None else [monitors]) + ([] if others is None else list(others.swapaxes(0, 1)))
        batch = np.concatenate(parts, axis=-1)
        batch = batch.reshape(-1, *batch.shape[2:])[:samples]
        samples -= len(batch)
        yield batch
