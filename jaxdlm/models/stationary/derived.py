"""All that the stationary model takes from a window's readings before it is fitted, as in empirical Bayes.

A run stores these arrays, so its predictions never depend on how a later release would have derived them.
"""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jaxdlm.models import covariates
from jaxdlm.models.base import ModelSettings
from jaxdlm.models.covariates import Columns
from jaxdlm.models.daily import Clock, hours_of_day, mean_days, network_day, row_means
from jaxdlm.models.pilot import Errors, Pilot, Values, fit_pilot, leave_one_out
from jaxdlm.models.stationary import basis, history_fit, lasting, scales, sizes
from jaxdlm.models.stationary.activity import activity
from jaxdlm.models.stationary.effects import usual_contrasts
from jaxdlm.models.stationary.snapshots import Snapshots, fit_snapshots
from jaxdlm.network.geometry import distances_km, typical_distance
from jaxdlm.network.network import Network

# Hourly series run on for this long after the last reading, by when they have faded to their usual values.
FADING_HOURS = 72
_LASTING_NUGGET = 0.35


def _with_fading(values: Values) -> Values:
    return np.pad(values, ((0, FADING_HOURS), (0, 0)), constant_values=np.nan)


def _named(prefix: str, fields: Pilot | Snapshots) -> dict[str, Any]:
    return {f"{prefix}_{name}": value for name, value in fields._asdict().items()}


def _slow(network: Network, patterns: int) -> dict[str, Any]:
    slow = basis.slow_basis(distances_km(network.sites, network.sites), min(patterns, len(network.sites) - 1))
    return {
        "slow_range_km": slow.range_km,
        "slow_offset": ("site", slow.offset),
        "slow_projection": (("site", "pattern"), slow.projection),
    }


def plain(network: Network, shapes: int, patterns: int) -> xr.Dataset:
    """The mean day and the bases, with everything else at the value at which it has no effect.

    `network` holds transformed readings, as everywhere in this module.
    """
    (hours, sites), clock = network.values.shape, hours_of_day(network)
    mean, sd = covariates.moments(network)
    zeros = np.zeros(hours + FADING_HOURS)
    return xr.Dataset(
        {
            "baseline": ("hour_of_day", network_day(network.values, clock)),
            "shapes": (("hour_of_day", "shape"), basis.site_shapes(basis.site_days(network.values, clock), shapes)),
            **_slow(network, patterns),
            "covariate_centre": (("hour_of_day", "column"), np.tile(mean, (24, 1))),
            "covariate_sd": ("column", sd),
            "slope_prior_sd": ("column", np.full(len(sd), np.nanstd(network.values))),
            "level_prior_ratio": ("column", np.ones(len(sd))),
            "cycle_prior_ratio": ("column", np.ones(len(sd))),
            "lasting_share": ("hourly_column", np.ones(len(network.covariates))),
            "activity": ("hour", zeros),
            "log_scale": ("hour", zeros),
            "log_scale_sd": ("hour", zeros),
            "noise_weight": ("site", np.ones(sites)),
            "site_weight": ("site", np.ones(sites)),
            "place_spread": 0.0,
            **_named("snapshot", Snapshots()),
        }
    )


def _usual_contrasts(
    network: Network, hourly: Float[np.ndarray, "hours sites hourly"]
) -> Float[np.ndarray, "sites hourly"]:
    return usual_contrasts(hourly, np.nan_to_num(hourly).mean(axis=1, keepdims=True), network.mask.any(axis=1))


def standardised(
    network: Network, derived: xr.Dataset
) -> tuple[Float[np.ndarray, "sites constant"], Float[np.ndarray, "hours sites hourly"]]:
    """The constant and the hourly columns in standard units. Unknown values, which are never used, become 0."""
    columns, clock = Columns.of(network), hours_of_day(network)
    centre, sd, split = derived["covariate_centre"].values, derived["covariate_sd"].values, columns.constant
    constant = (columns.at_sites(network.sites) - centre[0, :split]) / sd[:split]
    hourly = (columns.by_hour(network) - centre[clock, None, split:]) / sd[split:]
    hourly -= (1 - derived["lasting_share"].values) * _usual_contrasts(network, hourly)
    return np.nan_to_num(constant), np.nan_to_num(hourly)


