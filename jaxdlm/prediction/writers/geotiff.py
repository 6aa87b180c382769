"""Predictions on a grid as GeoTIFFs: a file for each statistic, with a band for each time."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import h5netcdf
import numpy as np
import rasterio

from jaxdlm.errors import InputError
from jaxdlm.geo.crs import is_geographic
from jaxdlm.geo.geotiff import LOCAL_CLOCK
from jaxdlm.geo.grids import Grid
from jaxdlm.prediction.writers.layout import Layout, Piece
from jaxdlm.prediction.writers.netcdf import write_netcdf
from jaxdlm.prediction.writers.sidecars import remove_sidecars
from jaxdlm.support.atomic import beside, replacing, require_space

_MOST_BANDS = 65_535
_STORAGE = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "predictor": 3, "interleave": "band"}


def _descriptions(layout: Layout) -> tuple[str, ...]:
    """The times, as a CSV file has them."""
    if layout.utc:
        return tuple(layout.utc.to_utc(layout.times).strftime("%Y-%m-%dT%H:%MZ"))
    return tuple(layout.times.strftime("%Y-%m-%d" if layout.dated else "%Y-%m-%dT%H:%M"))


def _write_one(layout: Layout, grid: Grid, name: str, values: h5netcdf.Variable, path: Path) -> None:
    (count, height, width), about = values.shape, layout.about(name)
    require_space(path, 4.2 * count * height * width + 1e6)
    placing = {
        "transform": rasterio.Affine.from_gdal(*grid.geotransform),
        "crs": "EPSG:4326" if is_geographic(grid.points) else None,
    }
    with rasterio.open(
        path.resolve(), "w", "GTiff", width, height, count, BIGTIFF="IF_SAFER", **placing, **_STORAGE
    ) as file:
        file.descriptions, file.units = _descriptions(layout), (about["units"],) * count
        file.update_tags(**about, **({} if layout.utc else LOCAL_CLOCK))
        for label, own in layout.metric.labels(layout.ends).items():
            for band, value in enumerate(own, start=1):
                file.update_tags(band, **{label: value})
        at_once = max(1, 4_000_000 // (height * width))
        for first in range(0, count, at_once):
            # Older versions of h5netcdf pad a slice that runs past the end.
            bands = values[first : min(first + at_once, count)][:, ::-1].astype("f4")
            file.write(bands, list(range(first + 1, first + 1 + len(bands))))


def file_of(statistic: str, path: Path) -> Path:
    """The mean is in `path`, and the others beside it, like `map.sd.tif`."""
    return path if statistic == "mean" else path.with_suffix(f".{statistic}{path.suffix}")


def write_geotiffs(layout: Layout, pieces: Iterable[Piece], path: Path) -> None:
    """A file for each statistic. None replaces a file until all are whole.

    Predictions come cell by cell and a GeoTIFF is written band by band, so they pass through a temporary netCDF file.
    """
    assert layout.grid is not None
    if len(layout.times) > _MOST_BANDS:
        raise InputError(f"A GeoTIFF holds at most {_MOST_BANDS:,} times. Use a daily --metric, or write .nc.")
    with beside(path) as everything, ExitStack() as stack:
        write_netcdf(layout, pieces, everything)
        with h5netcdf.File(everything, "r") as file:
            maps = {name: values for name, values in file.variables.items() if values.ndim == 3}
            for name, values in maps.items():
                _write_one(layout, layout.grid, name, values, stack.enter_context(replacing(file_of(name, path))))
    for name in maps:
        remove_sidecars(file_of(name, path))
