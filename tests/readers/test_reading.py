import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxdlm.errors import InputError
from jaxdlm.readers.covariates import read_covariates
from jaxdlm.readers.reading import read
from tests.readers import networks
from tests.readers.networks import AIRDATA_HEADER, AQS_IDS, airdata_rows, assert_same, random_network, text

NOON, ONE = "2013-05-15T12:00", "2013-05-15T13:00"
THREE = f"time,site,ozone\n{NOON},c,3\n{NOON},010,1\n{NOON},b,2\n{NOON},silent,\n"
SITES = "site,lat,lon,height\nc,41,-87,30\nunused,,,\n010,42,-88,10\nb,43,-89,20\n"


def test_sites_are_sorted_or_in_the_order_of_their_file(read_text, saved):
    alone, listed = read_text(THREE), read_text(THREE, sites=saved(SITES, "sites.csv"))
    assert (list(alone.sites.index), alone.values.tolist()) == (["010", "b", "c"], [[1, 2, 3]])
    assert alone.sites.isna().all(axis=None)
    assert "Dropped 1 site with no valid reading: silent." in alone.notes
    assert (list(listed.sites.index), listed.values.tolist()) == (["c", "010", "b"], [[3, 1, 2]])
    assert listed.sites.to_dict("list") == {"latitude": [41, 42, 43], "longitude": [-87, -88, -89]}


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"only": "b,10"}, ["010", "b"]),
        ({"exclude": ["c", "unused"]}, ["010", "b"]),
        ({"bbox": (-88, 41, -87, 42)}, ["c", "010"]),
    ],
)
def test_choosing_sites(read_text, saved, options, kept):
    assert list(read_text(THREE, sites=saved(SITES, "sites.csv"), **options).sites.index) == kept


@pytest.mark.parametrize("spelling", ["170310001", "170310001.0", "170,310,001", "17-031-0001"])
def test_ids_match_the_sites_file_after_a_spreadsheet(read_text, spelling):
    sites = pd.DataFrame({"site": ["17-031-0001"], "x_km": [1], "y_km": [2]})
    network = read_text(f'time,site,ozone\n{NOON},"{spelling}",3\n', sites=sites)
    assert network.sites.to_dict("index") == {"17-031-0001": {"x_km": 1, "y_km": 2}}


def test_ids_that_differ_by_zeros_stay_apart(read_text):
    content = f"time,site,ozone\n{NOON},01,3\n{NOON},1,4\n{NOON},NA,5\n"
    network = read_text(content, sites=pd.DataFrame({"x_km": [1], "y_km": [2]}, ["1"]))
    assert (list(network.sites.index), network.values.tolist()) == (["1", "01", "NA"], [[4, 3, 5]])
    assert network.sites.x_km.isna().tolist() == [False, True, True]
    assert read_text(content, only="01").values.tolist() == [[3]]


def test_the_id_column_of_a_station_list_is_the_one_that_matches(read_text, saved):
    sites = saved("Station;Code;Breite;Länge\nMitte;b;52,5;13,4\nMitte;b;52,5;13,4\n".encode("latin-1"), "sites.csv")
    assert read_text(THREE, sites=sites, only="b").sites.to_numpy().tolist() == [[52.5, 13.4]]


def test_negative_readings_stay_and_codes_go(read_text):
    cells = ["-2", "0", "99", "-99", "-999.0", "9999", "No data", "#N/A", "-1", "４２"]
    content = "time,ozone\n" + "".join(f"2013-05-15T{hour:02}:00,{cell}\n" for hour, cell in enumerate(cells))
    network = read_text(content, missing_codes=[-1])
    np.testing.assert_array_equal(network.values[:, 0], [-2, 0, 99, *[np.nan] * 6, 42])
    assert "Kept 1 negative reading below zero." in network.notes
    assert any(note.startswith("Treated 6 readings") for note in network.notes)


