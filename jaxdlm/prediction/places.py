"""Where to predict: grids, and which points are monitors or repeats of each other."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy.spatial import KDTree

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.network.geometry import (
    EARTH_RADIUS_KM,
    GEOGRAPHIC,
    SAME_PLACE_KM,
    coordinate_names,
    coordinates,
    distances_km,
)
from jaxdlm.support.limits import MAX_GRID_CELLS
from jaxdlm.support.wording import counted, quoted

_KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


class Grid(NamedTuple):
    """Cell centres, south to north and within that west to east, and the two axes by name."""

    points: pd.DataFrame
    axes: dict[str, np.ndarray]


def grid_over(sites: pd.DataFrame, spacing_km: float) -> Grid:
    """Cells of this size that cover the sites' bounding box. In degrees, the size is exact at the middle latitude."""
    if not np.isfinite(spacing_km) or spacing_km <= 0:
        raise InputError(f"The grid's spacing must be a positive number of km, not {spacing_km}.")
    geographic = coordinate_names(sites) == GEOGRAPHIC
    names = list(GEOGRAPHIC) if geographic else ["y_km", "x_km"]
    low, high = sites[names].min().to_numpy(), sites[names].max().to_numpy()
    middle = (low + high) / 2
    steps = spacing_km / (_KM_PER_DEGREE * np.array([1, np.cos(np.radians(middle[0]))]) if geographic else np.ones(2))
    counts = np.floor((high - low) / steps) + 1
    if counts.prod() > MAX_GRID_CELLS:
        raise InputError(
            f"A {spacing_km:g} km grid over these sites has {counts.prod():,.0f} cells, past the limit of "
            f"{MAX_GRID_CELLS:,}. Use a coarser --grid."
        )
    axes = {
        name: np.round(centre + step * (np.arange(count) - (count - 1) / 2), 7)
        for name, centre, step, count in zip(names, middle, steps, counts.astype(int), strict=True)
    }
    points = pd.MultiIndex.from_product(list(axes.values()), names=names).to_frame(index=False)
    ids = pd.Index([f"r{row}c{column}" for row, column in np.ndindex(*counts.astype(int))], name="site")
    return Grid(points.set_axis(ids)[list(coordinate_names(sites))], axes)


def _in_space(sites: pd.DataFrame) -> np.ndarray:
    """Coordinates in km in which straight lines order places as true distances do."""
    if coordinate_names(sites) != GEOGRAPHIC:
        return coordinates(sites)
    north, east = np.radians(coordinates(sites)).T
    return EARTH_RADIUS_KM * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def monitors_at(sites: pd.DataFrame, points: pd.DataFrame) -> Int[np.ndarray, "points"]:
    """The monitor that each point is, or -1. Of co-located monitors it is the one with the same id, else the first."""
    found = np.full(len(points), -1)
    for point, close in enumerate(KDTree(_in_space(sites)).query_ball_point(_in_space(points), SAME_PLACE_KM)):
        if close:
            found[point] = min(close, key=lambda site: (sites.index[site] != points.index[point], site))
    return found


def first_at_same_place(points: pd.DataFrame) -> Int[np.ndarray, "points"]:
    """For each point, the first point at its position."""
    space = _in_space(points)
    return np.array([min(close) for close in KDTree(space).query_ball_point(space, SAME_PLACE_KM)], dtype=int)


def check_reach(sites: pd.DataFrame, points: pd.DataFrame) -> None:
    """Refuse points whose latitude and longitude look swapped, and warn of points far outside the network."""
    distances_km(sites[:1], points[:1])
    reach, tree = max(distances_km(sites, sites).max(), 50.0), KDTree(_in_space(sites))
    nearest, _ = tree.query(_in_space(points))
    far = nearest > reach
    if not far.any():
        return
    point = int(np.argmax(nearest))
    farthest = distances_km(sites, points.iloc[[point]]).min()
    where = f"{quoted(points.index[point])} is {farthest:,.0f} km from the nearest monitor"
    if far.all() and coordinate_names(points) == GEOGRAPHIC:
        swapped = points.rename(columns={"latitude": "longitude", "longitude": "latitude"})
        if (tree.query(_in_space(swapped))[0] <= reach).all():
            raise InputError(f"Point {where}. Latitude and longitude look swapped in the points: swap them back.")
    warnings.warn(
        f"{counted(int(far.sum()), 'point')} far outside the network ({where}). Predictions there only repeat the "
        "network's average. Check the coordinates.",
        JaxdlmWarning,
        stacklevel=2,
    )
