"""The run file: a netCDF tree in ArviZ's layout, with all that prediction needs and no pickle."""

import io
import json
import os
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdlm.dlm.component import Sum
from jaxdlm.dlm.statement import from_statement, own_parts, stated
from jaxdlm.errors import InputError
from jaxdlm.models.settings import Settings
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network, is_category
from jaxdlm.readers.tables.frames import RUN_FORMAT
from jaxdlm.readers.utc import time_coordinates
from jaxdlm.runs import checksum
from jaxdlm.runs.contents import Contents
from jaxdlm.scoring.self_check import SelfCheck
from jaxdlm.support.atomic import replacing
from jaxdlm.support.wording import listed

FORMAT_VERSION = 3
# The last format that held the earlier stationary model. A run of that model is saved in it still.
_LEGACY_VERSION = 2
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# ArviZ would take a statistic named `log_likelihood` for the pointwise values that `loo` needs.
_STORED_NAMES = {"log_likelihood": "working_log_likelihood"}


def _renamed(dataset: xr.Dataset, names: dict[str, str]) -> xr.Dataset:
    return dataset.rename({old: new for old, new in names.items() if old in dataset})


def _classes(network: Network) -> dict[str, list[str]]:
    names = [name for name in network.sites if is_category(network, name)]
    return {name: [str(one) for one in pd.Categorical(network.sites[name]).categories] for name in names}


def _network_groups(network: Network) -> dict[str, xr.Dataset]:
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


def _network_from(tree: xr.DataTree) -> Network:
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
    )


def _arviz_attributes() -> dict[str, Any]:
    """Those that ArviZ's schema expects of every group."""
    libraries = {
        f"{role}_library{part}": value
        for role in ("creation", "inference")
        for part, value in (("", "jaxdlm"), ("_version", version("jaxdlm")))
    }
    return {"created_at": datetime.now(UTC).isoformat(), **libraries, "creation_library_language": "Python"}


def _check_json(check: SelfCheck | None) -> str:
    return json.dumps(check and {"method": check.method, "scores": check.scores.reset_index().to_dict("records")})


def _check_from(text: str) -> SelfCheck | None:
    check = json.loads(text)
    return check and SelfCheck(pd.DataFrame(check["scores"]).set_index(["task", "method"]), check["method"])


def to_tree(contents: Contents) -> xr.DataTree:
    """The run as it is saved."""
    network, settings, common = contents.network, contents.settings, _arviz_attributes()
    about = {
        "utc_offset_hours": network.utc_offset_hours,
        "notes": network.notes,
        "classes": _classes(network),
        "step": network.step,
        "rasters": network.rasters,
        "instrument": network.instrument,
        "reference": network.reference,
    }
    attrs = {
        "format": RUN_FORMAT,
        "format_version": _LEGACY_VERSION if settings.legacy else FORMAT_VERSION,
        "model": settings.model,
        "seed": settings.seed,
        "settings": json.dumps(settings.stored()),
        "versions": json.dumps(contents.fitted_with),
        "network": json.dumps(about),
        "notes": json.dumps(contents.notes),
        "mode_doubts": json.dumps(contents.mode_doubts),
        "check": _check_json(contents.check),
        "checksum": checksum.BLANK,
    }
    sampled = {"posterior": contents.posterior, "sample_stats": _renamed(contents.sample_stats, _STORED_NAMES)}
    groups = {name: own.assign_attrs(common, sample_dims=["chain", "draw"]) for name, own in sampled.items()}
    groups |= {name: own.assign_attrs(common) for name, own in _network_groups(network).items()}
    groups |= {f"derived/window_{number}": own for number, own in enumerate(contents.derived, start=1)}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs | common), **groups})


