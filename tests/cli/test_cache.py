"""The cache of compiled code changes no result. It is JAX's own, set up as the command line sets it up for users."""

import os
import subprocess
import sys

import pytest
import xarray as xr

import jaxdlm

pytestmark = pytest.mark.slow
SCRIPT = """
import sys
from jaxdlm.cli.app import app
from jaxdlm.report import estimates, page
estimates._MOST_BLOCKS, estimates._sample_count = 2, lambda network: 20
page._data_address = lambda draw, width: ""  # Figures compile nothing.
for command in sys.argv[1:]:
    assert not app(command.split(), standalone_mode=False), command
"""
DATA = "observations.csv --sites sites.csv"


def results(folder, cache, model):
    """What every command prints and writes, in one new process with two devices."""
    fit = f"fit {DATA} --model {model} --chains 2" + " --warmup 5 --draws 10" * (model == "paper")
    commands = [
        f"simulate --n-sites 4 --days {2 if model == 'paper' else 17} --model {model} --out .",
        f"{fit} --out run.nc",
        f"{fit} --out resumed.nc --resume --no-check",
        "predict run.nc --grid 20 --samples 20 --out grid.csv",
        "fill run.nc --samples 20 --out filled.csv",
        fit.replace("fit", "validate") + " --holdout sim1 --no-hidden-hours --samples 20 --out scores.json",
        "report run.nc --out report.html",
    ]
    variables = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    variables |= {"JAXDLM_CACHE": str(cache), "JAX_NUM_CPU_DEVICES": "2"}
    folder.mkdir()
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *commands], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Running on 2 CPU cores" in done.stderr, done.stderr
    assert "check failed" not in done.stderr
    written = ("observations.csv", "grid.csv", "filled.csv", "scores.json")
    return done.stdout, [(folder / name).read_text() for name in written], jaxdlm.load(folder / "resumed.nc").posterior


@pytest.mark.parametrize("model", ["paper", "stationary"])
def test_every_command_gives_the_same_result_on_a_cold_cache_and_a_warm_one(model, tmp_path):
    *cold, first = results(tmp_path / "cold", tmp_path / "cache", model)
    moved = (tmp_path / "cache").rename(tmp_path / "moved")
    entries = set(moved.glob("compiled/*-cache"))
    *warm, second = results(tmp_path / "warm", moved, model)
    assert entries and entries == set(moved.glob("compiled/*-cache"))
    assert cold == warm
    xr.testing.assert_identical(first, second)
