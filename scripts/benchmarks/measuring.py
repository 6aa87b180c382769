"""Timing one piece of work in a process of its own, so that its memory and its compilation are its own too."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

Work = Callable[[], Any]
_SECONDS, _FEWEST, _MOST = 2.0, 3, 300


class Timing(NamedTuple):
    """Seconds for a call (the median and quartiles) and for compiling, the process's peak bytes, and any result."""

    median: float
    quartiles: tuple[float, float]
    compiling: float
    peak: float
    value: float | None

    def __str__(self) -> str:
        low, high = (1e3 * quartile for quartile in self.quartiles)
        spread = f"({low:,.2f} to {high:,.2f})"
        return (
            f"{1e3 * self.median:11,.2f} ms {spread:26} compile {self.compiling:4.1f} s  peak {self.peak / 1e9:.2f} GB"
        )


def time_calls(work: Work, fewest: int = _FEWEST) -> Timing:
    """What the first call takes beyond the others is compilation. A scalar result is kept, to compare engines."""
    import jax

    seconds: list[float] = []
    while len(seconds) <= fewest or (sum(seconds[1:]) < _SECONDS and len(seconds) < _MOST):
        began = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - began)
    low, median, high = np.quantile(seconds[1:], [0.25, 0.5, 0.75])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    value = float(result) if getattr(result, "shape", None) == () else None
    return Timing(median, (low, high), max(seconds[0] - median, 0), peak, value)


def _in_child(cores: int | None, function: Callable[..., Any], *arguments: Any) -> Any:
    if cores and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import jax

    import jaxdlm

    jaxdlm.use_devices(cores, cache=False)
    jax.config.update("jax_enable_x64", True)
    return function(*arguments)


def apart(function: Callable[..., Any], *arguments: Any, cores: int | None = 1) -> Any:
    """Call a module-level function in a new process that has this many cores, or all."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_in_child, cores, function, *arguments).result()
