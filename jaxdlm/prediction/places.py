"""Where to predict, and which points are monitors."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy.spatial import KDTree

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.geo import points as point_files
from jaxdlm.network.geometry import (
    GEOGRAPHIC,
    SAME_PLACE_KM,
    coordinate_names,
    distances_km,
    in_space,
)
from jaxdlm.network.network import Network, covariate_names, is_category
from jaxdlm.support.wording import counted, quoted


class Where(NamedTuple):
    """The arguments of `Run.predict` that say where to predict."""

    points: Any = None
    grid: float | None = None
    bbox: Any = None
    within: Any = None
    regions: Any = None
    region_id: str | None = None
    weights: Any = None
    columns: Mapping[str, str] | None = None

    def checked(self) -> "Where":
        """Refuse those that do not go together."""
        given = {name for name, value in self._asdict().items() if value is not None}
        kinds = {"points": "points (--at)", "grid": "a grid (--grid)", "regions": "regions (--regions)"}
        if len(asked := [words for name, words in kinds.items() if name in given]) > 1:
            raise InputError(f"Give either {asked[0]} or {asked[1]}, not both.")
        for name, needs in (("bbox", "grid"), ("within", "grid"), ("region_id", "regions"), ("weights", "regions")):
            if name in given and needs not in given:
                raise InputError(
                    f"--{name.replace('_', '-')} applies only to {kinds[needs]}. Add that, or leave it out."
                )
        if self.columns and not given & {"points", "weights"}:
            raise InputError(
                "--column applies only to points (--at) and weights (--weights). The ids of regions are chosen with "
                "--region-id."
            )
        return self


def read_points(
    network: Network, source: Any, from_rasters: Collection[str], columns: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """A table or a vector file of points, with those of the sites' covariates that no raster is to give."""
    names = [name for name in covariate_names(network) if name in network.sites and name not in from_rasters]
    classes = [name for name in names if is_category(network, name)]
    table = point_files.read_points(source, network.sites, columns, names, classes)
    check_reach(network.sites, table)
    return table


def monitors_at(sites: pd.DataFrame, points: pd.DataFrame) -> Int[np.ndarray, "points"]:
    """The monitor that each point is, or -1. Of co-located monitors it is the one with the same id, else the first."""
    found = np.full(len(points), -1)
    for point, close in enumerate(KDTree(in_space(sites)).query_ball_point(in_space(points), SAME_PLACE_KM)):
        if close:
            found[point] = min(close, key=lambda site: (sites.index[site] != points.index[point], site))
    return found


def check_reach(sites: pd.DataFrame, points: pd.DataFrame, noun: str = "point") -> None:
    """Refuse points whose latitude and longitude look swapped, and warn of points far outside the network."""
    distances_km(sites[:1], points[:1])
    reach, tree = max(distances_km(sites, sites).max(), 50.0), KDTree(in_space(sites))
    nearest, _ = tree.query(in_space(points))
    far = nearest > reach
    if not far.any():
        return
    point = int(np.argmax(nearest))
    farthest = distances_km(sites, points.iloc[[point]]).min()
    where = f"{quoted(points.index[point])} is {farthest:,.0f} km from the nearest monitor"
    if far.all() and coordinate_names(points) == GEOGRAPHIC:
        swapped = points.rename(columns={"latitude": "longitude", "longitude": "latitude"})
        if (tree.query(in_space(swapped))[0] <= reach).all():
            raise InputError(f"{noun.title()} {where}. Latitude and longitude look swapped: swap them back.")
    warnings.warn(
        f"{counted(int(far.sum()), noun)} far outside the network ({where}). Predictions there are little more than "
        "the network's average. At 100 to 400 km from a city's monitors, expect 95% intervals from the default model "
        "to cover about 9 readings in 10. Check the coordinates.",
        JaxdlmWarning,
        stacklevel=2,
    )
