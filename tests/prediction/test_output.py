"""Files of predictions, written from made-up values."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from jaxdlm import Network
from jaxdlm.geo.grids import make_grid
from jaxdlm.prediction.metrics import metric_for
from jaxdlm.prediction.writers import output
from jaxdlm.prediction.writers.layout import Layout

SITES = pd.DataFrame({"latitude": [41.0, 41.5], "longitude": [-88.0, -87.5]}, ["a", "b"])
NETWORK = Network(np.ones((1461, 2)), "2021-01-01", SITES, step="day")
GRID = make_grid(SITES, 5)


def deliver(name, value, out=None):
    metric = metric_for(NETWORK, name)
    kept = metric.computable(NETWORK.times)
    times, ends = metric.starts(NETWORK.times)[kept], metric.ends(NETWORK.times)[kept]
    values = np.full((len(times), len(GRID.points)), float(value))
    layout = Layout(NETWORK, metric, times, ends, GRID.points, None, grid=GRID)
    return output.deliver(layout, [(slice(0, len(GRID.points)), {"mean": values, "sd": values})], out)


@pytest.mark.parametrize("setting", ["TIFF_USE_OVR", "USE_RRD"])
def test_a_geotiff_that_is_written_again_loses_its_old_overviews_and_statistics(tmp_path, setting):
    deliver("period-mean", 40, tmp_path / "map.tif")
    paths = sorted(tmp_path.iterdir())
    for path in paths:
        with rasterio.Env(**{setting: True}), rasterio.open(path, "r+") as file:
            file.build_overviews([2])
        with rasterio.open(path) as file:
            file.stats()
    assert len(list(tmp_path.iterdir())) == 6
    deliver("period-mean", 80, tmp_path / "map.tif")
    assert sorted(tmp_path.iterdir()) == paths
    for path in paths:
        with rasterio.open(path) as file:
            assert (file.read(1, out_shape=(3, 3)) == 80).all()


def test_other_files_stay_and_so_do_those_of_a_write_that_fails(tmp_path):
    for name in ("map.aux", "map.tif.xml", "map.nc.aux.xml"):
        (tmp_path / name).write_text("kept")
    deliver("period-mean", 40, tmp_path / "map.tif")
    assert len(list(tmp_path.glob("map.*"))) == 5
    metric = metric_for(NETWORK, None)
    layout = Layout(NETWORK, metric, NETWORK.times, NETWORK.times, GRID.points, None, grid=GRID)
    with pytest.raises(ZeroDivisionError):
        output.write(layout, (1 / 0 for _ in "x"), tmp_path / "map.nc")
    assert (tmp_path / "map.nc.aux.xml").exists()
    deliver("period-mean", 40, tmp_path / "map.nc")
    assert not (tmp_path / "map.nc.aux.xml").exists()


def test_a_design_value_has_its_last_year_in_every_format(tmp_path):
    table = deliver("design-value", 70)[:2]
    assert (list(table["time"].dt.year), list(table["year"])) == ([2021, 2022], [2023, 2024])
    assert "year" not in deliver("days-over", 3)
    for name in ("a.csv", "a.nc", "a.tif"):
        deliver("design-value", 70, tmp_path / name)
    with xr.open_dataset(tmp_path / "a.nc") as dataset, rasterio.open(tmp_path / "a.tif") as file:
        assert list(dataset["mean"]["year"]) == list(pd.read_csv(tmp_path / "a.csv")["year"][:2]) == [2023, 2024]
        assert [file.tags(band)["year"] for band in (1, 2)] == ["2023", "2024"]
