"""The two predictions that the report shows: where they are made, and their draws averaged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdlm.errors import InputError
from jaxdlm.models.covariates import covariate_names
from jaxdlm.network.geometry import GEOGRAPHIC, coordinate_names, distances_km
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import METRICS
from jaxdlm.prediction.places import grid_over
from jaxdlm.runs.run import Run
from jaxdlm.statespace.banded.gap_layout import SMALL_NETWORK
from jaxdlm.support.progress import Progress, prefixed, silent

_MEAN_NAMES = {"mda8": "mean MDA8", "daily-mean": "mean of the daily means", "hourly": "mean of all hours"}
_MOST_CELL_HOURS = 4_000_000
_SHOWN_HOURS = 10 * 24


class Surface(NamedTuple):
    """The mean of a metric over the whole period, at some places.

    Attributes:
        metric: a name in `METRICS`.
        places: grid cells, or the monitors.
        sd: of `mean` from draw to draw.
        samples: how many draws were averaged.
        axes: of the grid that the places are some cells of. None for monitors.
    """

    metric: str
    places: pd.DataFrame
    mean: Float[np.ndarray, "places"]
    sd: Float[np.ndarray, "places"]
    samples: int
    axes: dict[str, np.ndarray] | None = None
    cell_km: float | None = None

    @property
    def name(self) -> str:
        """What `mean` is, for people."""
        return _MEAN_NAMES[self.metric]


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
    return 200 if len(network.sites) <= SMALL_NETWORK else 100


def _metric_for(network: Network) -> str:
    """MDA8 is an ozone standard. A period too short for a daily metric has only its hours."""
    wanted = ("mda8", "daily-mean") if network.pollutant == "ozone" else ("daily-mean",)
    return next((name for name in wanted if len(METRICS[name].computable(network.times))), "hourly")


def _cells_near(sites: pd.DataFrame, most: int) -> tuple[pd.DataFrame, dict[str, np.ndarray], float]:
    """At most this many cells around the monitors, with the whole grid's axes and its spacing in km."""
    names = list(coordinate_names(sites))
    low, high = sites[names].min(), sites[names].max()
    middle = ((low + high) / 2).to_frame().T
    steps = pd.DataFrame(middle.to_numpy() - 0.01 * np.eye(2), columns=names)
    km_per_unit = distances_km(middle, steps)[0] / 0.01
    extent = (high - low).to_numpy() * km_per_unit
    sides = np.maximum(extent, 0.4 * extent.max()) + 0.15 * extent.max()
    corners = pd.DataFrame(middle.to_numpy() + np.outer([-0.5, 0.5], sides / km_per_unit), columns=names)
    if tuple(names) == GEOGRAPHIC:
        corners = corners.clip([-89, -180], [89, 180], axis=1)
    neighbours = np.sort(distances_km(sites, sites), axis=1)[:, 1]
    spacing = 0.7 * np.sqrt(sides.prod() / most)
    while True:
        spacing = float(f"{spacing:.2g}")
        points, axes = grid_over(corners, spacing)
        near = distances_km(points, sites).min(axis=1) <= 2 * max(np.quantile(neighbours, 0.9), spacing)
        if near.sum() <= most:
            return points[near], axes, spacing
        spacing *= 1.1


def period_mean(run: Run, progress: Progress | None) -> Surface:
    """On a grid, or at the monitors if the run has covariates, which a grid lacks."""
    network, samples = run.network, _sample_count(run.network)
    metric, cells, axes, spacing = _metric_for(network), None, None, None
    if not covariate_names(network):
        most = 400 if len(network.sites) <= SMALL_NETWORK else 900
        cells, axes, spacing = _cells_near(network.sites, min(most, max(_MOST_CELL_HOURS // len(network.values), 50)))
    draws = run.sample(cells, metric=metric, samples=samples, progress=prefixed("Maps", progress or silent))
    means = draws.values.mean(axis=1)
    places = network.sites if cells is None else cells
    return Surface(metric, places, means.mean(axis=0), means.std(axis=0, ddof=1), samples, axes, spacing)


def _days_to_show(known: Bool[np.ndarray, "hours"], share: float) -> slice:
    """The days whose share of hours with a reading is closest to this, and of equals the middle ones."""
    length = min(_SHOWN_HOURS, len(known))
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


def excerpts(run: Run, sites: Sequence[str] | None, progress: Progress | None) -> list[Excerpt]:
    """At these monitors. By default, at the two with the most gaps and, without covariates, between two monitors."""
    network = run.network
    fewest = network.sites.index[np.argsort(network.mask.sum(axis=0), kind="stable")[:2]]
    chosen = network.select(fewest if sites is None else dict.fromkeys([sites] if isinstance(sites, str) else sites))
    if chosen.sites.empty:
        raise InputError("sites is empty. Name at least one monitor, or leave it out.")
    between = _between_monitors(network.sites) if sites is None and not covariate_names(network) else None
    points, report = pd.concat([chosen.sites, between]), prefixed("Series", progress or silent)
    draws = run.sample(points, samples=_sample_count(network), progress=report)
    bands = np.quantile(draws.values, [0.025, 0.5, 0.975], axis=0)
    shown = []
    for column, site in enumerate(chosen.sites.index):
        days = _days_to_show(chosen.mask[:, column], 0.7)
        shown.append(Excerpt(site, network.times[days], chosen.values[days, column], bands[:, days, column]))
    if between is not None:
        away = distances_km(between, network.sites)[0]
        nearest = int(away.argmin())
        days = _days_to_show(network.mask[:, nearest], 1.0)
        site, readings = network.sites.index[nearest], network.values[days, nearest]
        shown.append(Excerpt(site, network.times[days], readings, bands[:, days, -1], float(away[nearest])))
    return shown
