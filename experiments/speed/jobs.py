"""Whole commands, from the start of the process to its end, for this checkout and for a release."""

import argparse
import compileall
import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

import jaxdlm
from experiments.speed import inputs
from experiments.speed.measuring import Outcome, apart, time_command
from jaxdlm.inference.diagnostics import ESS_WANTED, RHAT_LIMIT

ROOT = Path(__file__).parents[2]
_GROWTH = {"hours": ("season", "ten-seasons"), "sites": ("season", "ten-cities")}
# Taken before any other part can alter it.
_ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}


class Job(NamedTuple):
    """A row of the table.

    Attributes:
        command: the arguments of `jaxdlm`. NETWORK, RUN and the names in `_FILES` stand for files.
        network: its name in `inputs`, or among the real networks.
        after: the job that must come first.
        fit: the job whose run is RUN, if that is not `after`.
        warm: start from the compilation cache that that job left, and not from an empty one.
        converged: the time counts only if the chains converge.
    """

    title: str
    command: str
    network: str | None
    after: str | None = None
    fit: str | None = None
    warm: bool = False
    converged: bool = False


_FIT, _CITY = "fit NETWORK --out run.nc", "chicago-2013"
_PREDICT, _MDA8 = "predict RUN --at POINTS --out points.csv", "predict RUN --metric mda8 --out mda8.nc"
_COUNTIES = f"{_MDA8} --regions COUNTIES"
_EXPOSURE = "exposure RUN --metric mda8 --imputations 20 --out exposure.csv --people"
_FILES = {name.partition(".")[0].upper(): name for name in inputs.PLACES}
JOBS = {
    "demo": Job("`demo`", "demo", None),
    "city": Job("Default fit of Chicago, 23 sites × 2,880 hours", _FIT, _CITY),
    "second-city": Job("Then 26 European sites, warm", _FIT, "second-city", after="city", warm=True),
    "smaller-city": Job("Or then Madrid's 14 sites, warm", _FIT, "madrid-2018", after="city", warm=True),
    "validate": Job(
        "`validate --folds 4 --no-hidden-hours` of Chicago", "validate NETWORK --folds 4 --no-hidden-hours", _CITY
    ),
    "chains": Job("Chicago with `--draws 500`", f"{_FIT} --draws 500", _CITY, converged=True),
    "grid": Job("MDA8 on an 8 km grid", f"{_MDA8} --grid 8", _CITY, after="city"),
    "report": Job("`report`", "report RUN --out report.html", _CITY, after="city"),
    "predict": Job("`predict` at three points", _PREDICT, _CITY, after="city"),
    "predict-again": Job("The same, the second time", _PREDICT, _CITY, after="predict", fit="city", warm=True),
    "fill": Job("`fill`", "fill RUN --out filled.csv", _CITY, after="city"),
    "monitors": Job("`monitors`", "monitors RUN", _CITY, after="city"),
    "design": Job("`design --add 3`", "design RUN --add 3", _CITY, after="city"),
    "cells": Job("A season's MDA8 on 10,000 cells", f"{_MDA8} --at CELLS", _CITY, after="city"),
    "tracts": Job("A season's MDA8 over 3,000 tracts", f"{_MDA8} --regions TRACTS --exceed 70", _CITY, after="city"),
    "exposure": Job("Exposure of 20,000 people, 30 days of MDA8", f"{_EXPOSURE} PEOPLE", _CITY, after="city"),
    "exposure-again": Job("The same, warm", f"{_EXPOSURE} PEOPLE", _CITY, after="exposure", fit="city", warm=True),
    "cohort": Job("The same, of 200,000 people", f"{_EXPOSURE} COHORT", _CITY, after="exposure", fit="city", warm=True),
    "china": Job("North China, 222 sites × 2,208 hours", _FIT, "north-china-2019"),
    "eastern-us": Job("The eastern US, 482 sites × 355 hours", _FIT, "eastern-us-2024"),
    "paper": Job("The paper's model, 274 sites × 2,880 hours", f"{_FIT} --model paper", "paper", converged=True),
    "national": Job("1,500 simulated sites × 90 days, with real-looking gaps", _FIT, "national"),
    "national-points": Job("Then `predict` at three points", _PREDICT, "national", after="national"),
    "national-again": Job("The same, warm", _PREDICT, "national", after="national-points", fit="national", warm=True),
    "counties": Job("Then MDA8 over 3,000 counties", _COUNTIES, "national", after="national"),
    "counties-again": Job("The same, warm", _COUNTIES, "national", after="counties", fit="national", warm=True),
    "year": Job("1,500 simulated sites × 365 days", _FIT, "year"),
    "year-counties": Job("Then MDA8 over 3,000 counties", _COUNTIES, "year", after="year"),
    "season": Job("Default fit of 23 simulated sites × 2,880 hours", _FIT, "season"),
    "ten-seasons": Job("The same, × 28,800 hours", _FIT, "ten-seasons"),
    "ten-cities": Job("The same, with 230 sites × 2,880 hours", _FIT, "ten-cities"),
}


