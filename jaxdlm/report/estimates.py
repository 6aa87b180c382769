"""The predictions that the report shows: where they are made, and their draws averaged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdlm.errors import InputError
from jaxdlm.geo.covariates import Sources, rasters_for
from jaxdlm.geo.grids import unwrapped
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.instruments import references
from jaxdlm.network.network import Network, covariate_names
from jaxdlm.network.reach import REACH_DAYS
from jaxdlm.prediction.metrics import Metric, metric_for
from jaxdlm.prediction.predictor import Predictor, as_slice
from jaxdlm.prediction.summaries import Summary
from jaxdlm.report.area import Area, GridCells
from jaxdlm.report.moment import Moment
from jaxdlm.report.quantity import Quantity, quantity_of
from jaxdlm.runs.run import Run, fitted_of
from jaxdlm.support.progress import Progress, prefixed, silent
from jaxdlm.support.wording import units_label

# The first bounds the time that the maps take, and the second the size of the page.
_MOST_CELL_ROWS, MOST_PLACE_DAYS = 3_000_000, 400_000
# Cells are predicted in blocks, and a full one costs no more than one that is nearly empty.
_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 128, 2, 16
_SHOWN_ROWS = {"hour": 10 * 24, "day": 120}


class MapLayers(NamedTuple):
    """What one figure maps.

    Attributes:
        places: the centres of `cells`, or the monitors if there are no cells.
        values: the `mean` and `sd` at each, and the `p_exceed` of any threshold.
        name: of the quantity, for a heading.
        chance: the heading of `p_exceed`.
    """

    area: Area
    cells: GridCells | None
    places: pd.DataFrame
    values: dict[str, Float[np.ndarray, "places"]]
    name: str
    units: str
    chance: str = ""

    def calmed(self) -> "MapLayers":
        """Most of the change in a standard deviation from one cell to the next is the draws' own noise."""
        if self.cells is None:
            return self
        return self._replace(values=self.values | {"sd": self.cells.smoothed(self.values["sd"])})


class Surface(NamedTuple):
    """A quantity on each day and over the whole period, at some places.

    Attributes:
        places: the centres of `cells`, or the monitors if there are no cells.
        daily: the `mean`, `sd`, `q0.025`, `q0.975` and `p_exceed` of each day.
        mean: over the whole period.
        sd: of `mean` from draw to draw.
        samples: how many draws were averaged.
    """

    quantity: Quantity
    area: Area
    cells: GridCells | None
    places: pd.DataFrame
    times: pd.DatetimeIndex
    daily: dict[str, Float[np.ndarray, "days places"]]
    mean: Float[np.ndarray, "places"]
    sd: Float[np.ndarray, "places"]
    samples: int

    def over_the_period(self, units: str) -> MapLayers:
        values = {"mean": self.mean, "sd": self.sd}
        return MapLayers(self.area, self.cells, self.places, values, self.quantity.mean_name, units).calmed()


class Excerpt(NamedTuple):
    """Some days at one place.

    Attributes:
        site: the monitor whose readings these are.
        away_km: how far the place is from that monitor. None at the monitor itself.
        band: the 2.5%, 50% and 97.5% quantiles.
    """

    site: str
    times: pd.DatetimeIndex
    readings: Float[np.ndarray, "hours"]
    band: Float[np.ndarray, "3 hours"]
    away_km: float | None = None


def _sample_count(network: Network) -> int:
    return 200 if len(network.sites) <= 64 else 100


