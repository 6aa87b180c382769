"""The simple methods that a model has to beat. Each gives a mean and a standard deviation on the transformed scale."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.network.geometry import distances_km
from jaxdlm.prediction.kriging import fit_variogram, krige
from jaxdlm.runs.run import Run


def kriged(
    run: Run, places: pd.DataFrame
) -> tuple[Float[np.ndarray, "hours places"], Float[np.ndarray, "hours places"]]:
    """From the run's readings, hour by hour."""
    sites, values = run.network.sites, TRANSFORMS[run.settings.transform].forward(run.network.values)
    distances = distances_km(sites, sites)
    return krige(values, fit_variogram(values, distances), distances, distances_km(sites, places))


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
