"""Rasters as covariates: at a network's monitors for a fit, and at other places for its predictions."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import sparse

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.geo.files import PartNeeded, is_path
from jaxdlm.geo.kinds import Verdict, as_one_layer, kind_of
from jaxdlm.geo.opening import open_source
from jaxdlm.geo.raster import Raster
from jaxdlm.geo.raster_times import is_running_total
from jaxdlm.geo.sources import IN_MEMORY, Options, Source, how_to_state, source_of
from jaxdlm.network.geometry import COORDINATE_UNITS
from jaxdlm.network.network import Network, covariate_names, is_category
from jaxdlm.readers.request import texts
from jaxdlm.readers.sites import as_classes
from jaxdlm.readers.utc import utc_offset
from jaxdlm.support.wording import counted, listed, quoted, significant

Sources = Mapping[str, Any]
"""For each covariate's name, `FILE[:VARIABLE][,OPTION=VALUE...]`, an xarray object, or a mapping that has one of those
as its `source` beside its options."""

_SITES_TO_JUDGE_BY = 5


def _warn(message: str) -> None:
    warnings.warn(message, JaxdlmWarning, stacklevel=4)


class RasterCovariate(NamedTuple):
    """A raster as one of a network's covariates.

    Attributes:
        labels: None for amounts. For classes, the label of each code that is not its own label.
    """

    name: str
    raster: Raster
    labels: Mapping[int, str] | None

    @property
    def varies(self) -> bool:
        """Whether it changes with time."""
        return self.raster.layers is not None

    def __str__(self) -> str:
        return f"The raster of {quoted(self.name)}, {self.raster.file},"

    def at(self, places: pd.DataFrame, borrow: bool = False) -> pd.Series:
        """The values of one that does not vary, missing where it has none."""
        cells = self.raster.locate(places)
        values = pd.Series(self.raster.sample(cells, self.labels is None, borrow=borrow)[0], places.index)
        if self.labels is None:
            return values
        labels = {code: self.labels.get(code, f"{code:.10g}") for code in values.dropna().unique()}
        return as_classes(values.map(labels))

    def timing(self, network: Network) -> sparse.csr_array:
        """The weight of each layer in each of the network's rows."""
        layers = self.raster.layers
        assert layers is not None
        offset = None if layers.local else utc_offset(network)
        if offset is None and not layers.local:
            raise InputError(
                f"{self} has times in UTC, and the readings' offset from UTC is unknown. Fit with the readings' own "
                "clock, such as --timezone UTC-6."
            )
        return layers.weights(network.times, network.step_hours, offset.minutes if offset else 0)

    def require_times(self, network: Network, rows: slice) -> sparse.csr_array:
        """`timing` of these rows, all of which the raster must cover."""
        weights, layers = self.timing(network)[rows], self.raster.layers
        if layers and len(lacking := network.times[rows][weights.sum(axis=1) == 0]):
            first, last = layers.starts[[0, -1]].strftime("%Y-%m-%dT%H:%M")
            raise InputError(
                f"{self} does not cover {counted(len(lacking), network.step)}, from "
                f"{lacking[0].strftime(network.time_format)} local standard time. Its layers run from {first} to "
                f"{last}{'' if layers.local else ' UTC'}. Give a raster that covers them, or choose a shorter period."
            )
        return weights

    def over(
        self, places: pd.DataFrame, weights: sparse.csr_array, borrow: bool = False
    ) -> Float[np.ndarray, "rows places"]:
        """The values of one that varies, in the rows of a `timing`."""
        layers = range(weights.indices.min(), weights.indices.max() + 1)
        values = self.raster.sample(self.raster.locate(places), True, layers, borrow)
        return weights[:, layers.start : layers.stop] @ values

    def at_monitors(self, network: Network, rows: slice = slice(None)) -> Any:
        """As `at` or `over`, but every monitor must have a value, which one on a shore may take from the next cells."""
        return self.with_borrowers(network, rows)[0]

    def with_borrowers(self, network: Network, rows: slice = slice(None)) -> tuple[Any, pd.Index]:
        """`at_monitors`, and the monitors whose own cells lack data."""
        sites, times = network.sites, network.times[rows]
        sample = (
            partial(self.over, sites, self.require_times(network, rows)) if self.varies else partial(self.at, sites)
        )
        values = sample(borrow=False)
        if len(borrowers := sites.index[np.atleast_2d(pd.isna(values)).any(axis=0)]):
            values = sample(borrow=True)
        lacking = np.atleast_2d(pd.isna(values))
        if lacking.any():
            outside = ~self.raster.holds(self.raster.locate(sites))
            cause, named = ("does not cover", outside) if outside.any() else ("has no data at", lacking.any(axis=0))
            when = (
                "" if lacking[:, named].all() else f" at {times[lacking.any(axis=1)][0].strftime(network.time_format)}"
            )
            raise InputError(
                f"{self} {cause} site {listed(map(quoted, sites.index[named]))}{when}. Give a raster that has values "
                "there, or leave the site out of the fit with --exclude."
            )
        return values, borrowers


