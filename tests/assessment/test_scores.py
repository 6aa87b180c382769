import numpy as np
import pytest
from scipy import stats

from jaxdlm.assessment.scores import aggregate, score_cells
from jaxdlm.prediction.summaries import Summary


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
    expected = [
        varying.mean(),
        varying.std(ddof=1),
        *np.quantile(varying, [0.025, 0.9], method="weibull"),
        np.mean(varying > 38.09),
    ]
    np.testing.assert_allclose([column[0] for column in columns.values()], expected)
    assert [column[1] for column in columns.values()] == [38.09, 0, 38.09, 38.09, 0]
