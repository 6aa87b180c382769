"""The run file: a netCDF tree in ArviZ's layout, with all that prediction needs and no pickle."""

import json
import os
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import zip_longest
from typing import Any

import pandas as pd
import xarray as xr

from jaxdlm.assessment.self_check import SelfCheck
from jaxdlm.dlm.component import Sum
from jaxdlm.dlm.statement import from_statement, own_parts, stated
from jaxdlm.errors import InputError
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.settings import Settings
from jaxdlm.readers import run_file
from jaxdlm.runs import migrations, records
from jaxdlm.runs.contents import Outdated, RunContents
from jaxdlm.support import checksum
from jaxdlm.support.atomic import replacing
from jaxdlm.support.wording import listed

# ArviZ would take a statistic named `log_likelihood` for the pointwise values that `loo` needs.
_STORED_NAMES = {"log_likelihood": "working_log_likelihood"}


def _renamed(dataset: xr.Dataset, names: dict[str, str]) -> xr.Dataset:
    return dataset.rename({old: new for old, new in names.items() if old in dataset})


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


def _numbered(tree: xr.DataTree, group: str, stem: str) -> list[xr.DataTree]:
    count = len(tree[group].children) if group in tree.children else 0
    return [tree.children[group].children[f"{stem}_{number + 1}"] for number in range(count)]


def fit_tree(contents: RunContents) -> xr.DataTree:
    """All that the fit made, without the readings."""
    fitted, common = contents.fitted, _arviz_attributes()
    current = Outdated(fitted.settings.kind.version, tuple(map(records.as_dataset, fitted.derived)))
    model_version, derived = contents.outdated or current
    attrs = {
        "model": fitted.settings.model,
        "model_version": model_version,
        "seed": fitted.settings.seed,
        "settings": json.dumps(fitted.settings.stored()),
        "versions": json.dumps(contents.fitted_with),
        "notes": json.dumps([*fitted.remarks, *fitted.notes]),
        "notes_on_readings": len(fitted.remarks),
        "mode_doubts": json.dumps(fitted.doubts),
        "check": _check_json(contents.check),
    }
    sampled = {"posterior": fitted.posterior, "sample_stats": _renamed(fitted.sample_stats, _STORED_NAMES)}
    groups = {name: group.assign_attrs(common, sample_dims=["chain", "draw"]) for name, group in sampled.items()}
    groups |= {f"derived/window_{number}": group for number, group in enumerate(derived, start=1)}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs | common), **groups})


def to_tree(contents: RunContents) -> xr.DataTree:
    """The run as it is saved."""
    tree, network = fit_tree(contents), contents.fitted.network
    for name, group in run_file.network_groups(network).items():
        tree[name] = xr.DataTree(group.assign_attrs(_arviz_attributes()))
    tree.attrs |= run_file.network_attributes(network, tree) | {"checksum": checksum.BLANK}
    for number, previous in enumerate(contents.previous, start=1):
        tree[f"previous/fit_{number}"] = previous.copy()
    return tree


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


def _settings_from(tree: xr.DataTree, model: Sum | None) -> Settings:
    stored = json.loads(tree.attrs["settings"])
    stored["fixed"] = {name: tuple(one) if isinstance(one, list) else one for name, one in stored["fixed"].items()}
    if int(tree.attrs["format_version"]) >= 4:
        return Settings(**stored | {"components": _components(stored.get("components"), model)})
    components = _components(stored.get("components"), model and migrations.without_stages(model))
    return migrations.migrated_settings(Settings(**stored | {"components": components}))


def _from_tree(tree: xr.DataTree, model: Sum | None) -> RunContents:
    attrs, settings, notes = tree.attrs, _settings_from(tree, model), tuple(json.loads(tree.attrs["notes"]))
    model_version = int(attrs.get("model_version", migrations.model_version(int(attrs["format_version"]), settings)))
    if model_version > settings.kind.version:
        raise InputError("The run is of a later version of the model than this jaxdlm has. Upgrade jaxdlm.")
    derived = tuple(group.to_dataset() for group in _numbered(tree, "derived", "window"))
    outdated = Outdated(model_version, derived) if model_version < settings.kind.version else None
    posterior, statistics = (tree[name].to_dataset().drop_attrs(deep=False) for name in ("posterior", "sample_stats"))
    remarks = int(attrs.get("notes_on_readings", migrations.count_of_remarks(notes)))
    fitted = Fitted(
        run_file.network_from(tree),
        settings,
        () if outdated else tuple(records.from_dataset(window, settings.kind) for window in derived),
        posterior,
        _renamed(statistics, {stored: name for name, stored in _STORED_NAMES.items()}),
        notes[:remarks],
        notes[remarks:],
        tuple(json.loads(attrs["mode_doubts"])),
    )
    previous = tuple(one.copy() for one in _numbered(tree, "previous", "fit"))
    return RunContents(
        fitted, _check_from(attrs.get("check", "null")), json.loads(attrs["versions"]), outdated, previous
    )


def write(contents: RunContents, path: str | os.PathLike[str]) -> None:
    """Save atomically. The file is built in memory, because HDF5 does not survive a disk that fills under it."""
    image = checksum.sealed(bytes(to_tree(contents).to_netcdf(engine="h5netcdf")))
    with replacing(path) as partial:
        partial.write_bytes(image)


def read(path: str | os.PathLike[str], model: Sum | None = None) -> RunContents:
    """Load a run, or say why the file is not one."""
    if checksum.is_damaged(image := run_file.image_of(path)):
        raise InputError(
            f"{path} is truncated or damaged, or another program saved it again. Copy it again, or recover its "
            "readings by giving it as the DATA of `jaxdlm fit` or `jaxdlm inspect`, or to jaxdlm.read."
        )
    with run_file.opened(path, image) as tree:
        return _from_tree(tree.load(), model)
