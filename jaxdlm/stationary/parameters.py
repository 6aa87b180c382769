"""The stationary model's parameters, and default priors that scale with the readings and the network."""

import numpy as np
import xarray as xr

from jaxdlm.dlm.design import Columns, parameter_name
from jaxdlm.dlm.model import Parameter
from jaxdlm.dlm.priors import InverseGamma, LogitNormal, LogNormal, Normal, Prior
from jaxdlm.network.network import Network, covariate_names, is_category

SPREAD = tuple(f"spread_{wave}" for wave in ("24h_cos", "24h_sin", "12h_cos", "12h_sin"))
SITE_CYCLES = ("site_24h_ratio", "site_12h_ratio", "site_8h_ratio")


def _switch(meaning: str) -> Parameter:
    return Parameter(f"{meaning}; 0 turns it off", "", "share", default=1.0, neutral=0.0)


def _size(meaning: str, neutral: float = 0.0) -> Parameter:
    return Parameter(f"size of {meaning}", "× σ", "size", neutral=neutral)


def _unused(meaning: str, unit: str, domain: str, neutral: float, default: float | None = None) -> Parameter:
    return Parameter(f"not used: {meaning}", unit, domain, default, neutral=neutral, unused=True)  # type: ignore[arg-type]


def _field(name: str, what: str, hours: float) -> dict[str, Parameter]:
    return {
        f"{name}_hours": Parameter(f"how long {what} last", "h", neutral=hours),
        f"{name}_range_km": Parameter(f"range of {what}", "km", neutral=100.0),
        f"{name}_nugget": Parameter(f"share of {what} that is a place's alone", "", "share", neutral=0.0),
    }


# The unit "hours" would make some versions of xarray open a saved parameter as a time span.
PARAMETERS = {
    "sigma2": Parameter("σ²: variance of the local field, which also scales every other variance", "transformed²"),
    "range_km": Parameter("range of the local field's correlation", "km"),
    "nugget": Parameter("share of the local field that even neighbouring monitors do not have in common", "", "share"),
    "persistence": Parameter("correlation of the local field from one hour, or day, to the next", "", "fraction"),
    "spread_24h_cos": Parameter("how much more places differ at midnight than at noon", "log", "real"),
    "spread_24h_sin": Parameter("how much more places differ at 06:00 than at 18:00", "log", "real"),
    "spread_12h_cos": Parameter("12-hour cosine in how much places differ", "log", "real"),
    "spread_12h_sin": Parameter("12-hour sine in how much places differ", "log", "real"),
    "level_sd": Parameter("size of the swings in the regional level", "× σ"),
    "level_hours": Parameter("how long those swings last", "h"),
    "level_noise_sd": _size("the white noise in the regional level"),
    "level_drift_sd": _size("the drift of the regional level over weeks"),
    "cycle_24h_sd": Parameter("size of the changes in the regional 24-hour cycle", "× σ"),
    "cycle_12h_sd": Parameter("size of the changes in the regional 12-hour cycle", "× σ"),
    "cycle_hours": Parameter("how long changes in those cycles last", "h"),
    "slow_sd": Parameter("size of the slow contrasts between parts of the region", "× σ"),
    **_field("slow", "the slow contrasts", 14.0),
    "drift_sd": _size("the drifts over weeks"),
    **_field("drift", "the drifts", 300.0),
    "amplitude_sd": _size("the changes in a place's own 24-hour cycle"),
    **_field("amplitude", "those changes", 40.0),
    "noise_sd": _size("each place's white noise"),
    "broad_sd": _size("the contrasts over hundreds of km"),
    "site_sd": Parameter("size of the lasting differences between sites", "× σ"),
    "site_range_km": Parameter("range of those lasting differences", "km"),
    "site_nugget": Parameter("share of them that even neighbouring monitors do not have in common", "", "share"),
    "site_nugget_trend": Parameter(
        "how much greater that share is for the shortest cycle", "logit", "real", neutral=0.0
    ),
    **{
        name: Parameter(f"size of their {24 // order}-hour cycle, over that of their level", "", "size", neutral=ratio)
        for order, (name, ratio) in enumerate(zip(SITE_CYCLES, (0.7, 0.4, 0.0), strict=True), start=1)
    },
    "hourly_scale": _switch("how fully each hour's own scale applies"),
    "site_weights": _switch("how fully unusual monitors are discounted, and new places may be unusual"),
    "monitor_history": _switch("whether the monitors' own history fills their gaps"),
    "spread_activity": _unused("how the local field's variability follows that of recent hours", "", "real", 0.0),
    "day_sd": _unused("size of the region's departure from its usual daytime", "× σ", "size", 0.0),
    "night_sd": _unused("size of the region's departure from its usual night", "× σ", "size", 0.0),
    "day_carryover": _unused("correlation of those departures from one day to the next", "", "fraction", 0.5),
    "slow_24h_cos": _unused("what the slow contrasts add to spread_24h_cos", "log", "real", 0.0),
    "slow_24h_sin": _unused("what the slow contrasts add to spread_24h_sin", "log", "real", 0.0),
    "slow_remainder": _unused("new places always get the whole of the slow field", "", "share", 1.0, 1.0),
    "snapshots": _unused("interpolation always uses the fitted ranges and nuggets", "", "share", 0.0, 0.0),
}
OF_SENSORS = {
    "sensor_sd": _size("the errors that nearby sensors share"),
    "sensor_hours": Parameter("how long those errors last", "h", neutral=24.0),
    "sensor_site_sd": _size("the offsets that nearby sensors share"),
    "sensor_range_km": Parameter("range of the errors and offsets that sensors share", "km", neutral=100.0),
}
# Daily values have no cycle, so their model lacks these.
OF_THE_DAY = (
    *SPREAD,
    *SITE_CYCLES,
    *(name for name in PARAMETERS if name.startswith(("cycle_", "amplitude_", "day_", "night_", "slow_24h"))),
    "site_nugget_trend",
    "slope_cycles",
)

