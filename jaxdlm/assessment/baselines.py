"""The simple methods that a model has to beat. Each gives a mean and a standard deviation on the transformed scale."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdlm.assessment.kriging import (
    Drift,
    KrigedReading,
    Values,
    drift_or_ordinary,
    fit_variogram,
    krige,
    leave_one_site_out,
)
from jaxdlm.assessment.tasks import observed, own_task
from jaxdlm.dlm.design import Columns
from jaxdlm.dlm.transforms import TRANSFORMS
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.network import Network
from jaxdlm.prediction.metrics import calendar, eight_hour_means, headline

KRIGING_METHODS = ("kriging", "drift-kriging")
# The same model, fitted to the reference monitors alone.
WITHOUT_SENSORS = "without-sensors"


def _kriged(
    values: Values, sites: pd.DataFrame, places: pd.DataFrame, drift: tuple[Drift, Drift] | None, period: int
) -> dict[str, KrigedReading]:
    distances, to_places = distances_km(sites, sites), distances_km(sites, places)
    ordinary = krige(values, fit_variogram(values, distances), distances, to_places, period=period)
    if drift is None:
        return {"kriging": ordinary}
    with_drift = krige(values, fit_variogram(values, distances, drift[0]), distances, to_places, drift)
    return {"kriging": ordinary, "drift-kriging": drift_or_ordinary(with_drift, ordinary)}


def daily_drift(network: Network, columns: Columns) -> Drift:
    """Covariates for the pollutant's daily metric. An hourly one becomes that metric of itself, without truncation."""
    hourly, days = columns.values(network), headline(network)
    if not network.covariates:
        return hourly
    flat = hourly.reshape(len(hourly), -1)
    if days.name == "mda8":
        daily = np.fmax.reduce(eight_hour_means(flat, network.start.hour), axis=1)
    else:
        daily = np.asarray(days.metric.compute(flat, calendar(network.times, False)))
    varies = [name in network.covariates for name in columns.owners]
    return np.where(varies, daily.reshape(-1, *hourly.shape[1:]), hourly[:1])


def _transformed_days(network: Network, transform: str) -> Values:
    days = observed(network, headline(network).metric)
    # Positive readings can have an MDA8 that is truncated to 0.
    return TRANSFORMS[transform].forward(np.where(days == 0, 0.5, days) if transform == "log" else days)


def kriged_hours(training: Network, held: Network, transform: str, with_drift: bool = True) -> dict[str, KrigedReading]:
    """Each hour's or day's readings, kriged to the sites of `held`, whose own readings are not used."""
    columns, values = Columns.of(training), TRANSFORMS[transform].forward(training.values)
    drift = (columns.values(training), columns.values(held)) if with_drift and columns.owners else None
    return _kriged(values, training.sites, held.sites, drift, period=24 // training.step_hours)


def kriged_days(training: Network, held: Network, transform: str) -> dict[str, KrigedReading]:
    """The observed daily metric of hours, kriged with a variogram of its own. There is nothing if no day has one."""
    daily, columns = _transformed_days(training, transform), Columns.of(training)
    if np.isnan(daily).all():
        return {}
    drift = (daily_drift(training, columns), daily_drift(held, columns)) if columns.owners else None
    return _kriged(daily, training.sites, held.sites, drift, period=1)


def left_out_kriging(network: Network, task: str, transform: str) -> dict[str, KrigedReading]:
    """Each monitor's values of a task from the other monitors', with a variogram that was fitted to all."""
    own, columns, distances = task == own_task(network), Columns.of(network), distances_km(network.sites, network.sites)
    values = TRANSFORMS[transform].forward(network.values) if own else _transformed_days(network, transform)
    if np.isnan(values).all():
        return {}
    period = 24 if task == "hourly" else 1
    ordinary = leave_one_site_out(values, fit_variogram(values, distances), distances, period=period)
    if not columns.owners:
        return {"kriging": ordinary}
    drift = columns.values(network) if own else daily_drift(network, columns)
    with_drift = leave_one_site_out(values, fit_variogram(values, distances, drift), distances, drift)
    return {"kriging": ordinary, "drift-kriging": drift_or_ordinary(with_drift, ordinary)}


def naive_forecasts(past: Float[np.ndarray, "days rows_a_day sites"]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Of the next day. Each gets the spread of its own past errors, so that CRPS is fair to it."""
    days = np.ma.masked_invalid(past)
    profile = days.mean(axis=0).filled(days.mean())
    yesterday = np.where(np.isnan(past[-1]), profile, past[-1])

    def spread(errors: np.ma.MaskedArray) -> np.ndarray:
        return np.sqrt((errors**2).mean(axis=(0, 2))).filled(days.std())[:, None] * np.ones_like(profile)

    usual = "daily profile" if len(profile) > 1 else "site mean"
    return {"yesterday": (yesterday, spread(days[1:] - days[:-1])), usual: (profile, spread(days - profile))}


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
