"""The monitors' own history."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import ndimage, signal

import jaxdlm
from jaxdlm.models.stationary.gaps import estimation as history_fit
from jaxdlm.models.stationary.gaps.autoregression import Filler, slow_part
from jaxdlm.statespace.autoregression import Gaps, VectorAutoregression
from tests import reference


@pytest.mark.parametrize("seed", range(4))
def test_gaps_have_the_brute_force_conditional_distribution(seed):
    rng, hours, sites, lags = np.random.default_rng(seed), 12, 3, 1 + seed % 3
    roots = rng.normal(size=(2, sites, 2 * sites))
    model = VectorAutoregression(
        rng.normal(0, 0.3, (2, lags * sites, sites)), roots @ roots.mT, rng.uniform(0.1, 2, (2, hours))
    )
    values = np.vstack([np.zeros((lags, sites)), rng.normal(size=(hours, sites))])
    values[lags:][rng.uniform(size=(hours, sites)) < 0.3] = values[[lags, -1, -2]] = np.nan

    # The density's precision, from the shocks of unit vectors.
    units, precision = np.eye(values.size).reshape(-1, *values.shape), 0
    for coefficients, own, weights in zip(*model, strict=True):
        for hour, weight in enumerate(weights):
            shocks = units[:, hour + lags] - units[:, hour : hour + lags].reshape(len(units), -1) @ coefficients
            precision = precision + weight * shocks @ own @ shocks.T
    missing = np.isnan(values).ravel()
    cov = np.linalg.inv(precision[np.ix_(missing, missing)])
    mean = -cov @ precision[np.ix_(missing, ~missing)] @ values.ravel()[~missing]

    gaps = Gaps(model, values)
    root = gaps.errors(np.eye(missing.sum()))
    np.testing.assert_allclose(gaps.completed.ravel()[missing], mean, atol=1e-9)
    np.testing.assert_allclose(root.T @ root, cov, atol=1e-9)
    np.testing.assert_array_equal(gaps.completed.ravel()[~missing], values.ravel()[~missing])


def test_a_monitor_that_follows_a_distant_one_an_hour_later_is_filled_from_it_with_honest_errors():
    """The coverage of 240 independent cells has a standard deviation of 0.014. Hidden hours are 4 or more apart."""
    rng, sites = np.random.default_rng(0), reference.planar_sites(6)
    distances = reference.distances(sites)
    values = signal.lfilter([1], [1, -0.5], rng.normal(size=(1200, 6)), axis=0)
    values[1:, 0] = values[:-1, distances[0].argmax()] + rng.normal(0, 0.3, 1199)
    given = values.copy()
    given[2::5, 0] = np.nan
    found = history_fit.learn(
        given, np.arange(1200) % 24, history_fit.SeriesLayout(distances, np.zeros(len(distances), int))
    )
    filler = Filler(found, given)
    errors = (values - filler.mean)[2::5, 0]
    assert errors.std() < 0.45 < 1.1 < values[:, 0].std()
    assert np.mean(np.abs(errors) < np.quantile(np.abs(filler.errors(400, rng)), 0.95, axis=0)) > 0.95 - 4 * 0.014
    assert filler.errors(400, rng).std() < 1.5 * errors.std()


def test_a_run_fills_from_the_history_wherever_it_predicts_at_a_monitor(tmp_path):
    """Site 0 repeats site 3 an hour later, which no kernel can know. Without that, the error would be about 5."""
    values = 50 + 5 * signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(720, 4)), axis=0)
    values[1:, 0] = values[:-1, 3] + np.random.default_rng(1).normal(size=719)
    network = jaxdlm.Network(values.copy(), "2020-06-01", reference.planar_sites(4))
    network.values[2::5, 0] = np.nan
    jaxdlm.fit(network, fix=reference.PLAIN_VALUES | {"monitor_history": 1}, check=False).save(tmp_path / "run.nc")
    run = jaxdlm.load(tmp_path / "run.nc")
    filled = run.fill(samples=45)
    means = filled["mean"].to_numpy().reshape(4, -1).T
    assert (means - values)[2::5, 0].std() < 2.5
    np.testing.assert_array_equal(means[network.mask], values[network.mask])
    np.testing.assert_allclose(run.sample(samples=45).mean("sample"), means)
    np.testing.assert_allclose(run.predict(network.sites[:1], samples=45)["mean"], means[:, 0])


def test_the_slow_part_is_the_running_mean_and_daily_cycle():
    hours, values = np.arange(2000)[:, None], np.random.default_rng(0).normal(size=(2000, 2))
    smooth = partial(ndimage.gaussian_filter1d, axis=0, mode="constant", truncate=6)
    turns = [np.exp(2j * np.pi * harmonic * hours / 24) for harmonic in (1, 2, 3)]
    expected = smooth(values, 48) + sum(2 * (smooth(values * turn, 96) / turn).real for turn in turns)
    np.testing.assert_allclose(slow_part(values), expected, atol=1e-4)


@pytest.mark.few_points
@pytest.mark.parametrize("outage", [slice(0, 360), slice(360, 720), slice(720, 1080)], ids=["start", "middle", "end"])
def test_a_long_outage_has_the_main_models_level_whatever_the_readings_at_its_edges(outage):
    """Those are 25 too high. A point beside the monitor agrees with it, draw by draw."""
    rng, sites = np.random.default_rng(0), reference.planar_sites(4)
    values = 50 + 3 * signal.lfilter([1], [1, -0.5], rng.normal(size=(1080, 4)), axis=0)
    network = jaxdlm.Network(values.copy(), "2020-06-01", sites)
    network.values[[outage.start - 1, outage.stop % 1080], 0] += 25
    network.values[outage, 0] = np.nan
    run = jaxdlm.fit(network, fix=reference.PLAIN_VALUES | {"monitor_history": 1}, check=False)
    places = (sites.iloc[[0, 0]] + np.array([[0, 0], [0.02, 0]])).set_axis(["monitor", "beside"])
    at, beside = run.sample(places, samples=100)[:, outage].mean("time").values.T
    assert "moved together" in " ".join(run.notes)
    assert at.mean() == pytest.approx(values[outage, 0].mean(), abs=1.5)
    assert abs(at.mean() - beside.mean()) < 0.5 * beside.std() and np.corrcoef(at, beside)[0, 1] > 0.5


@pytest.mark.study
@pytest.mark.optimised
@pytest.mark.parametrize("closed", ["2013-08-12", "2013-08-13"])
def test_a_real_monitor_that_closes_is_filled_with_honest_errors(real_data, closed):
    city = real_data / "networks" / "chicago-2013"
    network = jaxdlm.read(city / "observations.csv.gz", sites=city / "sites.csv")
    hidden = (network.times >= closed)[:, None] & (network.sites.index == "17-031-0076") & network.mask
    run = jaxdlm.fit(replace(network, values=np.where(hidden, np.nan, network.values)), check=False)
    draws, truth = run.sample().values[:, hidden], network.values[hidden]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.92
    assert abs(draws.mean() - truth.mean()) < min(2 * draws.mean(axis=1).std(), 3)


def test_another_pollutant_at_the_site_fills_its_gaps_and_is_needed_nowhere_else(tmp_path):
    """Each site's own changes are its NO2's, with the opposite sign. Without those, the error would be about 5."""
    rng, sites = np.random.default_rng(0), reference.planar_sites(4)
    own = 5 * signal.lfilter([1], [1, -0.5], rng.normal(size=(720, 4)), axis=0)
    values, hidden = 50 + own + rng.normal(size=own.shape), np.arange(720) % 48 < 6
    network = jaxdlm.Network(values.copy(), "2020-06-01", sites)
    network.values[hidden, 0] = np.nan
    no2 = jaxdlm.Network(np.vstack([own[:5], 40 - own])[:, 2::-1], "2020-05-31T19:00", sites[2::-1], pollutant="no2")
    options = {"fix": reference.PLAIN_VALUES | {"monitor_history": 1}, "check": False}
    jaxdlm.fit(network, with_pollutants=[no2], **options).save(tmp_path / "run.nc")
    run = jaxdlm.load(tmp_path / "run.nc")
    assert "and with no2 at 3 sites" in " ".join(run.notes)
    filled = run.fill(samples=100)[:720][hidden]
    assert (filled["mean"] - values[hidden, 0]).std() < 2.5
    assert np.mean((filled["q0.025"] < values[hidden, 0]) & (values[hidden, 0] < filled["q0.975"])) > 0.85
    short = jaxdlm.fit(network.select(hours=slice(100)), with_pollutants=no2, **options)
    assert "No use could be made of no2" in " ".join(short.notes)
    for other, cause in (("no2", "as a network"), (network, "is the pollutant that is fitted")):
        with pytest.raises(jaxdlm.InputError, match=cause):
            jaxdlm.fit(network, with_pollutants=other)
    with pytest.raises(jaxdlm.InputError, match="No reading of no2 is at one of the sites"):
        jaxdlm.fit(network, with_pollutants=no2.select(hours=slice(3)))


def test_short_series_and_sparse_monitors_are_left_to_the_kernel():
    values = np.zeros((24 * 60, 10))
    values[300:, 4] = np.nan
    assert history_fit.well_known(values, 10).tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert (
        len(history_fit.well_known(values[: 24 * 20], 10))
        == len(history_fit.well_known(np.zeros((24 * 60, 40)), 40))
        == 0
    )