def _install(source: str, out: Path) -> Path:
    """A folder with a copy of the package from a folder or a revision. Its name follows from the code."""
    with tempfile.TemporaryDirectory() as unpacked:
        package = Path(source) / "jaxdlm"
        if not package.is_dir():
            archive = subprocess.run(["git", "archive", source, "jaxdlm"], cwd=ROOT, capture_output=True)
            if archive.returncode:
                raise SystemExit(f"--release {source} is neither a folder that holds jaxdlm/ nor a git revision.")
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(unpacked, filter="data")
            package = Path(unpacked) / "jaxdlm"
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py"))))
        folder = out / f"code-{digest.hexdigest()[:10]}"
        shutil.copytree(package, folder / "jaxdlm", ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    compileall.compile_dir(folder / "jaxdlm", quiet=1)  # As an installer does.
    return folder


def _arguments(job: Job, code: Path, options: argparse.Namespace) -> list[str]:
    files: dict[str, list[Path | str]] = {"RUN": [code / str(job.fit or job.after) / "run.nc"]}
    if job.network:
        folder = code.parent / "inputs" / job.network
        if not (folder / inputs.PLACES[-1]).exists():
            apart(inputs.make, job.network, options.data, folder, options.tiny, cores=None)
        files["NETWORK"] = [inputs.readings(folder), "--sites", folder / "sites.csv"]
        files |= {word: [folder / name] for word, name in _FILES.items()}
    command = job.command + " --chains 2 --warmup 10 --draws 20" * (options.tiny and "NETWORK" in job.command)
    return [str(part) for word in command.split() for part in files.get(word, [word])]


def _has_converged(run: Path) -> bool:
    summary = jaxdlm.load(run).summary()
    return bool(summary["r_hat"].max() <= RHAT_LIMIT and summary[["ess_bulk", "ess_tail"]].min(axis=None) >= ESS_WANTED)


def _outcome(name: str, code: Path, limit: float, options: argparse.Namespace, again: bool = False) -> Outcome | None:
    """None if the job that must come first did not finish. Failures are tried anew, as are cuts at a lower limit."""
    job, folder = JOBS[name], code / name
    if (saved := folder / "outcome.json").exists() and not again:
        outcome = Outcome(**json.loads(saved.read_text()))
        if outcome.status == 0 or (outcome.status is None and outcome.seconds >= limit):
            return outcome
    if job.after and ((first := _outcome(job.after, code, limit, options)) is None or first.status != 0):
        return None
    command = [sys.executable, "-m", "jaxdlm", *_arguments(job, code, options)]
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    if job.warm:
        shutil.copytree(code / str(job.after) / "cache", folder / "cache")
    print(f"Running {name} in {folder}", file=sys.stderr, flush=True)
    environment = _ENVIRONMENT | {"PYTHONPATH": str(code), "JAXDLM_CACHE": str(folder / "cache")}
    outcome = time_command(command, folder, environment, limit)
    if job.converged and outcome.status == 0:
        outcome = outcome._replace(converged=apart(_has_converged, folder / "run.nc", cores=None))
    saved.write_text(json.dumps(outcome._asdict()))
    return outcome


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 180 else f"{seconds / 60:.3g} min"


def _cell(job: Job, outcome: Outcome | None) -> str:
    if outcome is None:
        return f"not run, as {job.after} did not finish"
    if outcome.status is None:
        return f"over {_duration(outcome.seconds)}"
    if outcome.status:
        return f"failed after {_duration(outcome.seconds)}"
    doubt = ", not converged" if not outcome.converged else ", with a warning" * ("Warning:" in outcome.messages)
    return f"{_duration(outcome.seconds)}, {outcome.peak / 1e9:.1f} GB{doubt}"


def _faster(outcomes: list[Outcome | None]) -> str:
    """How many times faster than the release the checkout is."""
    seconds = [outcome.seconds for outcome in outcomes if outcome and outcome.status == 0]
    return f"{seconds[0] / seconds[1]:.1f}×" if len(seconds) == 2 else ""


def _growth(short: Outcome | None, long: Outcome | None) -> str:
    if short is None or long is None or (short.status, long.status) != (0, 0):
        return "not known"
    time, memory = long.seconds / short.seconds, long.peak / short.peak
    return f"{time:.1f}× time, {memory:.1f}× memory"


def run(options: argparse.Namespace) -> None:
    """Print the table, a row at a time."""
    out = options.out.resolve() / ("tiny" if options.tiny else "full")
    sources = {"Release": options.release} if options.release else {}
    codes = {side: _install(source, out) for side, source in (sources | {"This checkout": str(ROOT)}).items()}

    def row(*cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)

    print(f"\nLogs and results are in {out}." + " The networks are tiny, so the times mean nothing." * options.tiny)
    print()
    row("Job", *codes, "Faster")
    row(*["---"] * (len(codes) + 2))
    found: dict[str, list[Outcome | None]] = {}
    for name in (name for name in JOBS if name in options.rows):
        job = JOBS[name]
        limits = {"Release": options.limit, "This checkout": max(options.limit, 3600)}
        found[name] = [
            _outcome(name, code, limits[side], options, options.again and side != "Release")
            for side, code in codes.items()
        ]
        row(job.title, *(_cell(job, outcome) for outcome in found[name]), _faster(found[name]))
    for what, (small, large) in _GROWTH.items():
        if {small, large} <= found.keys():
            row(f"Growth at ten times the {what}", *map(_growth, found[small], found[large]), "")
