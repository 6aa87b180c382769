"""The scores of the accuracy experiments, on cases whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

from experiments.accuracy import gaps, published, regional_means


def test_joint_draws_cover_the_mean_of_correlated_monitors_and_shuffled_ones_do_not():
    """With correlation 0.8 the mean of 4 has the variance 0.85, where shuffling gives 0.25. The bounds are 4 errors."""
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), 0.8 + 0.2 * np.eye(4), (401, 2000))
    draws[0, :10, 1:] = np.nan
    found = regional_means.covered(draws[1:], draws[0])
    assert len(found) == 1990 and found["joint"].mean() == pytest.approx(0.945, abs=0.02)
    assert found["independent"].mean() == pytest.approx(2 * stats.norm.cdf(1.96 * (0.25 / 0.85) ** 0.5) - 1, abs=0.04)


def test_daily_maxima_are_those_of_rolling_means():
    hourly = np.random.default_rng(0).normal(size=(50, 2))
    expected = [pd.DataFrame(hourly[first : first + 24]).rolling(8).mean().max() for first in (0, 24)]
    np.testing.assert_allclose(regional_means.daily_maxima(hourly), expected)


def test_neighbourhoods_keep_clusters_together():
    sites = pd.DataFrame({"latitude": np.tile([40.0, 45.0], 5), "longitude": np.linspace(0, 1, 10)})
    assert [sorted(group) for group in regional_means.neighbourhoods(sites)] == [[0, 2, 4, 6, 8], [1, 3, 5, 7, 9]]


def test_hidden_gaps_have_their_stated_lengths():
    lengths = gaps.hidden_gaps(np.ones((2000, 10), bool))
    runs, count = ndimage.label(lengths, [[0, 1, 0]] * 3)
    assert {(int((runs == run).sum()), lengths[runs == run][0]) for run in range(1, count + 1)} == {(6, 6), (48, 48)}


def test_the_normalised_score_of_a_point_forecast_is_its_relative_absolute_error():
    table = pd.DataFrame({"truth": [10.0, 30.0]} | {f"q{level:g}": [12.0, 24.0] for level in published.LEVELS})
    assert published.normalised_crps(table, "truth") == pytest.approx(8 / 40)
