import os
import signal
import socket
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxdlm.inference.samplers import SAMPLERS
from jaxdlm.prediction.metrics import METRICS, calendar
from jaxdlm.support import compiled_cache, programs


def python(script, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_", "SLURM_"))}
    command = [sys.executable, "-c", f"import os, signal, jax, jaxdlm\n{script}"]
    return subprocess.run(command, env=inherited | variables, capture_output=True, text=True, timeout=1200)


def test_a_slurm_task_keeps_its_allocation_and_ends_on_sigterm():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    slurm = {"JOB_ID": "1", "STEP_NODELIST": "localhost", "NTASKS": "1", "PROCID": "0", "LOCALID": "0"}
    slurm |= {"CPUS_PER_TASK": "1", "STEP_TASKS_PER_NODE": "1"}
    script = """
print(jaxdlm.use_devices(cache=False), jax.config.values["jax_cuda_visible_devices"], sep=";", flush=True)
signal.raise_signal(signal.SIGTERM)
"""
    variables = {f"SLURM_{name}": value for name, value in slurm.items()}
    job = python(script, JAXDLM_COORDINATOR=address, JAX_PLATFORMS="cpu", **variables)
    assert (job.stdout.splitlines()[-1], job.returncode) == ("1 CPU core;all", -signal.SIGTERM), job.stderr


def test_lapack_gets_one_thread_even_if_scipy_was_loaded_first(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    script = """
import scipy.linalg, threadpoolctl
threadpoolctl.threadpool_limits(2, "blas")
jaxdlm.use_devices(cache=False)
print(max((own["num_threads"] for own in threadpoolctl.threadpool_info() if own["user_api"] == "blas"), default=1))
"""
    assert python(script).stdout == "1\n"


def test_a_truncated_entry_is_compiled_again_and_replaced(tmp_path):
    script = "jaxdlm.use_devices(1)\ndef triple(x): return 3 * x\nprint(jax.jit(triple)(2.0))"
    assert python(script, JAXDLM_CACHE=str(tmp_path)).stdout == "6.0\n"
    (entry,) = (tmp_path / "compiled").glob("jit_triple*")
    compiled_cache.prune(entry.parent)
    cut = entry.read_bytes()[:-20]
    entry.write_bytes(cut)
    again = python(script, JAXDLM_CACHE=str(tmp_path))
    assert again.stdout == "6.0\n" and "Error reading" not in again.stderr
    assert entry.read_bytes() != cut and compiled_cache._is_whole(entry)


@pytest.mark.parametrize("record", ["", "[1]", "{}"])
def test_the_cache_keeps_the_most_recently_used_entries_that_fit(tmp_path, record):
    content = zlib.compress(np.random.default_rng(0).bytes(1000))
    for name, (read, written) in {"old": (1, 1), "reread": (9, 0), "new": (5, 5), "middling": (3, 3)}.items():
        (tmp_path / f"{name}-cache").write_bytes(content)
        os.utime(tmp_path / f"{name}-cache", (read, written))
    (tmp_path / "empty-cache").touch()
    (tmp_path / "notes.txt").write_text("not an entry")
    (tmp_path / "checked.json").write_text(record)
    compiled_cache.prune(tmp_path, most_bytes=2500)
    assert {path.name for path in tmp_path.iterdir()} == {"reread-cache", "new-cache", "notes.txt", "checked.json"}


@pytest.mark.slow
def test_a_kept_program_is_not_traced_again_even_if_the_cache_has_moved_and_gives_the_same_predictions(tmp_path):
    script = """
jaxdlm.use_devices(2)
from jaxdlm.models.stationary.model import StationaryProblem
if "AGAIN" in os.environ:
    StationaryProblem.system = None
print(jaxdlm.load(os.environ["RUN"]).fill(samples=3)["mean"].sum())
"""
    run = str(Path(__file__).parents[1] / "fixtures" / "run-v1-stationary.nc")
    first = python(script, RUN=run, JAXDLM_CACHE=str(tmp_path / "cache"))
    again = python(script, RUN=run, JAXDLM_CACHE=str((tmp_path / "cache").rename(tmp_path / "moved")), AGAIN="")
    assert first.returncode == again.returncode == 0, again.stderr
    assert first.stdout == again.stdout


def test_programs_are_told_apart_by_what_their_functions_enclose_and_strange_ones_are_not_kept(tmp_path):
    names = {programs.describe(sampler) for sampler in SAMPLERS.values()}
    assert len(names) == len(SAMPLERS) and not any("0x" in name for name in names)
    assert len({programs.describe(metric) for metric in METRICS.values()}) == len(METRICS)
    seasons = [calendar(pd.date_range(start, periods=2880, freq="h"), True) for start in ("2013-05-15", "2013-06-15")]
    assert len(set(map(programs.describe, seasons))) == 2
    with pytest.raises(TypeError):
        programs.describe((1, python))
    tmp_path.chmod(0o777)
    programs.keep_in(tmp_path)
    assert programs._folder is None
