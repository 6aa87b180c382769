"""Every raster here holds a plane, which bilinear interpolation gives back wherever the cells were put."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import jaxdlm
from jaxdlm import InputError, JaxdlmWarning, Network
from jaxdlm.geo.covariates import attach_rasters, rasters_for
from jaxdlm.geo.opening import open_raster

pytestmark = pytest.mark.filterwarnings("error::jaxdlm.JaxdlmWarning")
SITES = pd.DataFrame({"latitude": [39.53, 39.81, 40.07], "longitude": [-105.31, -104.62, -104.99]}, list("abc"))
NETWORK = Network(np.ones((48, 3)), "2022-06-01", SITES, utc_offset_hours=-7)
LAMBERT = pyproj.CRS("+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6370000")
X, Y = -800e3 + 4000 * np.arange(60), -80e3 + 4000 * np.arange(50)
LON, LAT = pyproj.Proj(LAMBERT)(*np.meshgrid(X, Y), inverse=True)


def plane(latitude, longitude):
    return 1000 + 100 * (latitude - 39) + 31.7 * (longitude + 105)


EXPECTED = plane(SITES["latitude"], SITES["longitude"]).to_numpy()


def regular():
    axes = {"lat": np.arange(39, 41, 0.13), "lon": np.arange(-106, -104, 0.17)}
    return xr.DataArray(plane(axes["lat"][:, None], axes["lon"]), axes, name="z")


def in_time(times):
    """Each layer adds its hours since the network's start, which is 07:00 UTC."""
    hours = ((times - pd.Timestamp("2022-06-01T07:00")) / pd.Timedelta("1h")).to_numpy()
    return (xr.DataArray(hours, {"time": times}) + regular()).rename("z")


def tiff(path, values, crs=LAMBERT, colours=None, descriptions=None, **more):
    """On the Lambert grid, from values whose rows run northwards."""
    bands = np.array(values, ndmin=3)[:, ::-1]
    transform = rasterio.Affine(4000, 0, X[0] - 2000, 0, -4000, Y[-1] + 2000)
    with rasterio.open(path, "w", "GTiff", 60, 50, len(bands), crs, transform, bands.dtype, **more) as file:
        file.write(bands)
        if colours:
            file.write_colormap(1, colours)
        if descriptions:
            file.descriptions = descriptions
    return path


def read(source, network=NETWORK, **options):
    attached = attach_rasters(network, {"z": source}, **options)
    return attached.covariates["z"] if attached.covariates else attached.sites["z"].to_numpy()


@pytest.mark.parametrize(
    "raster",
    [
        regular(),
        regular()[::-1, ::-1],
        regular().T,
        regular().assign_coords(lon=regular()["lon"] + 360),
        regular().expand_dims(level=[1000], time=[np.datetime64("2001-01-01")]),
        regular()[[0, 1, 5, 6, 15]],
        xr.Dataset({"z": (("j", "i"), plane(LAT, LON))}, {"lat": (("j", "i"), LAT), "lon": (("j", "i"), LON % 360)}),
        xr.Dataset(
            {"z": (("y", "x"), plane(LAT, LON), {"grid_mapping": "cone"}), "cone": ((), 0, LAMBERT.to_cf())},
            {"x": ("x", X / 1000, {"units": "km"}), "y": ("y", Y / 1000, {"units": "km"})},
        ),
    ],
)
@pytest.mark.parametrize("engine", [None, "h5netcdf", "scipy"])
def test_netcdf_and_xarray_are_placed_however_they_are_laid_out(tmp_path, raster, engine):
    if engine:
        raster.to_netcdf(tmp_path / "z.nc", engine=engine)
    np.testing.assert_allclose(read(tmp_path / "z.nc" if engine else raster), EXPECTED, atol=0.01)


def test_a_projected_geotiff_is_unpacked_and_its_bands_are_chosen_or_taken_as_times(tmp_path):
    path = tiff(tmp_path / "packed.tif", np.round(50 * (plane(LAT, LON) - 1000)).astype("i2"))
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = (0.02,), (1000,)
    np.testing.assert_allclose(read(path), EXPECTED, atol=0.02)
    path = tiff(tmp_path / "two.tif", [plane(LAT, LON), plane(LAT, LON) + 96], descriptions=("low", "high"))
    np.testing.assert_allclose([read(f"{path}:high"), read(f"{path}:2")], [EXPECTED + 96] * 2, atol=0.01)
    with pytest.raises(InputError, match="has 2 bands. It holds low, high. Name one"):
        read(path)
    with rasterio.open(path, "r+") as file:
        file.descriptions = ("2022-06-01T07:00Z", "2022-06-05T07:00Z")
    np.testing.assert_allclose(read(path), EXPECTED + np.arange(48)[:, None], atol=0.01)


