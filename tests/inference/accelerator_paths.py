"""The programs that an accelerator would run, tried on a CPU. `python -m tests.inference.accelerator_paths`.

It fits and predicts as usual, and records a call of every function that items run. It then tells the package
that the backend is a GPU, runs each call again with all its items under one `vmap`, and lowers that for CUDA.
"""

import gc
import json
import re
import warnings
from unittest import mock

import jax
import numpy as np
import psutil
from jax.sharding import Mesh

import jaxdlm
from jaxdlm import core, dlm
from jaxdlm.inference import batching
from jaxdlm.prediction import sampling
from jaxdlm.statespace import spectral_gaps
from tests import reference

# A batched LAPACK call holds a thread of XLA's pool while it waits for others, so it cannot deadlock a pool this large.
THREADS = 64
MODELS = ("paper", "stationary", "composed")
_PORTABLE = re.compile(r"cu(solver|blas|sparse|da)?_|Sharding$|SPMD|xla\.sdy\.")


def obstacles(jitted, *arguments, platform="cuda"):
    """What keeps a function off a GPU: calls to anything but CUDA's libraries, or the reason that it has no export."""
    try:
        module = jax.export.export(jitted, platforms=[platform])(*arguments).mlir_module()
    except (NotImplementedError, ValueError) as refusal:
        return [str(refusal)]
    return sorted({target for target in re.findall(r'custom_call @"?([\w.$]+)', module) if not _PORTABLE.match(target)})


def difference(found, expected):
    """The largest, relative to the size of its array. Entries that are not finite must be the same."""
    worst = 0.0
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
        finite = np.isfinite(theirs)
        if not np.array_equal(np.where(np.isfinite(ours), 0, ours), np.where(finite, 0, theirs), equal_nan=True):
            return np.inf
        worst = max(worst, np.abs(ours[finite] - theirs[finite]).max(initial=0) / np.abs(theirs[finite]).max(initial=1))
    return worst


def looped_calls(model):
    """Of a fit in windows of unequal length, with gaps, and its predictions at a monitor and between monitors."""
    calls, sharded = {}, batching._sharded

    def recording(mesh, *identity):
        def record(*arguments):
            results = sharded(mesh, *identity)(*arguments)
            if identity not in calls or calls[identity][0][1].sum() < 2:
                calls[identity] = jax.tree.map(np.array, (arguments, results))
            return results

        return record

    network = reference.small_network(90, 4)
    points = network.sites.iloc[:2].set_axis(["s0", "between"]) + np.array([[0], [3]])
    with (
        mock.patch.object(batching, "_sharded", recording),
        mock.patch.object(batching, "vectorised", lambda light: False),
        mock.patch.object(sampling, "device_count", lambda: 2),  # Two items in each call.
    ):
        run = jaxdlm.fit(network, model=model, window="48h", chains=2, warmup=2, draws=8, check=False)
        run.sample(points, samples=50)
    return calls


def sweep(problem, key):
    return core.gibbs_sweep(key, core.gibbs_init(problem), problem, 0.1)[0]


def gradient(problem, key):
    return jax.grad(lambda position: problem.evidence(problem.parameters(position)).log_likelihood())(problem.centre())


def pure_draw(problem, key):
    position = core.initial_position(problem)
    given = core.condition(key, problem, core.constrain(problem, position))
    places = core.places(network := reference.small_network(24, 3), network.sites + 5)
    return jax.grad(core.log_density, 1)(problem, position), core.draw_at(key, problem, given, places)


_COMPOSED = dlm.Trend() + dlm.Cycle(24, across=dlm.Field(dlm.matern32)) + dlm.Noise()
# The paper's model has engines that a small fit does not reach. These are only lowered.
_OTHER_ENGINES = {
    "sitewise": (sweep, 64, {}),
    "parallel in time": (gradient, 3, {"sampler": "marginal", "parallel_in_time": True}),
}


def on_a_gpu(model, calls):
    """How far each call's results are from the loop's, and the obstacles to each program."""
    differences, found = {}, {}
    for number, ((function, options, *_), (arguments, looped)) in enumerate(calls.items()):
        program = batching._sharded(
            Mesh(jax.devices()[:1], ("items",)), function, options, batching.vectorised(), False, False
        )
        name, wanted = f"{function.__name__} {number}", arguments[1]
        assert batching.vectorised() and len(wanted) > 1
        differences[name] = difference(*batching.take((jax.device_get(program(*arguments)), looped), wanted))
        found[name] = obstacles(program, *arguments)
    for name, (function, sites, options) in _OTHER_ENGINES.items() if model == "paper" else ():
        problem = core.problem(reference.small_network(24, sites), model=model, **options)
        found[name] = obstacles(jax.jit(jax.vmap(function, (None, 0))), problem, jax.random.split(jax.random.key(0)))
    if model == "composed":
        problem = core.problem(reference.small_network(24, 3), model=_COMPOSED)
        found["pure"] = obstacles(jax.jit(pure_draw), problem, jax.random.key(0))
    return differences, found


def main():
    gc.set_threshold(50_000)
    jaxdlm.use_devices(1)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    spectral_gaps.TOLERANCE = 1e-10  # Otherwise a difference in rounding can end the iterations a step sooner.
    warnings.simplefilter("ignore", jaxdlm.JaxdlmWarning)
    calls = {name: looped_calls(_COMPOSED if name == "composed" else name) for name in MODELS}
    assert psutil.Process().num_threads() > THREADS, "XLA no longer sizes its pool by PJRT_NPROC"
    jax.clear_caches()
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        print(json.dumps({name: on_a_gpu(name, own) for name, own in calls.items()}))


if __name__ == "__main__":
    main()
