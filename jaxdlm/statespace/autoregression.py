"""The missing values of a vector autoregression whose coefficients change between a few regimes.

With xₜ = (zₜ₋ₚ, …, zₜ₋₁), regime k has the shock eₖₜ = zₜ − xₜAₖ with the precision Qₖ, and

    −2 log density = Σₜ Σₖ wₖₜ eₖₜQₖe′ₖₜ + constant,

where the weight wₖₜ is the regime's share of the hour over the hour's relative variance. Each term joins p + 1 hours,
so the missing values, in the order of time, have a banded precision. The first p rows are given.

References:
    Chan, Poon and Zhu (2023), High-dimensional conditionally Gaussian state space models with missing data, Journal of
    Econometrics 236.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

_lower_triangle = cache(np.tril_indices)


class VectorAutoregression(NamedTuple):
    """Aₖ, Qₖ and wₖₜ."""

    coefficients: Float[np.ndarray, "regime lagged_series series"]
    precisions: Float[np.ndarray, "regime other_series series"]
    weights: Float[np.ndarray, "regime reading_hour"]

    @property
    def lags(self) -> int:
        return self.coefficients.shape[1] // self.coefficients.shape[2]

    def quadratics(self) -> Float[np.ndarray, "regimes (lags+1)*sites (lags+1)*sites"]:
        """Each regime's eQe′ as a quadratic form in (xₜ, zₜ)."""
        identity = np.broadcast_to(np.eye(self.precisions.shape[1]), self.precisions.shape)
        to_shock = np.concatenate([-self.coefficients, identity], axis=1)
        return to_shock @ self.precisions @ to_shock.mT


def lagged(values: Float[np.ndarray, "lags+hours sites"], lags: int) -> Float[np.ndarray, "hours (lags+1)*sites"]:
    """The rows (xₜ, zₜ)."""
    return np.hstack([values[lag : len(values) - lags + lag] for lag in range(lags + 1)])


class Gaps:
    """The normal distribution of the missing values, given the others.

    Attributes:
        completed: the values, with the mean in each gap.
    """

    def __init__(self, model: VectorAutoregression, values: Float[np.ndarray, "lags+hours sites"]) -> None:
        self._missing, quadratics = np.isnan(values), model.quadratics()
        self._factor = linalg.cholesky_banded(_band(self._missing, quadratics, model), lower=True, check_finite=False)
        self.completed = np.nan_to_num(values)
        rows, pull = lagged(self.completed, model.lags), np.zeros_like(values)
        gradient = sum(weight[:, None] * (rows @ form) for weight, form in zip(model.weights, quadratics, strict=True))
        for lag, part in enumerate(np.split(gradient, model.lags + 1, axis=1)):
            pull[lag : lag + len(part)] -= part
        if self._missing.any():
            self.completed[self._missing] = linalg.cho_solve_banded((self._factor, True), pull[self._missing])

    def errors(self, shocks: Float[np.ndarray, "draws gaps"]) -> Float[np.ndarray, "draws gaps"]:
        """Draws less the mean, from standard normal shocks. Gaps are in the order of time and then of site."""
        if shocks.size == 0:
            return shocks
        return linalg.lapack.dtbtrs(self._factor, shocks.T, uplo="L", trans="T")[0].T


def _band(
    missing: Bool[np.ndarray, "lags+hours sites"],
    quadratics: Float[np.ndarray, "regimes a a"],
    model: VectorAutoregression,
) -> Float[np.ndarray, "width gaps"]:
    """The lower band of the gaps' precision, as LAPACK stores it."""
    (hours, sites), (hour, site) = missing.shape, np.nonzero(missing)
    before = np.searchsorted(hour, np.arange(hours + 1))
    firsts, ends = before[: -model.lags - 1], before[model.lags + 1 :]
    band = np.zeros((max(np.max(ends - firsts), 1), len(hour)), order="F")
    by_entry = np.ascontiguousarray(np.moveaxis(quadratics, 0, 2))
    for earliest in np.flatnonzero(ends > firsts):
        first, end = firsts[earliest], ends[earliest]
        place, (row, column) = (hour[first:end] - earliest) * sites + site[first:end], _lower_triangle(end - first)
        band[row - column, first + column] += by_entry[place[row], place[column]] @ model.weights[:, earliest]
    return band