def _checked(sources: Sources | None) -> Sources:
    if sources is not None and not (isinstance(sources, Mapping) and all(isinstance(n, str) and n for n in sources)):
        raise InputError("rasters must give each covariate's name and raster, like {'elevation': 'elevation.tif'}.")
    return sources or {}


def _of_classes(name: str, raster: Raster, network: Network, labels: Mapping[int, str]) -> RasterCovariate:
    if (single := as_one_layer(raster, network.sites)) is None:
        raise InputError(
            f"{RasterCovariate(name, raster, labels)} has classes that change with time. Give a single layer of them. "
            f"If they are amounts, {how_to_state(raster.file, 'kind', 'amounts')}."
        )
    return RasterCovariate(name, single, labels)


def _warn_of_times(covariate: RasterCovariate, network: Network) -> None:
    raster = covariate.raster
    if raster.times and covariate.varies:
        offset = utc_offset(network)
        for doubt in raster.times.in_doubt(raster.file, offset.minutes if offset else 0):
            _warn(f"{covariate} may be misread. {doubt}")


def _warn_of_values(covariate: RasterCovariate, verdict: Verdict | None, values: Any) -> None:
    """`verdict` is None if the user has stated the kind."""
    raster = covariate.raster
    amounts = how_to_state(raster.file, "kind", "amounts")
    if verdict and verdict.doubtful:
        _warn(
            f"{covariate} is read as amounts{verdict.reason}. If they are codes of classes, add --category "
            f"{covariate.name}. Otherwise {amounts}."
        )
    if verdict and verdict.classes and values.nunique() == len(values) >= _SITES_TO_JUDGE_BY:
        _warn(f"{covariate} puts each site in a class of its own. If it holds amounts, {amounts}.")
    if covariate.varies and raster.times and raster.times.implied == "hour ending" and is_running_total(values):
        _warn(f"{covariate} seems to hold running totals, as ERA5-Land does. Give the differences between its hours.")


def _remarks(covariate: RasterCovariate, network: Network, values: Any) -> list[str]:
    """Sentences on what it holds at the monitors, and on how its times were read."""
    raster = covariate.raster
    if covariate.labels is not None:
        return [f"At the sites it has the classes {listed(values.cat.categories, 12)}."]
    if not (raster.times and raster.layers):
        return [f"At the sites it runs from {significant(values.min(), 4)} to {significant(values.max(), 4)}."]
    offset = None if raster.layers.local else utc_offset(network)
    assumed = [offset.assumption] if offset and offset.assumption else []
    return [f"At the sites it varies by {network.step}.", *raster.times.described(), *assumed]


