"""Grids and regions as files and commands. The paper's model compiles fastest, and nothing here depends on it."""

import json
from dataclasses import replace

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from compliance_checker.base import BaseCheck
from compliance_checker.suite import CheckSuite
from typer.testing import CliRunner

import jaxdlm
from jaxdlm import InputError
from jaxdlm.cli import predict, terminal
from jaxdlm.cli.app import app
from jaxdlm.geo.opening import open_raster
from jaxdlm.models.registry import EXAMPLES
from jaxdlm.prediction import regions
from jaxdlm.prediction.metrics import METRICS
from tests import reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The ioos_sos checker:DeprecationWarning")]
SITES = pd.DataFrame({"latitude": [41.7, 41.9, 42.1], "longitude": [-87.7, -88.0, -87.8]}, ["s0", "s1", "s2"])
TRIANGLE = shapely.Polygon([(-88.1, 41.6), (-87.5, 41.6), (-88.1, 42.2)]) - shapely.box(-88.05, 41.65, -87.85, 41.8)
DAILY = {"metric": "mda8", "samples": 25}


@pytest.fixture(scope="module")
def run():
    network = replace(reference.small_network(24 * 3, 3, start="2021-06-01"), sites=SITES, utc_offset_hours=-6)
    return jaxdlm.fit(network, model="paper", fix=EXAMPLES["paper"], check=False)


def geojson(path, polygons):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shapely.geometry.mapping(polygon)}
        for name, polygon in polygons.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def passed(score):
    """The checker gives either a truth value, or points scored and points possible."""
    return score[0] == score[1] if isinstance(score, tuple) else bool(score)


def cf_errors(path, skipped=()):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, crashes = suite.run_all(dataset, ["cf:1.8"], skip_checks=list(skipped))["cf:1.8"]
    assert results and not crashes
    return [own for own in results if own.weight == BaseCheck.HIGH and not passed(own.value)]


@pytest.mark.parametrize(
    "where",
    [
        {"within": TRIANGLE},
        {"bbox": (-87.9, 41.6, -87.89, 42.2)},
        {"bbox": "-88.2,41.8,-87.4,41.81"},
        {"bbox": (-87.9, 41.8, -87.89, 41.81)},
    ],
    ids=["boundary", "column", "row", "cell"],
)
def test_gdal_places_every_cell_of_both_formats(run, tmp_path, where):
    options = DAILY | where | {"grid": 5, "exceed": 44}
    table = run.predict(**options)
    for name in ("map.tif", "map.nc"):
        run.predict(out=tmp_path / name, **options)
    assert len(list(tmp_path.iterdir())) == 7
    assert cf_errors(tmp_path / "map.nc") == []
    places = table.drop_duplicates("site")[["longitude", "latitude"]].to_numpy()
    for column in ("mean", "q0.975", "p_exceed"):
        tiff = tmp_path / f"map.{column}.tif".replace(".mean", "")
        for address in (tiff, f'NETCDF:"{tmp_path / "map.nc"}":{column}'):
            with rasterio.open(address) as file:
                assert (file.crs.to_epsg(), file.res[1]) == (4326, pytest.approx(5 / 111.195, rel=1e-4))
                np.testing.assert_allclose(np.ravel(list(file.sample(places))), table[column], rtol=1e-6)
                np.testing.assert_allclose(file.xy(*file.index(*places[-1])), places[-1], atol=1e-6)
                assert np.isfinite(file.read()).sum() == len(table)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.descriptions, file.units[0]) == (("2021-06-01", "2021-06-02"), "ppb")
        if "within" in where:
            assert shapely.contains_xy(TRIANGLE, places).all()
            assert len(places) * np.prod(file.res) == pytest.approx(TRIANGLE.area, rel=0.1)
    with xr.open_dataset(tmp_path / "map.nc") as file:
        assert list(file["time_bounds"][1].dt.day) == [2, 3]
        assert file["mean"].attrs["cell_methods"] == METRICS["mda8"].cell_method
    with h5netcdf.File(tmp_path / "map.nc", "a") as file:
        file.variables["latitude"].attrs["units"] = "furlongs"
    assert cf_errors(tmp_path / "map.nc") != []


