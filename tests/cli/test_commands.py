"""The command line. Signals and jobs are tested in real processes."""

import os
import signal
import socket
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import jaxdlm
from jaxdlm.cli import main
from jaxdlm.cli.app import app
from jaxdlm.readers.writing import write_network
from jaxdlm.runs.run import fitted_of
from tests import reference

pytestmark = [pytest.mark.slow, pytest.mark.two_devices]
FIT = "fit observations.csv --sites sites.csv --model paper --warmup 50 --draws 1000"
# A test run that was started in the background ignores Ctrl-C, and its children would inherit that.
MAIN = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import jaxdlm.__main__"
# Two commands in one job. The second begins once the first process has written the run.
FIT_THEN_MAIN = """
import gc, sys
gc.disable()
from jaxdlm.cli.app import app
fit, rest = " ".join(sys.argv[1:]).split(" then ")
assert not app(fit.split(), standalone_mode=False)
from jaxdlm.inference.batching import agree
agree(0)
sys.argv[1:] = rest.split()
import jaxdlm.__main__
"""


def start(folder, command, script=MAIN, **variables):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script, *command.split()], cwd=folder, env=environment, **pipes)


def finish(process, code=0):
    try:
        out, errors = process.communicate(timeout=1200)
    finally:
        process.kill()
    assert process.returncode == code, errors
    assert "Traceback" not in errors
    return out, errors


def in_this_process(folder, command):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout, result.stderr


def wait_for_sampling(process):
    """The line that follows the first checkpoint."""
    assert any("Sampling" in line for line in process.stderr)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    out, _ = in_this_process(folder, "simulate --n-sites 3 --days 2 --model paper --out .")
    assert out.startswith("Simulated, not measured")
    return folder


@pytest.fixture(scope="module")
def unbroken(folder):
    return (*in_this_process(folder, f"{FIT} --out run.nc"), jaxdlm.load(folder / "run.nc").posterior)


def test_fit_prints_the_table_and_predict_writes_the_file(folder, unbroken):
    out, errors, _ = unbroken
    assert " ".join(out.splitlines()[0].split()) == "parameter median 2.5% 97.5% R-hat ESS bulk ESS tail acceptance"
    assert [line.split()[0] for line in out.splitlines()[1:]] == ["range_km", "sigma2", "a1", "a2"]
    assert "Running on 2 CPU cores" in errors
    assert "\x1b" not in errors
    assert not list(folder.glob("run.nc.*"))
    (folder / "points.csv").write_text("site,latitude,longitude\n007,40,-85\n")
    in_this_process(folder, "predict run.nc --at points.csv --quantiles 0.1,0.9 --exceed 40 --out ozone.csv")
    table = pd.read_csv(folder / "ozone.csv", dtype={"site": str})
    assert list(table) == ["time", "site", "mean", "sd", "q0.1", "q0.9", "p_exceed"]
    assert (len(table), table["time"][0], table["site"][0]) == (48, "2020-05-15T00:00", "007")


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_fit_resumes_to_the_same_draws(folder, unbroken, stop, code):
    process = start(folder, f"{FIT} --out {stop.name}.nc")
    wait_for_sampling(process)
    process.send_signal(stop)
    finish(process, code)
    assert not (folder / f"{stop.name}.nc").exists()
    assert "Resuming from" in in_this_process(folder, f"{FIT} --out {stop.name}.nc --resume --no-check")[1]
    xr.testing.assert_identical(jaxdlm.load(folder / f"{stop.name}.nc").posterior, unbroken[2])


def two_processes(folder, command, script=MAIN, **variables):
    with socket.create_server(("127.0.0.1", 0)) as free:
        shared = {"JAXDLM_COORDINATOR": f"127.0.0.1:{free.getsockname()[1]}", "JAXDLM_PROCESSES": "2"}
    shared |= {"JAXDLM_TIMEOUT_SECONDS": "30", "JAX_NUM_CPU_DEVICES": "2"} | variables
    return [start(folder, command, script, JAXDLM_PROCESS=rank, **shared) for rank in "01"]


