"""Reading a raster from netCDF or xarray: by the CF conventions, or as WRF and CMAQ write theirs."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from rasterio import Affine

from jaxdlm.errors import InputError
from jaxdlm.geo.crs import WGS84
from jaxdlm.geo.files import part_needed
from jaxdlm.geo.layers import Layers
from jaxdlm.geo.placing import Placing, by_axes, by_centres, by_transform
from jaxdlm.geo.raster import Raster
from jaxdlm.support.wording import quoted

_NAMES = {
    "latitude": ("lat", "latitude", "lats", "xlat", "xlat_m", "nav_lat", "degrees_north", "degree_north"),
    "longitude": ("lon", "long", "longitude", "lons", "xlong", "xlong_m", "nav_lon", "degrees_east", "degree_east"),
    "y": ("y", "y_km", "rlat", "northing", "projection_y_coordinate", "grid_latitude"),
    "x": ("x", "x_km", "rlon", "easting", "projection_x_coordinate", "grid_longitude"),
}
_METRES = {"km": 1000.0, "kilometers": 1000.0, "kilometres": 1000.0, "m": 1.0, "meters": 1.0, "metres": 1.0}
# In WRF and CMAQ the first of these layers is at the ground.
_FROM_THE_GROUND = ("bottom_top", "LAY")
_LAMBERT, _MODEL_EARTH_M = 2, 6_370_000
Space = tuple[Hashable, Hashable]


def _is(role: str, name: Hashable, variable: xr.Variable) -> bool:
    words = (name, variable.attrs.get("standard_name"), variable.attrs.get("units"))
    return any(str(word).lower() in _NAMES[role] for word in words)


def _chosen(dataset: xr.Dataset, file: str, variable: str | None) -> xr.DataArray:
    bounds = {own.attrs.get("bounds") for own in dataset.variables.values()}
    names = [
        str(name)
        for name, own in dataset.data_vars.items()
        if own.ndim >= 2 and own.dtype.kind in "iufb" and name not in {*bounds, "TFLAG"}
        if not any(_is(role, name, own.variable) for role in _NAMES) and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not names:
        raise InputError(f"{file} has no variable on a grid. Give a raster.")
    if variable in names or (variable is None and len(names) == 1):
        return dataset[variable or names[0]]
    cause = "has several variables" if variable is None else f"has no variable {quoted(variable)} on a grid"
    raise part_needed(file, cause, names, names[0])


def _coordinate(dataset: xr.Dataset, array: xr.DataArray, role: str) -> xr.Variable | None:
    """WRF and CMAQ repeat theirs for every time and layer."""
    for name, own in dataset.variables.items():
        if own.ndim and set(own.dims[-2:]) <= set(array.dims) and _is(role, name, own):
            return own[(0,) * (own.ndim - 2)]
    return None


def _grid_mapping(dataset: xr.Dataset, array: xr.DataArray, file: str) -> pyproj.CRS | None:
    named = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping"))
    for name, own in dataset.variables.items():
        if name == named or (named not in dataset.variables and {"crs_wkt", "grid_mapping_name"} & own.attrs.keys()):
            try:
                return pyproj.CRS.from_cf(own.attrs)
            except (pyproj.exceptions.CRSError, KeyError):
                raise InputError(f"The grid_mapping of {file} is not valid. Add latitude and longitude.") from None
    return None


def _in_units_of(crs: pyproj.CRS | None, axis: xr.Variable) -> np.ndarray:
    """Without a coordinate system, in km."""
    metres = _METRES.get(axis.attrs.get("units", ""))
    unit = 1000.0 if crs is None else crs.axis_info[0].unit_conversion_factor
    return axis.values.astype(float) * (metres / unit if metres else 1.0)


def _cmaq_placing(about: Mapping[Hashable, Any], shape: tuple[int, int]) -> Placing:
    """CMAQ's files give only the projection, with x and y measured from (XCENT, YCENT)."""
    cone = {"lat_1": about["P_ALP"], "lat_2": about["P_BET"], "lon_0": about["P_GAM"], "lat_0": about["YCENT"]}
    projection = pyproj.Proj(
        {"proj": "lcc", "R": _MODEL_EARTH_M} | {name: float(value) for name, value in cone.items()}
    )
    x, y = projection(about["XCENT"], about["YCENT"])
    transform = Affine(about["XCELL"], 0, x + about["XORIG"], 0, about["YCELL"], y + about["YORIG"])
    return by_transform(projection.crs, transform, shape)


