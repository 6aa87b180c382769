"""Figures, drawn from the experiments' saved tables alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

COLOURS = ("#0072B2", "#D55E00", "#CC79A7", "#009E73", "#E69F00", "#000000")
MARKERS = "o^sDvx"
SYMBOLS = {"range_km": "λ (km)", "sigma2": "σ²", "a1": "a₁", "a2": "a₂"}


def panels(rows: int, columns: int, size: tuple[float, float], share_y: bool = False) -> tuple[Figure, np.ndarray]:
    """A figure of this size in inches, and its axes by row and column."""
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharey=share_y)


def log_scale(axes: Axes, which: str, ticks: Sequence[float] | None = None) -> None:
    """Logarithmic x, y or both, with plain numbers for labels."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        if ticks is not None:
            axis.set_ticks(ticks)
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def coverage_lines(axes: Axes, table: pd.DataFrame, by: str, level: float) -> None:
    """Coverage by week, a line for each value of the column `by`, with the nominal level dashed."""
    for index, (name, rows) in enumerate(table[np.isclose(table["level"], level)].groupby(by, sort=False)):
        axes.plot(rows["week"], 100 * rows["coverage"], marker=MARKERS[index], color=COLOURS[index], ms=4, label=name)
    axes.axhline(100 * level, color="grey", linestyle="--", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Week", ylabel=f"Coverage of {level:.0%} intervals (%)")
