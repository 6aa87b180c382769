"""The paper's figures of its data and its interpolations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.paper.command import Figures, Load
from experiments.paper.design import plane
from experiments.paper.figures import COLOURS, chains, coverage_lines, log_scale, panels


def _data(sites: pd.DataFrame, spectrum: pd.DataFrame, pair: pd.DataFrame, closest: pd.Series) -> Figure:
    figure, ((places, periods, scatter),) = panels(1, 3, (10.5, 3.6))
    east, north = plane(sites).columns
    for (role, rows), colour, marker in zip(sites.groupby("role"), COLOURS, "o^", strict=False):
        places.scatter(rows[east], rows[north], color=colour, marker=marker, label=role)
    for label, *position in sites[["label", east, north]].itertuples(index=False):
        places.annotate(label, position, xytext=(4, 2), textcoords="offset points")
    places.set_aspect(1 / np.cos(np.radians(sites[north].mean())) if north == "latitude" else 1, "datalim")
    places.set(xlabel=east, ylabel=north, title="Sites")
    places.locator_params(nbins=4)
    places.legend(frameon=False)

    periods.plot(spectrum["period_hours"], spectrum["share"], color=COLOURS[0], linewidth=0.7)
    log_scale(periods, "x", [4, 8, 12, 24, 168])
    log_scale(periods, "y")
    periods.set(xlabel="Period (hours)", ylabel="Share of variance", title="Periodogram of the gauged sites")

    scatter.plot(pair["gauged"], pair["ungauged"], ".", color=COLOURS[0], markersize=2)
    scatter.set(
        xlabel=f"√reading at site {closest['relative_label']}",
        ylabel=f"√reading at site {closest['label']}",
        title=f"Closest pair: {closest['distance_km']:.1f} km, r = {closest['correlation']:.2f}",
    )
    return figure


def _bands(bands: pd.DataFrame, closest: pd.Series, rows: list[tuple[str, int]], columns: int) -> Figure:
    """A panel for each study and week, on the square-root scale."""
    figure, grid = panels(len(rows) // columns, columns, (10, 0.6 + 1.9 * len(rows) / columns), share_y=True)
    for axes, (study, week) in zip(grid.flat, rows, strict=True):
        part = bands[(bands["site"] == closest["site"]) & (bands["study"] == study) & (bands["week"] == week)]
        hours, roots = part["hour"], part[["reading", "median", "lower95", "upper95"]] ** 0.5
        axes.fill_between(hours, roots["lower95"], roots["upper95"], color=COLOURS[0], alpha=0.25, linewidth=0)
        axes.plot(hours, roots["median"], color=COLOURS[0], linewidth=1)
        axes.plot(hours, roots["reading"], "k.", markersize=2.5)
        axes.set(title=f"Study {study}, week {week}", ylabel="√reading")
    figure.supxlabel(f"Hour. Ungauged site {closest['label']}: readings, median and 95% interval", fontsize=9)
    return figure


def _coverage(by_week: pd.DataFrame) -> Figure:
    figure, (row,) = panels(1, 2, (9, 3.4))
    for axes, level in zip(row, (0.8, 0.95), strict=True):
        coverage_lines(axes, by_week, "study", level)
    figure.legend(*row[0].get_legend_handles_labels(), title="Study", loc="outside right center", frameon=False)
    return figure


def _coverage_by_site(weekly: pd.DataFrame, sites: pd.DataFrame) -> Figure:
    ungauged = sites[sites["role"] == "ungauged"]
    figure, grid = panels(2, len(ungauged), (1.5 + 2.2 * len(ungauged), 5), share_y=True)
    for column, (site, label) in zip(grid.T, ungauged[["site", "label"]].itertuples(index=False), strict=True):
        for axes, level in zip(column, (0.8, 0.95), strict=True):
            coverage_lines(axes, weekly[weekly["site"] == site], "study", level)
            axes.label_outer()
        column[0].set_title(f"Site {label}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), title="Study", loc="outside right center", frameon=False)
    return figure


def draw(load: Load) -> Figures:
    sites, draws, bands, relatives = map(load, ("sites", "draws", "bands", "relatives"))
    closest, weeks = relatives.loc[relatives["distance_km"].idxmin()], int(bands["week"].max())
    yield "data", _data(sites, load("periodogram"), load("closest_pair"), closest)
    yield "chains", chains.diagnostics(draws, load("autocorrelation"))
    yield "pairs", chains.pairs(draws)
    yield "range_by_week", chains.range_by_week(load("weekly_draws"), draws)
    yield "bands_first_weeks", _bands(bands, closest, [("B", week + 1) for week in range(min(weeks, 4))], 1)
    yield "bands", _bands(bands, closest, [(study, week) for study in "BD" for week in (1, weeks)], 2)
    yield "coverage_by_week", _coverage(load("coverage_by_week"))
    yield "coverage_by_site", _coverage_by_site(load("coverage"), sites)
