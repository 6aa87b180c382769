"""Between a network's coordinates and those of a file.

A network's x and y are its longitude and latitude on WGS 84, or its `x_km` and `y_km`. The latter have no coordinate
system, so they are taken to be a projected file's own coordinates, in km.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyproj
from jaxtyping import Float

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import GEOGRAPHIC, PLANAR, coordinate_names, coordinates

XY = Float[np.ndarray, "places 2"]
WGS84 = pyproj.CRS("EPSG:4326")


def is_geographic(places: pd.DataFrame) -> bool:
    """Whether they have latitude and longitude."""
    return coordinate_names(places) == GEOGRAPHIC


def xy_names(geographic: bool) -> list[str]:
    """The columns that hold east and north."""
    return list(GEOGRAPHIC[::-1] if geographic else PLANAR)


def xy_of(places: pd.DataFrame) -> XY:
    """East, then north."""
    return coordinates(places)[:, ::-1] if is_geographic(places) else coordinates(places)


def places_at(xy: XY, geographic: bool) -> pd.DataFrame:
    """The inverse of `xy_of`."""
    return pd.DataFrame(xy[:, ::-1], columns=GEOGRAPHIC) if geographic else pd.DataFrame(xy, columns=PLANAR)


def within_turn(
    longitudes: Float[np.ndarray, "*shape"], middle: float | Float[np.ndarray, "*shape"]
) -> Float[np.ndarray, "*shape"]:
    """The same longitudes, each within 180° of `middle`."""
    return longitudes - 360 * np.floor((longitudes - middle + 180) / 360)


def conversion(crs: pyproj.CRS | None, geographic: bool, file: str, to_file: bool) -> Callable[[XY], XY]:
    """From a network's x and y to a file's, or back. Places that a projection cannot show become infinite."""
    if not geographic:
        if crs is not None and crs.is_geographic:
            raise InputError(
                f"{file} is in degrees, and the sites have only x_km and y_km. Give the sites' latitude and longitude, "
                "or a file in the sites' own projection."
            )
        km = 1.0 if crs is None else crs.axis_info[0].unit_conversion_factor / 1000
        return lambda xy: xy / km if to_file else xy * km
    try:
        if crs is not None:
            transformer = pyproj.Transformer.from_crs(*((WGS84, crs) if to_file else (crs, WGS84)), always_xy=True)
            return lambda xy: np.column_stack(transformer.transform(*xy.T.tolist() if len(xy) == 1 else xy.T))
    except pyproj.exceptions.ProjError:
        pass
    raise InputError(
        f"{file} has no coordinate system that places it on the Earth. Save it with one: a shapefile needs its .prj "
        "file, and a netCDF file needs latitude and longitude or a grid_mapping."
    )
