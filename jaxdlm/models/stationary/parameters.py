"""The stationary model's parameters, and default priors that scale with the readings and the network."""

import numpy as np
from jaxtyping import Float

from jaxdlm.models.base import Parameter
from jaxdlm.models.priors import InverseGamma, LogitNormal, LogNormal, Normal, Prior

SPREAD = ("spread_24h_cos", "spread_24h_sin", "spread_12h_cos", "spread_12h_sin")

# The unit "hours" would make some versions of xarray open a saved parameter as a time span.
PARAMETERS = {
    "sigma2": Parameter("σ²: variance of the local field, which also scales every other variance", "transformed²"),
    "range_km": Parameter("range of the local field's correlation", "km"),
    "nugget": Parameter("share of the local field that even neighbouring monitors do not have in common", "", "share"),
    "persistence": Parameter("correlation of the local field from one hour to the next", "", "fraction"),
    "spread_24h_cos": Parameter("how much more the local field varies at midnight than at noon", "log", "real"),
    "spread_24h_sin": Parameter("how much more the local field varies at 06:00 than at 18:00", "log", "real"),
    "spread_12h_cos": Parameter("12-hour cosine in the local field's variability", "log", "real"),
    "spread_12h_sin": Parameter("12-hour sine in the local field's variability", "log", "real"),
    "spread_activity": Parameter("how closely the local field's variability follows that of recent hours", "", "real"),
    "level_sd": Parameter("size of the swings in the regional level", "× σ"),
    "level_hours": Parameter("how long those swings last", "h"),
    "cycle_24h_sd": Parameter("size of the changes in the regional 24-hour cycle", "× σ"),
    "cycle_12h_sd": Parameter("size of the changes in the regional 12-hour cycle", "× σ"),
    "cycle_hours": Parameter("how long changes in those cycles last", "h"),
    "slow_sd": Parameter("size of the broad contrasts between parts of the region", "× σ"),
    "slow_hours": Parameter("how long those contrasts last", "h", default=14.0),
    "site_sd": Parameter("size of the lasting differences between sites", "× σ"),
    "site_range_km": Parameter("range of those lasting differences", "km"),
    "site_nugget": Parameter("share of them that even neighbouring monitors do not have in common", "", "share"),
}

EXAMPLE = (
    {"sigma2": 0.2, "range_km": 40.0, "nugget": 0.15, "persistence": 0.75, "spread_activity": 0.0}
    | dict(zip(SPREAD, (0.3, 0.1, 0.0, 0.0), strict=True))
    | {"level_sd": 1.2, "level_hours": 48.0, "cycle_24h_sd": 0.6, "cycle_12h_sd": 0.3, "cycle_hours": 30.0}
    | {"slow_sd": 0.8, "site_sd": 0.6, "site_range_km": 50.0, "site_nugget": 0.3}
)


def default_priors(values: Float[np.ndarray, "hours sites"], spacing: float) -> dict[str, Prior]:
    """Weakly informative. `slow_hours` is fixed unless freed: it has modes that mimic the site effects or the field."""
    return {
        "sigma2": InverseGamma(1.0, 0.05 * float(np.nanvar(values))),
        "range_km": LogNormal(spacing, 1.2),
        "nugget": LogitNormal(0.2, 1.0),
        "persistence": LogitNormal(0.75, 1.0),
        **dict.fromkeys(SPREAD, Normal(0.0, 0.5)),
        "spread_activity": Normal(0.5, 0.5),
        "level_sd": LogNormal(1.0, 0.8),
        "level_hours": LogNormal(48.0, 0.8),
        "cycle_24h_sd": LogNormal(0.5, 0.7),
        "cycle_12h_sd": LogNormal(0.25, 0.7),
        "cycle_hours": LogNormal(30.0, 0.7),
        "slow_sd": LogNormal(0.8, 0.5),
        "slow_hours": LogNormal(14.0, 0.5),
        "site_sd": LogNormal(0.7, 0.7),
        "site_range_km": LogNormal(spacing, 1.0),
        "site_nugget": LogitNormal(0.35, 1.0),
    }
