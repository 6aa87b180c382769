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
from jaxdlm.models import windows
from jaxdlm.models.stationary.model import Stationary
from jaxdlm.runs.run import fitted_of
from tests import reference

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = FIXTURES / "run-v1-stationary.nc"
pytestmark = pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")


def test_a_run_predicts_from_what_it_stored_and_derives_nothing_anew(tmp_path, monkeypatch):
    network = reference.small_network()
    network.values[30, 2] = 900
    jaxdlm.fit(network, fix=reference.PLAIN_VALUES | {"screening": 1}, check=False).save(tmp_path / "run.nc")
    for name in ("begin", "learn", "rederived"):
        monkeypatch.setattr(Stationary, name, None)
    monkeypatch.setattr(windows, "screen", None)
    run = jaxdlm.load(tmp_path / "run.nc")
    (window,) = fitted_of(run).windows
    assert window.preparation.set_aside.sum() == (run.network.mask & ~window.network.mask).sum() > 0


def test_gaps_in_a_covariate_keep_the_stand_ins_that_the_fit_used(tmp_path):
    network = reference.small_network()
    heat = np.where(
        np.random.default_rng(0).uniform(size=network.values.shape) < 0.1, np.nan, 20 + np.nan_to_num(network.values)
    )
    network = replace(network, covariates={"heat": heat})
    fix = reference.plain_values(network)
    run = jaxdlm.fit(network, fix=fix, check=False)
    assert any("'heat' lacks" in note for note in run.notes)
    run.save(tmp_path / "run.nc")
    loaded = jaxdlm.load(tmp_path / "run.nc")
    stand_ins = fitted_of(loaded).windows[0].network.covariates["heat"]
    assert np.isnan(loaded.network.covariates["heat"]).any() and np.isfinite(stand_ins).all()
    np.testing.assert_array_equal(stand_ins, fitted_of(run).windows[0].network.covariates["heat"])


def test_new_files_follow_arvizs_schema_and_have_utc_times(tmp_path):
    run = jaxdlm.load(FIXTURES / "run-v1-stationary-covariates-windows.nc")
    run.save(tmp_path / "run.nc")
    opened = arviz.from_netcdf(tmp_path / "run.nc")
    assert opened.posterior.attrs["inference_library"] == "jaxdlm" and "created_at" in opened.sample_stats.attrs
    with pytest.raises(TypeError, match="log.likelihood"):
        arviz.loo(opened)
    xr.testing.assert_identical(jaxdlm.load(tmp_path / "run.nc").sample_stats, run.sample_stats)
    assert "log_likelihood" in run.sample_stats
    assert (opened.observed_data["time_utc"] - opened.observed_data["time"] == np.timedelta64(5, "h")).all()


def test_arviz_opens_a_run():
    opened, run = arviz.from_netcdf(SAVED), jaxdlm.load(SAVED)
    assert opened.posterior["range_km"].dims == ("chain", "draw")
    assert "acceptance_rate" in opened.sample_stats
    assert opened.observed_data["ozone"].shape == run.network.values.shape
    assert float(arviz.rhat(opened)["range_km"]) == pytest.approx(run.summary().loc["range_km", "r_hat"], abs=1e-3)


def test_a_run_comes_back_as_it_was_saved(tmp_path):
    network = reference.small_network()
    sites = network.sites.set_axis(["007", "=A1", "<i>é", "NA"]).assign(**{"m/s": [1.0, 2, 3, 4]})
    sites.insert(2, "kind", pd.Categorical(["13", "=B2", "13", "park"]))
    network = replace(
        network,
        sites=sites,
        covariates={"heat": network.values * 2},
        utc_offset_hours=-5.5,
        notes=("a",),
        original_units="ppm",
    )
    run = jaxdlm.fit(network, fix=reference.plain_values(network) | {"slope_m_s": 1}, seed=2**62, check=False)
    run.save(tmp_path / "run.nc")
    loaded = jaxdlm.load(tmp_path / "run.nc")
    assert (loaded.settings, loaded.notes, loaded.doubts) == (run.settings, run.notes, ())
    pd.testing.assert_frame_equal(loaded.network.to_frame(), network.to_frame())
    pd.testing.assert_frame_equal(loaded.network.sites, network.sites)
    assert (loaded.network.utc_offset_hours, loaded.network.notes, loaded.network.original_units) == (
        -5.5,
        ("a",),
        "ppm",
    )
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


@pytest.mark.parametrize("name", ["run-v2-daily.nc", "run-v3-stationary.nc"])
def test_a_file_that_is_saved_now_is_refused_by_name_if_any_block_or_byte_is_damaged(name, tmp_path, monkeypatch):
    jaxdlm.load(FIXTURES / name).save(path := tmp_path / "run.nc")
    monkeypatch.setattr(xr, "open_datatree", lambda *_, **__: pytest.fail("HDF5 can hang on a damaged file"))
    whole, rng = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0)
    bytes_ = [slice(at, at + 1) for at in (*rng.integers(8, len(whole), 20), path.read_bytes().index(b"jaxdlm sha256"))]
    for part in (*(slice(first, first + 4096) for first in range(0, len(whole), 4096)), *bytes_):
        damaged = whole.copy()
        damaged[part] = 0 if part.stop - part.start > 1 else damaged[part] ^ 1
        path.write_bytes(damaged.tobytes())
        if (damaged != whole).any():
            with pytest.raises(jaxdlm.InputError, match=r"run\.nc is truncated or damaged"):
                jaxdlm.load(path)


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
