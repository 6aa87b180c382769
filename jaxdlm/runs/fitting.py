"""Fitting a network."""

import os
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Unpack

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.inference.chains import Schedule, Snapshot, run_chains
from jaxdlm.inference.lanes import agree, lanes_at_once, take
from jaxdlm.inference.samplers import SAMPLERS
from jaxdlm.models import MODELS, parameters_of, problems
from jaxdlm.models.settings import Options, Settings, resolve
from jaxdlm.network.network import Network
from jaxdlm.runs import checkpoint as checkpoints
from jaxdlm.runs import verdict
from jaxdlm.runs.run import Run
from jaxdlm.runs.storage import Contents
from jaxdlm.support.atomic import require_writable
from jaxdlm.support.limits import require_memory
from jaxdlm.support.precision import float64
from jaxdlm.support.progress import Progress, silent

_CHECKPOINT_SECONDS = 2.0


def _require_room(networks: Sequence[Network], settings: Settings) -> None:
    sites, lengths = len(networks[0].sites), [len(network.values) for network in networks]
    lanes = len(networks) * settings.chains
    work = 8 * MODELS[settings.model].work_values(sites, max(lengths), settings)
    kept = 8 * lanes * (4 * sites * max(lengths) + 100 * (settings.warmup + settings.draws))
    require_memory(
        lanes_at_once(lanes, sites <= SAMPLERS[settings.sampler, settings.phase_step].light_sites) * work + kept,
        f"Fitting {sites:,} sites × {sum(lengths):,} hours with {settings.chains} chains",
        "Use fewer sites (--bbox), a shorter period, or fewer --chains and --draws.",
    )


def _run_from(network: Network, settings: Settings, records: dict[str, np.ndarray], notes: list, doubts: list) -> Run:
    """`records` have the axes (window, chain, iteration)."""
    coords: dict = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    windows = problems.windows(network, settings)
    parameters = parameters_of(settings.model, network)
    shape = (len(windows), settings.chains, settings.warmup + settings.draws)
    constants = {
        name: np.full(shape, value)
        for name, value in settings.fixed.items()
        if parameters[name].default is None and np.ndim(value) == 0
    }
    draws = records | constants

    def dataset(names: list[str]) -> xr.Dataset:
        variables = {
            name: (("chain", "draw", "window"), np.moveaxis(draws[name][..., settings.warmup :], 0, 2))
            for name in names
        }
        starts = pd.DatetimeIndex([window.start for window in windows])
        whole = xr.Dataset(
            variables, coords | {"window": 1 + np.arange(len(windows)), "window_start": ("window", starts)}
        )
        return whole if settings.window_hours else whole.isel(window=0, drop=True)

    posterior = dataset([name for name in parameters if name in draws])
    for name in parameters.keys() & draws.keys():
        posterior[name].attrs = {"long_name": parameters[name].meaning, "units": parameters[name].unit}
    statistics = dataset([name for name in records if name not in parameters])
    return Run(Contents(network, settings, posterior, statistics, tuple(notes), tuple(doubts)))


@float64
def fit_together(
    networks: Sequence[Network],
    settings: Settings,
    progress: Progress,
    resumed: Snapshot | None = None,
    keep: Callable[[Snapshot], None] = lambda snapshot: None,
) -> list[Run]:
    """Fit networks with equally many sites and hours in one run. `keep` is shown every snapshot."""
    windows = [window for network in networks for window in problems.windows(network, settings)]
    _require_room(windows, settings)
    built = problems.build(windows, settings)
    schedule = Schedule(settings.chains, settings.warmup, settings.draws, settings.seed)
    total, gradients = settings.warmup + settings.draws, 0
    snapshot = Snapshot(0, {}, {}, None)
    progress("Compiling", 0, None)
    sampler = SAMPLERS[settings.sampler, settings.phase_step]
    for event in run_chains(built, sampler, schedule, resumed) if built[0].priors else ():
        if isinstance(event, int):
            gradients += event
            progress("Finding the mode" if gradients else "Compiling", gradients, None)
        else:
            snapshot = event
            keep(snapshot)
            progress("Sampling", snapshot.iteration, total)

    runs, each = [], len(windows) // len(networks)
    for index, network in enumerate(networks):
        own = slice(index * each, (index + 1) * each)
        notes, doubts = verdict.on_modes(built[own], take(snapshot.modes, own))
        notes = verdict.remarks(network, settings) + notes
        runs.append(_run_from(network, settings, take(snapshot.records, own), notes, doubts))
    return runs


def fit(
    network: Network,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Run:
    """Fit a model to a network by MCMC, and warn if the result is in doubt.

    Args:
        network: from `read` or `simulate`.
        checkpoint: a file in which to keep the state of the chains every few seconds. It is left in place.
        resume: go on from `checkpoint` if it exists. The draws are exactly those of an unbroken run.
        progress: called with a stage, a count, and the count's total or None.
        **options: `model`, `sampler`, `phase_step`, `transform`, `kernel`, `fix`, `free`, `priors`, `window`,
            `parallel_in_time`, `chains`, `draws`, `warmup` and `seed`, or a TOML file of them as `config`.
    """
    settings = resolve(network, options)
    problems.require_fittable(network, settings)
    if checkpoint is None:
        if resume:
            raise InputError("resume needs the checkpoint file of the interrupted fit.")
        (run,) = fit_together([network], settings, progress or silent)
    else:
        run = _fit_with_checkpoint(network, settings, Path(checkpoint), resume, progress or silent)
    for doubt in run.doubts:
        warnings.warn(doubt, JaxdlmWarning, stacklevel=2)
    return run


def _fit_with_checkpoint(network: Network, settings: Settings, path: Path, resume: bool, progress: Progress) -> Run:
    """The first process writes; every process reads."""
    identity, writer = checkpoints.identity(network, settings), jax.process_index() == 0
    if writer:
        require_writable(path)
    resumed = checkpoints.load(path, identity) if resume and path.exists() else None
    reached = resumed.iteration if resumed else -1
    if agree(reached) != reached:
        raise InputError(f"The processes do not see the same {path}. Put it on a file system that they share.")
    due = 0.0

    def keep(snapshot: Snapshot) -> None:
        nonlocal due
        began = time.monotonic()
        if writer and (began >= due or snapshot.iteration in (1, settings.warmup + settings.draws)):
            checkpoints.save(path, snapshot, identity)
            due = began + max(_CHECKPOINT_SECONDS, 20 * (time.monotonic() - began))

    return fit_together([network], settings, progress, resumed, keep)[0]