def _attached(network: Network, name: str, source: Source) -> Network:
    if name in (*network.sites, *network.covariates, *COORDINATE_UNITS, network.pollutant, "time", "site"):
        raise InputError(f"The network has {quoted(name)} already. Give the raster another name, or drop --covariate.")
    raster = open_source(source)
    verdict = None if source.options.kind else kind_of(name, raster, network.sites)
    kind = source.options.kind or ("classes" if verdict and verdict.classes else "amounts")
    covariate = _of_classes(name, raster, network, {}) if kind == "classes" else RasterCovariate(name, raster, None)
    _warn_of_times(covariate, network)
    (values, borrowers), centre = covariate.with_borrowers(network), raster.centre(network.sites)
    _warn_of_values(covariate, verdict, values)
    record = {
        "file": str(source.what) if is_path(source.what) else raster.file,
        "centre": list(centre),
        "digest": covariate.raster.digest(centre),
        "variable": raster.variable,
        **source.options._replace(kind=kind).stated(),
    }
    origin = f"{quoted(raster.variable)} in {raster.file}" if raster.variable else raster.file
    reading = f"Read the covariate {name} from {origin}, as {kind}{verdict.reason if verdict else ''}."
    remarks = [reading, *_remarks(covariate, network, values)]
    if len(borrowers):
        remarks.append(f"The cell of site {listed(map(quoted, borrowers))} has no data, so the next cells are used.")
    network = replace(network, rasters={**network.rasters, name: record}, notes=(*network.notes, " ".join(remarks)))
    if covariate.varies:
        return replace(network, covariates={**network.covariates, name: values})
    return replace(network, sites=network.sites.join(values.rename(name)))


def attach_rasters(network: Network, rasters: Sources | None, categories: str | Iterable[str] = ()) -> Network:
    """The network with a covariate from each raster, a record of that raster, and a note.

    `categories` names the rasters whose numbers are codes of classes, if their files do not say so.
    """
    sources, classes = _checked(rasters), texts(categories)
    if unknown := [name for name in classes if name not in sources]:
        raise InputError(f"categories names {listed(map(quoted, unknown))}, which is not one of the rasters.")
    for name, given in sources.items():
        what, options = source_of(given)
        if name in classes and options.kind == "amounts":
            raise InputError(f"The raster of {quoted(name)} is given both as a category and as amounts. Choose one.")
        network = _attached(
            network, name, Source(what, options._replace(kind="classes") if name in classes else options)
        )
    return network


def _difference_at_monitors(network: Network, covariate: RasterCovariate) -> tuple[float, str]:
    """How far it is from the fitted values: in their standard deviations or as a share of classes, and in words."""
    if covariate.varies:
        weights = covariate.timing(network)
        rows = np.flatnonzero(weights.sum(axis=1))
        if not len(rows):
            return 0.0, ""
        fitted, given = network.covariates[covariate.name][rows], covariate.over(network.sites, weights[rows])
    else:
        fitted, given = network.sites[covariate.name], covariate.at(network.sites)
    known = np.asarray(pd.notna(fitted) & pd.notna(given))
    fitted, given = np.asarray(fitted)[known], np.asarray(given)[known]
    if not known.any():
        return 0.0, ""
    if covariate.labels is not None:
        other = fitted.astype(str) != given.astype(str)
        return other.mean(), f"It puts {counted(int(other.sum()), 'monitor')} in another class"
    size = np.sqrt(np.mean((fitted - given) ** 2)) / max(fitted.std(), 1e-6 * np.abs(fitted).max(), 1e-300)
    largest = significant(np.abs(fitted - given).max(), 4)
    return size, f"At the monitors it differs from the fitted values by up to {largest}"


