import errno
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import arviz
import geopandas
import h5py
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import jaxdlm
from jaxdlm import core
from jaxdlm.models import windows
from jaxdlm.models.registry import EXAMPLES
from jaxdlm.runs.run import contents_of
from jaxdlm.runs.storage import FORMAT_VERSION
from tests import reference, released

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = FIXTURES / "run-v1-stationary.nc"
NEWEST = FIXTURES / "run-v2-stationary.nc"
pytestmark = pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")


def runs_with(suffix):
    return [path for path in sorted(FIXTURES.glob("run-*.nc")) if path.with_suffix(suffix).exists()]


def test_every_format_version_has_a_fixture():
    assert {path.name.split("-")[1] for path in FIXTURES.glob("run-*.nc")} == {
        f"v{k + 1}" for k in range(FORMAT_VERSION)
    }


@pytest.mark.parametrize("path", runs_with(".json"), ids=lambda path: path.stem)
def test_saved_runs_have_the_bases_and_the_likelihood_that_their_release_gave_them(path):
    """The JSON beside each run was written by the code that saved it. Bases are compared whatever their signs."""
    contents = contents_of(jaxdlm.load(path))
    restored = windows.restore(contents.network, contents.settings, contents.derived)
    pinned = json.loads(path.with_suffix(".json").read_text())
    for number, (problem, then) in enumerate(
        zip(contents.settings.kind.build(restored, contents.settings), pinned, strict=True)
    ):
        now = {
            "log_likelihood": core.log_likelihood(
                problem, {name: own[0, number] for name, own in contents.draws.items()}
            )
        }
        if "baseline" in then:
            derived, sites = restored[number].derived, len(contents.network.sites)
            shapes, patterns = (
                derived["shapes"].values,
                problem._patterns(problem.distances, problem.covariates.constant),
            )
            slow = np.asarray(patterns)[:sites, 1 : 1 + derived.sizes["pattern"]]
            now |= {
                "baseline": derived["baseline"],
                "shape_variances": np.sum(shapes**2, axis=1),
                "shape_covariances_with_midnight": shapes @ shapes[0],
                "activity": derived["activity"][: derived.sizes["reading_hour"]],
                "slow_covariance": (slow @ slow.T).ravel(),
            }
        for name, value in then.items():
            np.testing.assert_allclose(now[name], value, rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("path", runs_with(".csv"), ids=lambda path: path.stem)
def test_saved_runs_open_whole_and_predict_as_they_did(path, tmp_path):
    """Each fixture has beside it what it predicted when it was saved, from other draws. So has a copy saved now."""
    run, then = jaxdlm.load(path), pd.read_csv(path.with_suffix(".csv"))
    with xr.open_datatree(path, decode_timedelta=True) as tree:
        xr.testing.assert_identical(run.posterior, tree["posterior"].to_dataset().drop_attrs(deep=False))
        np.testing.assert_array_equal(run.network.values, tree["observed_data/ozone"])
    point, table = run.network.sites[:1].set_axis(["new"]), None
    point[point.select_dtypes("number").columns] += 0.05
    if run.network.covariates:
        heat = np.nan_to_num(run.network.covariates["heat"][:, 0], nan=22.0)
        table = pd.DataFrame({"time": run.network.times, "site": "new", "heat": heat})
    now = run.predict(point, covariates=table, samples=1000, seed=1)
    assert (np.abs(now["mean"] - then["mean"]) < 0.2 * then["sd"]).all()
    assert (now["sd"] / then["sd"]).mean() == pytest.approx(1, abs=0.05)
    run.save(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(
        jaxdlm.load(tmp_path / "again.nc").predict(point, covariates=table, samples=1000, seed=1), now
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.two_devices] * ("daily" in path.name))
        for path in runs_with(".answers.csv")
    ],
    ids=lambda path: path.stem,
)
def test_saved_runs_give_the_numbers_of_their_release_at_points_over_a_region_in_gaps_and_ahead(path):
    """From format 3 on, gaps are drawn by iterations whose rounding depends on the compiler."""
    then = pd.read_csv(path.with_suffix(".answers.csv"), parse_dates=["time"])
    tolerance = {"rtol": 1e-4} if "v2" in path.name else {"atol": 0.15 * then["sd"].median()}
    pd.testing.assert_frame_equal(released.answers(jaxdlm.load(path)), then, check_dtype=False, **tolerance)


@pytest.mark.slow
def test_the_earlier_model_is_imported_only_for_a_file_that_holds_it():
    script = f"""
import sys, jaxdlm
jaxdlm.fit, jaxdlm.validate, jaxdlm.core, jaxdlm.report
for name in ("run-v3-stationary.nc", "run-v2-daily.nc"):
    jaxdlm.load({str(FIXTURES)!r} + "/" + name)
    print("jaxdlm.legacy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "True"]


def test_a_run_predicts_from_what_it_stored_and_derives_nothing_anew(monkeypatch):
    run = jaxdlm.load(NEWEST)
    for name in ("begin", "learn", "rederived"):
        monkeypatch.setattr(type(run.settings.kind), name, None)
    monkeypatch.setattr(windows, "screen", None)
    (window,) = windows.restore(run.network, run.settings, contents_of(run).derived)
    assert window.derived["set_aside"].sum() == (run.network.mask & ~window.network.mask).sum() > 0
    assert np.isnan(run.network.covariates["heat"]).any() and np.isfinite(window.network.covariates["heat"]).all()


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
        network, sites=sites, covariates={"heat": network.values * 2}, utc_offset_hours=-5.5, notes=("a",)
    )
    run = jaxdlm.fit(network, fix=EXAMPLES["stationary"] | {"slope_m_s": 1, "slope_heat": 0}, seed=2**62, check=False)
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


def test_a_run_given_in_place_of_readings_is_named_as_one():
    with pytest.raises(jaxdlm.InputError, match="is a fitted run"):
        jaxdlm.read(SAVED)


def test_an_old_run_warns_that_its_regional_means_are_low_and_limits_joint_regions():
    run, box = jaxdlm.load(FIXTURES / "run-v2-daily.nc"), shapely.box(-85.1, 39.9, -84.9, 40.1)
    with pytest.warns(jaxdlm.JaxdlmWarning, match="regional means leave out .* too low"):
        run.predict(regions=box, samples=50)
    with pytest.raises(jaxdlm.InputError, match="at most 4,096 regions jointly"):
        run.sample(regions=geopandas.GeoSeries([box] * 4097, crs=4326))