def _pooled_slopes(
    values: Values, hourly: Float[np.ndarray, "hours sites hourly"], clock: Clock
) -> Float[np.ndarray, "hourly"]:
    """By least squares, once each hour's mean and each site's mean day are taken out."""
    seen = np.isfinite(values)

    def within(table: Values) -> Float[np.ndarray, "readings"]:
        contrasts = np.where(seen, table, np.nan)
        contrasts -= row_means(contrasts)
        return (contrasts - mean_days(contrasts, clock)[clock])[seen]

    design = np.reshape([within(column) for column in np.moveaxis(hourly, 2, 0)], (-1, seen.sum())).T
    return np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ within(values))


def _pilot_of(derived: xr.Dataset) -> Pilot:
    return Pilot(*(float(derived[f"pilot_{name}"]) for name in Pilot._fields))


def _unexplained(network: Network, derived: xr.Dataset) -> tuple[Values, Float[np.ndarray, "sites constant"]]:
    """The readings less the pooled effect of the hourly covariates, and the constant columns."""
    constant, hourly = standardised(network, derived)
    return network.values - hourly @ derived["pooled_slope"].values, constant


def pilot_errors(network: Network, derived: xr.Dataset) -> Errors:
    """With the pilot and the monitors' weights held, and run on into the fading hours."""
    values, constant = _unexplained(network, derived)
    distances = distances_km(network.sites, network.sites)
    return leave_one_out(
        _with_fading(values), _pilot_of(derived).covariance(distances, constant, derived["noise_weight"].values)
    )


def with_scales(network: Network, derived: xr.Dataset) -> xr.Dataset:
    """The hours' scales for these readings, with all else held. A fit that had no such scales gets none."""
    hours = len(network.values) + FADING_HOURS
    log_scale = sd = np.zeros(hours)
    if "scale_freedom" in derived:
        law = scales.ScaleLaw(derived["usual_roughness"].values, float(derived["scale_freedom"]))
        log_scale, sd = scales.hourly_scales(
            pilot_errors(network, derived), hours_of_day(network, hours), law, network.step_hours
        )
    return derived.assign(log_scale=("hour", log_scale), log_scale_sd=("hour", sd))


def continued(network: Network, derived: xr.Dataset) -> xr.Dataset:
    """For a network that runs on past the fitted hours. Only the hourly series change."""
    values = _with_fading(network.values)
    longer = derived.drop_dims("hour").assign(activity=("hour", activity(values, hours_of_day(network, len(values)))))
    return with_scales(network, longer)


def restricted(
    network: Network, derived: xr.Dataset, rows: Int[np.ndarray, "rows"], sites: Int[np.ndarray, "kept"]
) -> xr.Dataset:
    """For a network of only these rows and sites. The hours' scales then owe nothing to the other sites."""
    hours = np.append(rows, np.arange(-FADING_HOURS, 0))
    own = derived.isel(site=sites, hour=hours, reading_hour=rows).drop_dims("pattern")
    return with_scales(network, own.assign(_slow(network, derived.sizes["pattern"])))


def _with_slopes(network: Network, derived: xr.Dataset, settings: ModelSettings) -> xr.Dataset:
    """Adds rough slopes of the hourly covariates. One that the user fixed applies in full between sites."""
    hourly, clock, heard = standardised(network, derived)[1], hours_of_day(network), network.mask.any(axis=0)
    slopes = _pooled_slopes(network.values, hourly, clock)
    learned = [covariates.parameter_name("slope", name) not in settings.fixed for name in network.covariates]
    if any(learned):
        distances = distances_km(network.sites[heard], network.sites[heard])
        shares = lasting.lasting_shares(
            basis.site_days(network.values - hourly @ slopes, clock)[:, heard],
            _usual_contrasts(network, hourly)[heard] * slopes * learned,
            Pilot(typical_distance(distances), _LASTING_NUGGET).covariance(distances),
        )
        derived = derived.assign(lasting_share=("hourly_column", np.where(learned, shares, 1.0)))
    return derived.assign(pooled_slope=("hourly_column", slopes))