def _compare(network: Network, covariate: RasterCovariate) -> None:
    """Say so if this is not the raster of the fit, or is unlike the column of a table that the fit used."""
    record, (size, difference) = network.rasters.get(covariate.name), _difference_at_monitors(network, covariate)
    advice = f"{difference}, so the fitted effect may not apply. Check its units, or fit again with this raster."
    if record is None:
        if size > 0.5:
            _warn(f"{covariate} is unlike the column that the run was fitted with. {advice}")
    elif size > 1e-4 or covariate.raster.digest(tuple(record["centre"])) != record["digest"]:
        agreement = "It agrees at the monitors." if difference else "It must hold the same quantity in the same units."
        earlier = " If it is the same file, the version that made the run read it otherwise." * ("kind" not in record)
        _warn(
            f"{covariate} is different from the one that the run was fitted with, {record['file']}. "
            f"{advice if size > 1e-4 else agreement}{earlier}"
        )


def _with_fitted_times(name: str, raster: Raster, record: Mapping[str, Any]) -> Raster:
    """A record without a kind is of a fit that took times for instants in UTC, and its predictions must do the same."""
    if "kind" in record or "centre" not in record or not (raster.times and raster.layers):
        return raster
    literal, centre = replace(raster, times=raster.times._replace(clock=None, implied=None)), tuple(record["centre"])
    if raster.digest(centre) == record["digest"] or literal.digest(centre) != record["digest"]:
        return raster
    _warn(
        f"The fit took the times of {quoted(name)} for instants in UTC, though {raster.file} says otherwise. They are "
        "read in the same way now, to match it. Fit again to correct that."
    )
    return literal


def _as_at_the_fit(network: Network, name: str, given: Any) -> RasterCovariate:
    """With the kind of the fit, and with its variable and its other options unless they are given anew."""
    (what, options), record = source_of(given), network.rasters.get(name, {})
    kind = "classes" if is_category(network, name) else "amounts"
    if options.kind not in (None, kind):
        raise InputError(
            f"The run was fitted with {quoted(name)} as {kind}. Leave out kind={options.kind}, or fit again."
        )
    if isinstance(what, xr.DataArray) and "kind" not in record and record.get("file") == f"{IN_MEMORY} DataArray":
        # A record without a kind is of a fit that took an array's numbers as they were, packed or not.
        what = what.copy(deep=False)
        what.attrs = {key: value for key, value in what.attrs.items() if key not in ("scale_factor", "add_offset")}
    recorded = Options(*(record.get(option) for option in Options._fields))
    source = Source(what, Options(**recorded.stated() | options.stated() | {"kind": kind}))
    try:
        raster = open_source(source)
    except PartNeeded:
        raster = open_source(source, record.get("variable") or None)
    if kind == "amounts":
        return RasterCovariate(name, _with_fitted_times(name, raster, record), None)
    fitted = set(network.sites[name].astype(str))
    return _of_classes(name, raster, network, {code: label for code, label in raster.labels.items() if label in fitted})


def rasters_for(network: Network, rasters: Sources | None) -> dict[str, RasterCovariate]:
    """Open rasters of a fitted network's covariates, whether or not the fit had those from rasters."""
    found, names = {}, covariate_names(network)
    for name, source in _checked(rasters).items():
        if name not in names:
            has = (
                f"Its covariates are {listed(map(quoted, names))}." if names else "To use it, fit again with --raster."
            )
            raise InputError(f"The run has no covariate {quoted(name)}. {has}")
        found[name] = covariate = _as_at_the_fit(network, name, source)
        if covariate.varies != (name in network.covariates):
            has, wanted = ("has", "a single layer") if covariate.varies else ("has no", "a raster with times")
            raise InputError(
                f"{covariate} {has} times, unlike the covariate that the run was fitted with. Give {wanted}."
            )
        _warn_of_times(covariate, network)
        _compare(network, covariate)
    return found


def how_to_give(network: Network, name: str) -> str:
    """The flag that would supply a covariate, with the file of the fit if there was one."""
    if name in network.rasters:
        return f"Give the raster that the fit used, {network.rasters[name]['file']}, with --raster {name}=FILE"
    return f"Give a raster of it with --raster {name}=FILE"
