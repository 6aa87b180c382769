import errno
import shutil
from dataclasses import replace
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdlm
from jaxdlm.models import MODELS
from jaxdlm.runs.storage import FORMAT_VERSION
from tests import reference

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = FIXTURES / "run-v1-stationary.nc"


def test_every_format_version_has_a_fixture():
    assert {path.name.split("-")[1] for path in FIXTURES.glob("run-*.nc")} == {
        f"v{k + 1}" for k in range(FORMAT_VERSION)
    }


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("run-*.nc")), ids=lambda path: path.stem)
def test_saved_runs_open_whole_and_keep_their_meaning(path):
    """Each fixture has beside it what it predicted when it was saved, from other draws."""
    run, then = jaxdlm.load(path), pd.read_csv(path.with_suffix(".csv"))
    with xr.open_datatree(path, decode_timedelta=True) as tree:
        xr.testing.assert_identical(run.posterior, tree["posterior"].to_dataset())
        np.testing.assert_array_equal(run.network.values, tree["observed_data/ozone"])
    now = run.predict(run.network.sites[:1].set_axis(["new"]) + 0.05, samples=1000, seed=1)
    assert (np.abs(now["mean"] - then["mean"]) < 0.2 * then["sd"]).all()
    assert (now["sd"] / then["sd"]).mean() == pytest.approx(1, abs=0.05)


def test_arviz_opens_a_run():
    opened, run = arviz.from_netcdf(SAVED), jaxdlm.load(SAVED)
    assert opened.posterior["range_km"].dims == ("chain", "draw")
    assert "acceptance_rate" in opened.sample_stats
    assert opened.observed_data["ozone"].shape == run.network.values.shape
    assert float(arviz.rhat(opened)["range_km"]) == pytest.approx(run.summary().loc["range_km", "r_hat"], abs=1e-3)


def test_a_run_comes_back_as_it_was_saved(tmp_path):
    network = reference.small_network()
    sites = network.sites.set_axis(["007", "=A1", "<i>é", "NA"]).assign(**{"m/s": [1.0, 2, 3, 4]})
    network = replace(
        network, sites=sites, covariates={"heat": network.values * 2}, utc_offset_hours=-5.5, notes=("a",)
    )
    run = jaxdlm.fit(network, fix=MODELS["stationary"].example | {"slope_m_s": 1, "slope_heat": 0}, seed=2**62)
    run.save(tmp_path / "run.nc")
    loaded = jaxdlm.load(tmp_path / "run.nc")
    assert (loaded.settings, loaded.notes, loaded.doubts) == (run.settings, run.notes, ())
    pd.testing.assert_frame_equal(loaded.network.to_frame(), network.to_frame())
    pd.testing.assert_frame_equal(loaded.network.sites, network.sites)
    assert (loaded.network.utc_offset_hours, loaded.network.notes) == (-5.5, ("a",))
    assert loaded.summary().empty


def test_files_that_are_not_whole_runs_get_a_clear_message(tmp_path):
    path = tmp_path / "run.nc"

    def refusal():
        with pytest.raises(jaxdlm.InputError) as caught:
            jaxdlm.load(path)
        return str(caught.value)

    assert "Cannot read" in refusal()
    for size in (0, 5, 100, SAVED.stat().st_size // 2, SAVED.stat().st_size - 1):
        path.write_bytes(SAVED.read_bytes()[:size])
        assert "truncated" in refusal()
    path.write_text("time,site,ozone\n")
    assert "not a jaxdlm run" in refusal()
    xr.Dataset({"ozone": ("x", [1.0])}).to_netcdf(path, engine="h5netcdf")
    assert "not a jaxdlm run" in refusal()
    shutil.copy(SAVED, path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    assert "version 99, from a newer jaxdlm" in refusal()


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "run.nc").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        jaxdlm.load(SAVED).save(tmp_path / "run.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("run.nc", "earlier")]


def test_a_run_given_in_place_of_readings_is_named_as_one():
    with pytest.raises(jaxdlm.InputError, match="is a fitted run"):
        jaxdlm.read(SAVED)
