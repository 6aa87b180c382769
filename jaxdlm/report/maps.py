"""Maps of the monitors, and of the period's mean with its uncertainty."""

from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxdlm.network.geometry import GEOGRAPHIC, coordinate_names
from jaxdlm.report.canvas import INK, WIDE, literal, panels, title, units_label
from jaxdlm.report.estimates import Surface, period_mean
from jaxdlm.runs.run import Run
from jaxdlm.support.progress import Progress

_MOST_NAMED_SITES = 12


def _east_north(places: pd.DataFrame) -> list[str]:
    return ["longitude", "latitude"] if coordinate_names(places) == GEOGRAPHIC else ["x_km", "y_km"]


def _map_panels(count: int, places: pd.DataFrame, width: float) -> tuple[Figure, list[Axes]]:
    """Panels on which a kilometre is as long eastward as northward, shaped to suit these places."""
    geographic = coordinate_names(places) == GEOGRAPHIC
    aspect = 1 / np.cos(np.radians(places["latitude"].mean())) if geographic else 1.0
    across, up = np.ptp(places[_east_north(places)].to_numpy(), axis=0) * [1, aspect]
    each = min(width / count if width >= 3.5 * count else width, 4.7)
    figure, every = panels(count, width, 3.5, 0.8 + (each - 1.4) * np.clip(up / max(across, 1e-9), 0.5, 1.15))
    for axes in every:
        axes.set_aspect(aspect, adjustable="datalim")
        axes.set_xlabel("longitude (°E)" if geographic else "x (km)")
        axes.set_ylabel("latitude (°N)" if geographic else "y (km)")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.ticklabel_format(useOffset=False)
    return figure, every


def _dots(axes: Axes, sites: pd.DataFrame, values: Float[np.ndarray, "sites"], colours: str) -> ScalarMappable:
    east, north = sites[_east_north(sites)].to_numpy().T
    size = np.clip(700 * axes.figure.bbox.width / axes.figure.dpi / len(sites), 8, 70)
    axes.margins(0.12)
    return axes.scatter(east, north, s=size, c=values, cmap=colours, edgecolors=INK, linewidths=0.4, clip_on=False)


def _cells(
    axes: Axes, surface: Surface, sites: pd.DataFrame, values: Float[np.ndarray, "places"], colours: str
) -> ScalarMappable:
    assert surface.axes is not None
    east, north = _east_north(sites)
    table = surface.places.assign(value=values).pivot(index=north, columns=east, values="value")
    table = table.reindex(index=surface.axes[north], columns=surface.axes[east])
    mesh = axes.pcolormesh(table.columns, table.index, table.to_numpy(), cmap=colours, shading="nearest")
    size = np.clip(900 / len(sites), 3, 20)
    axes.scatter(sites[east], sites[north], s=size, c="white", edgecolors=INK, linewidths=np.sqrt(size) / 6)
    return mesh


def plot_sites(run: Run, *, width: float = WIDE) -> Figure:
    """The monitors, coloured by the share of hours that have a reading.

    Args:
        run: from `fit` or `load`.
        width: of the figure, in inches.

    Returns:
        A new figure with one map.

    Example:
        >>> jaxdlm.report.plot_sites(run).savefig("sites.png")
    """
    sites = run.network.sites
    figure, (axes,) = _map_panels(1, sites, width)
    complete = 100 * run.network.mask.mean(axis=0)
    dots = _dots(axes, sites, complete, "cividis_r")
    dots.set_clim(min(complete.min(), 90), 100)
    figure.colorbar(dots, ax=axes, label="hours with a reading (%)")
    if len(sites) <= _MOST_NAMED_SITES:
        for site, east, north in sites[_east_north(sites)].itertuples():
            side: Literal["left", "right"] = "left" if east < np.mean(axes.get_xlim()) else "right"
            name = axes.annotate(literal(site), (east, north), (0, 7), textcoords="offset points", ha=side, size=8)
            name.set_in_layout(False)
    return figure


def draw_maps(run: Run, surface: Surface, width: float) -> Figure:
    """`plot_maps` of a prediction that is already made."""
    units = literal(units_label(run.network.units))
    layers = [(surface.mean, "viridis", f"{literal(run.network.pollutant)}: {surface.name}", units)]
    layers.append((surface.sd, "Purples", "uncertainty of that mean", f"standard deviation ({units})"))
    figure, every = _map_panels(len(layers), surface.places, width)
    for axes, (values, colours, heading, label) in zip(every, layers, strict=True):
        if surface.axes is None:
            drawn = _dots(axes, surface.places, values, colours)
        else:
            drawn = _cells(axes, surface, run.network.sites, values, colours)
        if values is surface.sd:
            drawn.set_clim(0, max(1.1 * values.max(), 0.01))
        figure.colorbar(drawn, ax=axes, label=label)
        title(axes, heading)
    return figure


def plot_maps(run: Run, *, width: float = WIDE, progress: Progress | None = None) -> Figure:
    """The mean MDA8 over the fitted period, and the standard deviation of that mean, from predictive draws on a grid.

    Other pollutants get the mean of daily means, and periods too short for either the mean of all hours. A run with
    covariates is mapped at its monitors.

    Args:
        run: from `fit` or `load`.
        width: of the figure, in inches.
        progress: as for `fit`.

    Returns:
        A new figure with the maps.

    Example:
        >>> jaxdlm.report.plot_maps(run).savefig("maps.png")
    """
    return draw_maps(run, period_mean(run, progress), width)
