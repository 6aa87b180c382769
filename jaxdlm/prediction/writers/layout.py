"""What predictions are of, for the files that hold them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdlm.geo.grids import Grid
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import Metric
from jaxdlm.readers.utc import UtcOffset

Piece = tuple[slice, Mapping[str, np.ndarray]]
"""A run of the points and its columns, each on (time, point). `samples` has the draws in front."""


class Layout(NamedTuple):
    """What the values are.

    Attributes:
        times: the start of each period in local standard time. With `utc`, they are written in UTC.
        ends: the end of each.
        grid: whose cells the points are, if any.
        averaged_over: `area` or `population`, if the points stand for regions.
        at_monitors: whether all the points are monitors.
    """

    network: Network
    metric: Metric
    times: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    points: pd.DataFrame
    exceed: float | None
    utc: UtcOffset | None = None
    grid: Grid | None = None
    averaged_over: str | None = None
    at_monitors: bool = False

    @property
    def dated(self) -> bool:
        """Whether a date alone labels each period."""
        return self.metric.period != "hour"

    def about(self, column: str) -> dict[str, str]:
        """The `long_name` and `units` of a column, in the form that CF takes."""
        own = self.network.units.replace("ug/m3", "ug m-3")
        units, name = self.metric.units or own, column.removeprefix("share_")
        statistic = {"sd": "standard deviation", "samples": "draws"}.get(name, name.replace("q", "quantile "))
        event = "having a day above {:g} " + own if self.metric.counts_days else "being above {:g} " + units
        if column == "p_exceed":
            return {"units": "1", "long_name": f"probability of {event.format(self.exceed)}"}
        if column != name:
            units, subject = "1", f"the share of the {self.averaged_over} {event.format(self.exceed)}"
        else:
            subject = f"{self.network.pollutant}, {self.metric.label}"
            subject += f", mean over each region's {self.averaged_over}" if self.averaged_over else ""
        return {"units": units, "long_name": f"predictive {statistic} of {subject}"}
