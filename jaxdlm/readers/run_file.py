"""The readings and sites within a run file: writing them, and reading them back without the model."""

import hashlib
import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network, is_category
from jaxdlm.readers.notes import WARNING
from jaxdlm.readers.tables.frames import RUN_FORMAT
from jaxdlm.readers.utc import time_coordinates
from jaxdlm.support import checksum

FORMAT_VERSION = 4
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _classes(network: Network) -> dict[str, list[str]]:
    names = [name for name in network.sites if is_category(network, name)]
    return {name: [str(one) for one in pd.Categorical(network.sites[name]).categories] for name in names}


def network_groups(network: Network) -> dict[str, xr.Dataset]:
    """A class is stored as its number among the covariate's classes, from 0."""
    coords = time_coordinates(network) | {"site": np.array(network.sites.index, dtype=object)}
    observed = xr.Dataset({network.pollutant: (("time", "site"), network.values, {"units": network.units})}, coords)
    placing = list(coordinate_names(network.sites))
    constant = xr.Dataset({name: ("site", network.sites[name].to_numpy(dtype=float)) for name in placing}, coords)
    site_covariates = network.sites.drop(columns=placing)
    for name in _classes(network):
        site_covariates[name] = pd.Categorical(site_covariates[name]).codes
    if len(site_covariates.columns):
        constant.coords["site_covariate"] = np.array(site_covariates.columns, dtype=object)
        constant["site_covariates"] = (("site", "site_covariate"), site_covariates.to_numpy(dtype=float))
    for kind, tables in (("hourly_covariate", network.covariates), ("companion", network.companions)):
        if tables:
            constant.coords[kind] = np.array(list(tables), dtype=object)
            constant[f"{kind}s"] = ((kind, "time", "site"), np.stack(list(tables.values())))
    return {"observed_data": observed, "constant_data": constant}


def _digest(tree: xr.DataTree) -> str:
    """Of the readings, the sites and their labels alone, so that it outlives a change in the file's layout."""
    observed, constant = tree["observed_data"].to_dataset(), tree["constant_data"].to_dataset()
    labels = observed["site"].values.tolist(), np.datetime_as_string(observed["time"].values[[0, -1]], "h").tolist()
    digest = hashlib.sha256(json.dumps(labels).encode())
    for _, table in sorted({**observed.data_vars, **constant.data_vars}.items()):
        digest.update(np.nan_to_num(table.values.astype("<f8"), nan=np.inf, posinf=np.inf).tobytes())
    return digest.hexdigest()


def network_attributes(network: Network, tree: xr.DataTree) -> dict[str, Any]:
    """Those of the root of a tree that has the network's groups."""
    kept = ("utc_offset_hours", "notes", "step", "rasters", "instrument", "reference", "original_units")
    about = json.dumps({name: getattr(network, name) for name in kept} | {"classes": _classes(network)})
    return {"format": RUN_FORMAT, "format_version": FORMAT_VERSION, "network": about, "readings_sha256": _digest(tree)}


def _units_in_notes(notes: list[str]) -> str | None:
    """Before format 4, only a note told of a conversion from mass."""
    return "ug/m3" if any("ug/m3 to 1 ppb" in note for note in notes) else None


def network_from(tree: xr.DataTree) -> Network:
    observed, constant = tree["observed_data"].to_dataset(), tree["constant_data"].to_dataset()
    ((pollutant, readings),), about = observed.data_vars.items(), json.loads(tree.attrs["network"])
    sites = pd.DataFrame(
        {name: column.values for name, column in constant.items() if column.dims == ("site",)},
        index=constant["site"].values,
    )
    if "site_covariates" in constant:
        sites[[str(name) for name in constant["site_covariate"].values]] = constant["site_covariates"].values
    for name, classes in about.get("classes", {}).items():
        sites[name] = pd.Categorical.from_codes(sites[name].astype(int), classes)
    hourly, companions = (
        {str(table[kind].item()): table.values for table in constant.get(f"{kind}s", ())}
        for kind in ("hourly_covariate", "companion")
    )
    return Network(
        readings.values,
        observed["time"].values[0],
        sites,
        hourly,
        str(pollutant),
        readings.attrs["units"],
        about["utc_offset_hours"],
        tuple(about["notes"]),
        about.get("step", "hour"),
        about.get("rasters", {}),
        about.get("instrument"),
        about.get("reference"),
        companions,
        about["original_units"] if "original_units" in about else _units_in_notes(about["notes"]),
    )


def _foreign(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} is not a jaxdlm run. Give the file that `jaxdlm fit` wrote.")


def image_of(path: str | os.PathLike[str]) -> bytes:
    """The whole file, unless it plainly is no run."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(len(HDF5_SIGNATURE))
            if start.strip(b"\0") and not HDF5_SIGNATURE.startswith(start):
                raise _foreign(path)
            return start + file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the file that `jaxdlm fit` wrote.") from None


@contextmanager
def opened(path: str | os.PathLike[str], image: bytes) -> Iterator[xr.DataTree]:
    """The tree of a run file. A part that the block finds missing or malformed is taken for damage."""
    try:
        with xr.open_datatree(io.BytesIO(image), engine="h5netcdf", decode_timedelta=False, phony_dims="sort") as tree:
            if tree.attrs.get("format") != RUN_FORMAT:
                raise _foreign(path)
            if int(tree.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {tree.attrs['format_version']}, from a newer jaxdlm. This one reads "
                    f"up to version {FORMAT_VERSION}. Upgrade jaxdlm."
                )
            yield tree
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError):
        raise InputError(f"{path} is truncated or damaged. Copy it again, or fit again.") from None


def stored_network(path: str | os.PathLike[str]) -> Network:
    """A run's readings. Those of a file that another program saved again are checked by their own digest."""
    notes, image = [f"Read the readings and sites that the run {Path(path).name} holds."], image_of(path)
    with opened(path, image) as tree:
        network, changed = network_from(tree), checksum.is_damaged(image)
        if changed and "readings_sha256" not in tree.attrs:
            notes.append(f"{WARNING}{Path(path).name} was saved again or damaged, so its readings cannot be verified.")
        elif changed and tree.attrs["readings_sha256"] != _digest(tree):
            raise InputError(
                f"The readings or sites in {path} are damaged, or another program changed them. Copy it again. If the "
                "change was meant, open its group observed_data with xarray and give that to jaxdlm.read."
            )
    return replace(network, notes=(*network.notes, *notes))
