import json
from dataclasses import replace
from pathlib import Path

import gstools
import numpy as np
import pandas as pd
import pytest

import jaxdlm
from jaxdlm.assessment import baselines
from jaxdlm.assessment.kriging import fit_variogram
from jaxdlm.assessment.scores import aggregate
from jaxdlm.assessment.validation import sites
from jaxdlm.assessment.validation.result import best_baseline
from jaxdlm.cli.scores import ratios
from jaxdlm.dlm.design import Columns
from tests import reference
from tests.prediction.test_metrics import us_by_the_rule

FIXTURES = Path(__file__).parents[2] / "fixtures"
PLAIN = reference.small_network(24 * 5, 9, start="2021-06-01T05:00")
HEIGHTS = np.random.default_rng(0).uniform(0, 900, 9)
HILLY = replace(PLAIN, values=PLAIN.values + HEIGHTS / 30, sites=PLAIN.sites.assign(height=HEIGHTS))


def split(network):
    return network.select(network.sites.index[:-1]), network.select(network.sites.index[-1:])


def test_mda8_baselines_krige_each_days_observed_mda8():
    training, held = split(HILLY)
    days, xy = HILLY.times.normalize().unique()[:4], HILLY.sites[["x_km", "y_km"]].to_numpy().T
    series = [pd.Series(column, HILLY.times) for column in training.values.T]
    daily = np.sqrt([[us_by_the_rule(one, day) for one in series] for day in HILLY.times.normalize().unique()])
    found = baselines.kriged_days(training, held, "sqrt")
    for method, drift in (("kriging", None), ("drift-kriging", HEIGHTS[None, :-1, None])):
        sill, range_km, nugget = fit_variogram(daily, reference.distances(PLAIN.sites[:-1]), drift)
        model = gstools.Exponential(dim=2, var=sill * (1 - nugget), len_scale=range_km, nugget=sill * nugget)
        for day in range(len(days)):
            seen = np.flatnonzero(np.isfinite(daily[day]))
            at_sites, at_point = (None, None) if drift is None else (HEIGHTS[seen], HEIGHTS[-1:])
            peer = gstools.Krige(model, xy[:, seen], daily[day, seen], ext_drift=at_sites, pseudo_inv=False)
            mean, sd = found[method]
            np.testing.assert_allclose([mean[day], sd[day] ** 2], peer(xy[:, -1:], ext_drift=at_point), rtol=1e-6)


def test_an_hourly_covariate_becomes_its_highest_eight_hour_mean():
    heat = np.random.default_rng(0).normal(0.3, 0.1, PLAIN.values.shape)
    heat[26:50, 0] = np.nan
    drift = baselines.daily_drift(replace(HILLY, covariates={"heat": heat}), Columns(("height",), (), ("heat",)))
    means = pd.DataFrame(heat, PLAIN.times)[::-1].rolling(8, min_periods=6).mean()[::-1].between_time("7:00", "23:00")
    np.testing.assert_allclose(drift[:5, :, 1], means.resample("D").max())
    assert np.isnan(drift[1, 0, 1]) and (drift[..., 0] == HEIGHTS).all()


def test_baselines_never_see_the_held_readings_and_draw_whole_mda8(monkeypatch):
    monkeypatch.setattr(sites, "scored", lambda task, method, draws, *_: ((task, method), draws))
    training, held = split(HILLY)
    draws, other = (
        dict(sites._score_baselines(training, own, "sqrt", 50, 0))
        for own in (held, replace(held, values=0 * held.values))
    )
    assert list(draws) == [(task, method) for task in ("hourly", "mda8") for method in ("kriging", "drift-kriging")]
    for (task, method), own in draws.items():
        np.testing.assert_array_equal(own, other[task, method])
        assert (own == own.round()).all() == (task == "mda8")


def test_a_constant_field_gives_its_own_mda8_without_the_bias_of_a_second_truncation():
    training, held = split(replace(PLAIN, values=np.full(PLAIN.values.shape, 50.0)))
    cells = pd.concat(sites._score_baselines(training, held, "sqrt", 50, 0)).query("task == 'mda8'")
    assert len(cells) == 5 and (cells["error"] == 0).all()


@pytest.mark.parametrize(("name", "crps"), [("chicago-2013", 2.99), ("denver-2022", 2.32)])
@pytest.mark.study
@pytest.mark.slow
def test_mda8_kriging_scores_as_a_separate_implementation_did(real_data, name, crps):
    """The figures have two decimals, and 1% is over eight times the Monte Carlo error of either."""
    folder = real_data / "networks" / name
    network = jaxdlm.read(folder / "observations.csv.gz", sites=folder / "sites.csv")
    folds = [(network.sites.index.drop(held), held) for held in sites.split_sites(network, 4, None)]
    cells = [part for fold in folds for part in sites._score_baselines(*map(network.select, fold), "sqrt", 1000, 0)]
    assert aggregate(pd.concat(cells), ["task"]).set_index("task")["crps"]["mda8"] == pytest.approx(crps, rel=0.01)


@pytest.mark.parametrize("version", [1, 2])
def test_saved_scores_open_whole_and_keep_their_version(version, tmp_path):
    path = FIXTURES / f"scores-v{version}.json"
    scores = jaxdlm.Validation.load(path)
    scores.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    assert (scores.format_version, best_baseline(scores, "mda8") is None) == (version, version == 1)


def test_the_command_gives_a_ratio_for_each_kind_of_kriging():
    crps = {("hourly", "model"): 3, ("hourly", "kriging"): 4, ("hourly", "drift-kriging"): 2}
    crps |= {("gaps", "model"): 1, ("gaps", "kriging"): 5, ("forecast", "model"): 1}
    lines = ["CRPS over kriging's: hourly 0.750, gaps 0.200", "CRPS over drift-kriging's: hourly 1.500"]
    assert list(ratios(pd.Series(crps))) == lines