@pytest.mark.study
def test_two_processes_share_a_network_in_tiles_and_give_the_exposure_of_one(tmp_path):
    write_network(jaxdlm.simulate(130, 2), tmp_path)
    (tmp_path / "people.csv").write_text("person,latitude,longitude,start,end\na,40,-85,2020-05-15,2020-05-16\n")
    fixed = " ".join(f"--fix {name}={value}" for name, value in (reference.PLAIN_VALUES | {"site_weights": 1}).items())
    exposure = "exposure run.nc --people people.csv --samples 20 --imputations 20 --out job.csv"
    both = f"fit observations.csv --sites sites.csv {fixed} --no-check --out run.nc then {exposure}"
    (_, errors), _ = map(finish, two_processes(tmp_path, both, FIT_THEN_MAIN, JAX_NUM_CPU_DEVICES="1"))
    assert errors.count("2 CPU cores in 2 processes") == 2
    run = jaxdlm.load(tmp_path / "run.nc")
    estimates = fitted_of(run).derived[0].estimates
    assert len(estimates.tiling.tile_sites) == 2 and estimates.weights.noise_weight.std() > 0
    alone = run.exposure(tmp_path / "people.csv", samples=20, imputations=20)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "job.csv"), alone, check_dtype=False, rtol=1e-3)


@pytest.mark.study
def test_two_processes_stop_together_and_resume_to_the_same_draws(folder, unbroken):
    """The job begins with unoptimised code and goes on with optimised code."""
    first, second = two_processes(folder, f"{FIT} --out job.nc", JAXDLM_TIMEOUT_SECONDS="15")
    try:
        wait_for_sampling(first)
    finally:
        second.kill()
    finish(second, -signal.SIGKILL)
    assert first.wait(timeout=120) != 0
    first.communicate()
    resumed = two_processes(folder, f"{FIT} --out job.nc --resume", JAX_DISABLE_MOST_OPTIMIZATIONS="False")
    (out, errors), (silence, _) = map(finish, resumed)
    assert "4 CPU cores in 2 processes" in errors
    assert "Resuming from" in errors
    assert ("range_km" in out, "range_km" in silence) == (True, False)
    xr.testing.assert_allclose(jaxdlm.load(folder / "job.nc").posterior, unbroken[2], rtol=1e-6)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{FIT} --out run.nc --resume --seed 1", "seed was 0 and is now 1"),
        (f"{FIT} --out absent/run.nc", "does not exist"),
        (f"{FIT} --out .", "is a folder"),
        (f"{FIT} --out ozone.parquet", "Give --out run.nc"),
        (f"{FIT} --out sites.csv", "also an input"),
        (f"{FIT} --out x.nc --fix range_km", "must be NAME=VALUE"),
        (f"{FIT} --out x.nc --only sim1,nowhere", "nowhere"),
        (f"{FIT} --out x.nc --start 2030-01-01", "No data in the period"),
        ("predict run.nc --out x.csv", "--at points.csv or --grid"),
        ("predict run.nc --grid 5 --out run.nc", "also an input"),
    ],
)
def test_bad_input_exits_with_2_and_the_cause(folder, unbroken, command, message, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", ["jaxdlm", *command.split()])
    with pytest.raises(SystemExit) as stop:
        main()
    out, errors = capsys.readouterr()
    assert message in errors.splitlines()[-1]
    assert (stop.value.code, out) == (2, "")


def test_help_and_reading_do_not_import_jax_and_importing_changes_no_setting():
    script = """
import sys, jaxdlm, jaxdlm.cli
for command in ([], ["fit"], ["predict"], ["report"]):
    sys.argv = ["jaxdlm", *command, "--help"]
    try:
        jaxdlm.cli.main()
    except SystemExit as stop:
        assert stop.code == 0
assert "pandas" not in sys.modules
jaxdlm.read
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
jaxdlm.fit, jaxdlm.validate, jaxdlm.core, jaxdlm.theory, jaxdlm.report
assert all(jax.config.values[name] == value for name, value in before.items())
jax.config.update("jax_num_cpu_devices", 3)
assert jax.device_count() == 3
from jaxdlm.inference.late_import import blackjax
with jax.checking_leaks():
    jax.jit(lambda x: blackjax() and x)(1.0)
"""
    assert (
        "--phase-step"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )
