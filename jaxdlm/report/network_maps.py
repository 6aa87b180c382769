"""Maps for those who run a network: how the monitors compare, and where a design would change them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxdlm.network.geometry import coordinate_names
from jaxdlm.report.area import Area
from jaxdlm.report.canvas import BLUE, GREY, INK, ORANGE, WIDE, literal, title
from jaxdlm.report.maps import MOST_NAMED_SITES, colour_bar, map_panels, name_sites
from jaxdlm.runs.run import Run
from jaxdlm.support.wording import units_label


def draw_comparison(run: Run, table: pd.DataFrame, area: Area, width: float) -> Figure:
    """From `unlike.comparison`. The monitors that it flags are ringed, and are named first."""
    figure, (axes,) = map_panels(1, area, width)
    flagged = table["drifting"] | table["off_level"] | table["noisy"]
    order = flagged.sort_values(ascending=False, kind="stable").index
    places, levels = area.sites.loc[order, area.names].to_numpy(), table.loc[order, "level"]
    size, reach = np.clip(2500 / len(order), 10, 70), max(levels.abs().fillna(0).max(), 1e-9)
    style: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.4, "zorder": 3, "plotnonfinite": True}
    (east, north), ringed = places.T, slice(flagged.sum())
    drawn = axes.scatter(east, north, s=size, c=levels, cmap="RdBu_r", vmin=-reach, vmax=reach, **style)
    axes.scatter(east[ringed], north[ringed], s=2.6 * size, facecolors="none", edgecolors=INK, linewidths=1.1, zorder=3)
    colour_bar(axes, drawn, f"above its neighbours ({literal(units_label(run.network.units))})")
    named = len(order) if len(order) <= MOST_NAMED_SITES else min(flagged.sum(), MOST_NAMED_SITES)
    name_sites(figure, axes, order[:named], places)
    return figure


def plot_design(run: Run, design: pd.DataFrame, *, width: float = WIDE, boundary: Any = None) -> Figure:
    """The monitors, and the places that `Run.design` would add or drop, numbered by step.

    Args:
        run: from `fit` or `load`.
        design: what `run.design` gave.
        width: of the figure, in inches.
        boundary: as for `write`.

    Returns:
        A new figure with one map.

    Example:
        >>> jaxdlm.report.plot_design(run, run.design(add=2)).savefig("design.png")
    """
    network, names = run.network, list(coordinate_names(run.network.sites))
    every = pd.concat([design[names], network.sites[names]], ignore_index=True)
    area, dropping = Area(every, boundary), (design["gain"] < 0).any()
    figure, (axes,) = map_panels(1, area, width)
    chosen, sites = np.split(area.sites[area.names].to_numpy(), [len(design)])
    (east, north), sensors = sites.T, network.is_sensor
    if sensors.any():
        axes.scatter(east[sensors], north[sensors], s=4, c=GREY, zorder=2, label="sensor")
    size = np.clip(1500 / np.sum(~sensors), 6, 30)
    axes.scatter(east[~sensors], north[~sensors], s=size, c=BLUE, zorder=3, label="monitor")
    marker, label = ("X", "missed least") if dropping else ("*", "proposed")
    axes.scatter(
        chosen[:, 0],
        chosen[:, 1],
        s=130,
        c=ORANGE,
        marker=marker,
        edgecolors=INK,
        linewidths=0.6,
        zorder=4,
        label=label,
    )
    title(axes, "steps, and how each changes the variance")
    figure.legend(handles=list(axes.collections), loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    steps = [f"{step}: {-gain:+.1%}" for step, gain in zip(design["step"], design["gain"], strict=True)]
    name_sites(figure, axes, steps, chosen)
    return figure
