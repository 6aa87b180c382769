"""What an automatic fit leaves out of the parameters' likelihood."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxdlm
from jaxdlm import core
from jaxdlm.models import MODELS, problems
from jaxdlm.models.settings import resolve
from jaxdlm.models.stationary import thinning
from jaxdlm.runs import verdict
from jaxdlm.statespace.banded.gap_layout import crowded_hours
from tests import reference

VALUES = reference.STATIONARY_VALUES


def prepared(network, **options):
    settings = resolve(network, options | {"fix": {"monitor_history": 0}})
    return problems.derive(network, settings)[0], settings


def recorded(window, settings):
    return [problems.with_sizes(window, problems.thinned(window, settings))]


def share_used(window, settings):
    return verdict.thinning([recorded(window, settings)[0].derived], "hour")


@pytest.mark.parametrize("seed", range(20))
def test_the_hours_left_out_are_those_with_most_gaps_and_hold_few_readings(seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((500, rng.integers(20, 300))) > rng.uniform(0, 0.05) + 0.6 * (rng.random((500, 1)) < 0.02)
    left_out, gaps = crowded_hours(mask, 0.02), (~mask).sum(axis=1)
    assert 0 < mask[left_out].sum() <= 0.02 * mask.sum()
    assert gaps[left_out].min() > gaps[~left_out].max()
    assert not crowded_hours(mask, 0.0).any()


def test_only_an_automatic_fit_of_a_long_series_leaves_hours_out_and_it_says_so():
    network = reference.small_network(500, 20, gaps=False)
    network.values[100:110, 10:] = np.nan
    window, settings = prepared(network)
    thinned = problems.thinned(window, settings)
    assert np.flatnonzero(~thinned.network.mask.any(axis=1)).tolist() == list(range(100, 110))
    assert [problems.build([own], settings)[0].layout.widths for own in (window, thinned)] == [(4, 32), (4,)]
    notes = verdict.remarks(network, recorded(window, settings), settings)
    assert "from 99.0% of the readings, in 490 of the 500 hours" in notes[-2]
    assert notes[-1].startswith("Predictions use all the readings. ")
    for own, settings in (prepared(network, draws=100), prepared(network.select(hours=slice(384)))):
        assert share_used(own, settings) is None


def test_a_run_records_nothing_about_thinning_when_no_parameter_is_estimated():
    network = reference.small_network(500, 20, gaps=False)
    network.values[100:110, 10:] = np.nan
    window, settings = prepared(network)
    (problem,) = problems.build([window], settings)
    fixed = {name: float(prior.value(prior.centre())) for name, prior in problem.priors.items()}
    run = jaxdlm.fit(network, fix=fixed | {"monitor_history": 0}, check=False)
    assert not any("parameters are estimated from" in note for note in run.notes)


def test_a_year_is_thinned_to_whole_weeks_from_all_its_seasons():
    window, settings = prepared(reference.small_network(52 * 168, 3, gaps=False))
    weeks = problems.thinned(window, settings).network.mask.reshape(52, -1)
    assert (weeks.all(axis=1) == weeks.any(axis=1)).all()
    assert weeks[:, 0].sum() == 26 and set(weeks[:, 0].reshape(4, 13).sum(axis=1)) <= {6, 7}
    assert share_used(window, settings) == "50.0% of the readings, in 4,368 of the 8,736 hours"


def test_groups_of_sites_cover_the_network_and_keep_its_short_distances():
    sites = reference.planar_sites(1500)
    kept = thinning.spread_groups(sites, 256)
    apart = reference.distances(sites) + np.diag(np.full(1500, np.inf))
    assert len(set(kept)) == 256
    # A random sixth of the sites would be 2.4 times as far apart.
    assert np.median(apart[np.ix_(kept, kept)].min(axis=1)) < 1.25 * np.median(apart.min(axis=1))
    quarters = (sites.iloc[kept] > 40).value_counts(normalize=True)
    assert len(quarters) == 4 and quarters.between(0.18, 0.32).all()


@pytest.mark.slow
def test_the_likelihood_at_some_sites_is_the_marginal_of_the_whole_joint_normal():
    network, kept = reference.small_network(40, 7), np.array([0, 1, 3, 6])
    network.sites.iloc[1] = network.sites.iloc[0]
    window, settings = prepared(network)
    hours = network.times.hour.to_numpy()
    joint = reference.stationary_joint(window.derived, hours, network.sites, VALUES)
    expected = reference.log_density(*joint, np.where(np.isin(np.arange(7), kept), window.network.values, np.nan))
    (problem,) = problems.build([thinning.at_sites(window, kept)], settings, rounded=False)
    assert core.log_likelihood(problem, VALUES) == pytest.approx(expected, rel=1e-8)


def test_a_class_keeps_its_column_when_all_its_sites_are_left_out(monkeypatch):
    monkeypatch.setattr(thinning, "KEPT_SITES", 16)
    network = reference.small_network(48, 40)
    kind = pd.Series("town", network.sites.index).mask(np.arange(40) < 20, "field")
    kind.iloc[np.setdiff1d(np.arange(40), thinning.spread_groups(network.sites, 16))[0]] = "kerb"
    window, settings = prepared(replace(network, sites=network.sites.assign(kind=kind)))
    (problem,) = problems.build([problems.thinned(window, settings)], settings, rounded=False)
    assert problem.covariates.constant.shape == (16, 3)
    assert share_used(window, settings).partition(", ")[2].startswith("at 16 of the 40 sites")


@pytest.mark.slow
def test_a_national_network_takes_its_site_effects_from_the_joint_normal_of_some_days(monkeypatch):
    network = reference.small_network(72, 4, gaps=False)
    with monkeypatch.context() as at_the_fit:
        at_the_fit.setattr(thinning, "NATIONAL_SITES", 3)
        at_the_fit.setattr(thinning, "KEPT_DAYS", 2)
        window, settings = prepared(network)
        assert not problems.is_national([prepared(network, draws=100)[0].derived])
    (problem,) = MODELS["stationary"].for_anchors([window], problems.build([window], settings))
    seen = np.where(np.arange(72)[:, None] // 24 == 1, np.nan, window.network.values)
    joint = reference.stationary_joint(window.derived, network.times.hour.to_numpy(), network.sites, VALUES)
    assert core.log_likelihood(problem, VALUES) == pytest.approx(reference.log_density(*joint, seen), rel=1e-8)
    assert "only some of the days" in verdict.remarks(network, [window], settings)[-1]
