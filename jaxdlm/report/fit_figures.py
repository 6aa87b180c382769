"""Figures of the parameters' draws."""

import numpy as np
from matplotlib.figure import Figure

from jaxdlm.errors import InputError
from jaxdlm.report import canvas
from jaxdlm.report.canvas import BLUE, GREEN, ORANGE, PURPLE, WIDE, literal, panels
from jaxdlm.report.tables import parameter_units
from jaxdlm.runs.run import Run

_MOST_TRACES = 4


def plot_windows(run: Run, *, width: float = WIDE) -> Figure:
    """Each sampled parameter's median and 95% interval in each window of a run that was fitted with `window`.

    Args:
        run: from `fit` or `load`.
        width: of the figure, in inches.

    Returns:
        A new figure with a panel for each sampled parameter.

    Raises:
        InputError: if the run has no windows, or no sampled parameter.

    Example:
        >>> jaxdlm.report.plot_windows(run).savefig("windows.png")
    """
    summary, units = run.summary(), parameter_units(run)
    if not run.settings.window_hours or summary.empty:
        raise InputError("The run has no parameters that were sampled by window. Fit with --window 7d to get them.")
    names = summary.index.unique("parameter")
    figure, every = panels(len(names), width, 2.9 if len(names) > 4 else 3.9, 1.7)
    for axes, name in zip(every, names, strict=True):
        rows, starts = summary.xs(name, level="parameter"), run.posterior["window_start"].values
        axes.vlines(starts, rows["q0.025"], rows["q0.975"], color=BLUE, linewidth=1.2)
        axes.plot(starts, rows["median"], "o", color=BLUE, markersize=3.5)
        canvas.title(axes, literal(name))
        axes.set_ylabel(literal(units[name]))
        canvas.date_axis(axes, 3)
    figure.supxlabel("start of the window", fontsize=10)
    return figure


def plot_chains(run: Run, *, width: float = WIDE) -> Figure:
    """The draws, chain by chain, of the four parameters with the highest R-hat.

    Args:
        run: from `fit` or `load`.
        width: of the figure, in inches.

    Returns:
        A new figure with a panel for each of those parameters.

    Raises:
        InputError: if every parameter is fixed.

    Example:
        >>> jaxdlm.report.plot_chains(run).savefig("chains.png")
    """
    summary, units = run.summary(), parameter_units(run)
    if summary.empty:
        raise InputError("Every parameter of the run is fixed, so it has no chains to plot.")
    worst = summary["r_hat"].fillna(np.inf).nlargest(_MOST_TRACES).index
    figure, every = panels(len(worst), width, 3.9, 1.9)
    for axes, label in zip(every, worst, strict=True):
        window, name = label if run.settings.window_hours else (None, label)
        draws = run.posterior[name] if window is None else run.posterior[name].sel(window=window)
        axes.set_prop_cycle(color=[BLUE, ORANGE, GREEN, PURPLE])
        axes.plot(draws.transpose("draw", "chain").values, linewidth=0.5, alpha=0.75)
        canvas.title(axes, literal(name) + ("" if window is None else f", window {window}"))
        axes.set(xlabel="draw", ylabel=literal(units[name]))
        axes.margins(x=0)
    return figure
