"""Reading a GeoTIFF."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import rasterio
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from jaxdlm.errors import InputError
from jaxdlm.geo.files import part_needed
from jaxdlm.geo.layers import Layers
from jaxdlm.geo.placing import by_transform
from jaxdlm.geo.raster import Raster
from jaxdlm.support.wording import quoted

LOCAL_CLOCK = {"clock": "local standard time"}
"""The tag of a file whose bands' times are not in UTC."""


def _times(file: rasterio.DatasetReader) -> Layers | None:
    """Those of the bands, if each has one as its description."""
    if file.count < 2 or not all(re.match(r"\d{4}-\d\d-\d\d", text or "") for text in file.descriptions):
        return None
    times = pd.to_datetime(list(file.descriptions), format="ISO8601", utc=True, errors="coerce").tz_localize(None)
    return None if times.hasnans else Layers.stamped(times, local=LOCAL_CLOCK.items() <= file.tags().items())


def _band(file: rasterio.DatasetReader, path: Path, variable: str | None) -> int:
    if variable is None and (file.count == 1 or file.colorinterp[1:] == (ColorInterp.alpha,)):
        return 1
    for band, description in enumerate(file.descriptions, start=1):
        if variable is not None and variable in (description, str(band)):
            return band
    bands = [description or str(band) for band, description in enumerate(file.descriptions, start=1)]
    cause = f"has {file.count} bands" if variable is None else f"has no band {quoted(variable)}"
    raise part_needed(path, cause, bands, "1")


def open_geotiff(path: Path, variable: str | None) -> Raster:
    """One band by number or description, or all of them if they are times."""
    where = path.resolve()
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(where, driver="GTiff") as file:
            layers = _times(file) if variable is None else None
            bands = list(file.indexes) if layers else [_band(file, path, variable)]
            if file.transform.is_identity and not file.crs:
                raise InputError(f"{path} is an image with no coordinates. Save it as a GeoTIFF with its position.")
            placing = by_transform(pyproj.CRS(file.crs.to_wkt()) if file.crs else None, file.transform, file.shape)
            scales, offsets = (np.array(own)[np.array(bands) - 1, None, None] for own in (file.scales, file.offsets))
            paletted = file.colorinterp[bands[0] - 1] == ColorInterp.palette
            shape, name = file.shape, "" if layers else file.descriptions[bands[0] - 1] or ""
    except rasterio.errors.RasterioError:
        raise InputError(f"{path} is truncated or damaged. Copy it again.") from None

    def read(some: slice, rows: slice, columns: slice) -> np.ndarray:
        with rasterio.open(where, driver="GTiff") as file:
            stored = file.read(bands[some], window=Window.from_slices(rows, columns), masked=True)
        return stored.astype(float).filled(np.nan) * scales[some] + offsets[some]

    return Raster(str(path), name, shape, read, placing, layers, {} if paletted else None)
