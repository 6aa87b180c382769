"""Solving with the covariance of whichever sites report, from one inverse of the covariance of them all.

Let C be the covariance of all n sites and Q its inverse. If the sites M are missing, the inverse of the others'
covariance, with zeros in the rows and columns of M, is the Schur complement

    P = Q − Q[:, M] Q[M, M]⁻¹ Q[M, :],      and   log|C[others, others]| = log|C| + log|Q[M, M]|.

So m gaps cost a factorisation of size m, not n − m. When most sites are missing, their own covariance is the smaller
matrix, and is factorised instead.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg


class SiteVectors(NamedTuple):
    """Vectors v over all sites, with the products Qv, which many hours can share."""

    plain: Float[np.ndarray, "sites columns"]
    weighted: Float[np.ndarray, "sites columns"]

    def pick(self, index: np.ndarray) -> "SiteVectors":
        """Some of the vectors."""
        return SiteVectors(self.plain[:, index], self.weighted[:, index])


class AllSites:
    """The covariance C of all sites, with its inverse Q and log|C|."""

    def __init__(self, covariance: Float[np.ndarray, "sites sites"]) -> None:
        factor = linalg.cholesky(covariance, lower=True)
        lower_half = linalg.lapack.dpotri(factor, lower=True)[0]
        self.covariance = covariance
        self.precision = lower_half + np.tril(lower_half, -1).T
        self.logdet = 2 * np.log(np.diag(factor)).sum()

    def weigh(self, vectors: Float[np.ndarray, "sites columns"]) -> SiteVectors:
        """The vectors with their products. Unknown entries become 0, and P ignores them."""
        known = np.nan_to_num(vectors)
        return SiteVectors(known, self.precision @ known)


class ReportingSites:
    """The matrix P for one set of reporting sites. `logdet` is that of their covariance."""

    def __init__(self, sites: AllSites, seen: Bool[np.ndarray, "sites"]) -> None:
        self._sites, self._direct = sites, 2 * seen.sum() < len(seen)
        self._rows = np.flatnonzero(seen if self._direct else ~seen)
        source = sites.covariance if self._direct else sites.precision
        factor = np.linalg.cholesky(source[self._rows[:, None], self._rows])
        self._whiten = linalg.lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor
        self.logdet = 2 * np.log(np.diag(factor)).sum() + (0.0 if self._direct else sites.logdet)

    def solve(self, columns: SiteVectors) -> Float[np.ndarray, "sites columns"]:
        """Pv for each vector v."""
        if self._direct:
            solved = np.zeros(columns.plain.shape)
            solved[self._rows] = self._whiten.T @ (self._whiten @ columns.plain[self._rows])
            return solved
        pull = self._whiten.T @ (self._whiten @ columns.weighted[self._rows])
        solved = columns.weighted - self._sites.precision[self._rows].T @ pull
        solved[self._rows] = 0.0
        return solved

    def quadratic(self, columns: SiteVectors, complete: Float[np.ndarray, "columns"]) -> Float[np.ndarray, "columns"]:
        """v′Pv for each vector v, given the v′Qv that it would be with every site reporting."""
        whitened = self._whiten @ (columns.plain if self._direct else columns.weighted)[self._rows]
        squares = np.einsum("ij,ij->j", whitened, whitened)
        return squares if self._direct else complete - squares