def test_a_map_can_be_the_raster_of_another_run_on_either_clock(run, tmp_path):
    for name, utc in (("a.tif", False), ("b.tif", True), ("a.nc", False), ("b.nc", True)):
        run.predict(grid=5, samples=25, utc=utc, out=tmp_path / name)
        layers = open_raster(f"{tmp_path / name}{':mean' * name.endswith('.nc')}").layers
        np.testing.assert_array_equal(layers.weights(run.network.times, 1, -360).toarray(), np.eye(72))


def test_regions_keep_their_order_and_their_text_in_any_number_of_passes(run, tmp_path, monkeypatch):
    on_monitor = shapely.Point(-88.0, 41.9).buffer(1e-5)
    path = geojson(tmp_path / "a.geojson", {"=1+1": on_monitor, "<b>": TRIANGLE, "twin": on_monitor})
    options = DAILY | {"regions": path, "exceed": 38}
    table = run.predict(**options)
    shares = [f"share_{name}" for name in ("mean", "sd", "q0.025", "q0.5", "q0.975")]
    assert list(table) == ["time", "site", "mean", "sd", "q0.025", "q0.5", "q0.975", "p_exceed", *shares]
    assert list(table["site"][::2]) == ["=1+1", "<b>", "twin"]
    run.predict(out=tmp_path / "a.nc", **options)
    # That check subtracts neighbouring coordinates, and so cannot run on text ids.
    assert cf_errors(tmp_path / "a.nc", ["check_coordinate_variables_strict_monotonicity"]) == []
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert len(file.to_dataframe()) == len(table)
    monkeypatch.setattr(regions, "BYTES_IN_A_PASS", 1000)
    apart = run.predict(**options)
    pd.testing.assert_frame_equal(apart, table)
    assert table["mean"].std() > 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": 5, "regions": TRIANGLE}, "not both"),
        ({"grid": 5, "within": TRIANGLE, "bbox": "0,0,1,1"}, "not both"),
        ({"bbox": "0,0,1,1"}, "--bbox applies only to a grid"),
        ({"grid": 5, "weights": "people.tif"}, "--weights applies only to regions"),
        ({"grid": 5, "bbox": "1,2,3"}, "is not a box"),
        ({"grid": 5, "bbox": "41.6,-88,42,-87.5"}, "look swapped"),
        ({"grid": 500, "within": TRIANGLE.boundary.buffer(1e-4) - shapely.box(-87.9, 41.8, -87.7, 42)}, "finer --grid"),
        ({"regions": TRIANGLE, "out": "a.tif"}, "holds only a grid"),
        ({"grid": 5, "keep_samples": True, "out": "a.tif"}, "no room for --keep-samples"),
        ({"grid": 5, "rasters": {"height": "a.tif"}}, "no covariate 'height'"),
    ],
)
def test_impossible_requests_are_refused(run, arguments, message):
    with pytest.raises(InputError, match=message):
        run.predict(**arguments)


def test_the_commands_take_boundaries_and_never_write_over_one(run, tmp_path, monkeypatch):
    monkeypatch.setattr(terminal, "start_devices", lambda: None)
    monkeypatch.chdir(tmp_path)
    run.save("run.nc")
    geojson(tmp_path / "a.geojson", {"007": TRIANGLE})

    def command(flags):
        return CliRunner().invoke(app, f"predict run.nc --metric mda8 --samples 25 {flags}".split())

    assert "map.q0.975.tif" in command("--grid 5 --within a.geojson --out map.tif").output
    assert command("--regions a.geojson --region-id name --out a.csv").exit_code == 0
    np.testing.assert_allclose(pd.read_csv("a.csv")["mean"], run.predict(regions="a.geojson", **DAILY)["mean"])
    (tmp_path / "map.q0.00001.tif").touch()
    for flags, message in (
        ("--grid 5 --raster z=map.sd.tif:1 --out map.tif", "also an input"),
        ("--grid 5 --raster z=map.q0.00001.tif --quantiles 1e-5 --out map.tif", "also an input"),
        ("--grid 5 --raster map.tif --out b.tif", "must be NAME=FILE"),
    ):
        assert message in str(command(flags).exception)


def test_help_names_every_metric():
    assert tuple(METRICS) == predict.METRIC_NAMES
