"""Ordinary kriging of each hour on its own: the baseline that a model of space and time has to beat."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, optimize, special

from jaxdlm.models.base import typical_distance

Values = Float[np.ndarray, "hours sites"]


class Variogram(NamedTuple):
    """Covariance sill · (1 − nugget) · exp(−distance / range) between two sites, and sill at one."""

    sill: float
    range_km: float
    nugget: float

    def between(self, distances: Float[np.ndarray, "first second"]) -> Float[np.ndarray, "first second"]:
        return self.sill * (1 - self.nugget) * np.exp(-distances / self.range_km)

    def among(self, distances: Float[np.ndarray, "sites sites"]) -> Float[np.ndarray, "sites sites"]:
        return self.between(distances) + self.sill * self.nugget * np.eye(len(distances))


def _patterns(values: Values) -> Iterator[tuple[Bool[np.ndarray, "sites"], Int[np.ndarray, "hours"]]]:
    """Each set of reporting sites, with the hours that have it."""
    patterns, which = np.unique(np.isfinite(values), axis=0, return_inverse=True)
    return ((pattern, np.flatnonzero(which.ravel() == index)) for index, pattern in enumerate(patterns))


def fit_variogram(values: Values, distances: Float[np.ndarray, "sites sites"]) -> Variogram:
    """One variogram for all hours, by restricted maximum likelihood with a free mean in every hour."""
    groups = [(np.flatnonzero(~seen), hours) for seen, hours in _patterns(values) if seen.sum() > 1]
    spacing = typical_distance(distances)
    count = sum(len(hours) * (values.shape[1] - len(missing) - 1) for missing, hours in groups)
    if count == 0:
        return Variogram(float(np.nanvar(values)), spacing, 0.5)
    filled, used = np.nan_to_num(values - np.nanmean(values)), np.concatenate([hours for _, hours in groups])

    def profile(position: np.ndarray) -> tuple[float, Variogram]:
        """Each hour's mean, and then each missing value, is integrated out under a flat prior."""
        shape = Variogram(1.0, spacing * np.exp(position[0]), special.expit(position[1]))
        factor = linalg.cho_factor(shape.among(distances))
        precision = linalg.cho_solve(factor, np.eye(len(distances)))
        to_mean = precision.sum(axis=0)
        precision -= np.outer(to_mean, to_mean) / to_mean.sum()
        weighted = filled @ precision
        quadratic = np.sum(weighted[used] * filled[used])
        logdet = len(used) * (2 * np.log(np.diag(factor[0])).sum() + np.log(to_mean.sum()))
        for missing, hours in groups:
            block, pull = precision[np.ix_(missing, missing)], weighted[np.ix_(hours, missing)].T
            quadratic -= np.sum(pull * np.linalg.solve(block, pull))
            logdet += len(hours) * np.linalg.slogdet(block)[1]
        sill = max(quadratic / count, 1e-12)
        return logdet / count + np.log(sill), shape._replace(sill=sill)

    bounds = [(-5.0, 4.0), (-12.0, 6.0)]
    found = optimize.minimize(lambda position: profile(position)[0], [0.0, -1.5], method="L-BFGS-B", bounds=bounds)
    return profile(found.x)[1]


def krige(
    values: Values,
    variogram: Variogram,
    distances: Float[np.ndarray, "sites sites"],
    to_points: Float[np.ndarray, "sites points"],
) -> tuple[Float[np.ndarray, "hours points"], Float[np.ndarray, "hours points"]]:
    """The mean and standard deviation of a new reading. An hour with no reading gets those of its time of day."""
    among, between = variogram.among(distances), variogram.between(to_points)
    mean, sd = np.empty((2, len(values), to_points.shape[1]))
    for seen, hours in _patterns(values):
        if not seen.any():
            for hour in hours:
                usual = values[hour % 24 :: 24] if np.isfinite(values[hour % 24 :: 24]).any() else values
                mean[hour], sd[hour] = np.nanmean(usual), np.nanstd(usual)
            continue
        bordered = np.pad(among[np.ix_(seen, seen)], (0, 1), constant_values=1.0)
        bordered[-1, -1] = 0.0
        sides = np.pad(between[seen], ((0, 1), (0, 0)), constant_values=1.0)
        weights = np.linalg.solve(bordered, sides)
        mean[hours] = values[np.ix_(hours, seen)] @ weights[:-1]
        sd[hours] = np.sqrt(np.maximum(variogram.sill - np.sum(weights * sides, axis=0), 0))
    return mean, sd
