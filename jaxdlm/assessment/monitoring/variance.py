"""The predictive variance of a metric at some places, and how it changes when monitors come and go.

A metric is taken for a mean over some hours, so its error is a weighted sum of the errors of the bands. Each band is
kriged as in a prediction. Adding or removing a monitor changes that by a matrix of rank one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float
from scipy import linalg

from jaxdlm.dlm.covariance import Monitors
from jaxdlm.dlm.design import Columns
from jaxdlm.dlm.terms import Stack
from jaxdlm.errors import InputError
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.stationary.model import Stationary
from jaxdlm.models.stationary.problem import StationaryProblem
from jaxdlm.network.geometry import distances_km
from jaxdlm.prediction.metrics import headline, metric_for
from jaxdlm.statespace import spectral
from jaxdlm.support.precision import float64

# The hours of a day that a metric rests on. Those that are not here follow the pollutant's daily metric.
_HOURS = {"hourly": 1, "daily-max": 1, "mda8": 8, "mda8-eu": 8, "aot40": 12, "daily-mean": 24, "period-mean": 24}
# A common level with so many times the variance is as good as a free one, which makes the kriging ordinary.
_FREE_LEVEL = 1e6


def stationary_model(fitted: Fitted, job: str) -> Stationary:
    """The run's, which must have a covariance for each time scale."""
    if not isinstance(model := fitted.settings.kind, Stationary):
        raise InputError(f"`{job}` needs the default model, or a sum on the spectral engine. Fit again with that.")
    return model