@pytest.mark.parametrize(
    ("content", "options", "value", "units"),
    [
        (f"time,O₃ (µg/m³)\n{NOON},19.957\n", {}, 10, "ppb"),
        (f"time,ozone\n,ppm\n{NOON},0.01\n", {}, 10, "ppb"),
        (f"Units: ug/m3\ntime,ozone\n{NOON},19.957\n", {}, 10, "ppb"),
        (f"time,ozone,ozone_unit\n{NOON},0.01,ppm\n", {"units": "ppb"}, 10, "ppb"),
        (f"time,ozone_aqi,ozone\n{NOON},77,19.957\n", {"units": "µg/m3"}, 10, "ppb"),
        (f"time,CO (mg/m3)\n{NOON},1.1642\n", {"pollutant": "co"}, 1000, "ppb"),
        (f"time,PM10,PM2.5\n{NOON},7,0.2\n", {"pollutant": "pm25"}, 0.2, "ug/m3"),
    ],
)
def test_units(read_text, content, options, value, units):
    network = read_text(content, **options)
    assert (network.values.item(), network.units) == (pytest.approx(value), units)


def test_flags_in_generic_tables(read_text):
    french = "Date de début;Date de fin;code site;nom site;Polluant;valeur;unité de mesure;validité\n" + "".join(
        f"2023/07/01 0{hour}:00:00;2023/07/01 0{hour + 1}:00:00;FR1;Ici;O3;19.957;µg-m3;{valid}\n"
        for hour, valid in enumerate([1, -1, 4])
    )
    np.testing.assert_allclose(read_text(french).values[:, 0], [10, np.nan, 10])
    unknown = f"time,ozone,flag\n{NOON},3,K\n{ONE},4,invalid\n2013-05-15T14:00,5,\n"
    np.testing.assert_array_equal(read_text(unknown).values[:, 0], [3, np.nan, 5])
    assert any("--drop-flag" in note and "'K'" in note for note in read_text(unknown).notes)
    np.testing.assert_array_equal(read_text(unknown, drop_flags="K").values[:, 0], [np.nan, np.nan, 5])


@pytest.mark.parametrize(
    "header",
    ["time,a,b", ",a,b", "when,a (ppb),b (ppb)", "time,O3_a,O3_b", "time,a ozone,b ozone", ",a,b\ntime,O3,O3"],
)
def test_names_of_wide_columns(read_text, header):
    network = read_text(f"{header}\n{NOON},1,2\n{ONE},3,4\n")
    assert (list(network.sites.index), network.values.tolist()) == (["a", "b"], [[1, 2], [3, 4]])


def test_24_numbered_sites_are_not_24_hours(read_text):
    network = read_text(text([["time", *range(1, 25)], [NOON, *range(1, 25)], [ONE, *range(1, 25)]]))
    assert network.values.shape == (2, 24)


def test_the_lowest_instrument_comes_first_and_others_fill_its_gaps(read_text):
    first = random_network(3, AQS_IDS)
    second = random_network(3, AQS_IDS)
    second.values[:] = 200
    network = read_text(text([AIRDATA_HEADER, *airdata_rows(second, poc=10), *airdata_rows(first, poc=2)]))
    np.testing.assert_array_equal(network.values, np.nan_to_num(first.values, nan=200))


def test_several_files_may_overlap_and_differ_in_layout(saved, tmp_path):
    network = random_network(4, AQS_IDS)
    early = saved(networks.airdata(network.select(hours=slice(30))), "early.csv")
    late = saved(networks.aqs_json(network.select(hours=slice(20, None))), "late.json")
    assert_same(read([late, early]), network)
    saved("Downloaded in May.\n", "README.txt")
    assert_same(read(tmp_path), network)
    with pytest.raises(InputError, match="README.txt"):
        read([early, tmp_path / "README.txt"])


@pytest.mark.parametrize("size", [37, 400])
def test_blocks_may_end_anywhere(read_text, refusal, monkeypatch, size):
    monkeypatch.setattr("jaxdlm.readers.tables.delimited.BLOCK_CHARACTERS", size)
    network = random_network(5)
    rows = [[*row, "two\nlines" if index % 30 == 0 else ""] for index, row in enumerate(network.to_frame().to_numpy())]
    content = text([["time", "site", "ozone", "remarks"], *rows], lineterminator="\r\n")
    assert_same(read_text(content), network, coordinates=False)
    assert f"line {content.count(chr(10)) + 1}: 'x1'" in refusal(f"{content}{NOON},a,x1,\r\n")


def test_covariates_go_by_site_or_by_hour(read_text, saved):
    content = f"time,site,ozone,Temp,roads\n{NOON},b,1,20,5\n{ONE},b,2,-999,5\n{NOON},c,3,22,7\n{ONE},c,,23,\n"
    network = read_text(content, sites=saved(SITES, "sites.csv"), covariates=["roads", "temp", "height"])
    assert network.sites.iloc[:, 2:].to_dict("list") == {"roads": [7, 5], "height": [30, 20]}
    assert list(network.covariates) == ["temp"]
    np.testing.assert_array_equal(network.covariates["temp"], [[22, 20], [23, np.nan]])