def test_the_files_of_wrf_and_cmaq_are_read_at_the_ground(tmp_path):
    times = pd.date_range("2022-06-01T07:00", periods=48, freq="h")
    values = plane(LAT, LON) + np.arange(48)[:, None, None, None] + np.array([0, 500])[:, None, None]
    flat = ("Time", "south_north", "west_east")
    wrf = {name: (flat, np.tile(own, (48, 1, 1)).astype("f4")) for name, own in (("XLAT", LAT), ("XLONG", LON))}
    wrf |= {"Times": ("Time", np.array(times.strftime("%Y-%m-%d_%H:%M:%S"), "S19")), "T2": (flat, values[:, 1])}
    wrf["o3"] = (("Time", "bottom_top", *flat[1:]), values)
    xr.Dataset(wrf).to_netcdf(name := tmp_path / "wrfout_d01_2022-06-01_07:00:00", engine="scipy")
    flags = np.column_stack([times.strftime("%Y%j").astype(int), 10000 * times.hour])[:, None].astype("i4")
    grid = {"GDTYP": 2, "P_ALP": 33.0, "P_BET": 45.0, "P_GAM": -97.0, "XCENT": -97.0, "YCENT": 40.0}
    grid |= {"XORIG": X[0] - 2000, "YORIG": Y[0] - 2000, "XCELL": 4000.0, "YCELL": 4000.0}
    cmaq = {"O3": (("TSTEP", "LAY", "ROW", "COL"), values), "TFLAG": (("TSTEP", "VAR", "DATE-TIME"), flags)}
    xr.Dataset(cmaq, attrs=grid).to_netcdf(tmp_path / "aconc", engine="scipy")
    for source in (f"{name}:o3", tmp_path / "aconc"):
        np.testing.assert_allclose(read(source), EXPECTED + np.arange(48)[:, None], atol=0.01)
    with pytest.raises(InputError, match="several variables. It holds (T2, o3|o3, T2). Name one"):
        read(name)


@pytest.mark.parametrize(
    "longitudes", [np.arange(0, 360, 10.0), np.arange(-180, 180, 10.0), np.r_[340:360:10, 0:30:10]]
)
def test_a_raster_is_continuous_across_its_seam(longitudes):
    values = np.tile((longitudes + 90) % 360, (2, 1)) + 0.5
    raster = open_raster(xr.DataArray(values, {"latitude": [0, 60], "longitude": longitudes}))
    places = pd.DataFrame({"latitude": 50.0, "longitude": [-3.0, -8.0, 4.0, 177.0][: 3 + (len(longitudes) > 5)]})
    np.testing.assert_allclose(raster.sample(raster.locate(places), True)[0], places["longitude"] + 90.5)


@pytest.mark.parametrize(("step", "lag"), [("1h", 0), ("3h", 0), ("6h", 0), ("15min", 0.375)])
def test_utc_layers_come_to_the_local_hours(step, lag):
    raster = in_time(pd.date_range("2022-06-01", "2022-06-04", freq=step))
    np.testing.assert_allclose(read(raster), EXPECTED + np.arange(48)[:, None] + lag)
    india = replace(NETWORK, start="2022-06-01T12:00", utc_offset_hours=5.5)
    np.testing.assert_allclose(read(raster, india), EXPECTED + np.arange(48)[:, None] + lag - 0.5)


def test_bounds_say_which_hour_a_layer_is_and_days_are_local():
    ends = pd.date_range("2022-06-01T08:00", periods=48, freq="h")
    bounded = in_time(ends).to_dataset().assign(edges=(("time", "two"), np.c_[ends - pd.Timedelta("1h"), ends]))
    bounded["time"].attrs["bounds"] = "edges"
    np.testing.assert_allclose(read(bounded), EXPECTED + 1 + np.arange(48)[:, None])
    daily, dated = replace(NETWORK.select(hours=slice(2)), step="day"), in_time(pd.date_range("2022-06-01", periods=2))
    np.testing.assert_allclose(read(bounded, daily), EXPECTED + [[12.5], [36.5]])
    np.testing.assert_allclose(read(dated, daily), EXPECTED + [[-7], [17]])
    np.testing.assert_allclose(read(dated)[:, 0] - EXPECTED[0], np.clip(np.arange(48) - 18.5, -7, 17))


def test_classes_are_never_interpolated(tmp_path):
    codes = xr.where(regular()["lon"] > -105, 13, 2).astype("u1").broadcast_like(regular()).rename("z")
    painted = tiff(
        tmp_path / "z.tif", np.where(LON > -104.9, 13, 2).astype("u1"), colours={2: (0, 9, 0), 13: (9, 0, 0)}
    )
    assert 2 < read(codes)[2] < 13
    assert list(read(codes, categories="z")) == ["2", "13", "13"]
    assert list(read(codes.assign_attrs(flag_values=[2, 13]))) == ["2", "13", "13"]
    assert list(read(codes.rename("land_cover"))) == ["2", "13", "13"]
    assert list(read(painted)) == ["2", "13", "2"]
    with pytest.warns(JaxdlmWarning, match="add --category z"):
        read(codes + (regular()["lat"] > 40))


