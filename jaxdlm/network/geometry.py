"""Where sites are, and how far apart.

A table of sites is a DataFrame indexed by text ids (the index is named `site`), with the columns `latitude` and
`longitude` or `x_km` and `y_km`. Any further columns are per-site covariates.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdlm.errors import InputError

EARTH_RADIUS_KM = 6371.0088
GEOGRAPHIC = ("latitude", "longitude")
PLANAR = ("x_km", "y_km")
COORDINATE_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east", "x_km": "km", "y_km": "km"}
SAME_PLACE_KM = 1e-6


def coordinate_names(sites: pd.DataFrame) -> tuple[str, str]:
    """The two columns that place these sites."""
    for names in (GEOGRAPHIC, PLANAR):
        if all(name in sites.columns for name in names):
            return names
    raise InputError("The sites have no coordinates. Give latitude and longitude, or x_km and y_km, with --sites FILE.")


def coordinates(sites: pd.DataFrame) -> Float[np.ndarray, "sites 2"]:
    """(latitude, longitude) or (x, y) of every site."""
    values = sites[list(coordinate_names(sites))].to_numpy(dtype=float)
    unplaced = sites.index[~np.isfinite(values).all(axis=1)]
    if len(unplaced):
        raise InputError(
            f"No coordinates for site {', '.join(unplaced[:5])}{' and others' if len(unplaced) > 5 else ''}. "
            "Give them with --sites FILE, or leave the site out with --exclude."
        )
    return values


def on_sphere(longitude: np.ndarray, latitude: np.ndarray) -> Float[np.ndarray, "*shape 3"]:
    """Unit vectors from the Earth's centre."""
    east, north = np.radians(longitude), np.radians(latitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def in_space(sites: pd.DataFrame) -> Float[np.ndarray, "sites axes"]:
    """Coordinates in km in which straight lines order places as true distances do."""
    given = coordinates(sites)
    return EARTH_RADIUS_KM * on_sphere(*given.T[::-1]) if coordinate_names(sites) == GEOGRAPHIC else given


def distances_km(first: pd.DataFrame, second: pd.DataFrame) -> Float[np.ndarray, "first second"]:
    """Great-circle distances for latitude and longitude, Euclidean ones for x and y."""
    names = coordinate_names(first)
    if names != coordinate_names(second):
        raise InputError(
            f"One set of sites is placed by {' and '.join(names)}, the other by "
            f"{' and '.join(coordinate_names(second))}. Give both in the same form."
        )
    a, b = coordinates(first)[:, None], coordinates(second)[None]
    if names == PLANAR:
        return np.linalg.norm(a - b, axis=-1)
    a, b = np.radians(a), np.radians(b)
    half = np.sin((a - b) / 2) ** 2
    haversine = half[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * half[..., 1]
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))


def typical_distance(distances: Float[np.ndarray, "sites sites"]) -> float:
    """The median distance between monitors that are apart."""
    return float(np.median(distances[distances > 0]))
