"""What the figures share: their size, colours, labels and date axes."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxdlm.errors import InputError
from jaxdlm.network.network import Network
from jaxdlm.network.pollutants import pollutant_called
from jaxdlm.support.wording import printable, units_label

WIDE, NARROW = 9.0, 4.0
# From Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"
INK, GREY = "#1c2530", "#9aa3ad"
_LONGEST_LABEL = 28


def literal(text: str) -> str:
    """The user's text, shortened and escaped so that matplotlib does not read it as mathematics."""
    shown = printable(text)
    return (shown if len(shown) <= _LONGEST_LABEL else f"{shown[: _LONGEST_LABEL - 1]}…").replace("$", r"\$")


def pollutant_title(network: Network) -> str:
    """Like `ozone` or `PM2.5`."""
    return pollutant_called(network.pollutant).title


def concentration_label(network: Network) -> str:
    """Like `ozone (ppb)`."""
    return f"{literal(pollutant_title(network))} ({literal(units_label(network.units))})"


def panels(count: int, width: float, least_width: float, height: float) -> tuple[Figure, list[Axes]]:
    """A figure of panels that are each `height` inches high, in as many columns as are `least_width` wide."""
    if not 3 <= width <= 100:
        raise InputError(f"width must be from 3 to 100 inches, not {width!r}.")
    columns = int(np.clip(width // least_width, 1, count))
    rows = -(-count // columns)
    figure = Figure(figsize=(width, rows * height + 0.3), layout="constrained")
    FigureCanvasAgg(figure)
    every = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, every


def title(axes: Axes, text: str) -> None:
    """A panel's heading."""
    axes.set_title(text, loc="left", fontsize=10.5)


def legend_below(figure: Figure, axes: Axes) -> None:
    """One legend for the figure, from what is labelled in this panel."""
    columns = 4 if figure.get_figwidth() > 7 else 2
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def date_axis(axes: Axes, inches: float) -> None:
    """As many short date labels as fit in this length, for what is already drawn."""
    days = np.ptp(axes.get_xlim())

    def label(position: float, _: float) -> str:
        time = dates.num2date(position)
        if time.hour or time.minute:
            return f"{time:%H:%M}"
        return f"{time:%b %Y}" if days > 366 else f"{time.day} {time:%b}"

    axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=max(5, round(inches))))
    axes.xaxis.set_major_formatter(label)
