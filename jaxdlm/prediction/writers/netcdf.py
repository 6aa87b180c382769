"""Predictions as netCDF, by the CF conventions."""

from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd

from jaxdlm.geo.crs import WGS84, is_geographic
from jaxdlm.geo.grids import Grid
from jaxdlm.network.geometry import COORDINATE_UNITS, coordinate_names
from jaxdlm.prediction.writers.layout import Layout, Piece
from jaxdlm.readers.utc import utc_offset
from jaxdlm.support.atomic import require_space


def _write_times(file: h5netcdf.File, layout: Layout) -> None:
    """`time`, and the same instants on the other clock. Readers of CF take every time for UTC, whatever its name."""

    def write_clock(name: str, times: pd.DatetimeIndex, clock: str, **attributes: Any) -> None:
        hours = ((times - times[0]) // pd.Timedelta(hours=1)).to_numpy("i4")
        file.create_variable(name, ("time",), data=hours).attrs.update(
            long_name=f"start of the period, {clock}",
            units=f"hours since {times[0]:%Y-%m-%d %H:%M:%S}",
            calendar="proleptic_gregorian",
            **attributes,
        )

    local_name, utc_name = ("time", "time_utc") if layout.utc is None else ("time_local", "time")
    offset = layout.utc or utc_offset(layout.network)
    advice = "Their offset from UTC is unknown." if offset is None else f"Join with data in UTC by {utc_name}."
    write_clock(local_name, layout.times, "local standard time", comment=f"These times are local, not UTC. {advice}")
    if offset is not None:
        remarks = {"comment": offset.assumption} if offset.assumption else {}
        write_clock(utc_name, offset.to_utc(layout.times), "UTC", **remarks)
    if layout.network.utc_offset_hours is not None:
        file.variables[local_name].attrs["utc_offset_hours"] = layout.network.utc_offset_hours
    file.variables["time"].attrs.update(standard_name="time", axis="T")
    for name, values in layout.metric.labels(layout.ends).items():
        file.create_variable(name, ("time",), data=values).attrs.update(
            long_name=f"last {name} of the period", units="1"
        )


def _write_time_bounds(file: h5netcdf.File, layout: Layout) -> None:
    """Files of points have none, because a further dimension would double the rows of xarray's `to_dataframe`."""
    time, file.dimensions["edge"] = file.variables["time"], 2
    time.attrs["bounds"] = "time_bounds"
    lengths = ((layout.ends - layout.times) // pd.Timedelta(hours=1)).to_numpy("i4")
    file.create_variable("time_bounds", ("time", "edge"), data=np.column_stack([time[:], time[:] + lengths]))


def _write_coordinate(file: h5netcdf.File, name: str, dimension: str, values: np.ndarray) -> h5netcdf.Variable:
    variable = file.create_variable(name, (dimension,), data=values)
    standard_name = f"projection_{name[0]}_coordinate" if name.endswith("_km") else name
    variable.attrs.update(units=COORDINATE_UNITS[name], standard_name=standard_name)
    return variable


def _write_grid(file: h5netcdf.File, grid: Grid) -> None:
    """When an axis has one cell, GDAL goes by `GeoTransform` alone, and takes the rows in the order of the file."""
    for (name, centres), step, axis in zip(grid.axes.items(), grid.steps, "YX", strict=True):
        _write_coordinate(file, name, name, centres).attrs.update(axis=axis, bounds=f"{name}_bounds")
        edges = centres[0] + step * (np.arange(len(centres) + 1) - 0.5)
        file.create_variable(f"{name}_bounds", (name, "edge"), data=np.column_stack([edges[:-1], edges[1:]]))
    if is_geographic(grid.points):
        (west, width, _, north, _, _), (rows, columns) = grid.geotransform, map(len, grid.axes.values())
        from_south = (west, width, 0.0, north - rows * grid.steps[0], 0.0, grid.steps[0])
        placing = from_south if columns == 1 < rows else grid.geotransform
        mapping = WGS84.to_cf("WKT1_GDAL") | {"GeoTransform": " ".join(map(repr, placing))}
        file.create_variable("crs", (), "i4", data=0).attrs.update(mapping, spatial_ref=mapping["crs_wkt"])


def _describe(file: h5netcdf.File, layout: Layout) -> dict[str, str]:
    """Write the file's attributes and coordinates, and return the attributes that tie a variable to them."""
    source = f"jaxdlm {version('jaxdlm')}"
    file.attrs.update(
        Conventions="CF-1.8",
        title=f"{layout.network.pollutant}: {layout.metric.label}",
        source=source,
        history=f"{datetime.now(UTC):%Y-%m-%dT%H:%MZ}: predicted by {source}",
    )
    space = (
        {name: len(axis) for name, axis in layout.grid.axes.items()} if layout.grid else {"site": len(layout.points)}
    )
    file.dimensions = {"time": len(layout.times), **space}
    _write_times(file, layout)
    if layout.grid:
        _write_time_bounds(file, layout)
        _write_grid(file, layout.grid)
    else:
        for name in coordinate_names(layout.points):
            _write_coordinate(file, name, "site", layout.points[name].to_numpy(float))
        file.attrs["featureType"] = "timeSeries"
        ids = np.array(layout.points.index, dtype=object)
        file.create_variable("site", ("site",), h5py.string_dtype(), data=ids).attrs["cf_role"] = "timeseries_id"
    auxiliary = [name for name, own in file.variables.items() if own.ndim == 1 and name not in file.dimensions]
    ties = {"coordinates": " ".join(auxiliary), "grid_mapping": ("crs" if "crs" in file.variables else "")}
    return {name: value for name, value in ties.items() if value}


def _create(file: h5netcdf.File, layout: Layout, name: str, values: np.ndarray, ties: dict[str, str]) -> None:
    if name == "samples":
        file.dimensions["sample"] = len(values)
    dimensions = ("sample",) * (name == "samples") + ("time", *(layout.grid.axes if layout.grid else ["site"]))
    if name == "filled":
        flags = {"flag_values": np.array([0, 1], "i1"), "flag_meanings": "measured filled", "long_name": "filled"}
        file.create_variable(name, dimensions, "i1").attrs.update(ties | flags)
    else:
        methods = layout.metric.cell_method + (" area: mean" if layout.averaged_over else "")
        variable = file.create_variable(name, dimensions, "f8", fillvalue=np.nan)
        variable.attrs.update(ties | layout.about(name), cell_methods=methods)


def write_netcdf(layout: Layout, pieces: Iterable[Piece], path: Path) -> None:
    """The cells of a grid that are not among its points are left empty."""
    cells = layout.grid.cells if layout.grid else np.arange(len(layout.points))
    shape = tuple(map(len, layout.grid.axes.values())) if layout.grid else (len(cells),)
    with h5netcdf.File(path, "w") as file:
        ties = _describe(file, layout)
        for part, columns in pieces:
            if part.start == 0:
                per_point = sum(values[..., 0].nbytes for values in columns.values())
                require_space(path, 1.1 * per_point * np.prod(shape) + 1e6)
                for name, values in columns.items():
                    _create(file, layout, name, values, ties)
            own = cells[part]
            breaks = 1 + np.flatnonzero((np.diff(own) > 1) | (own[1:] % shape[-1] == 0))
            for first, last in zip([0, *breaks], [*breaks, len(own)], strict=True):
                *row, column = map(int, np.unravel_index(own[first], shape))
                for name, values in columns.items():
                    where = (*[slice(None)] * (values.ndim - 1), *row, slice(column, column + last - first))
                    file.variables[name][where] = values[..., first:last]
