"""A quick spatial model with nothing in time, from whose leave-one-out errors the transform and the scales are learned.

Each hour is a free mean plus a field with the covariance C. Let K be the precision of the reporting sites' contrasts.
A reading yᵢ then differs from its prediction by (Ky)ᵢ / Kᵢᵢ, with the variance 1 / Kᵢᵢ, and y′Ky measures how rough
the hour is. The K of an hour with gaps is a Schur complement of the K of the whole network.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import optimize, special

from jaxdlm.network.geometry import typical_distance

Values = Float[np.ndarray, "hours sites"]
_FITTED_READINGS, _FEWEST_FITTED_HOURS = 8_000, 48
_LEAST_NUGGET = 0.03


class Errors(NamedTuple):
    """Of each reading when it is predicted from the others of its hour, with NaN where there is no such pair."""

    error: Values
    precision: Values
    roughness: Float[np.ndarray, "hours"]
    freedom: Int[np.ndarray, "hours"]

    @property
    def standardised(self) -> Values:
        return self.error * np.sqrt(self.precision)


class Pilot(NamedTuple):
    """C = (1 − nugget) exp(−distance / range) + nugget diag(weights) + drift XX′, with X the sites' covariates."""

    range_km: float
    nugget: float
    drift: float = 0.0

    def covariance(
        self,
        distances: Float[np.ndarray, "sites sites"],
        covariates: Float[np.ndarray, "sites columns"] | None = None,
        weights: Float[np.ndarray, "sites"] | float = 1.0,
    ) -> Float[np.ndarray, "sites sites"]:
        shared = (1 - self.nugget) * np.exp(-distances / self.range_km)
        own = self.nugget * weights * np.eye(len(distances))
        return shared + own + (0 if covariates is None else self.drift * covariates @ covariates.T)


def contrast_precision(covariance: Float[np.ndarray, "sites sites"]) -> Float[np.ndarray, "sites sites"]:
    """The precision once a common mean with a flat prior is integrated out."""
    precision = np.linalg.inv(covariance)
    to_mean = precision.sum(axis=0)
    return precision - np.outer(to_mean, to_mean) / to_mean.sum()


def leave_one_out(values: Values, covariance: Float[np.ndarray, "sites sites"]) -> Errors:
    """Hours with equally many gaps are solved together."""
    seen, precision = np.isfinite(values), contrast_precision(covariance)
    freedom = np.maximum(seen.sum(axis=1) - 1, 0)
    filled = np.where(seen, values, 0.0)
    weighted, diagonal = filled @ precision, np.tile(np.diag(precision), (len(values), 1))
    for count in np.unique(freedom[(freedom > 0) & ~seen.all(axis=1)]):
        hours = np.flatnonzero(freedom == count)
        missing = np.nonzero(~seen[hours])[1].reshape(len(hours), -1)
        rows = precision[missing]
        solved = np.linalg.inv(np.take_along_axis(rows, missing[:, None], axis=2)) @ rows
        weighted[hours] -= np.einsum("hm,hms->hs", np.take_along_axis(weighted[hours], missing, axis=1), solved)
        diagonal[hours] -= np.einsum("hms,hms->hs", rows, solved)
    diagonal = np.where(seen & (freedom > 0)[:, None], diagonal, np.nan)
    roughness = np.where(freedom > 0, np.maximum(np.sum(weighted * filled, axis=1), 0), 0.0)
    return Errors(weighted / diagonal, diagonal, roughness, freedom)


def spread_evenly(times: Int[np.ndarray, "times"], count: int) -> Int[np.ndarray, "chosen"]:
    """About `count` of the times. Steps of the golden ratio, unlike equal ones, favour no hour of the day."""
    if len(times) <= count:
        return times
    fractions = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique(times[(fractions * len(times)).astype(int)])


def well_covered(values: Values, readings: int) -> Int[np.ndarray, "chosen"]:
    """Hours spread over the period that hold about so many readings, passing over nearly empty ones."""
    counts = np.isfinite(values).sum(axis=1)
    hours = np.flatnonzero(counts >= max(2, np.quantile(counts, 0.9) / 2))
    return spread_evenly(hours, max(readings // values.shape[1], _FEWEST_FITTED_HOURS))


def fit_pilot(
    values: Values, distances: Float[np.ndarray, "sites sites"], covariates: Float[np.ndarray, "sites columns"]
) -> Pilot:
    """The covariance under which readings are best predicted, with each hour's scale nearly free."""
    spacing, some = typical_distance(distances), values[well_covered(values, _FITTED_READINGS)]
    start = np.array([-0.5, -1.0, -2.0][: 2 + (covariates.shape[1] > 0)])

    def pilot(position: np.ndarray) -> Pilot:
        nugget = _LEAST_NUGGET + (1 - _LEAST_NUGGET) * special.expit(position[1])
        return Pilot(spacing * np.exp(position[0]), nugget, np.exp(position[2:]).sum())

    def loss(position: np.ndarray) -> float:
        errors = leave_one_out(some, pilot(position).covariance(distances, covariates))
        squares = np.nanmean(errors.standardised**2, axis=1)
        misfit = np.mean(np.log(squares + 0.3 * np.median(squares) + 1e-12)) - np.nanmean(np.log(errors.precision))
        # Much of the error lasts, so the sites count for more than the hours do against the starting guess.
        return misfit + np.sum((position - start) ** 2) / (10 * len(distances))

    if len(some) == 0:
        return pilot(start)
    options = {"xatol": 0.1, "fatol": 1e-3, "initial_simplex": start + np.eye(len(start) + 1, len(start))}
    return pilot(optimize.minimize(loss, start, method="Nelder-Mead", options=options).x)
