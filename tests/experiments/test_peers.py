"""The other methods and their scoring, on cases whose answers are known."""

import numpy as np
import pandas as pd

from experiments.accuracy.peers import methods, scores
from tests.report import runs


def test_voronoi_weights_leave_out_a_site_that_others_hide():
    sites = np.array([[1.0, 0], [0, 2], [-1, 0], [0, -2], [9, 0]])
    np.testing.assert_allclose(methods.voronoi_weights(sites, np.zeros(2)), [0.4, 0.1, 0.4, 0.1, 0])
    np.testing.assert_allclose(methods.voronoi_weights(sites[:1], np.zeros(2)), [1])


def test_evna_scales_the_model_by_the_neighbours_ratios():
    """The ratios are 2 and 7, at 1 and 2 km, so their mean is 3. On the second day no monitor reports."""
    readings, modelled = np.array([[8.0, 14], [np.nan, np.nan]]), (np.array([[4.0, 2], [1, 1]]), np.array([[5.0], [6]]))
    task = methods.Task(readings**0.5, np.array([[1.0, 0], [0, 2]]), np.zeros((1, 2)), np.zeros(2), modelled)
    np.testing.assert_allclose(methods.evna(task).mean ** 2, [[15], [6]])
    np.testing.assert_allclose(methods.evna(task, additive=True).mean ** 2, [[5 + 0.8 * 4 + 0.2 * 12], [6]])


def test_a_peer_is_scored_on_every_reading_and_never_sees_the_held_sites():
    network, seen = runs.network(8, hours=48), []

    def constant(task):
        seen.append((task.values.shape[1], len(task.places)))
        return methods.Prediction(*np.multiply.outer([6.0, 0], np.ones((len(task.values), len(task.places)))))

    hourly = pd.concat(scores.cells_of(network, constant)).query("task == 'hourly'")
    np.testing.assert_allclose(np.sort(hourly["error"]), np.sort(36 - network.values[network.mask]))
    assert set(seen) == {(6, 2)}
