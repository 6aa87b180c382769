"""A run file as a source of readings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import jaxdlm
from jaxdlm.cli.app import app

FIXTURES = Path(__file__).parents[1] / "fixtures"
SENSORS, HISTORY, NEWEST = (
    FIXTURES / f"run-{name}.nc" for name in ("v3-sensors-covariates", "v3-history", "v4-refitted")
)


def saved_again(path, to, change=lambda tree: None):
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        change(tree.load())
        tree.attrs["history"] = "saved again"
        tree.to_netcdf(to, engine="h5netcdf")
    return to


@pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("run-*.nc")), ids=lambda path: path.stem)
def test_a_run_of_any_format_gives_its_readings_sites_and_covariates(path):
    read, stored = jaxdlm.read(path), jaxdlm.load(path).network
    pd.testing.assert_frame_equal(read.to_frame(), stored.to_frame())
    pd.testing.assert_frame_equal(read.sites, stored.sites)
    for name in ("step", "units", "utc_offset_hours", "rasters", "instrument", "reference", "original_units"):
        assert getattr(read, name) == getattr(stored, name)


def test_flags_select_from_a_run():
    whole = jaxdlm.read(SENSORS)
    first, second, third = whole.sites.index[:3]
    part = jaxdlm.read([SENSORS], start="2020-05-16", end="2020-05-17", only=[first, second, third], exclude=second)
    pd.testing.assert_frame_equal(part.to_frame(), whole.select([first, third], slice(24, 72)).to_frame())
    north = whole.sites["latitude"].median()
    assert list(jaxdlm.read(SENSORS, bbox=[-180, north, 180, 90]).sites.index) == list(
        whole.sites.index[whole.sites["latitude"] >= north]
    )


def test_another_pollutant_of_a_run_is_read_only_when_it_is_asked_for():
    assert not jaxdlm.read(HISTORY).companions and "--with" in " ".join(jaxdlm.read(HISTORY).notes)
    no2 = jaxdlm.read(HISTORY, pollutant="no2")
    np.testing.assert_array_equal(no2.values, jaxdlm.load(HISTORY).network.companions["no2"])
    assert no2.pollutant == "no2"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"units": "ppm"}, "Leave out --units"),
        ({"timezone": "UTC"}, "Leave out --timezone"),
        ({"sites": "sites.csv"}, "Leave out --sites"),
        ({"step": "day"}, "a value each hour"),
        ({"pollutant": "pm10"}, "holds ozone, no2, and no pm10"),
        ({"covariates": "height"}, "no covariate 'height'"),
        ({"only": "nowhere"}, "no site 'nowhere'"),
        ({"start": "2030-01-01"}, "None of the run's readings is left"),
    ],
)
def test_a_flag_that_cannot_apply_to_a_run_is_refused(options, cause):
    with pytest.raises(jaxdlm.InputError, match=cause):
        jaxdlm.read(HISTORY, **options)


def test_a_run_is_not_merged_with_other_files():
    with pytest.raises(jaxdlm.InputError, match="Add those to it with `update`"):
        jaxdlm.read([HISTORY, "more.csv"])


def test_a_run_that_xarray_saved_again_is_refused_by_load_and_gives_its_readings(tmp_path):
    path = saved_again(NEWEST, tmp_path / "again.nc")
    with pytest.raises(jaxdlm.InputError, match="saved it again.*recover its readings.*jaxdlm.read"):
        jaxdlm.load(path)
    recovered = jaxdlm.read(path)
    pd.testing.assert_frame_equal(recovered.to_frame(), jaxdlm.load(NEWEST).network.to_frame())
    assert not any("verified" in note for note in recovered.notes)
    with pytest.warns(jaxdlm.JaxdlmWarning, match="cannot be verified"):
        older = jaxdlm.read(saved_again(HISTORY, tmp_path / "older.nc"))
    np.testing.assert_array_equal(older.values, jaxdlm.load(HISTORY).network.values)


@pytest.mark.parametrize("name", ["observed_data/ozone", "constant_data/latitude"])
def test_changed_readings_or_sites_are_not_passed_off_as_the_runs(name, tmp_path):
    def zero(tree):
        tree[name].values[3] = 0

    with pytest.raises(jaxdlm.InputError, match="damaged, or another program changed them"):
        jaxdlm.read(saved_again(NEWEST, tmp_path / "changed.nc", zero))


def test_inspect_writes_a_runs_readings_as_a_table_that_reads_back(tmp_path):
    CliRunner().invoke(app, ["inspect", str(HISTORY), "--out", str(tmp_path / "tidy.csv")], catch_exceptions=False)
    back = jaxdlm.read(tmp_path / "tidy.csv")
    pd.testing.assert_frame_equal(back.to_frame(), jaxdlm.load(HISTORY).network.to_frame())