def _shares(
    fitted: Fitted, metric: str | None, rows: int, tilt: Float[np.ndarray, "frequencies"]
) -> Float[np.ndarray, "bands"]:
    """How much of each band's variance is left in the metric."""
    network, name = fitted.network, metric or headline(fitted.network).name
    hours = _HOURS.get(name, _HOURS[headline(network).name]) if network.step == "hour" else 1
    day, own = 24 // network.step_hours, np.arange(rows)
    period = day if metric_for(network, name).period in ("hour", "day") else min(len(network.values), rows)
    weights = (own % day < hours) & (own < period)
    passed = np.abs(np.fft.rfft(weights / weights.sum())) ** 2 * np.r_[1, np.full(rows // 2 - 1, 2), 1]
    return np.bincount(spectral.bands(rows).of_frequency, passed * tilt / rows, len(spectral.bands(rows).counts))


@jax.jit
def _parts(problem: StationaryProblem, sampled: dict[str, Array]) -> tuple[Stack, Array, Array, Monitors]:
    p = problem.fixed | sampled
    terms = problem.structure.terms(p)
    spectra, tilt = terms.between_monitors(len(problem.values), problem.geometry.spacing_km)
    return terms.fields(), spectra, tilt, problem.weighted(p)


@jax.jit
def _between(fields: Stack, distances: Array, first: Array, second: Array) -> Float[Array, "fields first second"]:
    return fields.each(lambda field: field.between(distances, first, second))


@jax.jit
def _among(fields: Stack, monitors: Monitors) -> Float[Array, "fields sites sites"]:
    return fields.each(lambda field: field.among(monitors))


@jax.jit
def _at(fields: Stack, columns: Array) -> Float[Array, "fields places"]:
    return fields.each(lambda field: field.at(columns))


class Locations(NamedTuple):
    """Places, and their covariates in standard units."""

    table: pd.DataFrame
    columns: Float[np.ndarray, "places columns"]


class BandCovariances:
    """A run's covariance in each band, at the medians of its parameters, and the weight of each band in a metric.

    Args:
        known: the covariates that places will have. The model is taken to be without the others.

    Attributes:
        present: the run's sites that it uses, which are the `monitors`.
    """

    @float64
    def __init__(self, fitted: Fitted, metric: str | None, known: list[str]) -> None:
        network, settings, self._columns = fitted.network, fitted.settings, Columns.of(fitted.network)
        problems = stationary_model(fitted, "design").build(fitted.windows, settings)
        found = [jax.tree.map(np.asarray, _parts(own, fitted.medians())) for own in problems]
        (self._fields, spectra, tilt, first), self._standards = found[0], problems[0].standards
        weights = {
            name: np.mean([getattr(own[3], name) for own in found], axis=0)
            for name in ("noise_weight", "site_weight", "sensor_noise")
        }
        used = np.any([own[3].present for own in found], axis=0)[: len(network.sites)] & network.mask.any(axis=0)
        self._known, self.present = np.isin(self._columns.owners, known), np.flatnonzero(used)
        monitors = first._replace(**weights, columns=first.columns * self._known, present=first.present | True).near(
            self.present
        )
        self.monitors, self._among = (
            Locations(network.sites.iloc[self.present], monitors.columns),
            np.asarray(_among(self._fields, monitors)),
        )
        shares = _shares(fitted, metric, len(problems[0].values), tilt)
        self.shares, self._spectra = shares[shares > 1e-9 * shares.max()], spectra[shares > 1e-9 * shares.max()]
        self._level = _FREE_LEVEL * self._spectra @ self._among.diagonal(axis1=1, axis2=2).min(axis=1)

    def sites(self, table: pd.DataFrame) -> Locations:
        """From a table with the known covariates in their own units."""
        values = np.pad(self._columns.at_sites(table), ((0, 0), (0, len(self._columns.hourly))))
        centre = np.pad(self._standards.constant_centre, (0, len(self._columns.hourly)))
        return Locations(table, np.where(self._known, (values - centre) / self._standards.sd, 0.0))

    @float64
    def between(self, first: Locations, second: Locations) -> Float[np.ndarray, "bands first second"]:
        """Of different instruments."""
        by_field = _between(self._fields, distances_km(first.table, second.table), first.columns, second.columns)
        return np.tensordot(self._spectra, np.asarray(by_field), 1) + self._level[:, None, None]

    @float64
    def alone(self, places: Locations) -> Float[np.ndarray, "bands places"]:
        """The variance of a new monitor at each."""
        return self._spectra @ np.asarray(_at(self._fields, places.columns)) + self._level[:, None]

    def roots(self) -> Iterator[Float[np.ndarray, "monitors monitors"]]:
        """The Cholesky factor of each band's covariance among the monitors."""
        for spectrum, level in zip(self._spectra, self._level, strict=True):
            yield np.linalg.cholesky(np.tensordot(spectrum, self._among, 1) + level)


def _whitened(roots: list[np.ndarray], across: Float[np.ndarray, "bands monitors places"]) -> np.ndarray:
    return np.stack([linalg.solve_triangular(root, own, lower=True) for root, own in zip(roots, across, strict=True)])


class Adding:
    """The mean variance over weighted targets, as candidates become monitors."""

    def __init__(
        self, bands: BandCovariances, targets: Locations, weights: Float[np.ndarray, "targets"], candidates: Locations
    ) -> None:
        roots, self._bands, self._weights, self._candidates = list(bands.roots()), bands, weights, candidates
        at_targets, self._explained = (
            _whitened(roots, bands.between(bands.monitors, own)) for own in (targets, candidates)
        )
        self.variance = bands.shares @ (bands.alone(targets) - np.sum(at_targets**2, axis=1)) @ weights
        self._own = bands.alone(candidates) - np.sum(self._explained**2, axis=1)
        self._across = bands.between(targets, candidates) - at_targets.mT @ self._explained

    def changes(self) -> Float[np.ndarray, "candidates"]:
        """In the variance, if each alone were added."""
        return -self._bands.shares @ (np.einsum("t,btc,btc->bc", self._weights, self._across, self._across) / self._own)

    def take(self, chosen: int) -> None:
        one = Locations(self._candidates.table.iloc[[chosen]], self._candidates.columns[[chosen]])
        shared = self._bands.between(one, self._candidates) - self._explained[:, None, :, chosen] @ self._explained
        sd = np.sqrt(self._own[:, chosen, None, None])
        self._across -= self._across[..., chosen, None] / sd * (shared / sd)
        self._explained = np.concatenate([self._explained, shared / sd], axis=1)
        self._own -= (shared / sd)[:, 0] ** 2


class Dropping:
    """The same, as monitors are removed. Without monitor j a target's variance grows by its weight² / precision."""

    def __init__(self, bands: BandCovariances, targets: Locations, weights: Float[np.ndarray, "targets"]) -> None:
        roots, self._shares, self._weights = list(bands.roots()), bands.shares, weights
        inverses = _whitened(roots, np.broadcast_to(np.eye(len(roots[0])), (len(roots), *roots[0].shape)))
        explained = inverses @ bands.between(bands.monitors, targets)
        self.variance = bands.shares @ (bands.alone(targets) - np.sum(explained**2, axis=1)) @ weights
        self._precisions, self._kriging = inverses.mT @ inverses, inverses.mT @ explained
        self._left: Bool[np.ndarray, "monitors"] = np.ones(len(roots[0]), bool)

    def changes(self) -> Float[np.ndarray, "monitors"]:
        """In the variance, if each alone were removed."""
        precisions = np.where(self._left, self._precisions.diagonal(axis1=1, axis2=2), 1)
        return self._shares @ (self._kriging**2 @ self._weights / precisions)

    def take(self, chosen: int) -> None:
        pull = self._precisions[..., chosen, None] / self._precisions[:, chosen, chosen, None, None]
        self._kriging -= pull * self._kriging[:, None, chosen]
        self._precisions -= pull * self._precisions[:, None, chosen]
        self._left[chosen] = False