def test_only_the_cells_around_the_places_are_read():
    windows, axes = [], {"lat": np.linspace(-90, 90, 18001), "lon": np.linspace(-180, 180, 36001)}
    raster = open_raster(xr.DataArray(np.broadcast_to(1.5, (18001, 36001)), axes))
    spied = replace(raster, read=lambda *window: windows.append(raster.read(*window)) or windows[-1])
    far_apart = pd.DataFrame({"latitude": [-60.0, 60.0], "longitude": [-170.0, 170.0]})
    assert spied.sample(spied.locate(far_apart), True).tolist() == [[1.5, 1.5]]
    assert sum(window.size for window in windows) == 8


def test_a_neighbour_with_no_data_is_left_out():
    raster = open_raster(xr.DataArray([[1.0, np.nan], [3.0, 9.97e36]], {"lat": [0, 1], "lon": [0, 1]}))
    places = pd.DataFrame({"latitude": [0.25, 0.25, 0.9, 1.6], "longitude": [0.4, 0.6, 0.6, 0.0]})
    np.testing.assert_allclose(raster.sample(raster.locate(places), True)[0], [1.5, np.nan, np.nan, np.nan])


HOURS = pd.date_range("2022-06-01", "2022-06-04", freq="h")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (regular().sel(lat=slice(39.7, None)), "does not cover site 'a'"),
        (regular().where(regular()["lat"] < 40), "has no data at site 'c'"),
        (in_time(HOURS[:50]), "does not cover 5 hours, from 2022-06-02T19:00 local"),
        (in_time(HOURS.delete([20, 21])), "does not cover 2 hours, from 2022-06-01T13:00"),
        (in_time(HOURS).where(lambda z: (z.time != HOURS[9]) | (z.lat < 40)), "site 'c' at 2022-06-01T02:00"),
        (in_time(HOURS[::-1]), "out of order"),
        (regular().expand_dims(level=[1000, 850]), "2 layers along 'level'"),
        (regular().rename(lat="y", lon="x"), "no coordinate system"),
        (regular().rename(lat="a", lon="b"), "does not say where"),
        (
            xr.Dataset({"z": (("j", "i"), LAT)}, {"lat": (("j", "i"), -LAT), "lon": (("j", "i"), LON + 180)}),
            "not cover",
        ),
        ("absent.tif", "Cannot read absent.tif"),
        (__file__, "is not a raster"),
        (np.ones((2, 2)), "is not a raster"),
    ],
)
def test_a_raster_that_will_not_do_is_refused_with_the_cause(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def test_damaged_files_and_unknown_clocks_are_refused(tmp_path):
    regular().to_netcdf(tmp_path / "z.nc", engine="h5netcdf")
    for path in (tiff(tmp_path / "z.tif", plane(LAT, LON)), tmp_path / "z.nc"):
        path.write_bytes(path.read_bytes()[:2000])
        with pytest.raises(InputError, match="truncated"):
            read(path)
    apart = replace(NETWORK, utc_offset_hours=None, sites=SITES.assign(longitude=[-105.0, -90.0, -80.0]))
    with pytest.raises(InputError, match="--timezone"):
        read(in_time(HOURS), apart)


def test_a_raster_is_known_by_its_content(tmp_path):
    regular().to_netcdf(tmp_path / "z.nc", engine="h5netcdf")
    network = attach_rasters(NETWORK, {"z": tmp_path / "z.nc"})
    for same in (shutil.move(tmp_path / "z.nc", tmp_path / "moved.nc"), regular()):
        rasters_for(network.select(["b", "c"]), {"z": same})
    with pytest.warns(JaxdlmWarning, match=r"different from .*z\.nc\. At the monitors it differs .* by up to 5,"):
        rasters_for(network, {"z": regular() + 5})
    with pytest.warns(JaxdlmWarning, match="different from .* It agrees at the monitors"):
        rasters_for(network, {"z": regular().where(regular()["lat"] > 39.1, 0)})
    with pytest.warns(JaxdlmWarning, match="unlike the column"):
        rasters_for(replace(network, rasters={}), {"z": regular() / 0.3048})
    for given, message in (({"y": regular()}, "no covariate 'y'"), ({"z": in_time(HOURS)}, "has times, unlike")):
        with pytest.raises(InputError, match=message):
            rasters_for(network, given)


def test_real_rasters_give_denver_its_heights_and_land_cover(real_data):
    folder, rasters = real_data / "networks" / "denver-2022", real_data / "geography"
    network = jaxdlm.read(folder / "observations.csv.gz", sites=folder / "sites.csv", end="2022-05-16")
    files = {"height": rasters / "elevation_conus_4km.nc", "land": rasters / "land_cover_global_0.05deg.nc"}
    sites = attach_rasters(network, files).sites
    listed = pd.read_csv(real_data / "site-covariates" / "denver-2022.csv", index_col="site")["elevation"]
    assert np.corrcoef(sites["height"], listed[sites.index])[0, 1] > 0.97
    assert sites["land"]["08-031-0002"] == "13"