def test_covariates_at_prediction_points(saved):
    content = f"Time;Site;temp\n{ONE};02;21,5\n{NOON};p;-120\n{NOON};p;-120\n{NOON};elsewhere;1\n2014-01-01T00:00;p;1\n"
    times = pd.date_range(NOON, periods=2, freq="h")
    found = read_covariates(saved(content), ["temp"], ["p", "02"], times)
    np.testing.assert_array_equal(found["temp"], [[-120, np.nan], [np.nan, 21.5]])
    for extra, names, words in [
        ("", ["wind"], "'wind'"),
        (f"{NOON};p;3\n", ["temp"], "line 7"),
        (f"{NOON}Z;q;3\n", ["temp"], "no zone"),
    ]:
        with pytest.raises(InputError, match=words):
            read_covariates(saved(content + extra), names, ["p"], times)


def test_the_readers_do_not_import_jax():
    code = "import sys, jaxdlm.readers.download, jaxdlm.readers.covariates; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("spelling", ["AÑIL B", "Añil\u00a0b", "An\u0303il b", "Añil b.", "Ａñil  b"])
def test_one_site_spelled_two_ways(read_text, spelling):
    network = read_text(f"time,site,ozone\n2013-05-15T11:00,Añil b,1\n{NOON},{spelling},2\n{ONE},Añil b,3\n")
    assert (list(network.sites.index), network.values[:, 0].tolist()) == (["Añil b"], [1, 2, 3])


@pytest.mark.parametrize(
    ("write", "ids"),
    [
        (networks.airdata, AQS_IDS),
        (networks.data_mart, ("170", "171")),
        (networks.naps, ("60410", "60430")),
        (networks.madrid, ("28079004", "28079016")),
    ],
)
def test_codes_saved_as_floats(read_text, write, ids):
    content = write(random_network(7, ids))
    content = content if isinstance(content, str) else content.decode("latin-1")
    floats = re.sub(r'(?<=[,;\n])"?0*(\d+)"?(?=[,;\n])', r"\1.0", content)
    assert floats != content
    assert_same(read_text(floats), read_text(content))


@pytest.mark.parametrize("header", ["time,NO2,unit,flag,O3,unit,flag", "time,NO2,unit,flag,O3,unit.1,flag.1"])
def test_each_quantity_has_its_own_units_and_flags(read_text, header):
    network = read_text(f"{header}\n{NOON},5,ppb,invalid,0.03,ppm,ok\n{ONE},5,ppb,ok,0.04,ppm,invalid\n")
    np.testing.assert_array_equal(network.values[:, 0], [30, np.nan])


def test_columns_not_taken_for_sites_are_named(read_text):
    assert "Did not take 1 column for a site: 'Mean'." in read_text(f"time,a,b,Mean\n{NOON},1,3,2\n").notes


def test_positions_name_sites_that_have_no_ids(read_text):
    network = read_text(f"time,lat,lon,o3\n{NOON},41.5,-87,1\n{NOON},42,-88,2\n")
    assert (list(network.sites.index), network.values.tolist()) == (["41.5 -87", "42 -88"], [[1, 2]])


def test_a_named_column_has_no_other_role(read_text):
    network = read_text(f"time,variable,value\n{NOON},a,1\n{NOON},b,2\n", columns={"site": "variable"})
    assert network.values.tolist() == [[1, 2]]


def test_a_stray_nul_is_not_a_binary_file(read_text):
    assert read_text(f"time,ozone,remarks\n{NOON},1,a\0b\n{ONE},2,\n\0\0\0\0").values.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    "content",
    [
        f"Latitude,41.5\nLongitude,-87\ntime,site,o3\n{NOON},a,1\n",
        f"# latitude: 41.5\n# longitude: -87\n# station: a\ntime,o3\n{NOON},1\n",
        f"time,a,No.\nlatitude,41.5\nlongitude,-87\n{NOON},1,1\n",
    ],
)
def test_coordinates_around_the_header(read_text, content):
    assert read_text(content).sites.to_dict("index") == {"a": {"latitude": 41.5, "longitude": -87}}
