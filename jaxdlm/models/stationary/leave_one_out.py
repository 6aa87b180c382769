"""Each reading's error when the others of its hour predict it. The transform and the scales are learned from these.

Each hour is a free mean plus a field with the covariance C. Let K be the precision of the reporting sites' contrasts.
A reading yᵢ then differs from its prediction by (Ky)ᵢ / Kᵢᵢ, with the variance 1 / Kᵢᵢ, and y′Ky measures how rough
the hour is. The K of an hour with gaps is a Schur complement of the K of the whole network.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdlm.network.geometry import distances_km, typical_distance

Values = Float[np.ndarray, "hours sites"]
Covariances = Float[np.ndarray, "tiles members members"]
_FEWEST_HOURS = 48


class Errors(NamedTuple):
    """Of each reading when it is predicted from the others of its hour, with NaN where there is no such pair."""

    error: Values
    precision: Values
    roughness: Float[np.ndarray, "hours"]
    freedom: Float[np.ndarray, "hours"]

    @property
    def standardised(self) -> Values:
        return self.error * np.sqrt(self.precision)


def generic_covariance(
    distances: Float[np.ndarray, "sites sites"], covariates: Float[np.ndarray, "sites columns"]
) -> Float[np.ndarray, "sites sites"]:
    """What serves before anything is fitted. The covariates are in standard units."""
    shared = np.exp(-distances / typical_distance(distances)) + 0.2 * covariates @ covariates.T
    return shared + 0.15 * np.eye(len(distances))


def generic_by_tiles(
    sites: pd.DataFrame, covariates: Float[np.ndarray, "sites columns"], members: Int[np.ndarray, "tiles members"]
) -> Covariances:
    """The same among the members of each tile."""
    return generic_covariance(distances_km(sites, sites), covariates)[members[..., None], members[:, None]]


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


def in_tiles(
    covariances: Covariances, members: Int[np.ndarray, "tiles members"], home: Int[np.ndarray, "sites"]
) -> Iterator[tuple[Int[np.ndarray, "own"], Float[np.ndarray, "own own"], Bool[np.ndarray, "own"]]]:
    """Each tile's sites, their covariance, and which of them are at home there."""
    for tile, (covariance, slots) in enumerate(zip(covariances, members, strict=True)):
        sites, covariance = slots[slots >= 0], covariance[np.ix_(slots >= 0, slots >= 0)]
        # A constant changes no contrast and makes their covariance invertible, as does a 1 for an unused sensor.
        diagonal = np.diag(covariance)
        yield sites, covariance + diagonal.mean() + np.diag(diagonal == 0), home[sites] == tile


def by_tiles(
    values: Values, covariances: Covariances, members: Int[np.ndarray, "tiles members"], home: Int[np.ndarray, "sites"]
) -> Errors:
    """Each site's errors in its home tile. A tile adds to an hour's roughness by the share of it that is at home."""
    errors, precisions = np.full((2, *values.shape), np.nan)
    roughness, freedom = np.zeros((2, len(values)))
    for sites, covariance, own in in_tiles(covariances, members, home):
        found = leave_one_out(values[:, sites], covariance)
        errors[:, sites[own]], precisions[:, sites[own]] = found.error[:, own], found.precision[:, own]
        roughness, freedom = roughness + own.mean() * found.roughness, freedom + own.mean() * found.freedom
    return Errors(errors, precisions, roughness, freedom)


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
    return spread_evenly(hours, max(readings // values.shape[1], _FEWEST_HOURS))
