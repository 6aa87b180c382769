"""The choice of sites, the scores and the descriptions, each against something independent."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial import ConvexHull
from statsmodels.tsa import stattools

from experiments.paper import assessing, describing
from experiments.paper.design import choose_design, distances_km
from jaxdlm import Network
from tests.reference import planar_sites, small_network


@pytest.mark.parametrize("seed", range(3))
def test_ungauged_sites_lie_inside_the_hull_whatever_the_order_of_the_sites(seed):
    network = small_network(2 * 168 + 30, 30, seed=seed)
    design = choose_design(network, seed)
    assert design.gauged.values.shape == (336, 10) and design.ungauged.values.shape == (336, 6)
    corners = design.gauged.sites.to_numpy()
    assert Path(corners[ConvexHull(corners).vertices]).contains_points(design.ungauged.sites.to_numpy()).all()
    assert choose_design(network.select(network.sites.index[::-1]), seed).sites().equals(design.sites())
    assert not choose_design(network, seed + 1).sites().equals(design.sites())


def test_unusable_sites_and_a_hull_with_no_inside_are_reported():
    network = small_network(168, 5)
    network.values[40:, 4] = np.nan
    design = choose_design(replace(network, sites=network.sites.assign(x_km=[0, 0, 9, 20, 30], y_km=0)), 0)
    assert set(design.sites()["site"]) == {"s0", "s2", "s3"}
    for cause in ("under 75%", "position of another", "outside the gauged sites' hull"):
        assert cause in " ".join(design.notes)


def test_distances_follow_the_great_circle():
    sites = pd.DataFrame({"latitude": [0.0, 90.0, 0.0], "longitude": [179.5, 0.0, -179.5]})
    assert_allclose(distances_km(sites[:1], sites)[0], np.radians([0, 90, 1]) * 6371.0088)


def test_few_draws_from_the_true_distribution_cover_as_stated():
    rng = np.random.default_rng(0)
    truth = Network(rng.normal(50, 2, (5040, 4)), "2020-01-01", planar_sites(4))
    truth.values[:168, 0] = np.nan
    readings = assessing.score_readings(rng.normal(50, 2, (39, 5040, 4)), truth)
    by_site = assessing.coverage(readings, ["site"])
    assert_allclose(by_site.groupby("level", sort=False)["coverage"].mean(), assessing.LEVELS, atol=0.012)
    assert assessing.scores(readings)["crps"] == pytest.approx(2 / np.sqrt(np.pi), rel=0.02)
    assert list(assessing.coverage(readings, ["week", "site"]).query("week == 1")["site"].unique()) == [
        "s1",
        "s2",
        "s3",
    ]


def test_autocorrelations_match_statsmodels():
    chain = lfilter([1], [1, -0.6, -0.2], np.random.default_rng(0).normal(size=500))
    found = describing.autocorrelations(chain[None])
    assert_allclose(found["acf"], stattools.acf(chain, nlags=30)[1:], atol=1e-10)
    assert_allclose(found["pacf"], stattools.pacf(chain, 30, "ywm")[1:], atol=1e-10)


def test_the_periodogram_shares_out_two_cycles():
    angle = np.arange(336)[:, None] * np.pi / 12
    network = Network(np.tile((6 + 2 * np.sin(angle) + np.cos(2 * angle)) ** 2, 2), "2020-01-01", planar_sites(2))
    assert_allclose(describing.periodogram(network).nlargest(2, "share"), [[24, 0.8], [12, 0.2]])
