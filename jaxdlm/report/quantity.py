"""The quantity that the maps show, and the level that it is compared with."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdlm.assessment.tasks import observed
from jaxdlm.errors import InputError
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import Metric, headline, metric_for

_MEANS = {"MDA8": "mean MDA8", "daily mean": "mean of the daily means", "daily maximum": "mean of the daily maxima"}


class Quantity(NamedTuple):
    """The pollutant's daily metric, or what stands in for it in a period that is too short.

    Attributes:
        name: for `metric_for`.
        short: its label, such as `MDA8`.
        in_place_of: the label of the metric for which the period is too short, if it is.
        measured: from the readings alone, in each period that can be predicted.
        threshold_name: whose level the threshold is, for a sentence.
    """

    name: str
    metric: Metric
    short: str
    in_place_of: str | None
    measured: Float[np.ndarray, "periods sites"]
    threshold: float
    threshold_name: str

    @property
    def mean_name(self) -> str:
        """What its mean over the whole period is called."""
        return _MEANS.get(self.short, "mean of all hours")


def quantity_of(network: Network, exceed: float | None = None) -> Quantity:
    """The threshold is `exceed`, or the pollutant's standard, or else a level that the monitors seldom pass."""
    if exceed is not None and not np.isfinite(exceed):
        raise InputError(f"The threshold to exceed must be a number, not {exceed}.")
    days = headline(network)
    labels = {days.name: days.short, "daily-mean": "daily mean", "hourly": "hourly mean"}
    name = next(name for name in labels if len(metric_for(network, name).computable(network.times)))
    metric, standard = metric_for(network, name), days.pollutant.standard
    # A sensor's own reading is not on the maps' scale.
    measured = np.where(network.is_sensor, np.nan, observed(network, metric))[metric.computable(network.times)]
    if exceed is not None:
        threshold, whose = exceed, "the level that you gave"
    elif standard is not None and name == days.name and network.units == days.pollutant.units:
        threshold, whose = standard.level, standard.name
    else:
        high = np.nanquantile(measured if np.isfinite(measured).any() else network.values, 0.9)
        threshold, whose = float(f"{high:.2g}"), "about the 90th percentile at the monitors, since no standard applies"
    return Quantity(name, metric, labels[name], None if name == days.name else days.short, measured, threshold, whose)
