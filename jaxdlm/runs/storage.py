"""The run file: a netCDF tree in ArviZ's layout, with all that prediction needs and no pickle."""

import json
import os
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxdlm.errors import InputError
from jaxdlm.models.settings import Settings
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network
from jaxdlm.support.atomic import replacing

FORMAT_VERSION = 1
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Contents(NamedTuple):
    """What a run consists of."""

    network: Network
    settings: Settings
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    notes: tuple[str, ...]
    mode_doubts: tuple[str, ...]


def to_tree(contents: Contents) -> xr.DataTree:
    """The run as it is saved."""
    network, settings = contents.network, contents.settings
    coords = {"time": network.times, "site": np.array(network.sites.index, dtype=object)}
    observed = xr.Dataset({network.pollutant: (("time", "site"), network.values, {"units": network.units})}, coords)
    placing = list(coordinate_names(network.sites))
    constant = xr.Dataset({name: ("site", network.sites[name].to_numpy(dtype=float)) for name in placing}, coords)
    site_covariates = network.sites.drop(columns=placing)
    if len(site_covariates.columns):
        constant.coords["site_covariate"] = np.array(site_covariates.columns, dtype=object)
        constant["site_covariates"] = (("site", "site_covariate"), site_covariates.to_numpy(dtype=float))
    if network.covariates:
        constant.coords["hourly_covariate"] = np.array(list(network.covariates), dtype=object)
        constant["hourly_covariates"] = (
            ("hourly_covariate", "time", "site"),
            np.stack(list(network.covariates.values())),
        )
    attrs = {
        "format": "jaxdlm run",
        "format_version": FORMAT_VERSION,
        "model": settings.model,
        "seed": settings.seed,
        "settings": json.dumps(asdict(settings)),
        "versions": json.dumps({name: version(name) for name in ("jaxdlm", "jax", "jaxlib", "blackjax", "numpy")}),
        "network": json.dumps({"utc_offset_hours": network.utc_offset_hours, "notes": network.notes}),
        "notes": json.dumps(contents.notes),
        "mode_doubts": json.dumps(contents.mode_doubts),
    }
    groups = {"posterior": contents.posterior, "sample_stats": contents.sample_stats}
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=attrs), **groups, "observed_data": observed, "constant_data": constant}
    )


def _from_tree(tree: xr.DataTree) -> Contents:
    observed, constant = tree["observed_data"].to_dataset(), tree["constant_data"].to_dataset()
    ((pollutant, readings),) = observed.data_vars.items()
    sites = pd.DataFrame(
        {name: column.values for name, column in constant.items() if column.dims == ("site",)},
        index=constant["site"].values,
    )
    if "site_covariates" in constant:
        sites[[str(name) for name in constant["site_covariate"].values]] = constant["site_covariates"].values
    hourly = {str(table["hourly_covariate"].item()): table.values for table in constant.get("hourly_covariates", ())}
    about, settings = json.loads(tree.attrs["network"]), json.loads(tree.attrs["settings"])
    settings["fixed"] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in settings["fixed"].items()
    }
    return Contents(
        Network(
            readings.values,
            observed["time"].values[0],
            sites,
            hourly,
            str(pollutant),
            readings.attrs["units"],
            about["utc_offset_hours"],
            tuple(about["notes"]),
        ),
        Settings(**settings),
        tree["posterior"].to_dataset(),
        tree["sample_stats"].to_dataset(),
        tuple(json.loads(tree.attrs["notes"])),
        tuple(json.loads(tree.attrs["mode_doubts"])),
    )


def write(contents: Contents, path: str | os.PathLike[str]) -> None:
    """Save atomically. The file is built in memory, because HDF5 does not survive a disk that fills under it."""
    image = to_tree(contents).to_netcdf(engine="h5netcdf")
    with replacing(path) as partial:
        partial.write_bytes(image)


def read(path: str | os.PathLike[str]) -> Contents:
    """Load a run, or say why the file is not one."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the file that `jaxdlm fit` wrote.") from None
    foreign = InputError(f"{path} is not a jaxdlm run. Give the file that `jaxdlm fit` wrote.")
    if not _HDF5_SIGNATURE.startswith(start):
        raise foreign
    try:
        # Given a path, xarray can leave the file open and locked after an error.
        with (
            Path(path).open("rb") as file,
            xr.open_datatree(file, engine="h5netcdf", decode_timedelta=False, phony_dims="sort") as tree,
        ):
            if tree.attrs.get("format") != "jaxdlm run":
                raise foreign
            if int(tree.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {tree.attrs['format_version']}, from a newer jaxdlm. This one reads "
                    f"up to version {FORMAT_VERSION}. Upgrade jaxdlm."
                )
            return _from_tree(tree.load())
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(f"{path} is truncated or damaged. Copy it again, or fit again.") from None
