"""Figures along time: which hours have readings, series with bands, and the daily cycle."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxdlm.errors import InputError
from jaxdlm.report import canvas
from jaxdlm.report.canvas import BLUE, GREY, INK, SKY, WIDE, literal, panels
from jaxdlm.report.estimates import Excerpt, excerpts
from jaxdlm.runs.run import Run
from jaxdlm.support.progress import Progress
from jaxdlm.support.wording import significant

_MOST_NAMED_SITES = 40
_MOST_HOURS_SHOWN_SINGLY = 7 * 24


def plot_completeness(run: Run, *, width: float = WIDE) -> Figure:
    """A row for each monitor, with the share of each day's hours that have a reading. Up to a week, of each hour.

    For daily values it shows which days have one.

    Args:
        run: from `fit` or `load`.
        width: of the figure, in inches.

    Returns:
        A new figure with one chart.

    Example:
        >>> jaxdlm.report.plot_completeness(run).savefig("completeness.png")
    """
    network, count = run.network, len(run.network.sites)
    step = "h" if network.step == "hour" and len(network.values) <= _MOST_HOURS_SHOWN_SINGLY else "D"
    shares = 100 * pd.DataFrame(network.mask, network.times).resample(step).mean()
    figure, (axes,) = panels(1, width, width, np.clip(1.1 + 0.15 * count, 1.8, 7.0 if count <= 40 else 5.0))
    first, last = dates.date2num([shares.index[0], shares.index[-1] + pd.Timedelta(1, step)])
    image = axes.imshow(shares.T, "cividis_r", aspect="auto", vmin=0, vmax=100, extent=(first, last, count + 0.5, 0.5))
    image.set_interpolation("nearest")
    figure.colorbar(image, ax=axes, label=f"{network.step}s with a reading (%)", location="bottom", aspect=40)
    canvas.date_axis(axes, width - 1)
    if count <= _MOST_NAMED_SITES:
        axes.set_yticks(1 + np.arange(count), [literal(site) for site in network.sites.index], fontsize=8)
    else:
        axes.set_ylabel("monitor, in the table's order")
    return figure


def draw_series(run: Run, shown: Sequence[Excerpt], width: float) -> Figure:
    """`plot_series` of predictions that are already made."""
    figure, every = panels(len(shown), width, width, 2.1)
    for axes, excerpt in zip(every, shown, strict=True):
        lower, median, upper = excerpt.band
        axes.fill_between(excerpt.times, lower, upper, color=SKY, alpha=0.45, linewidth=0, label="95% interval")
        axes.plot(excerpt.times, median, color=BLUE, linewidth=0.9, label="median")
        axes.plot(excerpt.times, excerpt.readings, ".", color=INK, markersize=np.sqrt(width), label="reading")
        place = "monitor" if excerpt.away_km is None else f"no monitor: {significant(excerpt.away_km)} km from"
        canvas.title(axes, f"{place} {literal(excerpt.site)}")
        axes.set_ylabel(canvas.concentration_label(run.network))
        axes.margins(x=0.01)
        canvas.date_axis(axes, width)
    if run.network.step == "hour":
        every[-1].set_xlabel("local standard time")
    canvas.legend_below(figure, every[0])
    return figure


def plot_series(
    run: Run, sites: Sequence[str] | None = None, *, width: float = WIDE, progress: Progress | None = None
) -> Figure:
    """Ten days of readings at each of these monitors, chosen to show gaps, with the 95% interval in the gaps.

    By default the monitors are the two with the most gaps, and a run without covariates gets a third panel for a
    place between two monitors. Daily values are shown for 120 days.

    Args:
        run: from `fit` or `load`.
        sites: the ids of the monitors to show.
        width: of the figure, in inches.
        progress: as for `fit`.

    Returns:
        A new figure with a panel for each monitor.

    Example:
        >>> jaxdlm.report.plot_series(run).savefig("series.png")
    """
    return draw_series(run, excerpts(run, sites, progress, halfway=sites is None), width)


def plot_daily_cycle(run: Run, *, width: float = WIDE) -> Figure:
    """The mean reading at each hour of the day, at each monitor and over all of them.

    Args:
        run: from `fit` or `load`.
        width: of the figure, in inches.

    Returns:
        A new figure with one chart.

    Raises:
        InputError: if the run has daily values.

    Example:
        >>> jaxdlm.report.plot_daily_cycle(run).savefig("daily_cycle.png")
    """
    network = run.network
    if network.step == "day":
        raise InputError("The run has daily values, which show no daily cycle. Fit hourly readings to see it.")
    cycles = pd.DataFrame(network.values).groupby(network.times.hour).mean().reindex(range(24))
    figure, (axes,) = panels(1, width, width, 3.0)
    lines = [np.column_stack([cycles.index, cycle]) for cycle in cycles.to_numpy().T]
    opacity = float(np.clip(25 / len(lines), 0.15, 0.9))
    axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.7, alpha=opacity, label="one monitor"))
    axes.plot(cycles.mean(axis=1), "o-", color=BLUE, linewidth=2, markersize=4, label="mean of the monitors")
    axes.set(xticks=range(0, 24, 3), xlim=(-0.5, 23.5), xlabel="start of the hour, local standard time")
    axes.set_ylabel(canvas.concentration_label(network))
    canvas.legend_below(figure, axes)
    return figure