EXAMPLE = (
    {"sigma2": 0.2, "range_km": 40.0, "nugget": 0.15, "persistence": 0.75}
    | dict(zip(SPREAD, (0.3, 0.1, 0.0, 0.0), strict=True))
    | {"level_sd": 1.2, "level_hours": 48.0, "cycle_24h_sd": 0.6, "cycle_12h_sd": 0.3, "cycle_hours": 30.0}
    | {"slow_sd": 0.8, "site_sd": 0.6, "site_range_km": 50.0, "site_nugget": 0.3}
)


def parameters(network: Network) -> dict[str, Parameter]:
    """The model's own, and then those of the network's covariates."""
    found = PARAMETERS | (OF_SENSORS if network.instrument else {})
    for name in covariate_names(network):
        slope = parameter_name("slope", name)
        if is_category(network, name):
            found[parameter_name("class_sd", name)] = _size(f"the differences between classes of {name}", 0.6)
        else:
            found[slope] = Parameter(f"change with one standard deviation of {name}", "transformed", "real")
        if name in network.covariates:
            meaning = f"what that slope gains between the places' means of {name}"
            found[parameter_name("site_gain", name)] = Parameter(meaning, "transformed", "real", neutral=0.0)
            meaning = f"what it gains when {name} changes at all the monitors together"
            found[parameter_name("regional_gain", name)] = Parameter(meaning, "transformed", "real", neutral=0.0)
        if network.step == "hour":
            found[parameter_name("daily_sd", name)] = _size(f"the daily cycle in the effect of {name}", 0.3)
        found[parameter_name("moving_sd", name)] = _size(f"the moves in the effect of {name} from hour to hour")
    if covariate_names(network):
        found["moving_hours"] = Parameter("how long changes in the slopes last", "h", neutral=8.0)
        found["slope_cycles"] = _switch("how fully the slopes follow a daily cycle")
    return {name: one for name, one in found.items() if network.step == "hour" or name not in OF_THE_DAY}