def _most_cells(network: Network, days: int) -> int:
    affordable = min(_MOST_CELL_ROWS // len(network.values), MOST_PLACE_DAYS // days - len(network.sites))
    return _BLOCK * int(np.clip(affordable // _BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS))


def _places(
    network: Network, area: Area, rasters: Sources | None, days: int
) -> tuple[GridCells | None, dict[str, Any]]:
    """A grid, unless the run has a covariate that no raster gives, and the open rasters."""
    opened = rasters_for(network, rasters)
    gridded = set(covariate_names(network)) <= set(opened)
    return area.cells(_most_cells(network, days)) if gridded else None, opened


def _with_estimates(predictor: Predictor, periods: slice) -> slice | Int[np.ndarray, "kept"]:
    """Those of the periods that can be mapped."""
    kept = np.arange(len(predictor.times))[periods][predictor.estimated[periods]]
    if not len(kept):
        raise InputError(
            f"There is no {predictor.metric.label} to map, because too many of its hours are more than {REACH_DAYS} "
            "days from any reading. Choose another date or metric."
        )
    return as_slice(kept)


def surface_of(run: Run, quantity: Quantity, area: Area, rasters: Sources | None, progress: Progress | None) -> Surface:
    """Every day of the quantity that has an estimate, and their mean."""
    network, samples = run.network, _sample_count(run.network)
    cells, opened = _places(network, area, rasters, len(quantity.measured))
    predictor = Predictor(fitted_of(run, progress), cells.points if cells else None, quantity.name, rasters=opened)
    summary, parts, means = Summary((0.025, 0.975), quantity.threshold).on(quantity.metric), [], []
    kept = _with_estimates(predictor, slice(None))
    for _, every_day in predictor.passes(samples, 0, prefixed("Maps", progress or silent)):
        draws = every_day[:, kept]
        parts += [summary.of(draws[..., first : first + _BLOCK]) for first in range(0, draws.shape[2], _BLOCK)]
        means.append(draws.mean(axis=1))
    daily, whole = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}, summary.of(np.hstack(means))
    quantity = quantity._replace(measured=quantity.measured[kept])
    return Surface(
        quantity, area, cells, predictor.points, predictor.times[kept], daily, whole["mean"], whole["sd"], samples
    )


def _chance(metric: Metric, exceed: float, units: str) -> str:
    if metric.counts_days:
        return f"chance of any day above {exceed:g} {units_label(units)}"
    return f"chance above {exceed:g} {metric.shown_units(units)}"


def layers_of(
    run: Run,
    area: Area,
    when: Any,
    metric: str | None,
    exceed: float | None,
    rasters: Sources | None,
    progress: Progress | None,
) -> MapLayers:
    """Of the period that holds a date, or without one of the mean over all periods."""
    network, summary, usual = run.network, Summary.checked((), exceed), quantity_of(run.network)
    moment = Moment.of(when, network)
    metric = metric or ("hourly" if moment.timed and network.step == "hour" else usual.name)
    days = moment.days(metric_for(network, metric, exceed))
    cells, opened = _places(network, area, rasters, len(usual.measured))
    points, fitted = cells.points if cells else None, fitted_of(run, progress)
    predictor = Predictor(fitted, points, metric, days, exceed=exceed, rasters=opened)
    (periods, name), made = moment.periods(predictor), predictor.metric
    kept = _with_estimates(predictor, periods)
    passes = predictor.passes(_sample_count(network), 0, prefixed("Maps", progress or silent))
    values = summary.on(made).of(np.hstack([draws[:, kept].mean(axis=1) for _, draws in passes]))
    name = usual.mean_name if (when, metric) == (None, usual.name) else name
    chance = "" if exceed is None else _chance(made, exceed, network.units)
    return MapLayers(area, cells, predictor.points, values, name, made.shown_units(network.units), chance).calmed()


def _days_to_show(known: Bool[np.ndarray, "hours"], share: float, step: str) -> slice:
    """The days whose share of hours with a reading is closest to this, and of equals the middle ones."""
    length = min(_SHOWN_ROWS[step], len(known))
    misfit = np.abs(np.convolve(known, np.ones(length), "valid") - share * length)
    best = np.flatnonzero(misfit == misfit.min())
    first = int(best[len(best) // 2])
    return slice(first, first + length)


def _between_monitors(sites: pd.DataFrame) -> pd.DataFrame:
    """Halfway from the most central monitor to its nearest neighbour at another position."""
    distances = distances_km(sites, sites)
    central = int(distances.sum(axis=1).argmin())
    neighbour = int(np.where(distances[central] > 0.01 * distances.max(), distances[central], np.inf).argmin())
    unused_id = f"between {max(sites.index, key=len)}"
    return sites.iloc[[central, neighbour]].mean().to_frame(unused_id).T.rename_axis("site")


def excerpts(run: Run, sites: Sequence[str] | None, progress: Progress | None, halfway: bool) -> list[Excerpt]:
    """At these monitors or the two with the most gaps. `halfway` adds a place between two, if it needs no covariate."""
    network = references(run.network)
    fewest = network.sites.index[np.argsort(network.mask.sum(axis=0), kind="stable")[:2]]
    chosen = network.select(fewest if sites is None else dict.fromkeys([sites] if isinstance(sites, str) else sites))
    if chosen.sites.empty:
        raise InputError("sites is empty. Name at least one monitor, or leave it out.")
    between = _between_monitors(unwrapped(network.sites)) if halfway and not covariate_names(network) else None
    report, parts = prefixed("Series", progress or silent), []
    # Asked for apart, the monitors can use their history and the other place needs few draws of the gaps.
    for points in (chosen.sites, between)[: 1 + (between is not None)]:
        passes = Predictor(fitted_of(run, progress), points, None).passes(_sample_count(network), 0, report)
        parts += [np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="weibull") for _, draws in passes]
    bands = np.concatenate(parts, axis=2)
    shown = []
    for column, site in enumerate(chosen.sites.index):
        days = _days_to_show(chosen.mask[:, column], 0.7, network.step)
        shown.append(Excerpt(site, network.times[days], chosen.values[days, column], bands[:, days, column]))
    if between is not None:
        away = distances_km(between, network.sites)[0]
        nearest = int(away.argmin())
        days = _days_to_show(network.mask[:, nearest], 1.0, network.step)
        site, readings = network.sites.index[nearest], network.values[days, nearest]
        shown.append(Excerpt(site, network.times[days], readings, bands[:, days, -1], float(away[nearest])))
    return shown
