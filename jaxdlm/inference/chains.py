"""Running the chains of a stack of problems in short bursts, between which the caller can report and save."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, UInt32

from jaxdlm.errors import NumericalError
from jaxdlm.inference.lanes import Lanes, agree, stack, take
from jaxdlm.inference.modes import Modes
from jaxdlm.inference.samplers import Arrays, Sampler, problems_for_sampling
from jaxdlm.models.base import Problem

_BURST_SECONDS = 1.0
_LONGEST_BURST = 250


class Schedule(NamedTuple):
    """How much to sample."""

    chains: int
    warmup: int
    draws: int
    seed: int


class Snapshot(NamedTuple):
    """All that is needed to go on. Arrays have the axes (problem, chain), and `records` then has iterations."""

    iteration: int
    chains: Arrays
    records: Arrays
    modes: Modes | None


def _burst(
    problems: Problem,
    index: Int[Array, ""],
    key_data: UInt32[Array, "2"],
    chain: Arrays,
    span: Int[Array, "3"],
    sampler: Sampler,
) -> tuple[Arrays, Arrays]:
    """Each iteration's key depends on its number alone, so draws do not depend on where bursts end."""
    problem, key = take(problems, index), jax.random.wrap_key_data(key_data)
    first, count, warmup = span

    @jax.jit
    def iterate(chain: Arrays, iteration: Array) -> tuple[Arrays, Arrays]:
        return sampler.iterate(jax.random.fold_in(key, iteration), chain, problem, iteration, iteration < warmup)

    def body(offset: Array, carry: tuple[Arrays, Arrays]) -> tuple[Arrays, Arrays]:
        chain, record = iterate(carry[0], first + offset)
        return chain, {name: column.at[offset].set(record[name]) for name, column in carry[1].items()}

    records = {name: jnp.zeros(_LONGEST_BURST) for name in iterate.eval_shape(chain, first)[1]}
    return lax.fori_loop(jnp.zeros_like(count), count, body, (chain, records))


def run_chains(
    problems: Sequence[Problem], sampler: Sampler, schedule: Schedule, resumed: Snapshot | None = None
) -> Iterator[Snapshot | int]:
    """Yields counts of gradients while the chains are prepared, then a snapshot after every burst."""
    stacked, shape = stack(problems), (len(problems), schedule.chains)
    seeds = [seed.spawn(2) for seed in np.random.SeedSequence(schedule.seed).spawn(len(problems))]
    keys = np.concatenate([seed.generate_state(2 * schedule.chains).reshape(-1, 2) for _, seed in seeds])
    snapshot = resumed
    if snapshot is None:
        chains, modes = yield from sampler.start(stacked, [np.random.default_rng(s) for s, _ in seeds], schedule.chains)
        snapshot = Snapshot(0, chains, {}, modes)
    yield snapshot

    lanes = Lanes(problems_for_sampling(stacked, snapshot.modes), len(problems[0].distances) <= sampler.light_sites)
    indices = np.repeat(np.arange(len(problems)), schedule.chains)
    total, count = schedule.warmup + schedule.draws, 1
    while snapshot.iteration < total:
        count = min(count, (schedule.warmup if snapshot.iteration < schedule.warmup else total) - snapshot.iteration)
        spans = np.tile([snapshot.iteration, count, schedule.warmup], (len(keys), 1))
        flat = {name: values.reshape(len(keys), *values.shape[2:]) for name, values in snapshot.chains.items()}
        began = time.perf_counter()
        results = lanes(_burst, indices, keys, flat, spans, options=(sampler,))
        pace = (time.perf_counter() - began) / count
        chains, latest = jax.tree.map(lambda values: values.reshape(*shape, *values.shape[1:]), results)
        if not np.isfinite(latest["log_likelihood"][..., :count]).all():
            raise NumericalError(
                f"The likelihood was not finite near iteration {snapshot.iteration + 1}, because a covariance matrix "
                "is singular. Check the fixed parameters, and whether sites are almost at one point."
            )
        for name in sampler.pooled if snapshot.iteration + count == schedule.warmup else ():
            chains[name][:] = chains[name].mean(axis=1, keepdims=True)
        records = {
            name: np.concatenate([snapshot.records.get(name, values[..., :0]), values[..., :count]], axis=2)
            for name, values in latest.items()
        }
        snapshot = Snapshot(snapshot.iteration + count, chains, records, snapshot.modes)
        yield snapshot
        count = agree(int(np.clip(_BURST_SECONDS / pace, 1, _LONGEST_BURST)))
