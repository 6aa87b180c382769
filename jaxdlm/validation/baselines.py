"""The simple methods that a model has to beat. Each gives a mean and a standard deviation on the transformed scale."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdlm.models.covariates import covariate_names, covariate_values
from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.network import Network
from jaxdlm.prediction.kriging import Drift, Kriged, Values, drift_or_ordinary, fit_variogram, krige
from jaxdlm.prediction.metrics import METRICS, calendar, eight_hour_means

KRIGING_METHODS = ("kriging", "drift-kriging")


def _kriged(
    values: Values, sites: pd.DataFrame, places: pd.DataFrame, drift: tuple[Drift, Drift] | None, period: int
) -> dict[str, Kriged]:
    distances, to_places = distances_km(sites, sites), distances_km(sites, places)
    ordinary = krige(values, fit_variogram(values, distances), distances, to_places, period=period)
    if drift is None:
        return {"kriging": ordinary}
    with_drift = krige(values, fit_variogram(values, distances, drift[0]), distances, to_places, drift)
    return {"kriging": ordinary, "drift-kriging": drift_or_ordinary(with_drift, ordinary)}


def _hourly_drift(network: Network, names: list[str]) -> Drift:
    return covariate_values(network if network.covariates else network.select(hours=slice(1)), names)


def daily_drift(network: Network, names: list[str]) -> Drift:
    """Covariates for the MDA8. An hourly one becomes its own highest 8-hour mean over the same 17 windows."""
    hourly = _hourly_drift(network, names)
    if not network.covariates:
        return hourly
    means = eight_hour_means(hourly.reshape(len(hourly), -1), network.start.hour)
    daily = np.fmax.reduce(means, axis=1).reshape(-1, *hourly.shape[1:])
    return np.where([name in network.covariates for name in names], daily, hourly[:1])


def observed_mda8(network: Network) -> Float[np.ndarray, "days sites"]:
    """The MDA8 of the readings alone, with NaN where a day has too few."""
    mda8 = METRICS["mda8"]
    return np.asarray(mda8.compute(mda8.of_readings(network.values), calendar(network.times, False)))


def kriged_hours(training: Network, held: Network, transform: str, with_drift: bool = True) -> dict[str, Kriged]:
    """Each hour's readings, kriged to the sites of `held`, whose own readings are not used."""
    names = covariate_names(training) if with_drift else []
    drift = (_hourly_drift(training, names), _hourly_drift(held, names)) if names else None
    return _kriged(TRANSFORMS[transform].forward(training.values), training.sites, held.sites, drift, period=24)


def kriged_mda8(training: Network, held: Network, transform: str) -> dict[str, Kriged]:
    """Each day's observed MDA8, kriged with a variogram of its own. There is nothing if no day has one."""
    daily, names = observed_mda8(training), covariate_names(training)
    if np.isnan(daily).all():
        return {}
    if transform == "log":
        # Positive readings can have an MDA8 that is truncated to 0.
        daily = np.maximum(daily, 0.5)
    drift = (daily_drift(training, names), daily_drift(held, names)) if names else None
    return _kriged(TRANSFORMS[transform].forward(daily), training.sites, held.sites, drift, period=1)


def naive_forecasts(past: Float[np.ndarray, "days 24 sites"]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Of the next day. Each gets the spread of its own past errors, so that CRPS is fair to it."""
    days = np.ma.masked_invalid(past)
    profile = days.mean(axis=0).filled(days.mean())
    yesterday = np.where(np.isnan(past[-1]), profile, past[-1])

    def spread(errors: np.ma.MaskedArray) -> np.ndarray:
        return np.sqrt((errors**2).mean(axis=(0, 2))).filled(days.std())[:, None] * np.ones_like(profile)

    return {"yesterday": (yesterday, spread(days[1:] - days[:-1])), "daily profile": (profile, spread(days - profile))}


def normal_draws(
    mean: Float[np.ndarray, "cells"],
    sd: Float[np.ndarray, "cells"],
    transform: str,
    samples: int,
    rng: np.random.Generator,
) -> Float[np.ndarray, "draws cells"]:
    """A baseline's draws: independent and normal on the transformed scale."""
    return TRANSFORMS[transform].back(mean + sd * rng.standard_normal((samples, len(mean))))
