import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import jaxdlm
from jaxdlm.cli import terminal
from jaxdlm.cli.app import app
from jaxdlm.models.registry import EXAMPLES
from tests import reference

NETWORK = reference.small_network(24 * 3, 3, start="2021-06-01")
CHICAGO = pd.DataFrame({"latitude": [41.7, 41.9, 42.1], "longitude": [-87.7, -88.0, -87.8]}, NETWORK.sites.index)


def fitted(**changes):
    return jaxdlm.fit(replace(NETWORK, **changes), model="paper", fix=EXAMPLES["paper"], check=False)


@pytest.mark.parametrize(("metric", "second"), [("hourly", "2021-05-31T19:30"), ("mda8", "2021-06-01T18:30")])
@pytest.mark.slow
def test_utc_changes_only_the_labels_and_a_day_stays_local(tmp_path, metric, second):
    run, options = fitted(utc_offset_hours=5.5), {"metric": metric, "samples": 4}
    local, table = run.fill(**options), run.fill(utc=True, **options)
    assert list(table["time"][:2]) == [pd.Timestamp("2021-05-31T18:30Z"), pd.Timestamp(f"{second}Z")]
    pd.testing.assert_frame_equal(table.drop(columns="time"), local.drop(columns="time"))
    for suffix in ("csv", "csv.gz", "parquet", "nc"):
        run.predict(utc=True, out=tmp_path / f"utc.{suffix}", **options)
    for suffix in ("csv", "csv.gz"):
        assert pd.read_csv(tmp_path / f"utc.{suffix}")["time"][1] == f"{second}Z"
    assert list(pd.read_parquet(tmp_path / "utc.parquet")["time"]) == list(table["time"])

    run.predict(out=tmp_path / "local.nc", **options)
    utc_file, local_file = (xr.load_dataset(tmp_path / f"{name}.nc")["mean"] for name in ("utc", "local"))
    draws = run.sample(utc=True, **options)
    for times in (utc_file["time"], local_file["time_utc"], draws["time"]):
        np.testing.assert_array_equal(times, table["time"].dt.tz_localize(None).unique())
    for times in (utc_file["time_local"], local_file["time"], draws["time_local"]):
        np.testing.assert_array_equal(times, local["time"].unique())


def test_an_offset_from_the_sites_is_standard_time_and_is_never_silent(tmp_path, monkeypatch):
    run = fitted(sites=CHICAGO)
    with pytest.warns(jaxdlm.JaxdlmWarning, match="taken to be in UTC-6"):
        assert run.fill(utc=True, samples=4)["time"][0] == pd.Timestamp("2021-06-01T06:00Z")
    run.save(tmp_path / "run.nc")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(terminal, "start_devices", lambda: None)
    result = CliRunner().invoke(app, "predict run.nc --grid 30 --samples 4 --out grid.nc", catch_exceptions=False)
    times = xr.load_dataset("grid.nc")["mean"]["time_utc"]
    assert times[0] == np.datetime64("2021-06-01T06:00")
    assert "taken to be in UTC-6" in times.attrs["comment"] and "taken to be in UTC-6" in result.stderr
    with pytest.warns(jaxdlm.JaxdlmWarning):
        CliRunner().invoke(app, "fill run.nc --utc --samples 4 --out filled.csv", catch_exceptions=False)
    assert pd.read_csv("filled.csv")["time"][0] == "2021-06-01T06:00Z"


@pytest.mark.parametrize("hours", [0, -5])
def test_a_stated_offset_overrules_the_sites(hours):
    with warnings.catch_warnings(action="error", category=jaxdlm.JaxdlmWarning):
        table = fitted(sites=CHICAGO, utc_offset_hours=hours).fill(utc=True, samples=4)
    assert table["time"][0] == pd.Timestamp("2021-06-01T00:00Z") - pd.Timedelta(hours=hours)


@pytest.mark.parametrize(
    ("sites", "cause"),
    [(NETWORK.sites, "no longitude"), (CHICAGO.assign(longitude=[-87.7, -88.0, -84.0]), r"differ \(UTC-6, UTC-5\)")],
)
def test_without_an_offset_utc_is_refused_and_no_file_claims_it(tmp_path, sites, cause):
    run = fitted(sites=sites)
    for method in (run.predict, run.fill, run.sample):
        with pytest.raises(jaxdlm.InputError, match=f"{cause}.*--timezone"):
            method(utc=True)
    run.fill(samples=4, out=tmp_path / "local.nc")
    file = xr.load_dataset(tmp_path / "local.nc")
    assert "time_utc" not in file and "not UTC" in file["time"].attrs["comment"]
