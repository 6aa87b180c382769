"""A sentence on what was written: the places, the dates, the units and the range of the values.

It is logged at the level INFO, which the command line shows.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxdlm.network.network import Network
from jaxdlm.network.pollutants import pollutant_called
from jaxdlm.prediction.metrics import Metric
from jaxdlm.prediction.writers.layout import Layout, Piece
from jaxdlm.support.wording import counted, significant

LOG = logging.getLogger("jaxdlm")


@dataclass
class Account:
    """The estimates that have passed on their way to a file."""

    network: Network
    metric: Metric
    lowest: float = np.inf
    highest: float = -np.inf
    count: int = 0
    empty: int = 0

    def _add(self, means: np.ndarray) -> None:
        known = means[np.isfinite(means)]
        self.lowest, self.highest = known.min(initial=self.lowest), known.max(initial=self.highest)
        self.count, self.empty = self.count + means.size, self.empty + means.size - known.size

    def _log(self, where: str) -> None:
        units = self.metric.shown_units(self.network.units)
        low, high = significant(self.lowest), significant(self.highest)
        values = f"The estimate is {low} {units}" if low == high else f"The estimates run from {low} to {high} {units}"
        values = values if self.empty < self.count else "All are empty"
        empty = f", and {self.empty:,} of the {self.count:,} are empty" if 0 < self.empty < self.count else ""
        pollutant = pollutant_called(self.network.pollutant).title
        LOG.info("That is the %s of %s %s. %s%s.", self.metric.label, pollutant, where, values, empty)

    def of_places(self, layout: Layout, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """The same pieces."""
        for piece in pieces:
            self._add(piece[1]["mean"])
            yield piece
        self._log(f"{_places(layout)}, {_period(layout)}")

    def of_people(self, tables: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """The same tables. Nothing is said of any one person."""
        people: set[str] = set()
        for table in tables:
            self._add(table["mean"].to_numpy())
            people.update(table["person"])
            yield table
        self._log(f"for {counted(len(people), 'person', 'people')}, in {counted(self.count, 'row')}")


def _places(layout: Layout) -> str:
    count = len(layout.points)
    if layout.averaged_over:
        return f"over the {layout.averaged_over} of {counted(count, 'region')}"
    return f"at {counted(count, 'grid cell' if layout.grid else 'monitor' if layout.at_monitors else 'point')}"


def _period(layout: Layout) -> str:
    """Its first and last day are included. Hours are on the file's own clock."""
    period, times = layout.metric.period, layout.times
    if layout.dated:
        first, last = (f"{day:%Y-%m-%d}" for day in (times[0], layout.ends[-1] - pd.Timedelta(hours=1)))
    else:
        times = times if layout.utc is None else layout.utc.to_utc(times)
        first, last = (f"{hour:%Y-%m-%d %H:%M}" for hour in times[[0, -1]])
    clock = "" if layout.dated else " local standard time" if layout.utc is None else " UTC"
    if first == last:
        return f"on {first}{clock}"
    span = f"from {first} to {last}{clock}"
    return span if period == "whole" else f"for {counted(len(times), period)} {span}"
