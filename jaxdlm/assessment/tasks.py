"""What is scored at monitors that were left out: a network's own values, and for hours its pollutant's daily metric."""

import numpy as np
from jaxtyping import Float

from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import Metric, calendar, headline, metric_for


def own_task(network: Network) -> str:
    """The name under which a network's own values are scored."""
    return "daily" if network.step == "day" else "hourly"


def site_tasks(network: Network) -> dict[str, Metric]:
    """Each task's metric, with the network's own values first."""
    days = headline(network)
    return {own_task(network): metric_for(network, None)} | ({days.task: days.metric} if network.step == "hour" else {})


def observed(network: Network, metric: Metric) -> Float[np.ndarray, "periods sites"]:
    """A metric of the readings alone, with NaN where a period has too few."""
    return np.asarray(metric.compute(metric.of_readings(network.values), calendar(network.times, False)))
