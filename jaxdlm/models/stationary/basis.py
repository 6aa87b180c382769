"""What the stationary model takes from the readings and the sites before any fitting: its centring and its bases."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from jaxdlm.models.base import typical_distance

Readings = Float[np.ndarray, "hours sites"]
Clock = Int[np.ndarray, "hours"]

_DAY_ANGLES = 2 * np.pi * np.arange(24) / 24
_GENERIC_SITES = 1.0
_ACTIVITY_HALF_LIFE_HOURS = 3


def harmonics(count: int) -> Float[np.ndarray, "24 1+2*count"]:
    """A constant, then the cosine and sine of each of the day's first harmonics."""
    waves = [wave(j * _DAY_ANGLES) for j in range(1, count + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(24), *waves])


def _by_hour_of_day(values: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """The mean at each of the 24 hours, or the column's own mean where there is none."""
    return values.groupby(clock).mean().reindex(range(24)).fillna(values.mean())


def baseline(values: Readings, clock: Clock) -> Float[np.ndarray, "24"]:
    """The network's mean day, with its higher harmonics shrunk the more, the fewer days there are."""
    level, days = np.nanmean(values), np.isfinite(values).any(axis=1).sum() / 24
    profile = _by_hour_of_day(pd.DataFrame(values).mean(axis=1).to_frame(), clock).to_numpy()[:, 0]
    waves, order = harmonics(8)[:, 1:], np.repeat(np.arange(1, 9), 2)
    return level + waves @ (waves.T @ profile / 12 * days / (days + order**2 / 4))


def site_shapes(values: Readings, clock: Clock, count: int) -> Float[np.ndarray, "24 count"]:
    """The main ways in which the sites' mean days differ, scaled so that together they have unit variance.

    These are principal components of the monitors' own mean days, pooled with one generic site so that a few
    monitors cannot rule a shape out.
    """
    table = pd.DataFrame(values)
    days = _by_hour_of_day(table.sub(table.mean(axis=1), axis=0), clock).dropna(axis=1).to_numpy()
    lag = _DAY_ANGLES[:, None] - _DAY_ANGLES
    cov = _GENERIC_SITES * (0.6 + 0.3 * np.cos(lag) + 0.1 * np.cos(2 * lag))
    if (size := np.sum(days**2) / 24) > 1e-12:
        cov += (days.shape[1] - 1) * days @ days.T / size
    variances, shapes = np.linalg.eigh(cov * 24 / np.trace(cov))
    return (shapes * np.sqrt(np.abs(variances)))[:, ::-1][:, :count]


def activity(values: Readings, clock: Clock) -> Float[np.ndarray, "hours"]:
    """The log of how unevenly the monitors departed from their mean days in the preceding hours, against the usual.

    Only earlier hours enter, so the likelihood stays that of a proper model. It fades to 0 where there are no readings.
    """
    table = pd.DataFrame(values)
    unevenness = (table - table.groupby(clock).transform("mean")).var(axis=1)
    relative = (unevenness / unevenness.groupby(clock).transform("mean").where(lambda usual: usual > 1e-12)).fillna(1.0)
    recent = relative.ewm(halflife=_ACTIVITY_HALF_LIFE_HOURS).mean().shift(1, fill_value=1.0)
    return np.log((recent.to_numpy() + 0.05) / 1.05) / 2


class SlowBasis(NamedTuple):
    """The broadest patterns of an exponential field at the monitors, less its mean, extended to any place (Nyström)."""

    range_km: Float[Array | np.ndarray, ""]
    offset: Float[Array | np.ndarray, "sites"]
    projection: Float[Array | np.ndarray, "sites patterns"]


def slow_basis(distances: Float[np.ndarray, "sites sites"], count: int) -> SlowBasis:
    """The range is twice the typical distance between monitors. Patterns that the sites cannot carry are zero."""
    range_km = 2 * typical_distance(distances)
    cov = np.exp(-distances / range_km)
    offset = cov.mean(axis=0)
    variances, patterns = np.linalg.eigh(cov - offset - offset[:, None] + offset.mean())
    variances, patterns = variances[::-1][:count], patterns[:, ::-1][:, :count]
    return SlowBasis(np.asarray(range_km), offset, patterns * (variances > 1e-9) / np.sqrt(np.maximum(variances, 1e-9)))
