"""A run file as a source of readings. They were read once already, so only the options that select from them apply."""

import mmap
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import GEOGRAPHIC, coordinate_names
from jaxdlm.network.network import Network
from jaxdlm.network.screening import FINDING
from jaxdlm.readers.request import Request
from jaxdlm.readers.run_file import HDF5_SIGNATURE, stored_network
from jaxdlm.readers.tables.frames import RUN_FORMAT
from jaxdlm.support.wording import listed, quoted

_FOR_RAW_FILES = {
    "units": "--units",
    "zone": "--timezone",
    "stamp": "--stamp",
    "columns": "--column",
    "date_order": "--date-order",
    "missing_codes": "--missing-code",
    "drop_flags": "--drop-flag",
    "site_name": "--site-name",
    "coordinates": "--coordinates",
    "duplicates": "--duplicates",
    "encoding": "--encoding",
    "wide": "--wide",
}


def _is_run(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    with suppress(OSError, ValueError):
        if Path(source).is_file():
            with Path(source).open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as image:
                return image.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE and image.find(RUN_FORMAT.encode()) >= 0
    return False


def run_among(data: Any) -> Any:
    """The path of a run, if the data are one, or None."""
    sources = data if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    run = next(filter(_is_run, sources), None)
    if run is not None and len(sources) > 1:
        raise InputError(f"{run} is a run, which cannot be read with other files. Add those to it with `update`.")
    return run


def _of_pollutant(network: Network, request: Request, path: Any) -> Network:
    """The run's own, or one of those that helped to fill its gaps."""
    name = request.pollutant.name
    if name == network.pollutant:
        return network
    if name not in network.companions:
        raise InputError(f"The run {path} holds {listed([network.pollutant, *network.companions])}, and no {name}.")
    sites, notes = network.sites[list(coordinate_names(network.sites))], network.notes[-1:]
    clock = network.utc_offset_hours
    return Network(
        network.companions[name], network.start, sites, {}, name, request.pollutant.units, clock, notes, network.step
    )


def _selected(network: Network, request: Request) -> Network:
    sites = network.sites
    if unknown := sorted({*request.only, *request.exclude} - set(sites.index)):
        raise InputError(
            f"The run has no site {listed(map(quoted, unknown))}. Its ids look like {listed(sites.index, 3)}."
        )
    kept = sites.index.isin(request.only or sites.index) & ~sites.index.isin(request.exclude)
    if request.bbox:
        if coordinate_names(sites) != GEOGRAPHIC:
            raise InputError("--bbox is in degrees, and the run's sites have x_km and y_km. Use --only.")
        kept &= [request.in_box(*place) for place in sites[list(GEOGRAPHIC)].to_numpy()]
    seconds = network.times.as_unit("s").asi8
    first = 0 if request.first is None else np.searchsorted(seconds, request.first)
    stop = len(seconds) if request.last is None else np.searchsorted(seconds, request.last, "right")
    if kept.all() and stop - first == len(seconds):
        return network
    kept &= network.mask[first:stop].any(axis=0)
    if not kept.any():
        raise InputError("None of the run's readings is left. Check --start, --end, --only, --exclude and --bbox.")
    return network.select(sites.index[kept], slice(first, stop))


def read_run(path: Any, request: Request, given: dict[str, Any]) -> Network:
    """`given` has the `sites`, `pollutant` and `step` that were asked for, if any. All covariates are kept."""
    flags = [flag for name, flag in _FOR_RAW_FILES.items() if getattr(request, name)]
    if flags or given["sites"] is not None:
        flag = flags[0] if flags else "--sites"
        raise InputError(f"{path} is a run, whose readings and sites were read already. Leave out {flag}.")
    network = stored_network(path)
    if given["step"] and request.step != network.step:
        raise InputError(f"The run {path} has a value each {network.step}. Leave out --step.")
    if given["pollutant"]:
        network = _of_pollutant(network, request, path)
    if lacking := [name for name in request.covariates if name not in (*network.sites, *network.covariates)]:
        raise InputError(
            f"The run {path} has no covariate {quoted(lacking[0])}. Give it with --raster, or leave it out."
        )
    notes = [note for note in network.notes if not note.startswith(FINDING)]
    if network.companions:
        notes.append(f"The run also holds {listed(network.companions)}, which --with or --pollutant reads.")
    return _selected(replace(network, notes=tuple(notes), companions={}), request)
