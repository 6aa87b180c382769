"""Maps of the monitors, and of a metric with its uncertainty."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from jaxdlm.geo.covariates import Sources
from jaxdlm.report.area import Area
from jaxdlm.report.canvas import GREY, INK, WIDE, literal, panels, pollutant_title, title
from jaxdlm.report.estimates import MapLayers, layers_of
from jaxdlm.runs.run import Run
from jaxdlm.support.progress import Progress

MOST_NAMED_SITES = 40
# Where a name may go, in points from its dot.
_SPOTS = [
    ((side * across, up), edge)
    for across, up in ((7, -3), (2, 7), (2, -13))
    for side, edge in ((1, "left"), (-1, "right"))
]
# The colour and the width of each kind of line.
_LINES = {"state": ("#6b7580", 0.5), "country": (INK, 0.8), "shore": ("#0b4f7a", 0.8), "boundary": (INK, 0.8)}
# Water lies over the estimates as a veil, since a reader may still want those on a shore.
_WATER = {"facecolor": "#d3e6f3", "alpha": 0.7, "linewidth": 0, "zorder": 1.5}
COLOURS = {"mean": "viridis", "sd": "magma_r", "p_exceed": "YlOrRd"}


def _style(kind: str) -> dict[str, Any]:
    if kind == "water":
        return _WATER
    (colour, thickness), halo = _LINES[kind], [withStroke(linewidth=1.7, foreground="white", alpha=0.6)]
    line = {"color": colour, "linewidth": thickness, "path_effects": halo, "joinstyle": "round"}
    return line | {"fill": False, "zorder": 2}


def spread_range(sds: Float[np.ndarray, "*places"]) -> tuple[float, float]:
    """The ends of the colours for standard deviations.

    A few wild ones do not set the top, and the range is never so narrow that it shows only the draws' own noise.
    """
    low, high = np.nanquantile(sds, [0.01, 0.99])
    return float(min(low, 0.7 * high)), float(max(high, 0.01))


def map_panels(count: int, area: Area, width: float) -> tuple[Figure, list[Axes]]:
    """Panels with the area's lines, on which a kilometre is as long eastward as northward."""
    across, up = np.ptp(area.box, axis=0) * area.km_per_unit
    shape = float(np.clip(up / across, 0.5, 1.25))
    each = min(width / count if width >= 3.5 * count else width, 4.7 if count > 1 else 4.2 / shape + 1.4)
    figure, every = panels(count, width, 3.5, 0.8 + (each - 1.5) * shape)
    figure.set_layout_engine("compressed")
    sides = np.array([1, shape]) * max(across, up / shape) / area.km_per_unit
    box = area.box.mean(axis=0) + np.outer([-0.5, 0.5], sides)
    lines = area.lines(box)
    for axes in every:
        axes.set(xlim=box[:, 0], ylim=box[:, 1], aspect=area.km_per_unit[1] / area.km_per_unit[0])
        axes.set_xlabel("longitude (°E)" if area.geographic else "x (km)")
        axes.set_ylabel("latitude (°N)" if area.geographic else "y (km)")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.ticklabel_format(useOffset=False)
        for kind, own in lines.items():
            if own:
                path = Path.make_compound_path(*map(Path, own))
                axes.add_artist(PathPatch(path, label=kind, **_style(kind))).set_in_layout(False)
    return figure, every


def colour_bar(axes: Axes, drawn: ScalarMappable, label: str, extend: str = "neither") -> None:
    axes.figure.colorbar(drawn, ax=axes, label=label, pad=0.03, extend=extend)


def dots(axes: Axes, area: Area, values: pd.Series, colours: str) -> Collection:
    east, north = area.sites.loc[values.index, area.names].to_numpy().T
    size = np.clip(700 * axes.figure.bbox.width / axes.figure.dpi / len(east), 8, 70)
    return axes.scatter(east, north, s=size, c=values, cmap=colours, edgecolors=INK, linewidths=0.4, zorder=3)


def _cells(axes: Axes, layers: MapLayers, name: str, is_sensor: Bool[np.ndarray, "sites"]) -> Collection:
    assert layers.cells is not None
    (east, north), cells = layers.area.names, layers.cells
    table = layers.places.assign(value=layers.values[name]).pivot(index=north, columns=east, values="value")
    table = table.reindex(index=cells.axes[north], columns=cells.axes[east])
    mesh = axes.pcolormesh(table.columns, table.index, table.to_numpy(), cmap=COLOURS[name], shading="nearest")
    sensors, sites = layers.area.sites[is_sensor], layers.area.sites[~is_sensor]
    size = np.clip(900 / len(sites), 3, 20)
    axes.scatter(sensors[east], sensors[north], s=1.5, c=GREY, linewidths=0, zorder=3)
    axes.scatter(sites[east], sites[north], s=size, c="white", edgecolors=INK, linewidths=np.sqrt(size) / 6, zorder=3)
    return mesh


