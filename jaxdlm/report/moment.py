"""The date or hour that a map is asked for, and the period of a metric that holds it."""

from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdlm.errors import InputError
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import Metric
from jaxdlm.prediction.predictor import Predictor, When
from jaxdlm.prediction.timeline import require_predictable


class Moment(NamedTuple):
    """A time in the fitted days.

    Attributes:
        time: None stands for all of them.
        timed: it was given with a time of day.
        may_be_an_hour: so it was, or as a `datetime`, whose midnight may mean either the day or its first hour.
    """

    time: pd.Timestamp | None = None
    timed: bool = False
    may_be_an_hour: bool = False

    @classmethod
    def of(cls, given: Any, network: Network) -> "Moment":
        """From what a user gave as `date`."""
        if given is None:
            return cls()
        try:
            time = pd.Timestamp(datetime.fromisoformat(given) if isinstance(given, str) else given)
        except (ValueError, TypeError):
            time = pd.NaT
        if time is pd.NaT or time.tzinfo or not isinstance(given, str | date | np.datetime64):
            raise InputError(
                f"date must be like 2013-07-18 or 2013-07-18 15:00, in local standard time, not {given!r}."
            )
        require_predictable("date", time.normalize(), network)
        timed = ":" in given if isinstance(given, str) else time != time.normalize()
        return cls(time, timed, timed or isinstance(given, datetime))

    def days(self, metric: Metric) -> When:
        """Those to predict."""
        if self.time is None or metric.period not in ("hour", "day"):
            return When()
        if metric.period == "hour" and not self.may_be_an_hour:
            raise InputError(f"A map of one hour needs its time of day, like {self.time:%Y-%m-%d} 15:00.")
        return When(self.time.normalize(), self.time.normalize())

    def periods(self, predictor: Predictor) -> tuple[slice, str]:
        """Those to average, and what their mean is called."""
        times, ends, metric = predictor.times, predictor.ends, predictor.metric
        if self.time is None:
            return slice(None), f"mean of the {metric.label}" if len(times) > 1 else metric.label
        if not (holds := (times <= self.time) & (self.time < ends)).any():
            raise InputError(
                f"The run has no {metric.label} for {self.time:%Y-%m-%d %H:%M}, because it lacks the hours."
            )
        first = int(holds.argmax())
        start, last = times[first], ends[first] - pd.Timedelta(hours=1)
        span = {"hour": f" {start:%H:%M}", "day": ""}.get(metric.period, f" to {last.day} {last:%b %Y}")
        return slice(first, first + 1), f"{metric.label}, {start.day} {start:%b %Y}{span}"
