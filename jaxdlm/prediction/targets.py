"""From the places and times that a user asks for to what draws there."""

from functools import partial
from typing import Any

from jaxdlm.errors import InputError
from jaxdlm.geo.covariates import Sources, rasters_for
from jaxdlm.geo.grids import Grid, make_grid
from jaxdlm.geo.shapes import read_regions
from jaxdlm.geo.weights import read_weights
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.settings import hours_of
from jaxdlm.network.network import Network
from jaxdlm.prediction.places import Where, check_reach, read_points
from jaxdlm.prediction.predictor import Predictor, When
from jaxdlm.prediction.regions import RegionPredictor


def _rows_ahead(network: Network, ahead: str | None) -> int:
    rows, spare = divmod(0 if ahead is None else hours_of("ahead", ahead), network.step_hours)
    if spare:
        raise InputError(f"The run has daily values, so ahead must be whole days, like 2d, not {ahead!r}.")
    return rows


def target_of(
    fitted: Fitted,
    where: Where,
    metric: str | None,
    days: tuple[Any, Any],
    ahead: str | None,
    covariates: Any,
    exceed: float | None,
    rasters: Sources | None,
) -> tuple[Predictor | RegionPredictor, Grid | None]:
    """With the places' grid, if they have one. The arguments are those of `Run.predict`."""
    network, opened = fitted.network, rasters_for(fitted.network, rasters)
    when = When(*days, _rows_ahead(network, ahead))
    at = partial(Predictor, fitted, metric=metric, when=when, covariates=covariates, exceed=exceed, rasters=opened)
    if where.regions is not None:
        polygons = read_regions(where.regions, where.region_id, network.sites)
        weights = read_weights(where.weights, where.columns, network.sites)
        in_regions = partial(at, new_instruments=True, warn=False)
        return RegionPredictor(network, polygons, weights, opened, in_regions), None
    if where.grid is None:
        return at(None if where.points is None else read_points(network, where.points, opened, where.columns)), None
    grid = make_grid(network.sites, where.grid, where.bbox, where.within)
    if where.bbox is not None or where.within is not None:
        check_reach(network.sites, grid.points, "cell")
    return at(grid.points), grid
