import gstools
import numpy as np
import pytest
from pykrige.ok import OrdinaryKriging
from scipy import linalg, optimize

from jaxdlm.assessment import kriging
from jaxdlm.assessment.kriging import Variogram, baseline_transform, fit_variogram, krige, leave_one_site_out
from tests import reference

SITES = reference.planar_sites(18)
D, XY = reference.distances(SITES), SITES.to_numpy().T
VARIOGRAM = Variogram(2.0, 30.0, 0.2)


def readings(missing, sites=16):
    """One hour for each number of missing sites."""
    rng = np.random.default_rng(0)
    values = rng.normal(6, 1, (len(missing), sites))
    for row, count in zip(values, missing, strict=True):
        row[rng.permutation(sites)[:count]] = np.nan
    return values


def covariates(hours):
    return np.random.default_rng(1).normal([900, 20], [300, 4], (hours, 18, 2))


def to_two_points(values, drift=None):
    both = None if drift is None else (drift[:, :16], drift[:, 16:])
    return np.array(krige(values, VARIOGRAM, D[:16, :16], D[:16, 16:], both))


def test_ordinary_kriging_matches_pykrige_with_few_gaps_and_with_many():
    values = readings([0, 0, 1, 4, 8, 9, 13])
    mean, sd = to_two_points(values)
    for hour, row in enumerate(values):
        seen = np.flatnonzero(np.isfinite(row))
        peer = OrdinaryKriging(*XY[:, seen], row[seen], "exponential", {"psill": 1.6, "range": 90.0, "nugget": 0.4})
        np.testing.assert_allclose([mean[hour], sd[hour] ** 2], peer.execute("points", *XY[:, 16:]), rtol=1e-8)


@pytest.mark.parametrize("rows", [1, 6], ids=["of the sites", "hourly"])
def test_kriging_with_external_drift_matches_gstools(rows):
    values, drift = readings([0, 0, 1, 4, 9, 11]), covariates(rows)
    mean, sd = to_two_points(values, drift)
    model = gstools.Exponential(dim=2, var=1.6, len_scale=30.0, nugget=0.4)
    for hour, row in enumerate(values):
        seen, own = np.flatnonzero(np.isfinite(row)), drift[hour % rows].T
        peer = gstools.krige.ExtDrift(model, XY[:, seen], row[seen], own[:, seen], pseudo_inv=False)
        np.testing.assert_allclose([mean[hour], sd[hour] ** 2], peer(XY[:, 16:], ext_drift=own[:, 16:]), rtol=1e-7)


def test_drift_uses_what_is_known_and_otherwise_gives_way_to_ordinary_kriging():
    values, drift = readings([0, 0, 0, 0, 13, 16, 0]), covariates(7)
    drift[0, 3, 1] = drift[1, :12, 1] = drift[3, 17, 0] = drift[6] = np.nan
    drift[2, :16, 1] = 25.0
    found = to_two_points(values, drift)
    without_site = np.where(np.arange(16) == 3, np.nan, values)
    np.testing.assert_allclose(found[:, 0], to_two_points(without_site, covariates(7))[:, 0])
    np.testing.assert_allclose(found[:, 1:3], to_two_points(values, drift[..., :1])[:, 1:3])
    assert np.isnan(found[0]).tolist() == [[False, False]] * 3 + [[False, True]] + [[True, True]] * 3
    ordinary = to_two_points(values)
    filled = kriging.drift_or_ordinary(kriging.KrigedReading(*found), kriging.KrigedReading(*ordinary))
    np.testing.assert_array_equal(filled, np.where(np.isnan(found), ordinary, found))


def test_a_slope_is_not_taken_far_beyond_the_covariates_of_the_sites():
    values, drift = readings([0]), covariates(1)
    drift[0, 17, 1] = 2000.0
    found, ordinary = to_two_points(values, drift), to_two_points(values)
    chosen = kriging.drift_or_ordinary(kriging.KrigedReading(*found), kriging.KrigedReading(*ordinary))
    np.testing.assert_array_equal(chosen, np.stack([found[..., 0], ordinary[..., 1]], axis=-1))


