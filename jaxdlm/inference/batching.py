"""Running one function for many chains, windows or folds: vectorised within a device and sharded across devices.

Each chain, window or fold is an item of a batch.

Arguments and results are NumPy arrays, whole on every process. That keeps checkpoints and decisions simple, and costs
little, because a call carries seconds of work.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool

from jaxdlm.statespace.linalg import batches_safely


def _compiler_options(lengthy: bool) -> dict[str, str | int]:
    """For XLA on CPU. docs/architecture.md says when to look at them again."""
    if jax.default_backend() != "cpu":
        return {}
    # A transpose that is folded into a product sends it to Eigen's threaded kernel. That is slow, and with several
    # devices on jaxlib 0.10.2 it gave a wrong block of a large product, without any error.
    # The second pass would remove optimisation barriers before the fusions that they are there to stop.
    options: dict[str, str | int] = {"xla_disable_hlo_passes": "transpose-folding,cse_barrier_expander"}
    # The older code generator compiles in half the time, and its code is as fast here.
    if jaxlib.version.__version_info__ < (0, 11):
        parts = min(device_count(), 2)
        options |= {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": parts}
    # A third less time to compile is worth a tenth more time to run, unless the work is lengthy.
    if not lengthy and not jax.config.values["jax_disable_most_optimizations"]:
        options |= {"xla_backend_optimization_level": 1}
    return options


def device_count() -> int:
    """How many items run side by side, in all processes."""
    return len(jax.devices())


def stack(trees: Sequence[Any]) -> Any:
    """Pytrees of one structure as one pytree, with a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def take(tree: Any, index: Any) -> Any:
    """Index the first axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def agree(number: int) -> int:
    """The first process's value, for decisions that depend on a clock."""
    return number if jax.process_count() == 1 else int(multihost_utils.broadcast_one_to_all(np.int32(number)))


def vectorised(light: bool = False) -> bool:
    """Whether a device's items run under `vmap`. On CPU that pays only for `light` items; the others take turns."""
    return jax.default_backend() != "cpu" or (light and batches_safely())


def items_at_once(items: int, light: bool) -> int:
    """How many of so many items hold working memory on this machine at one time."""
    on_each = math.ceil(items / device_count())
    busy_devices = min(device_count() // jax.process_count(), math.ceil(items / on_each))
    return busy_devices * (on_each if vectorised(light) else 1)


def unless_spare(wanted: Bool[Array, ""], work: Callable[[Any], Any], arguments: Any) -> Any:
    """The work's result, or zeros at no cost. Under `jit`, its shapes and the branch come from a single trace."""
    traced = jax.jit(work)
    shapes = traced.eval_shape(arguments)
    return jax.lax.cond(
        wanted, traced, lambda _: jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes), arguments
    )


@cache
def _sharded(
    mesh: Mesh, function: Callable[..., Any], options: tuple, vectorise: bool, gather: bool, lengthy: bool
) -> Callable[..., Any]:
    def on_device(shared: Any, wanted: Bool[Array, "items"], arguments: tuple) -> Any:
        def item(own: tuple) -> Any:
            return function(shared, *own, *options)

        if mesh.size == 1:
            return jax.vmap(item)(arguments) if vectorise else jax.lax.map(item, arguments)
        if vectorise:
            return unless_spare(wanted.any(), jax.vmap(item), arguments)
        return jax.lax.map(lambda own: unless_spare(own[0], item, own[1]), (wanted, arguments))

    whole, split = PartitionSpec(), PartitionSpec("items")
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=(whole, split, split), out_specs=split, check_vma=False)
    gathered = NamedSharding(mesh, whole) if gather else None
    return jax.jit(sharded, out_shardings=gathered, compiler_options=_compiler_options(lengthy))


class Held(NamedTuple):
    """Results that are still on their devices, and how many items they have."""

    tree: Any
    items: int


class Batch:
    """Calls `function(shared, *arguments of one item, *options)` for every item.

    `shared` is a pytree that every item sees, and is copied to the devices once. `lengthy` work, which may run for
    minutes, is compiled with more care.
    """

    def __init__(self, shared: Any, light: bool = False, lengthy: bool = False) -> None:
        self._mesh = Mesh(np.array(jax.devices()), ("items",))
        self._vectorise, self._lengthy = vectorised(light), lengthy
        self._shared = self._place(shared, PartitionSpec())

    def _place(self, tree: Any, spec: PartitionSpec) -> Any:
        def place(leaf: Any) -> jax.Array:
            array = np.asarray(leaf)
            return jax.make_array_from_callback(array.shape, NamedSharding(self._mesh, spec), array.__getitem__)

        return jax.tree.map(place, tree)

    def _run(
        self, function: Callable[..., Any], arguments: tuple, options: tuple, gather: bool, least: int = 1
    ) -> Held:
        """Every device gets equally many slots, and the spare ones do no work.

        They stay in the mesh, so that all the processes of a job make the same calls, and fewer items need no new
        compilation.
        """
        count = len(jax.tree.leaves([own for own in arguments if not isinstance(own, Held)])[0])
        slots, split = (
            np.arange(math.ceil(max(count, least) / self._mesh.size) * self._mesh.size),
            PartitionSpec("items"),
        )
        placed = tuple(
            own.tree if isinstance(own, Held) else self._place(take(own, np.minimum(slots, count - 1)), split)
            for own in arguments
        )
        identity = (function, options, self._vectorise, gather and jax.process_count() > 1, self._lengthy)
        run, wanted = _sharded(self._mesh, *identity), self._place(slots < count, split)
        return Held(run(self._shared, wanted, placed), count)

    def __call__(self, function: Callable[..., Any], *arguments: Any, options: tuple = (), least: int = 1) -> Any:
        """`options` must be hashable, and each new value compiles. Any number of items up to `least` compiles once."""
        results = self._run(function, arguments, options, True, least)
        return jax.tree.map(lambda leaf: np.array(leaf)[: results.items], results.tree)

    def hold(self, function: Callable[..., Any], *arguments: Any, options: tuple = ()) -> Held:
        """Like a call, but the results stay on their devices, to be an argument of a later call for the same items."""
        return self._run(function, arguments, options, gather=False)

    def rounds(
        self, function: Callable[..., Any], *arguments: Any, size: int = 1, options: tuple = ()
    ) -> Iterator[Any]:
        """Like a call, but `size` items at a time, rounded up to fill the devices. Any number compiles once."""
        count, size = len(jax.tree.leaves(arguments)[0]), self._mesh.size * math.ceil(size / self._mesh.size)
        for first in range(0, count, size):
            yield self(function, *take(arguments, slice(first, first + size)), options=options, least=size)
