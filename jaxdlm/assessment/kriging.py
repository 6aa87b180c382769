"""Kriging each hour, or each day, on its own: the baseline that a model of space and time has to beat.

The values y of one time are Xβ + e, where e has the variogram's covariance, and β is free at every time. In ordinary
kriging X is a column of ones. With external drift it also has the covariates. Writing P for the inverse covariance of
the reporting sites, G = X′PX and β̂ = G⁻¹X′Py, a place with the covariances c and the row x of the design has

    mean = x′β̂ + c′P(y − Xβ̂),      variance = sill − c′Pc + u′G⁻¹u,      u = x − X′Pc.

References:
    Cressie (1993), Statistics for Spatial Data, sections 2.6.1 and 3.4.
    Dubrule (1983), Cross validation of kriging in a unique neighborhood, Mathematical Geology 15.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import optimize, special

from jaxdlm.assessment.reporting_sites import AllSites, ReportingSites, SiteVectors
from jaxdlm.models.stationary.leave_one_out import spread_evenly
from jaxdlm.network.geometry import typical_distance

Values = Float[np.ndarray, "times sites"]
Distances = Float[np.ndarray, "sites sites"]
Drift = Float[np.ndarray, "#times places covariates"]
"""Covariates with NaN where unknown. The first axis has length 1 if none of them varies in time."""

# The variogram's range and nugget are fitted to about this many readings, from between these numbers of times.
_FITTED_READINGS, _FITTED_TIMES = 60_000, (96, 3_000)
# A drift that varies in time shares no work between times.
_FITTED_TIMES_IF_DRIFT_VARIES = 480
# Slopes are estimated only from at least this many more sites than there are coefficients.
_SPARE_SITES = 2
# Drift whose standard deviation is this many times ordinary kriging's comes from a slope taken far beyond its data.
_WILD_SPREAD = 5.0
_NEGLIGIBLE = 1e-8


class Variogram(NamedTuple):
    """Covariance sill · (1 − nugget) · exp(−distance / range) between two sites, and sill at one."""

    sill: float
    range_km: float
    nugget: float

    def between(self, distances: Float[np.ndarray, "first second"]) -> Float[np.ndarray, "first second"]:
        return self.sill * (1 - self.nugget) * np.exp(-distances / self.range_km)

    def among(self, distances: Distances) -> Float[np.ndarray, "sites sites"]:
        return self.between(distances) + self.sill * self.nugget * np.eye(len(distances))


class KrigedReading(NamedTuple):
    """The mean and standard deviation of a new reading."""

    mean: Float[np.ndarray, "times places"]
    sd: Float[np.ndarray, "times places"]

    def or_else(self, other: "KrigedReading") -> "KrigedReading":
        """These predictions, with the other's wherever they are missing."""
        missing = np.isnan(self.mean)
        return KrigedReading(np.where(missing, other.mean, self.mean), np.where(missing, other.sd, self.sd))


def drift_or_ordinary(with_drift: KrigedReading, ordinary: KrigedReading) -> KrigedReading:
    """Kriging with drift, except where it has no answer or a wild one."""
    wild = with_drift.sd > _WILD_SPREAD * ordinary.sd
    return with_drift._replace(mean=np.where(wild, np.nan, with_drift.mean)).or_else(ordinary)


def baseline_transform(model_transform: str) -> str:
    """The scale of the baselines: the square root, unless the user chose another fixed scale for the model."""
    return model_transform if model_transform in ("log", "identity") else "sqrt"


class _Group(NamedTuple):
    """Times that share their sites and their design: the `terms` of its row `row`, where term 0 is the mean."""

    times: Int[np.ndarray, "times"]
    seen: Bool[np.ndarray, "sites"]
    row: int
    terms: Int[np.ndarray, "terms"]


def _design(drift: Drift | None, places: int, like: Drift | None) -> Float[np.ndarray, "#times places terms"]:
    """Ones, and then the covariates in the standard units of those in `like`."""
    if drift is None or like is None:
        return np.ones((1, places, 1))
    known = np.ma.masked_invalid(like)
    centre, scale = known.mean(axis=(0, 1)).filled(0.0), known.std(axis=(0, 1)).filled(0.0)
    return np.pad((drift - centre) / np.where(scale > 0, scale, 1.0), ((0, 0), (0, 0), (1, 0)), constant_values=1.0)


def _estimable(
    design: Float[np.ndarray, "sites terms"], reporting: Bool[np.ndarray, "sites"]
) -> tuple[Bool[np.ndarray, "sites"], list[int]]:
    """The sites and the terms to use at one time.

    A covariate is passed over if most reporting sites lack it, if it repeats the terms before it, or if too few sites
    would be left. Sites that lack a covariate in use are left out.
    """
    seen, terms = reporting, [0]
    for term in range(1, design.shape[1]):
        known, tried = seen & np.isfinite(design[:, term]), [*terms, term]
        enough = known.sum() >= max(len(tried) + _SPARE_SITES, reporting.sum() / 2)
        if enough and np.linalg.matrix_rank(design[np.ix_(known, tried)], tol=_NEGLIGIBLE**0.5) == len(tried):
            seen, terms = known, tried
    return seen, terms


