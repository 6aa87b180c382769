"""How the differences between places change through the season: their size, and how far they reach."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxdlm.assessment.kriging import fit_variogram
from jaxdlm.errors import InputError
from jaxdlm.models.model import WEEK_HOURS
from jaxdlm.network.geometry import distances_km
from jaxdlm.report import canvas
from jaxdlm.report.canvas import BLUE, SKY, WIDE, panels
from jaxdlm.runs.run import Run, fitted_of

_MOST_RANGES = 26
# For each step: the rows in a running mean of the scales, the rows that a variogram takes, and what those are called.
_SPANS = {"hour": (24, WEEK_HOURS, "week"), "day": (7, 30, "month")}
# A variogram is fitted to at most this many monitors, which keeps the figure quick on a national network.
_MOST_SITES = 150


def has_hourly_scale(run: Run) -> bool:
    """Whether the model gave each hour a scale of its own."""
    return bool(fitted_of(run).settings.fixed.get("hourly_scale"))


def _scales(run: Run) -> pd.Series:
    logs = [window.estimates.scales.log_scale[: window.rows] for window in fitted_of(run).derived]
    return pd.Series(np.exp(run.settings.fixed["hourly_scale"] * np.concatenate(logs)), run.network.times)


def _half_distances(run: Run) -> pd.Series:
    """For each week, month or longer stretch, where the variogram has made half its rise across the network."""
    windows = fitted_of(run).windows
    every = -(-len(run.network.sites) // _MOST_SITES)
    values, sites = np.vstack([window.network.values for window in windows])[:, ::every], run.network.sites[::every]
    distances, found = distances_km(sites, sites), {}
    stretches = np.clip(len(values) // _SPANS[run.network.step][1], 1, _MOST_RANGES)
    for rows in np.array_split(np.arange(len(values)), stretches):
        if (np.isfinite(values[rows]).sum(axis=1) > 2).any():
            range_km = fit_variogram(values[rows], distances).range_km
            half = -range_km * np.log((1 + np.exp(-distances.max() / range_km)) / 2)
            found[run.network.times[rows[len(rows) // 2]]] = half
    return pd.Series(found, dtype=float)


def plot_season(run: Run, *, width: float = WIDE) -> Figure:
    """Each hour's scale, and the reach of the correlation between monitors week by week.

    The scale is the model's own. The reach is only a description, from a variogram of each week's readings.
    Daily values have a scale for each day, and a reach for each month.

    Args:
        run: of the default model.
        width: in inches.

    Raises:
        InputError: if the run's model has no hourly scale.
    """
    if not has_hourly_scale(run):
        raise InputError("The run has no scale for each hour. Fit again with the default model.")
    figure, (above, below) = panels(2, width, width, 2.0)
    scales, reach = _scales(run), _half_distances(run)
    step, (rows, _, stretch) = run.network.step, _SPANS[run.network.step]
    above.plot(scales, color=SKY, linewidth=0.5, label=f"each {step}")
    above.plot(scales.rolling(rows, 1, center=True).mean(), color=BLUE, linewidth=1.4, label=f"mean of {rows} {step}s")
    above.set(ylabel="× the usual", ylim=(0, None))
    below.plot(reach.index, reach.to_numpy(), "o-", color=BLUE, markersize=4)
    below.set(ylabel="km", ylim=(0, 1.15 * reach.max() if len(reach) else 1), xlim=above.get_xlim())
    canvas.title(above, "size of the differences between places")
    canvas.title(below, f"how far they reach, {stretch} by {stretch}")
    for axes in (above, below):
        canvas.date_axis(axes, width)
    canvas.legend_below(figure, above)
    return figure
