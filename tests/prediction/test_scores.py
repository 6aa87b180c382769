import numpy as np
import pytest
from pykrige.ok import OrdinaryKriging
from scipy import stats

from jaxdlm.prediction.kriging import Variogram, fit_variogram, krige
from jaxdlm.prediction.scores import aggregate, score_cells
from jaxdlm.prediction.summaries import Summary
from tests import reference


def test_kriging_matches_pykrige_hour_by_hour():
    sites, rng = reference.planar_sites(10), np.random.default_rng(0)
    d, (x, y) = reference.distances(sites), sites.to_numpy().T
    values = np.where(rng.uniform(size=(6, 8)) < 0.25, np.nan, rng.normal(6, 1, (6, 8)))
    mean, sd = krige(values, Variogram(2.0, 30.0, 0.2), d[:8, :8], d[:8, 8:])
    for hour, row in enumerate(values):
        seen = np.flatnonzero(np.isfinite(row))
        parameters = {"psill": 1.6, "range": 3 * 30.0, "nugget": 0.4}
        expected, variance = OrdinaryKriging(x[seen], y[seen], row[seen], "exponential", parameters).execute(
            "points", x[8:], y[8:]
        )
        np.testing.assert_allclose([mean[hour], sd[hour] ** 2], [expected, variance], rtol=1e-8)


def test_variogram_is_recovered_despite_gaps_and_a_changing_mean():
    rng, d = np.random.default_rng(0), reference.distances(reference.planar_sites(15))
    truth = Variogram(2.0, 30.0, 0.2)
    values = rng.multivariate_normal(np.zeros(15), truth.among(d), 4000) + rng.normal(0, 20, (4000, 1))
    values[:2000, :6], values[100], values[200, 1:] = np.nan, np.nan, np.nan
    np.testing.assert_allclose(fit_variogram(values, d), truth, rtol=0.1)


def test_scores_of_a_normal_forecast_are_their_closed_forms():
    rng = np.random.default_rng(0)
    truth = rng.normal(1, 2, 4000)
    scores = aggregate(score_cells(rng.normal(0, 2, (300, 4000)), truth).assign(all=1), ["all"]).iloc[0]
    z = truth / 2
    crps = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert scores["crps"] == pytest.approx(crps.mean(), rel=0.003)
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean(truth**2)), rel=0.005)
    assert scores["bias"] == pytest.approx(-truth.mean(), abs=0.01)
    assert scores["cover80"] == pytest.approx(np.mean(np.abs(z) < 1.2816), abs=0.015)
    assert scores["width80"] == pytest.approx(4 * 1.2816, rel=0.01)


def test_summaries_are_numpys_and_exact_where_draws_agree():
    draws = np.column_stack([np.random.default_rng(0).gamma(2, 20, 101), np.full(101, 38.09)])
    columns = Summary.checked([0.025, 0.9], 38.09).of(draws)
    assert list(columns) == ["mean", "sd", "q0.025", "q0.9", "p_exceed"]
    varying = draws[:, 0]
    expected = [varying.mean(), varying.std(ddof=1), *np.quantile(varying, [0.025, 0.9]), np.mean(varying > 38.09)]
    np.testing.assert_allclose([column[0] for column in columns.values()], expected)
    assert [column[1] for column in columns.values()] == [38.09, 0, 38.09, 38.09, 0]
