"""The area that the maps show: its extent, its grid and the lines that are drawn over it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from jaxtyping import Float
from scipy.ndimage import gaussian_filter

from jaxdlm.errors import InputError
from jaxdlm.geo.crs import is_geographic, places_at, xy_names, xy_of
from jaxdlm.geo.grids import grid_over, unwrapped
from jaxdlm.geo.shapes import read_named_polygons
from jaxdlm.network.geometry import distances_km
from jaxdlm.report.outlines import Box, Lines, clipped, outlines_in


class GridCells(NamedTuple):
    """Some cells of a grid.

    Attributes:
        axes: the centres of all the grid's rows and columns, by the name of their coordinate.
        steps: a cell's size eastward and northward, in the units of the coordinates.
    """

    points: pd.DataFrame
    axes: dict[str, Float[np.ndarray, "_"]]
    steps: Float[np.ndarray, "2"]
    km: float

    def smoothed(self, values: Float[np.ndarray, "cells"]) -> Float[np.ndarray, "cells"]:
        """Each averaged with its neighbours, by a Gaussian kernel of one cell's width."""
        slots = tuple(pd.Index(axis).get_indexer(self.points[name]) for name, axis in self.axes.items())
        sums, counts = np.zeros((2, *map(len, self.axes.values())))
        sums[slots], counts[slots] = np.nan_to_num(values), np.isfinite(values)
        total, weight = (gaussian_filter(own, 1.0, mode="constant")[slots] for own in (sums, counts))
        return total / np.where(np.isfinite(values), weight, np.nan)


class Area:
    """The monitors and their surroundings.

    Args:
        boundary: a file or GeoDataFrame of the user's own polygons, if any.

    Attributes:
        sites: with longitudes that run on across the 180th meridian.
        regions: those polygons, by name.
        km_per_unit: of the coordinates, eastward and northward, at the middle.
    """

    def __init__(self, sites: pd.DataFrame, boundary: Any = None) -> None:
        sites = unwrapped(sites)
        self.sites, self.geographic = sites, is_geographic(sites)
        self.names = xy_names(self.geographic)
        low, high = xy_of(sites).min(axis=0), xy_of(sites).max(axis=0)
        middle = (low + high) / 2
        here, nearby = (places_at(xy, self.geographic) for xy in (middle[None], middle - 0.01 * np.eye(2)))
        self.km_per_unit = distances_km(here, nearby)[0] / 0.01
        extent = (high - low) * self.km_per_unit
        longest = max(extent.max(), 1.0)
        sides = np.maximum(extent, 0.4 * longest) + 0.15 * longest
        self.box: Box = middle + np.outer([-0.5, 0.5], sides / self.km_per_unit)
        if self.geographic:
            self.box = self.box.clip([middle[0] - 180, -89], [middle[0] + 180, 89])
        self.regions = pd.Series(dtype=object) if boundary is None else read_named_polygons(boundary, sites)
        if len(self.regions) and not shapely.intersects(self.regions.to_numpy(), shapely.box(*self.box.ravel())).any():
            raise InputError("The boundary lies wholly outside the map of the monitors. Check its coordinates.")

    def lines(self, box: Box) -> dict[str, Lines]:
        """By kind, in the order in which to draw them."""
        own = {"boundary": clipped(shapely.boundary(self.regions.to_numpy()), box)} if len(self.regions) else {}
        return (outlines_in(box) if self.geographic else {}) | own

    def region_of(self, xy: Float[np.ndarray, "places 2"]) -> list[str]:
        """The name of the polygon that holds each place, or nothing."""
        found = shapely.STRtree(self.regions.to_numpy()).query(shapely.points(xy), predicate="intersects")
        names = dict(zip(found[0].tolist(), self.regions.index[found[1]], strict=True))
        return [names.get(place, "") for place in range(len(xy))]

    def cells(self, most: int) -> GridCells:
        """At most this many, none of them far from a monitor."""
        neighbours = np.sort(distances_km(self.sites, self.sites), axis=1)[:, 1]
        km = 0.7 * np.sqrt((np.ptp(self.box, axis=0) * self.km_per_unit).prod() / most)
        while True:
            km = float(f"{km:.2g}")
            points, axes = grid_over(self.box, self.geographic, km)[:2]
            near = distances_km(points, self.sites).min(axis=1) <= 2 * max(np.quantile(neighbours, 0.9), km)
            if near.sum() <= most:
                return GridCells(points[near], axes, km / self.km_per_unit, km)
            km *= 1.06
