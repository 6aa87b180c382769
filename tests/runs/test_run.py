from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdlm
from jaxdlm import InputError
from jaxdlm.geo.grids import make_grid
from jaxdlm.models.registry import EXAMPLES
from jaxdlm.prediction import predictor as predicting
from jaxdlm.prediction.metrics import METRICS, calendar
from jaxdlm.prediction.places import monitors_at
from tests import reference

pytestmark = pytest.mark.optimised
NETWORK = reference.small_network(24 * 4, 3, start="2021-06-01")
NETWORK.values[3, 1] = -1.5
NEW = pd.DataFrame({"x_km": [20.0, 45.0, 45.0], "y_km": [30.0, 50.0, 50.0]}, index=["=1+1", "<b>", "twin"])
POINTS = pd.concat([NEW, NETWORK.sites[1:2].set_axis(["roof"])])


@pytest.fixture(scope="module")
def run():
    """The paper's model compiles fastest, and nothing here depends on the model."""
    return jaxdlm.fit(NETWORK, model="paper", fix=EXAMPLES["paper"], window="2d", check=False)


def test_a_point_at_a_monitor_is_that_monitor_and_points_at_one_place_agree(run):
    table = run.predict(POINTS, exceed=36).set_index(["site", "time"])
    assert list(table) == ["mean", "sd", "q0.025", "q0.5", "q0.975", "p_exceed"]
    roof, seen = table.loc["roof"], NETWORK.mask[:, 1]
    for column in ("mean", "q0.025", "q0.975"):
        np.testing.assert_array_equal(roof[column][seen], NETWORK.values[seen, 1])
    np.testing.assert_array_equal(roof["sd"] == 0, seen)
    pd.testing.assert_frame_equal(table.loc["<b>"], table.loc["twin"])


def test_of_colocated_monitors_a_point_is_the_one_with_its_id_else_the_first():
    sites = pd.DataFrame({"latitude": [40.0, 41.0, 41.0], "longitude": -80.0}, index=["a", "b", "c"])
    points = pd.DataFrame({"latitude": [41.0, 41.0, 41.0003], "longitude": -80.0}, index=["c", "a", "b"])
    assert list(monitors_at(sites, points)) == [2, 1, -1]


def test_daily_metrics_are_those_of_the_hourly_draws_across_window_edges(run):
    hourly, daily = run.sample(POINTS), run.sample(POINTS, metric="mda8")
    assert list(daily["time"].dt.day) == [1, 2, 3]
    expected = [METRICS["mda8"].compute(draw, calendar(NETWORK.times, False))[:3] for draw in hourly.values]
    np.testing.assert_array_equal(daily, expected)
    table = run.predict(POINTS, metric="mda8", exceed=44, keep_samples=True)
    np.testing.assert_allclose(table["p_exceed"], (daily > 44).mean("sample").T.values.ravel())
    np.testing.assert_array_equal(table["sample7"], daily[7].T.values.ravel())


def test_fill_leaves_readings_alone_and_flags_the_rest(run):
    table = run.fill()
    filled, mean = (table.pivot(index="time", columns="site", values=name).to_numpy() for name in ("filled", "mean"))
    np.testing.assert_array_equal(filled, ~NETWORK.mask)
    np.testing.assert_array_equal(mean[NETWORK.mask], NETWORK.values[NETWORK.mask])
    pd.testing.assert_frame_equal(table.drop(columns="filled"), run.predict())


def test_a_forecast_covers_only_the_hours_ahead_and_widens_as_the_walks_go_on():
    """Each hour ahead, the level's walk adds τ² σ² to the variance."""
    fixed = EXAMPLES["paper"] | {"tau2_scale": 1.0, "tau2_24h": 1e-9, "tau2_12h": 1e-9}
    run = jaxdlm.fit(NETWORK, model="paper", transform="identity", fix=fixed, check=False)
    table = run.predict(ahead="4d", samples=2000).query("site == 's1'")
    assert list(table["time"]) == list(pd.date_range("2021-06-05", periods=96, freq="h"))
    growth = table["sd"].iloc[-24:].pow(2).mean() - table["sd"].iloc[:24].pow(2).mean()
    # The Monte Carlo error of that difference is about 4% of it, so a false alarm is rarer than 1 in 1,000.
    assert growth == pytest.approx(72 * 0.02 * fixed["sigma2"], rel=0.16)


def test_a_forecast_draws_on_the_last_whole_window_and_the_hours_after_it():
    network, options = (
        NETWORK.select(hours=slice(50)),
        {"model": "paper", "fix": EXAMPLES["paper"], "check": False},
    )
    windowed, whole = jaxdlm.fit(network, window="2d", **options), jaxdlm.fit(network, **options)
    pd.testing.assert_frame_equal(windowed.predict(ahead="6h"), whole.predict(ahead="6h"))


