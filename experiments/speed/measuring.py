"""Timing one piece of work in a process of its own, so that its memory and its compilation are its own too."""

import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Work = Callable[[], Any]
_TURN_SECONDS, _MOST_SECONDS = 0.1, 3.0
_RSS_BYTES = 1 if sys.platform == "darwin" else 1024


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


def peak_bytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RSS_BYTES


class Outcome(NamedTuple):
    """Of a command: its seconds, peak bytes, exit status and output. One that was cut off has no status."""

    seconds: float
    peak: float
    status: int | None
    messages: str
    converged: bool = True


def time_command(command: Sequence[str], folder: Path, environment: Mapping[str, str], limit: float) -> Outcome:
    """Run it in the folder, where it leaves `log.txt`, and end it after `limit` seconds."""
    log, began = folder / "log.txt", time.perf_counter()
    with (
        log.open("w") as file,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=file, stderr=file) as process,
    ):
        try:
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0] and time.perf_counter() - began < limit:
                time.sleep(0.02)
        except KeyboardInterrupt:
            process.kill()
            raise
        seconds = time.perf_counter() - began
        status: int | None = os.waitstatus_to_exitcode(ended[1])
        if not ended[0]:
            os.kill(process.pid, signal.SIGKILL)
            ended, seconds, status = os.wait4(process.pid, 0), limit, None
    return Outcome(seconds, ended[2].ru_maxrss * _RSS_BYTES, status, log.read_text(errors="replace"))


def _start(cores: int | None) -> None:
    if cores and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import jax

    import jaxdlm

    jaxdlm.use_devices(cores, cache=False)
    jax.config.update("jax_enable_x64", True)


def _process(cores: int | None) -> ProcessPoolExecutor:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start, (cores,))


def apart(function: Callable[..., Any], *arguments: Any, cores: int | None = 1) -> Any:
    """Call a module-level function in a new process that has this many cores, or all."""
    with _process(cores) as process:
        return process.submit(function, *arguments).result()


_prepared: dict[str, Work] = {}


def _take_turn(name: str, prepare: Callable[[], Work]) -> tuple[list[float], float, float | None]:
    """Seconds for each call of one turn, the peak bytes so far, and any scalar result. The first compiles."""
    import jax

    first = name not in _prepared
    if first:
        _prepared[name] = prepare()
    seconds: list[float] = []
    while not seconds or (sum(seconds) < _TURN_SECONDS and not first):
        began = time.perf_counter()
        result = jax.block_until_ready(_prepared[name]())
        seconds.append(time.perf_counter() - began)
    return seconds, peak_bytes(), float(result) if getattr(result, "shape", None) == () else None


def time_in_turns(tools: Mapping[str, Callable[[], Work]], turns: int) -> dict[str, Timing]:
    """Tools take turns on one core, so that a slow spell of the machine falls on all alike.

    Those whose names agree up to a comma share a process.
    """
    with ExitStack() as stack:
        processes = {
            key: stack.enter_context(_process(1)) for key in dict.fromkeys(name.split(",")[0] for name in tools)
        }

        def turn(name: str) -> tuple[list[float], float, float | None]:
            return processes[name.split(",")[0]].submit(_take_turn, name, tools[name]).result()

        firsts = {name: turn(name) for name in tools}
        seconds: dict[str, list[float]] = {name: [] for name in tools}
        for _ in range(turns):
            for name in tools:
                if sum(seconds[name]) < _MOST_SECONDS:
                    seconds[name] += turn(name)[0]
    timings = {}
    for name, ((first,), peak, value) in firsts.items():
        low, median, high = np.quantile(seconds[name], [0.25, 0.5, 0.75])
        timings[name] = Timing(median, (low, high), max(first - median, 0), peak, value)
    return timings