def test_an_hour_without_readings_gets_those_of_its_time_of_day():
    values = readings([2] * 72)
    values[29] = np.nan
    usual = values[[5, 53]]
    np.testing.assert_allclose(to_two_points(values)[:, 29, 0], [np.nanmean(usual), np.nanstd(usual)])


@pytest.mark.parametrize(
    ("missing", "drift"),
    [([0, 0, 1, 5, 10, 16, 17, 18] * 4, None), ([0, 0, 1, 5, 11], covariates(1)), ([0, 0, 1, 5, 11], covariates(5))],
)
def test_leaving_one_site_out_equals_kriging_it_from_the_others(missing, drift):
    values = readings(missing, 18)
    quick = np.array(leave_one_site_out(values, VARIOGRAM, D, drift))
    assert np.isfinite(quick).all()
    for site in range(18):
        others = np.delete(np.arange(18), site)
        both = None if drift is None else (drift[:, others], drift[:, [site]])
        slow = krige(values[:, others], VARIOGRAM, D[np.ix_(others, others)], D[others][:, [site]], both)
        np.testing.assert_allclose(quick[..., [site]], slow, rtol=1e-8)


def simulated(hours, drift):
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal(np.zeros(18), VARIOGRAM.among(D), hours) + rng.normal(0, 20, (hours, 1))
    values += 0 if drift is None else np.sum(drift * rng.normal(0, 0.1, (hours, 1, 2)), axis=2)
    return np.where(rng.uniform(size=values.shape) < np.linspace(0, 0.45, hours)[:, None], np.nan, values)


def contrast_deviance(variogram, values, drift):
    """−2 log likelihood of each hour's contrasts, which are the combinations of readings that the drift cannot move."""
    total = 0.0
    for hour, row in enumerate(values):
        seen = np.isfinite(row)
        design = np.column_stack([np.ones(18), *([] if drift is None else drift[hour].T)])
        contrasts = linalg.null_space(design[seen].T).T
        covariance, z = contrasts @ variogram.among(D[seen][:, seen]) @ contrasts.T, contrasts @ row[seen]
        total += np.linalg.slogdet(covariance)[1] + z @ np.linalg.solve(covariance, z)
    return total


@pytest.mark.parametrize("drift", [None, covariates(40)], ids=["ordinary", "drift"])
def test_the_variogram_maximises_the_likelihood_of_the_contrasts(drift):
    values = simulated(40, drift)
    best = optimize.minimize(lambda x: contrast_deviance(Variogram(*np.exp(x)), values, drift), np.log(VARIOGRAM))
    np.testing.assert_allclose(fit_variogram(values, D, drift), np.exp(best.x), rtol=5e-3)


def test_a_large_network_takes_the_shape_from_some_hours_and_the_sill_from_all(monkeypatch):
    monkeypatch.setattr(kriging, "_FITTED_READINGS", 18 * 96)
    values, chosen = simulated(24 * 20, None), kriging.spread_evenly(np.arange(24 * 20), 96)
    assert len(set(chosen % 24)) == 24 and np.diff(chosen).max() <= 2 * 5
    found = fit_variogram(values, D)
    np.testing.assert_allclose(found[1:], fit_variogram(values[chosen], D)[1:], rtol=1e-3)
    best = optimize.minimize_scalar(
        lambda sill: contrast_deviance(found._replace(sill=sill), values, None), bounds=(0.5, 8)
    )
    assert found.sill == pytest.approx(best.x, rel=1e-4)


def test_baselines_follow_only_a_scale_that_is_fixed():
    scales = [baseline_transform(name) for name in ("sqrt", "power", "log", "identity")]
    assert scales == ["sqrt", "sqrt", "log", "identity"]