def _with_neutral_values(contents: Contents) -> Contents:
    """Parameters that the run does not know get their neutral values, so adding one needs no new version."""
    settings = contents.settings
    unknown = {
        name: parameter.neutral
        for name, parameter in settings.kind.parameters(contents.network).items()
        if name not in settings.fixed and name not in contents.posterior and parameter.neutral is not None
    }
    return contents._replace(settings=replace(settings, fixed={**settings.fixed, **unknown}))


def _components(statement: list[dict[str, Any]] | None, given: Sum | None) -> Sum | None:
    """A file holds no code, so a user's own parts must be given again."""
    if given is None:
        if own := own_parts(statement):
            raise InputError(
                f"The run's model has parts of your own ({listed(own)}), and a run file holds no code. Open it in "
                "Python with jaxdlm.load(path, model=...), giving the model that was fitted."
            )
        return from_statement(statement) if statement else None
    if statement is None:
        raise InputError("The run is not of a sum of components. Load it without `model`.")
    for number, (ours, theirs) in enumerate(zip_longest(json.loads(json.dumps(stated(given))), statement), start=1):
        if ours != theirs:
            raise InputError(f"That is not the model that was fitted. Component {number} was {theirs}, not {ours}.")
    return given


def _from_tree(tree: xr.DataTree, model: Sum | None) -> Contents:
    settings, stored_version = json.loads(tree.attrs["settings"]), int(tree.attrs["format_version"])
    settings["fixed"] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in settings["fixed"].items()
    }
    settings["components"] = _components(settings.get("components"), model)
    posterior, statistics = (tree[name].to_dataset().drop_attrs(deep=False) for name in ("posterior", "sample_stats"))
    windows = len(tree["derived"].children) if stored_version > 1 else 0
    contents = Contents(
        _network_from(tree),
        Settings(**settings, legacy=stored_version <= _LEGACY_VERSION),
        posterior,
        _renamed(statistics, {stored: name for name, stored in _STORED_NAMES.items()}),
        tuple(tree[f"derived/window_{number + 1}"].to_dataset() for number in range(windows)),
        tuple(json.loads(tree.attrs["notes"])),
        tuple(json.loads(tree.attrs["mode_doubts"])),
        _check_from(tree.attrs.get("check", "null")),
        json.loads(tree.attrs["versions"]),
    )
    contents = _with_neutral_values(contents)
    if stored_version == 1:
        from jaxdlm.legacy.migrations import derived_of_version_1

        return contents._replace(derived=derived_of_version_1(contents.network, contents.settings))
    return contents


def write(contents: Contents, path: str | os.PathLike[str]) -> None:
    """Save atomically. The file is built in memory, because HDF5 does not survive a disk that fills under it."""
    image = checksum.sealed(bytes(to_tree(contents).to_netcdf(engine="h5netcdf")))
    with replacing(path) as partial:
        partial.write_bytes(image)


def read(path: str | os.PathLike[str], model: Sum | None = None) -> Contents:
    """Load a run, or say why the file is not one."""
    foreign = InputError(f"{path} is not a jaxdlm run. Give the file that `jaxdlm fit` wrote.")
    damaged = InputError(f"{path} is truncated or damaged, or another program changed it. Copy it again, or fit again.")
    try:
        with Path(path).open("rb") as file:
            image = file.read(len(_HDF5_SIGNATURE))
            if image.strip(b"\0") and not _HDF5_SIGNATURE.startswith(image):
                raise foreign
            image += file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the file that `jaxdlm fit` wrote.") from None
    if checksum.is_damaged(image):
        raise damaged
    try:
        with xr.open_datatree(io.BytesIO(image), engine="h5netcdf", decode_timedelta=False, phony_dims="sort") as tree:
            if tree.attrs.get("format") != RUN_FORMAT:
                raise foreign
            if int(tree.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {tree.attrs['format_version']}, from a newer jaxdlm. This one reads "
                    f"up to version {FORMAT_VERSION}. Upgrade jaxdlm."
                )
            return _from_tree(tree.load(), model)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError):
        raise damaged from None