def _groups(values: Values, design: Float[np.ndarray, "#times sites terms"]) -> list[_Group]:
    """The times that can be kriged: those with a reading, and with a slope to estimate if there are covariates."""
    reporting, alike = np.isfinite(values), dict[tuple[int, bytes], list[int]]()
    for time, sites in enumerate(reporting):
        alike.setdefault((time % len(design), sites.tobytes()), []).append(time)
    groups = []
    for (row, _), times in alike.items():
        seen, terms = _estimable(design[row], reporting[times[0]])
        if seen.any() and len(terms) >= min(design.shape[2], 2):
            groups.append(_Group(np.array(times), seen, row, np.array(terms)))
    return groups


class _LeastSquares(NamedTuple):
    """Generalised least squares for one group, in the module's notation."""

    group: _Group
    sites: ReportingSites
    weighted_design: Float[np.ndarray, "sites terms"]  # PX
    coefficient_covariance: Float[np.ndarray, "terms terms"]  # G⁻¹
    coefficients: Float[np.ndarray, "terms times"]  # β̂
    weighted_residuals: Float[np.ndarray, "sites times"]  # P(y − Xβ̂)
    quadratic: float  # (y − Xβ̂)′P(y − Xβ̂), summed over the times


def _regressions(
    sites: AllSites, values: Values, design: Float[np.ndarray, "#times sites terms"], groups: list[_Group]
) -> Iterator[_LeastSquares]:
    all_values, all_designs = sites.weigh(values.T), sites.weigh(np.hstack(list(design)))
    for group in groups:
        reporting = ReportingSites(sites, group.seen)
        own_values = all_values.pick(group.times)
        own_design = all_designs.pick(group.row * design.shape[2] + group.terms)
        weighted_design = reporting.solve(own_design)
        covariance = np.linalg.inv(own_design.plain.T @ weighted_design)
        coefficients = covariance @ (weighted_design.T @ own_values.plain)
        pairs = zip(own_values, own_design, strict=True)
        residuals = SiteVectors(*(value - term @ coefficients for value, term in pairs))
        weighted = reporting.solve(residuals)
        quadratic = float(np.vdot(residuals.plain, weighted))
        yield _LeastSquares(group, reporting, weighted_design, covariance, coefficients, weighted, quadratic)


def _informative(groups: list[_Group]) -> list[_Group]:
    return [group for group in groups if group.seen.sum() > len(group.terms)]


def _profile(
    shape: Variogram,
    distances: Distances,
    values: Values,
    design: Float[np.ndarray, "#times sites terms"],
    groups: list[_Group],
) -> tuple[float, float]:
    """The restricted deviance per degree of freedom, up to a constant, and the sill that minimises it."""
    logdet = quadratic = freedom = 0.0
    for fit in _regressions(AllSites(shape.among(distances)), values, design, groups):
        times = len(fit.group.times)
        logdet += times * (fit.sites.logdet - np.linalg.slogdet(fit.coefficient_covariance)[1])
        freedom += times * (fit.group.seen.sum() - len(fit.group.terms))
        quadratic += fit.quadratic
    sill = max(quadratic / freedom, 1e-12)
    return logdet / freedom + np.log(sill), sill


