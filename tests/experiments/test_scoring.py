"""The scores of the accuracy experiments, on cases whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

from experiments import gaps, peer_methods, peers, published, regional_means
from tests.report import runs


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


def test_voronoi_weights_leave_out_a_site_that_others_hide():
    sites = np.array([[1.0, 0], [0, 2], [-1, 0], [0, -2], [9, 0]])
    np.testing.assert_allclose(peer_methods.voronoi_weights(sites, np.zeros(2)), [0.4, 0.1, 0.4, 0.1, 0])
    np.testing.assert_allclose(peer_methods.voronoi_weights(sites[:1], np.zeros(2)), [1])


def test_evna_scales_the_model_by_the_neighbours_ratios():
    """The ratios are 2 and 7, at 1 and 2 km, so their mean is 3. On the second day no monitor reports."""
    readings, modelled = np.array([[8.0, 14], [np.nan, np.nan]]), (np.array([[4.0, 2], [1, 1]]), np.array([[5.0], [6]]))
    task = peer_methods.Task(readings**0.5, np.array([[1.0, 0], [0, 2]]), np.zeros((1, 2)), np.zeros(2), modelled)
    np.testing.assert_allclose(peer_methods.evna(task).mean ** 2, [[15], [6]])


def test_a_peer_is_scored_on_every_reading_and_never_sees_the_held_sites():
    network, seen = runs.network(8, hours=48), []

    def constant(task):
        seen.append((task.values.shape[1], len(task.places)))
        return peer_methods.Prediction(*np.multiply.outer([6.0, 0], np.ones((len(task.values), len(task.places)))))

    hourly = pd.concat(peers.cells_of(network, constant)).query("task == 'hourly'")
    np.testing.assert_allclose(np.sort(hourly["error"]), np.sort(36 - network.values[network.mask]))
    assert set(seen) == {(6, 2)}
