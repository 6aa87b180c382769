"""Which sites play gauged and ungauged, and over which weeks."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.spatial import Delaunay, QhullError
from scipy.spatial.distance import cdist

from jaxdlm import InputError, Network

WEEK_HOURS = 168
GAUGED, UNGAUGED = 10, 6
_CLUSTER, _TRIES, _LEAST_SHARE = 25, 2000, 0.75
_EARTH_RADIUS_KM = 6371.0088


class Design(NamedTuple):
    """The sites to fit and the sites to predict, over the same whole weeks, and what was decided on the way."""

    gauged: Network
    ungauged: Network
    notes: tuple[str, ...]

    @property
    def weeks(self) -> int:
        return len(self.gauged.values) // WEEK_HOURS

    def sites(self) -> pd.DataFrame:
        """Labelled as in the paper: numbers for gauged sites, letters for the others."""
        gauged = self.gauged.sites.assign(role="gauged", label=[str(n + 1) for n in range(len(self.gauged.sites))])
        ungauged = self.ungauged.sites.assign(role="ungauged", label=list("ABCDEF"[: len(self.ungauged.sites)]))
        return pd.concat([gauged, ungauged]).reset_index()


def plane(sites: pd.DataFrame) -> pd.DataFrame:
    """The two coordinates, east first."""
    return sites[["longitude", "latitude"] if "latitude" in sites else ["x_km", "y_km"]]


def distances_km(first: pd.DataFrame, second: pd.DataFrame) -> Float[np.ndarray, "first second"]:
    """Along the great circle for latitude and longitude, else straight."""
    if "latitude" not in first:
        return cdist(plane(first), plane(second))

    def on_sphere(sites: pd.DataFrame) -> Float[np.ndarray, "sites 3"]:
        east, north = np.radians(plane(sites).to_numpy()).T
        turned = np.cos(north) * np.exp(1j * east)
        return np.column_stack([turned.real, turned.imag, np.sin(north)])

    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(cdist(on_sphere(first), on_sphere(second)) / 2, 1))


def _inside(
    corners: Float[np.ndarray, "corners 2"], points: Float[np.ndarray, "points 2"]
) -> Bool[np.ndarray, "points"]:
    try:
        return Delaunay(corners).find_simplex(points) >= 0
    except QhullError:  # Too few corners, or all on one line: the hull has no inside.
        return np.zeros(len(points), bool)


def _candidates(network: Network) -> tuple[pd.DataFrame, list[str]]:
    """The cluster to choose from, in the order of the ids, and a note for each reason to leave sites out."""
    if (unplaced := network.sites.index[network.sites.isna().any(axis=1)]).size or network.sites.columns.empty:
        raise InputError(f"Sites lack coordinates ({', '.join(unplaced[:5]) or 'all'}). Add them to sites.csv.")
    sites = network.sites[network.mask.mean(axis=0) >= _LEAST_SHARE].sort_index()
    sparse = len(network.sites) - len(sites)
    repeated = np.triu(distances_km(sites, sites) < 1e-3, k=1).any(axis=0)
    sites = sites[~repeated]
    if len(sites) < 3:
        raise InputError(
            f"The studies need 3 sites at different places with readings in {_LEAST_SHARE:.0%} of the hours, and "
            f"there are {len(sites)}. Use more sites, or cut the data to a period that they share."
        )
    distances = distances_km(sites, sites)
    nearest = np.argsort(distances[distances.sum(axis=1).argmin()], kind="stable")[:_CLUSTER]
    left_out = {
        f"with readings in under {_LEAST_SHARE:.0%} of the hours": sparse,
        "at the position of another": repeated.sum(),
        f"beyond the {_CLUSTER} nearest to the most central one": len(sites) - len(nearest),
    }
    return sites.iloc[np.sort(nearest)], [f"Sites left out {why}: {count}." for why, count in left_out.items() if count]


def _draw_roles(
    places: Float[np.ndarray, "sites 2"], seed: int
) -> tuple[Int[np.ndarray, "gauged"], Int[np.ndarray, "ungauged"], int]:
    """The first shuffle whose leading sites enclose enough others, or else the most. Also how many lie outside."""
    wanted = min(UNGAUGED, len(places) * UNGAUGED // (GAUGED + UNGAUGED))
    count, rng, most = min(GAUGED, len(places) - wanted), np.random.default_rng(seed), -1
    for _ in range(_TRIES):
        gauged, others = np.split(rng.permutation(len(places)), [count])
        inside = _inside(places[gauged], places[others])
        if inside.sum() > most:
            most, best = int(inside.sum()), (gauged, others[np.argsort(~inside, kind="stable")][:wanted])
        if most >= wanted:
            break
    return np.sort(best[0]), np.sort(best[1]), max(wanted - most, 0)


def choose_design(network: Network, seed: int) -> Design:
    """10 gauged sites and 6 ungauged ones inside their hull, or the same proportion of a smaller network."""
    weeks, spare = divmod(len(network.values), WEEK_HOURS)
    if weeks == 0:
        raise InputError(f"The studies need a whole week, and the data span {spare} hours. Use a longer period.")
    network = network.select(hours=slice(weeks * WEEK_HOURS))
    sites, notes = _candidates(network)
    gauged, ungauged, outside = _draw_roles(plane(sites).to_numpy(), seed)
    notes.insert(0, f"Gauged sites: {len(gauged)}. Ungauged: {len(ungauged)}. Weeks: {weeks}. Seed: {seed}.")
    if spare:
        notes.append(f"Hours left out after the last whole week: {spare}.")
    if outside:
        notes.append(f"Ungauged sites outside the gauged sites' hull, because no choice enclosed them all: {outside}.")
    return Design(network.select(sites.index[gauged]), network.select(sites.index[ungauged]), tuple(notes))
