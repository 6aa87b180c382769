"""Independent references: the models written out as one joint normal, in plain NumPy."""

import numpy as np
import pandas as pd
from scipy import stats

from jaxdlm import Network


def planar_sites(count, seed=0):
    places = np.random.default_rng(seed).uniform(0, 80, (count, 2))
    return pd.DataFrame(places, columns=["x_km", "y_km"], index=[f"s{i}" for i in range(count)])


def distances(sites):
    places = sites[["x_km", "y_km"]].to_numpy()
    return np.linalg.norm(places[:, None] - places, axis=-1)


def small_network(hours=53, sites=4, start="2021-06-01T05:00", gaps=True, seed=0):
    """With scattered gaps, an outage, an hour with no reading and an hour with one."""
    rng = np.random.default_rng(seed)
    clock = pd.Timestamp(start).hour + np.arange(hours)
    values = (6 - np.cos(clock * np.pi / 12)[:, None] + rng.normal(0, 0.5, (hours, sites))) ** 2
    if gaps:
        values[rng.uniform(size=values.shape) < 0.1] = np.nan
        values[7], values[20, 1:], values[10:16, 0] = np.nan, np.nan, np.nan
    return Network(values, start, planar_sites(sites, seed))


def paper_joint(sites, hours, first_hour, p):
    """Mean and covariance of y, flattened by hour and then site, straight from the paper's equations."""
    d, t = distances(sites), np.arange(1, hours + 1)
    steps, ones, eye = np.minimum.outer(t, t) * p["tau2_scale"], np.ones_like(d), np.eye(len(d))
    mean = np.full(hours, p["initial_level"])
    cov = np.kron(p["initial_level_variance"] + steps * p["tau2_level"], ones)
    for j, cycle in ((1, "24h"), (2, "12h")):
        angle = np.pi * (t + first_hour) * j / 12
        s = np.cos(angle) + p[f"a{j}"] * np.sin(angle)
        mean = mean + s * p[f"initial_{cycle}"]
        cov += np.kron(np.outer(s, s) * steps * p[f"tau2_{cycle}"], np.exp(-d / p[f"range_{cycle}_km"]))
        cov += np.kron(np.outer(s, s) * p["initial_amplitude_variance"], eye)
    ranges = np.atleast_1d(p["range_km"])
    for week, range_km in enumerate(ranges):
        cov += np.kron(np.diag(np.minimum((t - 1) // 168, len(ranges) - 1) == week), np.exp(-d / range_km))
    return np.repeat(mean, len(d)), p["sigma2"] * cov


def stationary_joint(problem, sites, p, kernel=lambda r: np.exp(-r), covariates=None):
    """The same for the stationary model, given the problem's bases. The monitors come first in `sites`."""
    d, clock = distances(sites), np.asarray(problem.clock)
    hours, eye, ones = len(clock), np.eye(len(d)), np.ones_like(d)
    lag, angle = np.abs(np.subtract.outer(np.arange(hours), np.arange(hours))), clock * np.pi / 12

    def spatial(prefix):
        return (1 - p[f"{prefix}nugget"]) * kernel(d / p[f"{prefix}range_km"]) + p[f"{prefix}nugget"] * eye

    regional = 1 + p["level_sd"] ** 2 * np.exp(-lag / p["level_hours"])
    daily = 0
    for j, cycle, constant_sd in ((1, "24h", 0.3), (2, "12h", 0.15)):
        varying = p[f"cycle_{cycle}_sd"] ** 2 * np.exp(-lag / p["cycle_hours"])
        regional += np.cos(j * lag * np.pi / 12) * (constant_sd**2 + varying)
        daily += p[f"spread_{cycle}_cos"] * np.cos(j * angle) + p[f"spread_{cycle}_sin"] * np.sin(j * angle)
    shock = np.exp(p["spread_activity"] * np.asarray(problem.activity))
    shock[1:] *= np.sqrt(1 - p["persistence"] ** 2)
    response = np.exp(daily)[:, None] * np.tril(p["persistence"] ** lag) * shock
    shapes, (range_km, offset, projection) = np.asarray(problem.shapes)[clock], map(np.asarray, problem.slow)
    patterns = (np.exp(-d[:, : len(offset)] / range_km) - offset) @ projection
    slow = p["slow_sd"] ** 2 * np.exp(np.add.outer(daily, daily) - lag / p["slow_hours"])
    cov = np.kron(regional, ones) + np.kron(response @ response.T, spatial(""))
    cov += np.kron(slow, patterns @ patterns.T) + np.kron(p["site_sd"] ** 2 * shapes @ shapes.T, spatial("site_"))
    mean = np.repeat(np.asarray(problem.baseline)[clock], len(d))
    for name, values in (covariates or {}).items():
        seen = values[:, : len(offset)][np.asarray(problem.mask)]
        mean = mean + p[f"slope_{name}"] * ((values - seen.mean()) / seen.std()).ravel()
    return mean, p["sigma2"] * cov


def log_density(mean, cov, values):
    seen = np.isfinite(values.ravel())
    return stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(values.ravel()[seen])


def conditional(mean, cov, values):
    """Of every entry, given those of `values` that are not NaN."""
    seen = np.isfinite(values.ravel())
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    return mean + gain @ (values.ravel()[seen] - mean[seen]), cov - gain @ cov[seen]


def assert_drawn_from(draws, mean, cov):
    """Whitened by the true distribution, every mean and covariance must be within Monte Carlo error."""
    draws = np.asarray(draws).reshape(len(draws), -1)
    varying = np.diag(cov) > 1e-9
    np.testing.assert_allclose(draws[:, ~varying] - mean[~varying], 0, atol=1e-7)
    white = np.linalg.solve(np.linalg.cholesky(cov[np.ix_(varying, varying)]), (draws - mean)[:, varying].T)
    size, count = white.shape
    excess = (white @ white.T / count - np.eye(size)) * np.sqrt(count / (1 + np.eye(size)))
    assert np.abs(white.mean(axis=1)).max() * count**0.5 < 4.7
    assert np.abs(excess).max() < 5.7
    assert abs(np.trace(excess)) / size**0.5 < 4
    assert np.mean(excess**2) < 1 + 10 / size