def _with_monitors(network: Network, derived: xr.Dataset) -> xr.Dataset:
    """Adds the pilot, the law of the hours' scales, and the monitors' noise."""
    distances, clock = distances_km(network.sites, network.sites), hours_of_day(network)
    values, constant = _unexplained(network, derived)
    pilot = fit_pilot(values, distances, constant)

    errors = leave_one_out(values, pilot.covariance(distances, constant))
    law = scales.fit_scale_law(errors, clock)
    sd = np.sqrt(law.usual[clock]) * np.exp(scales.hourly_scales(errors, clock, law, network.step_hours)[0])
    weights = scales.noise_weights(values, clock, sd, pilot, distances, constant)
    law = scales.fit_scale_law(leave_one_out(values, pilot.covariance(distances, constant, weights)), clock)
    return derived.assign(
        **_named("pilot", pilot),
        usual_roughness=("hour_of_day", law.usual),
        scale_freedom=law.freedom,
        noise_weight=("site", weights),
        place_spread=scales.place_spread(errors, clock, sd),
    )


def _with_lasting(network: Network, derived: xr.Dataset) -> xr.Dataset:
    """Adds the shapes of what the covariates leave unexplained, the covariates' priors, and the sites' weights."""
    (values, constant), columns = _unexplained(network, derived), Columns.of(network)
    clock, heard = hours_of_day(network, len(values)), network.mask.any(axis=0)
    scale = np.exp(derived["log_scale"].values[: len(values), None])
    days, distances = basis.site_days(values / scale, clock)[:, heard], distances_km(*[network.sites[heard]] * 2)
    pilot = _pilot_of(derived)._replace(nugget=_LASTING_NUGGET)
    correlation, split = pilot.covariance(distances), columns.constant

    found = lasting.relevance(days, constant[heard], columns.owners[:split], correlation)
    days = found.unexplained
    shapes = lasting.by_roughness(basis.site_shapes(days, derived.sizes["shape"]), days, correlation)
    weights = np.ones(len(network.sites))
    weights[heard] = lasting.site_weights(shapes, days, pilot, distances)
    size = np.sqrt(np.mean(days**2)) + 1e-9
    priors = {"slope_prior_sd": found.slope_sd, "level_prior_ratio": found.slope_sd / size}
    priors["cycle_prior_ratio"] = found.cycle_sd / size
    return derived.assign(
        {name: ("column", np.append(own, derived[name].values[split:])) for name, own in priors.items()}
    ).assign(shapes=(("hour_of_day", "shape"), shapes), site_weight=("site", weights))


def _with_snapshots(network: Network, derived: xr.Dataset) -> xr.Dataset:
    (values, constant), distances = _unexplained(network, derived), distances_km(network.sites, network.sites)
    scaled = (values - row_means(values)) / np.exp(derived["log_scale"].values[: len(values), None])
    slow = basis.SlowBasis.of(derived).at(distances)
    found = fit_snapshots(scaled, hours_of_day(network), distances, derived["noise_weight"].values, [slow, constant])
    return derived.assign(_named("snapshot", found))


def _with_history(network: Network, derived: xr.Dataset) -> xr.Dataset:
    if len(known := history_fit.well_known(network.values)) == 0:
        return derived
    values, sites = _unexplained(network, derived)[0][:, known], network.sites.iloc[known]
    found = history_fit.learn(values, hours_of_day(network), distances_km(sites, sites))
    effects = standardised(network, derived)[1][:, known] @ derived["pooled_slope"].values
    arrays = found._replace(expected=found.expected + effects).arrays()
    return derived.merge(arrays).assign(history_monitor=("history_site", known))


def derive(network: Network, settings: ModelSettings) -> xr.Dataset:
    """Everything, in the order in which one part needs another."""
    sites = len(network.sites)
    derived = plain(network, sizes.daily_shapes(sites, network.step), sizes.slow_patterns(sites))
    derived["covariate_centre"].values = covariates.centres(network)
    derived = _with_slopes(network, derived, settings)
    for step in (_with_monitors, continued, _with_lasting, _with_snapshots):
        derived = step(network, derived)
    return _with_history(network, derived) if settings.fixed["monitor_history"] and network.step == "hour" else derived