def fit_variogram(values: Values, distances: Distances, drift: Drift | None = None) -> Variogram:
    """One variogram for all times, by restricted maximum likelihood with the mean and slopes free at each time.

    On a large network the range and nugget come from times spread over the period. The sill always uses all of them.
    """
    design, spacing = _design(drift, values.shape[1], drift), typical_distance(distances)
    groups = _informative(_groups(values, design))
    if not groups:
        return Variogram(max(float(np.nanvar(values)), 1e-12), spacing, 0.5)
    count = int(np.clip(_FITTED_READINGS // values.shape[1], *_FITTED_TIMES))
    count = count if len(design) == 1 else min(count, _FITTED_TIMES_IF_DRIFT_VARIES)
    chosen = spread_evenly(np.sort(np.concatenate([group.times for group in groups])), count)
    some_values, some_design = values[chosen], design if len(design) == 1 else design[chosen]
    some_groups = _groups(some_values, some_design)

    def shape_at(position: Float[np.ndarray, "2"]) -> Variogram:
        return Variogram(1.0, float(spacing * np.exp(position[0])), float(special.expit(position[1])))

    def deviance(position: Float[np.ndarray, "2"]) -> float:
        return _profile(shape_at(position), distances, some_values, some_design, some_groups)[0]

    bounds, options = [(-5.0, 4.0), (-12.0, 6.0)], {"eps": 1e-6}
    shape = shape_at(optimize.minimize(deviance, [0.0, -1.5], method="L-BFGS-B", bounds=bounds, options=options).x)
    return shape._replace(sill=float(_profile(shape, distances, values, design, groups)[1]))


def _predict(
    fit: _LeastSquares,
    covariances: SiteVectors,
    explained: Float[np.ndarray, "places"],
    design: Float[np.ndarray, "places all_terms"],
    sill: float,
) -> KrigedReading:
    """The module's two equations. `explained` is c′Pc when every site reports."""
    terms = design[:, fit.group.terms]
    mean = terms @ fit.coefficients + covariances.plain.T @ fit.weighted_residuals
    unmatched = terms - covariances.plain.T @ fit.weighted_design
    from_coefficients = np.sum(unmatched @ fit.coefficient_covariance * unmatched, axis=1)
    variance = sill - fit.sites.quadratic(covariances, explained) + from_coefficients
    return KrigedReading(mean.T, np.sqrt(np.maximum(variance, 0))[None])


def _usual(values: Values, period: int, without_own_site: bool = False) -> KrigedReading:
    """The mean and spread of all readings at each time's place in the period, or at any time if that has none."""

    def of(readings: Values) -> Float[np.ndarray, "2 places"]:
        by_site = np.stack([np.isfinite(readings).sum(axis=0), np.nansum(readings, 0), np.nansum(readings**2, 0)])
        count, total, squares = by_site.sum(axis=1, keepdims=True) - (by_site if without_own_site else 0)
        mean, mean_square = np.array([total, squares]) / np.where(count > 0, count, np.nan)
        return np.array([mean, np.sqrt(np.maximum(mean_square - mean**2, 0))])

    by_phase = np.stack([of(values[phase::period]) for phase in range(period)], axis=1)
    return KrigedReading(*by_phase[:, np.arange(len(values)) % period]).or_else(KrigedReading(*of(values)))


def krige(
    values: Values,
    variogram: Variogram,
    distances: Distances,
    to_points: Float[np.ndarray, "sites points"],
    drift: tuple[Drift, Drift] | None = None,
    period: int = 24,
) -> KrigedReading:
    """Predict a new reading at each point and time, from the readings of that time.

    Args:
        drift: the covariates at the sites and at the points, for kriging with external drift.
        period: how many times make a day.

    Returns:
        Without drift, a time with no reading gets the usual value of its time of day. With drift, the result is NaN
        where no slope can be estimated or the point lacks a covariate: `drift_or_ordinary` fills it.
    """
    at_sites, at_points = drift or (None, None)
    design, point_design = _design(at_sites, len(distances), at_sites), _design(at_points, to_points.shape[1], at_sites)
    sites = AllSites(variogram.among(distances))
    covariances = sites.weigh(variogram.between(to_points))
    explained = np.sum(covariances.plain * covariances.weighted, axis=0)
    result = KrigedReading(*np.full((2, len(values), to_points.shape[1]), np.nan))
    for fit in _regressions(sites, values, design, _groups(values, design)):
        found = _predict(fit, covariances, explained, point_design[fit.group.row], variogram.sill)
        result.mean[fit.group.times], result.sd[fit.group.times] = found
    return result if drift else result.or_else(_usual(values, period))


def leave_one_site_out(
    values: Values, variogram: Variogram, distances: Distances, drift: Drift | None = None, period: int = 24
) -> KrigedReading:
    """Predict every site at every time from the other sites, with the variogram held. NaN is as in `krige`.

    With K = P − PXG⁻¹X′P, a reporting site i has the mean yᵢ − (Ky)ᵢ / Kᵢᵢ and the variance 1 / Kᵢᵢ (Dubrule). A time's
    covariates are chosen once, for all its sites, and a site that alone determines a slope gets NaN.
    """
    design, sites = _design(drift, len(distances), drift), AllSites(variogram.among(distances))
    unit_vectors, precisions = SiteVectors(np.eye(len(distances)), sites.precision), np.diag(sites.precision)
    # The covariance matrix serves as c, because P ignores the one entry of a silent site that holds its nugget.
    covariances, explained = SiteVectors(sites.covariance, unit_vectors.plain), np.diag(sites.covariance)
    result = KrigedReading(*np.full((2, *values.shape), np.nan))
    for fit in _regressions(sites, values, design, _groups(values, design)):
        times, silent = fit.group.times[:, None], np.flatnonzero(~fit.group.seen)
        own_design = design[fit.group.row, silent]
        found = _predict(fit, covariances.pick(silent), explained[silent], own_design, variogram.sill)
        result.mean[times, silent], result.sd[times, silent] = found

        known_mean = fit.sites.quadratic(unit_vectors, precisions)
        diagonal = known_mean - np.sum(fit.weighted_design @ fit.coefficient_covariance * fit.weighted_design, axis=1)
        seen = np.flatnonzero(fit.group.seen & (diagonal > _NEGLIGIBLE * known_mean))
        result.mean[times, seen] = values[times, seen] - fit.weighted_residuals[seen].T / diagonal[seen]
        result.sd[times, seen] = diagonal[seen] ** -0.5
    return result if drift is not None else result.or_else(_usual(values, period, without_own_site=True))
