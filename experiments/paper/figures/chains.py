"""The paper's figures of its Markov chains."""

from itertools import combinations

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from experiments.paper.figures import COLOURS, SYMBOLS, log_scale, panels


def diagnostics(draws: pd.DataFrame, lagged: pd.DataFrame) -> Figure:
    """A row for each parameter: traces, histogram, ACF and PACF."""
    figure, grid = panels(len(SYMBOLS), 4, (10, 6))
    for (name, symbol), (trace, histogram, *correlations) in zip(SYMBOLS.items(), grid, strict=True):
        for colour, (_, chain) in zip(COLOURS, draws.groupby("chain"), strict=False):
            trace.plot(chain["draw"], chain[name], color=colour, linewidth=0.4)
        trace.set_ylabel(symbol)
        histogram.hist(draws[name], bins=30, color=COLOURS[0])
        rows = lagged[lagged["parameter"] == name]
        for axes, column in zip(correlations, ("acf", "pacf"), strict=True):
            axes.bar(rows["lag"], rows[column], color=COLOURS[0])
            axes.set_ylim(-0.2, 1)
    for axes, title in zip(grid[0], ("Traces after warm-up", "Histogram", "ACF by lag", "PACF by lag"), strict=True):
        axes.set_title(title)
    return figure


def pairs(draws: pd.DataFrame) -> Figure:
    figure, grid = panels(2, 3, (9, 5.5))
    for axes, (first, second) in zip(grid.flat, combinations(SYMBOLS, 2), strict=True):
        axes.plot(draws[first], draws[second], ".", color=COLOURS[0], markersize=2)
        axes.set(xlabel=SYMBOLS[first], ylabel=SYMBOLS[second], title=f"r = {draws[first].corr(draws[second]):.2f}")
    return figure


def range_by_week(weekly: pd.DataFrame, season: pd.DataFrame) -> Figure:
    """Study A's draws of λ and σ², each week's number at its median, and Study B's draws in black."""
    figure, ((axes,),) = panels(1, 1, (6.5, 4))
    for week, draws in weekly.groupby("week"):
        some = draws.iloc[:: max(len(draws) // 150, 1)]
        axes.plot(some["range_km"], some["sigma2"], ".", markersize=2, alpha=0.5)
        axes.text(draws["range_km"].median(), draws["sigma2"].median(), str(week), ha="center", weight="bold")
    axes.plot(season["range_km"], season["sigma2"], "k.", markersize=2, label="Whole season")
    log_scale(axes, "x")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.set(xlabel=SYMBOLS["range_km"], ylabel=SYMBOLS["sigma2"], title="Posterior draws, week by week")
    axes.legend(markerscale=4, frameon=False)
    return figure