@pytest.mark.slow
def test_a_daily_run_keeps_its_step_and_forecasts_whole_days(tmp_path):
    daily = replace(NETWORK.select(hours=slice(30)), step="day")
    jaxdlm.fit(daily, fix=reference.plain_values(daily), check=False).save(tmp_path / "run.nc")
    run = jaxdlm.load(tmp_path / "run.nc")
    assert list(run.network.times) == list(daily.times)
    with pytest.raises(InputError, match="whole days"):
        run.predict(ahead="36h")


def test_files_hold_the_table_and_ids_stay_text(run, tmp_path):
    table = run.predict(POINTS, metric="mda8")
    for suffix in ("csv", "parquet", "nc"):
        assert run.predict(POINTS, metric="mda8", out=tmp_path / f"ozone.{suffix}") is None
    lines = (tmp_path / "ozone.csv").read_text().splitlines()
    assert lines[0] == "time,site,mean,sd,q0.025,q0.5,q0.975"
    assert lines[1].startswith("2021-06-01,'=1+1,")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "ozone.csv")["sd"], table["sd"])
    np.testing.assert_array_equal(pd.read_parquet(tmp_path / "ozone.parquet")["q0.5"], table["q0.5"])
    with xr.open_dataset(tmp_path / "ozone.nc") as file:
        assert (file.attrs["Conventions"], file["mean"].attrs["units"]) == ("CF-1.8", "ppb")
        assert list(file["site"].values) == list(POINTS.index)
        np.testing.assert_array_equal(file["time"], table["time"][:3])
        np.testing.assert_array_equal(file["mean"].T.values.ravel(), table["mean"])


def test_a_grid_streams_in_passes_that_agree_with_one_pass(run, tmp_path, monkeypatch):
    whole = run.predict(grid=9, metric="mda8", samples=10)
    monkeypatch.setattr(predicting, "BYTES_IN_A_PASS", 8 * 10 * 3 * 30)
    run.predict(grid=9, metric="mda8", samples=10, out=tmp_path / "grid.nc")
    with xr.open_dataset(tmp_path / "grid.nc") as file:
        assert file["mean"].dims == ("time", "y_km", "x_km")
        assert file["mean"][0].size > 21
        both = whole.merge(file.drop_dims("edge").to_dataframe().reset_index(), on=["time", "y_km", "x_km"])
    assert len(both) == len(whole)
    np.testing.assert_allclose(both[["mean_x", "sd_x"]], both[["mean_y", "sd_y"]])


def test_grid_cells_have_their_size_in_km():
    sites = pd.DataFrame({"latitude": [59.0, 61.0], "longitude": [10.0, 12.0]}, index=["a", "b"])
    axes = make_grid(sites, 11.12).axes
    np.testing.assert_allclose(np.diff(axes["latitude"]), 0.1, rtol=1e-3)
    np.testing.assert_allclose(np.diff(axes["longitude"]), 0.2, rtol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": NEW, "grid": 5}, "not both"),
        ({"grid": 0.01}, r"has [\d,]+ cells, past the limit"),
        ({"grid": -1}, "positive number of km"),
        ({"metric": "mda-8"}, "Did you mean mda8"),
        ({"metric": "fourth-highest"}, "96 hours are too few"),
        ({"quantiles": [2.5]}, "above 0 and below 1"),
        ({"samples": 0}, "samples must be"),
        ({"ahead": "48"}, "like 48h"),
        ({"ahead": "9999d"}, "past the limit"),
        ({"grid": 0.5, "keep_samples": True, "samples": 10**6}, "GB of memory"),
        ({"out": "ozone.xlsx"}, "Cannot tell a format"),
        ({"points": pd.DataFrame({"latitude": [40.0], "longitude": [-80.0]})}, "in the same form"),
    ],
)
def test_impossible_requests_are_refused(run, arguments, message):
    with pytest.raises(InputError, match=message):
        run.predict(**arguments)


def test_points_far_from_the_network_are_questioned():
    sites = pd.DataFrame(
        {"latitude": [41.0, 41.5, 42.0], "longitude": [-87.0, -88.0, -87.5]}, index=NETWORK.sites.index
    )
    run = jaxdlm.fit(replace(NETWORK, sites=sites), model="paper", fix=EXAMPLES["paper"], check=False)
    with pytest.raises(InputError, match="look swapped"):
        run.predict(pd.DataFrame({"latitude": [-87.4], "longitude": [41.6]}))
    with pytest.warns(jaxdlm.JaxdlmWarning, match="far outside"), pytest.raises(InputError, match="metric"):
        run.predict(pd.DataFrame({"latitude": [41.6], "longitude": [87.4]}), metric="none")


def test_a_threshold_that_looks_like_ppm_is_questioned(run):
    with pytest.warns(jaxdlm.JaxdlmWarning, match="0.07 is taken as ppb. If it is in ppm, give 70"):
        run.predict(POINTS, exceed=0.07)