def _placing(dataset: xr.Dataset, array: xr.DataArray, file: str) -> tuple[Space, Placing]:
    """The dimensions of the rows and the columns, and where those lie."""
    north, east, y, x = (_coordinate(dataset, array, role) for role in _NAMES)
    if north is not None and east is not None:
        if north.ndim == east.ndim == 1 and north.dims != east.dims:
            return (north.dims[0], east.dims[0]), by_axes(
                WGS84, east.values.astype(float), north.values.astype(float), file
            )
        if north.ndim == 2 and set(north.dims) == set(east.dims):
            centres = (own.transpose(*north.dims).values.astype(float) for own in (east, north))
            return (north.dims[0], north.dims[1]), by_centres(next(centres), next(centres), file)
    if y is not None and x is not None and y.ndim == x.ndim == 1 and y.dims != x.dims:
        crs = _grid_mapping(dataset, array, file)
        return (y.dims[0], x.dims[0]), by_axes(crs, _in_units_of(crs, x), _in_units_of(crs, y), file)
    if dataset.attrs.get("GDTYP") == _LAMBERT and {"ROW", "COL"} <= set(array.dims):
        return ("ROW", "COL"), _cmaq_placing(dataset.attrs, (array.sizes["ROW"], array.sizes["COL"]))
    raise InputError(
        f"{file} does not say where the cells of {quoted(str(array.name))} are. Add their latitude and longitude, or "
        "x and y with a grid_mapping."
    )


def _stamps(values: np.ndarray) -> pd.DatetimeIndex:
    """From NumPy's times, those of another calendar, or WRF's text."""
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values).round("s")
    texts = [own.decode() if isinstance(own, bytes) else str(own) for own in values]
    return pd.to_datetime([text.replace("_", " ") for text in texts], format="ISO8601", utc=True).tz_localize(None)


def _layers(dataset: xr.Dataset, dimension: Hashable) -> Layers | None:
    """The times along a dimension, if it has any."""
    if "TFLAG" in dataset and dataset["TFLAG"].dims[0] == dimension:
        texts = [f"{day:07}{clock:06}" for day, clock in dataset["TFLAG"].values[:, 0].astype(int)]
        return Layers.stamped(pd.to_datetime(texts, format="%Y%j%H%M%S"))
    along = {name: own for name, own in dataset.variables.items() if own.dims == (dimension,)}
    for name in ("Times", "valid_time", dimension, *along):
        if name in along and (
            along[name].dtype.kind == "M" or (along[name].dtype.kind in "OSU" and "time" in str(name).lower())
        ):
            own, ends = along[name], None
            starts, bounds = _stamps(own.values), own.attrs.get("bounds", own.encoding.get("bounds"))
            if bounds in dataset.variables:
                starts, ends = map(_stamps, dataset[bounds].transpose(dimension, ...).values.T)
            return Layers.stamped(starts, ends, "local standard time" in own.attrs.get("long_name", ""))
    return None


def from_dataset(dataset: xr.Dataset, file: str, variable: str | None) -> Raster:
    """A variable, or the only one. Nothing is loaded but coordinates."""
    array = _chosen(dataset, file, variable)
    space, placing = _placing(dataset, array, file)
    array = array.isel(
        {name: 0 for name, size in array.sizes.items() if name not in space and (size == 1 or name in _FROM_THE_GROUND)}
    )
    others = [name for name in array.dims if name not in space]
    try:
        times = {name: _layers(dataset, name) for name in others}
    except ValueError:
        raise InputError(f"The times of {file} are not dates of the usual calendar. Convert them.") from None
    for name in [name for name in others if times[name] is None] or others[1:]:
        raise InputError(
            f"{file} has {array.sizes[name]} layers along {quoted(str(name))}, which is not its time. Save one, or "
            "give its times units like 'hours since 2022-05-01'."
        )
    values = array.variable

    def read(layers: slice, rows: slice, columns: slice) -> np.ndarray:
        window = values.isel(dict.fromkeys(others, layers) | {space[0]: rows, space[1]: columns}).load()
        return window.transpose(*others, *space).values.astype(float).reshape(-1, *(window.sizes[own] for own in space))

    classes = None
    if "flag_values" in array.attrs:
        codes, names = np.ravel(array.attrs["flag_values"]), str(array.attrs.get("flag_meanings", "")).split()
        classes = dict(zip(codes.tolist(), names, strict=False))
    shape = (array.sizes[space[0]], array.sizes[space[1]])
    return Raster(file, str(array.name), shape, read, placing, times[others[0]] if others else None, classes)


def open_netcdf(path: Path, variable: str | None, engine: str | None) -> Raster:
    """The file is open only while it is read."""
    options: dict[str, Any] = {"phony_dims": "sort"} if engine == "h5netcdf" else {}
    try:
        try:
            dataset = xr.open_dataset(path, engine=engine, cache=False, decode_timedelta=False, **options)
        except ValueError:
            dataset = xr.open_dataset(path, engine=engine, cache=False, decode_times=False, **options)
        with dataset:
            raster = from_dataset(dataset, str(path), variable)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, IndexError):
        raise InputError(f"{path} is truncated, damaged, or not netCDF-3 or netCDF-4. Copy or convert it.") from None

    def read(*window: slice) -> np.ndarray:
        with dataset:
            return raster.read(*window)

    return replace(raster, read=read)