def name_sites(figure: Figure, axes: Axes, names: Sequence[str], places: Float[np.ndarray, "places 2"]) -> None:
    """Names are of the first places. Each takes the first free spot by its dot, and one that has none is left out."""
    figure.draw_without_rendering()
    taken = [Bbox([dot, dot]).padded(4) for dot in axes.transData.transform(places)]
    for site, (east, north) in zip(names, places, strict=False):
        for (across, up), side in _SPOTS:
            name = axes.annotate(
                literal(site), (east, north), (across, up), textcoords="offset points", ha=side, size=7.5
            )
            name.set_path_effects([withStroke(linewidth=2, foreground="white")])
            box = name.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                taken.append(box)
                name.set_in_layout(False)
                break
            name.remove()


def _name_monitors(figure: Figure, axes: Axes, run: Run, area: Area) -> None:
    """If they are few enough. Sensors are not named."""
    if len(monitors := area.sites[~run.network.is_sensor]) <= MOST_NAMED_SITES:
        name_sites(figure, axes, monitors.index, monitors[area.names].to_numpy())


def draw_sites(run: Run, area: Area, width: float) -> Figure:
    """`plot_sites` over this area. Monitors are larger than sensors, and lie over them."""
    figure, (axes,) = map_panels(1, area, width)
    complete = 100 * run.network.mask.mean(axis=0)
    order = np.argsort(~run.network.is_sensor, kind="stable")
    drawn = dots(axes, area, pd.Series(complete, area.sites.index).iloc[order], "cividis_r")
    if (sensors := run.network.is_sensor[order]).any():
        drawn.set(sizes=np.where(sensors, 4, 45), linewidths=np.where(sensors, 0, 0.8), edgecolors="white")
    drawn.set_clim(min(complete.min(), 90), 100)
    colour_bar(axes, drawn, f"{run.network.step}s with a reading (%)")
    _name_monitors(figure, axes, run, area)
    return figure


def plot_sites(run: Run, *, width: float = WIDE) -> Figure:
    """The monitors, coloured by the share of hours or days that have a reading.

    Args:
        run: from `fit` or `load`.
        width: of the figure, in inches.

    Returns:
        A new figure with one map.

    Example:
        >>> jaxdlm.report.plot_sites(run).savefig("sites.png")
    """
    return draw_sites(run, Area(run.network.sites), width)


def draw_maps(run: Run, layers: MapLayers, width: float) -> Figure:
    """`plot_maps` of a prediction that is already made."""
    units, pollutant = literal(layers.units), literal(pollutant_title(run.network))
    headings = {"mean": f"{pollutant}: {layers.name}", "sd": "its uncertainty", "p_exceed": layers.chance}
    labels = {"mean": units, "sd": f"standard deviation ({units})", "p_exceed": "probability"}
    figure, every = map_panels(len(layers.values), layers.area, width)
    for axes, (name, values) in zip(every, layers.values.items(), strict=True):
        if layers.cells is None:
            drawn = dots(axes, layers.area, pd.Series(values, layers.places.index), COLOURS[name])
        else:
            drawn = _cells(axes, layers, name, run.network.is_sensor)
        if name != "mean":
            drawn.set_clim(*spread_range(values) if name == "sd" else (0, 1))
        colour_bar(axes, drawn, labels[name], "both" if name == "sd" else "neither")
        title(axes, textwrap.fill(headings[name], 40))
    _name_monitors(figure, every[0], run, layers.area)
    return figure


def plot_maps(
    run: Run,
    *,
    date: Any = None,
    metric: str | None = None,
    exceed: float | None = None,
    width: float = WIDE,
    rasters: Sources | None = None,
    boundary: Any = None,
    progress: Progress | None = None,
) -> Figure:
    """A metric on a grid, with its standard deviation, on one date or as a mean over the fitted period.

    The standard deviation is smoothed over neighbouring cells, to calm the noise of the draws. A run with covariates
    is mapped at its monitors, unless `rasters` gives them all.

    Args:
        run: from `fit` or `load`.
        date: a day such as `"2013-07-18"`, or an hour such as `"2013-07-18 15:00"`, in local standard time. For a
            metric of a year or a season, it chooses the one that holds it.
        metric: as for `Run.predict`. By default it is the MDA8 for ozone, the daily maximum for NO2 and the daily mean
            for particles, or `hourly` for a date with a time of day or a period too short for those.
        exceed: adds a map of the chance of being above this level.
        width: of the figure, in inches.
        rasters, boundary: as for `write`.
        progress: as for `fit`.

    Returns:
        A new figure with the maps.

    Raises:
        InputError: if the run has no value of that metric on that date.

    Example:
        >>> jaxdlm.report.plot_maps(run, date="2013-07-18", exceed=70).savefig("maps.png")
    """
    area = Area(run.network.sites, boundary)
    return draw_maps(run, layers_of(run, area, date, metric, exceed, rasters, progress), width)