# A day's value keeps only the slower changes.
_DAILY_PRIORS: dict[str, Prior] = {
    "persistence": LogitNormal(0.4, 1.0),
    "level_sd": LogNormal(2.0, 0.8),
    "level_hours": LogNormal(72.0, 0.8),
    "slow_hours": LogNormal(240.0, 0.6),
    "drift_hours": LogNormal(3000.0, 0.6),
    "noise_sd": LogNormal(0.4, 0.7),
    "moving_hours": LogNormal(48.0, 0.7),
}


def priors(network: Network, derived: xr.Dataset) -> dict[str, Prior]:
    """Weakly informative. None depends on how well a covariate explains the readings."""
    variance, spacing = float(derived["variance"]), float(derived["spacing_km"])
    found: dict[str, Prior] = {
        "sigma2": InverseGamma(1.0, 0.05 * variance),
        "range_km": LogNormal(0.6 * spacing, 1.2),
        "nugget": LogitNormal(0.2, 1.2),
        "persistence": LogitNormal(0.6, 0.7),
        **dict.fromkeys((*SPREAD, "spread_activity"), Normal(0.0, 0.5)),
        "level_sd": LogNormal(1.5, 0.8),
        "level_hours": LogNormal(48.0, 0.8),
        "level_noise_sd": LogNormal(0.1, 1.0),
        "level_drift_sd": LogNormal(0.8, 0.7),
        "cycle_24h_sd": LogNormal(0.8, 0.8),
        "cycle_12h_sd": LogNormal(0.4, 0.8),
        "cycle_hours": LogNormal(30.0, 0.7),
        "slow_sd": LogNormal(1.0, 0.8),
        "slow_hours": LogNormal(18.0, 0.35),
        "slow_range_km": LogNormal(1.6 * spacing, 1.2),
        "slow_nugget": LogitNormal(0.2, 1.2),
        "drift_sd": LogNormal(0.5, 0.8),
        "drift_hours": LogNormal(300.0, 0.6),
        "drift_range_km": LogNormal(spacing, 1.2),
        "drift_nugget": LogitNormal(0.5, 1.2),
        "amplitude_sd": LogNormal(0.6, 0.8),
        "amplitude_hours": LogNormal(10.0, 0.5),
        "amplitude_range_km": LogNormal(spacing, 1.2),
        "amplitude_nugget": LogitNormal(0.25, 1.2),
        "noise_sd": LogNormal(0.15, 0.7),
        "broad_sd": LogNormal(float(derived.get("regional_ratio", 2.0)), 0.4),
        "site_sd": LogNormal(0.9, 0.8),
        "site_range_km": LogNormal(0.6 * spacing, 1.0),
        "site_nugget": LogitNormal(0.35, 1.0),
        "site_nugget_trend": Normal(0.0, 1.5),
        **{name: LogNormal(median, 0.6) for name, median in zip(SITE_CYCLES, (0.6, 0.3, 0.15), strict=True)},
        "moving_hours": LogNormal(8.0, 0.5),
        **dict.fromkeys(("sensor_sd", "sensor_site_sd"), LogNormal(0.2, 1.0)),
        "sensor_hours": LogNormal(24.0, 1.0),
        "sensor_range_km": LogNormal(2 * spacing, 1.0),
        **dict.fromkeys(("day_sd", "night_sd"), LogNormal(0.7, 0.7)),
        "day_carryover": LogitNormal(0.4, 0.7),
        **dict.fromkeys(("slow_24h_cos", "slow_24h_sin"), Normal(0.0, 0.1)),
    }
    for name in Columns.of(network).owners:
        found[parameter_name("slope", name)] = Normal(0.0, np.sqrt(variance))
        found[parameter_name("site_gain", name)] = Normal(0.0, 0.25 * np.sqrt(variance))
        found[parameter_name("regional_gain", name)] = Normal(0.0, 0.25 * np.sqrt(variance))
        found[parameter_name("class_sd", name)] = LogNormal(0.4, 1.0)
        found[parameter_name("daily_sd", name)] = LogNormal(0.15, 1.0)
        found[parameter_name("moving_sd", name)] = LogNormal(0.15, 0.8)
    return found | _DAILY_PRIORS if network.step == "day" else found
