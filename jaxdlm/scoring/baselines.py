"""The simple methods that a model has to beat. Each gives a mean and a standard deviation on the transformed scale."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdlm.models.covariates import Columns
from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import METRICS, calendar, eight_hour_means
from jaxdlm.scoring.kriging import Drift, Kriged, Values, drift_or_ordinary, fit_variogram, krige, leave_one_site_out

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


def daily_drift(network: Network, columns: Columns) -> Drift:
    """Covariates for the MDA8. An hourly one becomes its own highest 8-hour mean over the same 17 windows."""
    hourly = columns.values(network)
    if not network.covariates:
        return hourly
    means = eight_hour_means(hourly.reshape(len(hourly), -1), network.start.hour)
    daily = np.fmax.reduce(means, axis=1).reshape(-1, *hourly.shape[1:])
    return np.where([name in network.covariates for name in columns.owners], daily, hourly[:1])


def observed_mda8(network: Network) -> Float[np.ndarray, "days sites"]:
    """The MDA8 of the readings alone, with NaN where a day has too few."""
    mda8 = METRICS["mda8"]
    return np.asarray(mda8.compute(mda8.of_readings(network.values), calendar(network.times, False)))


def _transformed_mda8(network: Network, transform: str) -> Values:
    # Positive readings can have an MDA8 that is truncated to 0.
    return TRANSFORMS[transform].forward(np.maximum(observed_mda8(network), 0.5 if transform == "log" else -np.inf))


def kriged_hours(training: Network, held: Network, transform: str, with_drift: bool = True) -> dict[str, Kriged]:
    """Each hour's readings, kriged to the sites of `held`, whose own readings are not used."""
    columns = Columns.of(training)
    drift = (columns.values(training), columns.values(held)) if with_drift and columns.owners else None
    return _kriged(TRANSFORMS[transform].forward(training.values), training.sites, held.sites, drift, period=24)


def kriged_mda8(training: Network, held: Network, transform: str) -> dict[str, Kriged]:
    """Each day's observed MDA8, kriged with a variogram of its own. There is nothing if no day has one."""
    daily, columns = _transformed_mda8(training, transform), Columns.of(training)
    if np.isnan(daily).all():
        return {}
    drift = (daily_drift(training, columns), daily_drift(held, columns)) if columns.owners else None
    return _kriged(daily, training.sites, held.sites, drift, period=1)


def left_out_kriging(network: Network, task: str, transform: str) -> dict[str, Kriged]:
    """Each monitor's hours or MDA8 from the other monitors', with a variogram that was fitted to all."""
    hourly, columns, distances = task == "hourly", Columns.of(network), distances_km(network.sites, network.sites)
    values = TRANSFORMS[transform].forward(network.values) if hourly else _transformed_mda8(network, transform)
    if np.isnan(values).all():
        return {}
    ordinary = leave_one_site_out(values, fit_variogram(values, distances), distances, period=24 if hourly else 1)
    if not columns.owners:
        return {"kriging": ordinary}
    drift = columns.values(network) if hourly else daily_drift(network, columns)
    with_drift = leave_one_site_out(values, fit_variogram(values, distances, drift), distances, drift)
    return {"kriging": ordinary, "drift-kriging": drift_or_ordinary(with_drift, ordinary)}


def naive_forecasts(past: Float[np.ndarray, "days 24 sites"]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Of the next day. Each gets the spread of its own past errors, so that CRPS is fair to it."""
    days = np.ma.masked_invalid(past)
    profile = days.mean(axis=0).filled(days.mean())
    yesterday = np.where(np.isnan(past[-1]), profile, past[-1])

    def spread(errors: np.ma.MaskedArray) -> np.ndarray:
        return np.sqrt((errors**2).mean(axis=(0, 2))).filled(days.std())[:, None] * np.ones_like(profile)

    return {"yesterday": (yesterday, spread(days[1:] - days[:-1])), "daily profile": (profile, spread(days - profile))}


def baseline_draws(
    task: str,
    mean: Float[np.ndarray, "cells"],
    sd: Float[np.ndarray, "cells"],
    transform: str,
    shocks: Float[np.ndarray, "draws cells"],
) -> Float[np.ndarray, "draws cells"]:
    """A baseline's draws, which are normal on the transformed scale, from standard normal shocks."""
    draws = TRANSFORMS[transform].back(mean + sd * shocks)
    # The model's MDA8 is whole ppb. The kriged values were truncated already, so these draws are rounded.
    return np.round(draws) if task == "mda8" else draws
