"""Where the next monitors should go, and which would be missed least. Each step takes the best single change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from jaxtyping import Float

from jaxdlm.assessment.monitoring.variance import Adding, BandCovariances, Dropping, stationary_model
from jaxdlm.errors import InputError
from jaxdlm.geo.covariates import RasterCovariate, Sources, rasters_for
from jaxdlm.geo.crs import is_geographic, xy_of
from jaxdlm.geo.grids import KM_PER_DEGREE, make_grid, unwrapped
from jaxdlm.geo.shapes import read_boundary
from jaxdlm.geo.weights import read_weights
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.settings import whole_number
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network, covariate_names
from jaxdlm.prediction.metrics import headline, metric_for
from jaxdlm.prediction.places import read_points
from jaxdlm.prediction.quadrature import quadrature
from jaxdlm.support.limits import require_memory
from jaxdlm.support.wording import listed, quoted

# About so many places stand for an area, and as many are candidates if none are given.
_FEWEST_PLACES, _PLACES_FOR_EACH_SITE, _MOST_PLACES = 600, 2, 2000
# The default area reaches past the outermost monitors by this share of its extent.
_MARGIN = 0.03


class Demand(NamedTuple):
    """The area whose variance counts, and the weighted places that stand for it."""

    area: shapely.Geometry
    targets: pd.DataFrame
    weights: Float[np.ndarray, "targets"]


def _hull(*tables: pd.DataFrame) -> shapely.Geometry:
    xy = xy_of(unwrapped(pd.concat([own[list(coordinate_names(own))] for own in tables])))
    return shapely.multipoints(xy).convex_hull.buffer(_MARGIN * np.ptp(xy, axis=0).max())


def _place_count(network: Network) -> int:
    return int(np.clip(_PLACES_FOR_EACH_SITE * len(network.sites), _FEWEST_PLACES, _MOST_PLACES))


def _demand(network: Network, area: shapely.Geometry, weights: Any, rasters: Mapping[str, RasterCovariate]) -> Demand:
    kept = [*coordinate_names(network.sites), *rasters]
    plain = replace(network, sites=network.sites[kept], covariates={}, instrument=None, reference=None)
    regions, count = pd.Series([area], ["the area"]), np.array([_place_count(network)])
    found = quadrature(plain, regions, read_weights(weights, None, network.sites), rasters, count)
    return Demand(area, found.points, found.weights)


def _cells(network: Network, area: shapely.Geometry) -> pd.DataFrame:
    km2 = KM_PER_DEGREE**2 * np.cos(np.radians(area.centroid.y)) if is_geographic(network.sites) else 1.0
    return make_grid(network.sites, np.sqrt(area.area * km2 / _place_count(network)), within=area).points


def _with_rasters(places: pd.DataFrame, rasters: Mapping[str, RasterCovariate], given: bool) -> pd.DataFrame:
    """Cells where a raster has no data, as over the sea, are no candidates. The user's own must all have data."""
    places = places.assign(**{name: own.at(places) for name, own in rasters.items()})
    lacking = places[list(rasters)].isna().any(axis=1)
    if given and lacking.any():
        raise InputError(
            f"The rasters have no data at candidate {listed(places.index[lacking])}. Remove it, or mend them."
        )
    return places[~lacking]


def _steps(state: Adding | Dropping, allowed: np.ndarray, count: int) -> tuple[list[int], list[float]]:
    chosen, gains, allowed = [], [], allowed.copy()
    for _ in range(count):
        changes = np.where(allowed, state.changes(), np.inf)
        chosen.append(best := int(np.argmin(changes)))
        gains.append(-changes[best] / state.variance)
        allowed[best] = False
        state.take(best)
    return chosen, gains


def _statement(network: Network, metric: str | None, within: bool, people: bool, ignored: list[str]) -> str:
    label = (headline(network).metric if metric is None else metric_for(network, metric)).label
    area = "inside the boundary" if within else "that the sites enclose, water included"
    unused = listed(map(quoted, ignored), 8)
    covariates = f" It also ignores {unused}, for which it has no raster without times." if ignored else ""
    return (
        f"The criterion is the predictive variance of the {label} on the model's scale, averaged over the "
        f"{'people in the area' if people else 'area'} {area}. Each gain is the fall in it, as a share of today's. "
        "It ignores any duty to monitor the peak, a source or a community, the worth of a long record, and cost and "
        "access. It takes every monitor to report without gaps, and the fitted period to be typical."
        f"{covariates}"
    )


def design(
    fitted: Fitted,
    add: int | None,
    drop: int | None,
    candidates: Any,
    within: Any,
    weights: Any,
    metric: str | None,
    rasters: Sources | None,
) -> pd.DataFrame:
    """The table of `Run.design`."""
    network = fitted.network
    stationary_model(fitted, "design")
    if (add is None) == (drop is None):
        raise InputError("Give either --add K or --drop K, and not both.")
    if candidates is not None and within is not None:
        raise InputError("Give either --candidates or --within, and not both.")
    opened = {name: own for name, own in rasters_for(network, rasters).items() if not own.varies}
    offered = None if candidates is None else read_points(network, candidates, covariate_names(network))
    area = (
        read_boundary(within, network.sites)
        if within is not None
        else _hull(network.sites, *[offered] * (offered is not None))
    )
    bands, demand = BandCovariances(fitted, metric, list(opened)), _demand(network, area, weights, opened)
    targets = bands.sites(demand.targets)
    state: Adding | Dropping
    if add is not None:
        table = _with_rasters(_cells(network, area) if offered is None else offered, opened, offered is not None)
        count, allowed = (
            whole_number(f"With {len(table):,} candidates, add", add, 0, 1, len(table)),
            np.ones(len(table), bool),
        )
        sizes = len(table) * (len(demand.targets) + len(network.sites))
        require_memory(24 * len(bands.shares) * sizes, f"Comparing {len(table):,} candidates", "Give fewer.")
        state = Adding(bands, targets, demand.weights, bands.sites(table))
    else:
        table, allowed = bands.monitors.table, ~network.is_sensor[bands.present]
        most, allowed = allowed.sum() - 1, allowed & _is_offered(table, offered)
        count = whole_number(
            f"With {allowed.sum():,} monitors to choose from, drop", drop, 0, 1, min(most, allowed.sum())
        )
        state = Dropping(bands, targets, demand.weights)
    chosen, gains = _steps(state, allowed, count)
    found = table.iloc[chosen][list(coordinate_names(table))].rename_axis("site").reset_index()
    found.insert(0, "step", 1 + np.arange(count))
    found = found.assign(gain=gains, variance=1 - np.cumsum(gains))
    ignored = [name for name in covariate_names(network) if name not in opened]
    found.attrs["method"] = _statement(network, metric, within is not None, weights is not None, ignored)
    return found


def _is_offered(monitors: pd.DataFrame, offered: pd.DataFrame | None) -> np.ndarray:
    if offered is not None and len(unknown := offered.index.difference(monitors.index)):
        raise InputError(f"With --drop the candidates must be monitors of the run, and {listed(unknown)} is not.")
    return monitors.index.isin(monitors.index if offered is None else offered.index)


def missed(fitted: Fitted) -> Float[np.ndarray, "sites"]:
    """By what share the variance of the daily metric over the default area would rise without each site."""
    network, bands = fitted.network, BandCovariances(fitted, None, [])
    demand, found = _demand(network, _hull(network.sites), None, {}), np.zeros(len(network.sites))
    state = Dropping(bands, bands.sites(demand.targets), demand.weights)
    found[bands.present] = state.changes() / state.variance
    return found
