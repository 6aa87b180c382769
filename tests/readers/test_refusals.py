"""Bad or ambiguous input gets its cause and its remedy, and the remedy works."""

import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from jaxdlm.errors import InputError
from jaxdlm.readers.reading import read
from jaxdlm.support import limits
from tests.readers import networks
from tests.readers.test_round_trips import excel_long

HEADER = "time,site,ozone\n"
GOOD = HEADER + "2013-05-15T00:00,a,30\n2013-05-15T01:00,a,31\n"
PLACED = "time,site,ozone,lat,lon\n"


@pytest.mark.parametrize(
    ("content", "words", "options", "values"),
    [
        (
            HEADER + "01/02/2013 00:00,a,30\n",
            ["line 2", "--date-order"],
            {"date_order": "dmy", "end": "2013-02-01"},
            [[30]],
        ),
        (
            HEADER + "13-05-15 00:00,a,30\n",
            ["line 2", "--date-order"],
            {"date_order": "ymd", "end": "2013-05-15"},
            [[30]],
        ),
        (HEADER + "2013-05-15T00:00,a,0.057\n", ["line 2", "--units ppm"], {"units": "ppm"}, [[57]]),
        ("time,ozone,unit\n2013-05-15T00:00,30,AQI\n", ["line 2", "'AQI'", "--units"], {"units": "ppb"}, [[30]]),
        (
            GOOD + "2013-05-15T01:00,a,35\n",
            ["line 3", "line 4", "31 and 35", "--duplicates"],
            {"duplicates": "mean"},
            [[30], [33]],
        ),
        (GOOD + "2013-05-15T01:00,a,35\n", ["conflicting"], {"duplicates": "first"}, [[30], [31]]),
        (GOOD + "2013-05-15T01:00,a,35\n", ["conflicting"], {"duplicates": "last"}, [[30], [35]]),
        (GOOD + "2013-05-15T01:00,a,35\n", ["conflicting"], {"end": "2013-05-15T00:00"}, [[30]]),
        (
            "time,Box,o3\n2013-05-15T00:00,a,1\n2013-05-15T00:00,b,2\n",
            ["--column site="],
            {"columns": {"site": "box"}},
            [[1, 2]],
        ),
        (
            "date,T,site,o3\n2013-05-15,0,a,1\n2013-05-15,1,a,2\n",
            ["daily", "--column hour="],
            {"columns": {"hour": "T"}},
            [[1], [2]],
        ),
        ("time,site,Obs\n2013-05-15T00:00,a,30\n", ["'Obs'", "--column value="], {"columns": {"value": "obs"}}, [[30]]),
        (
            "time,site,O3 raw,O3 final\n2013-05-15T00:00,a,3,4\n",
            ["--column value="],
            {"columns": {"value": "O3 final"}},
            [[4]],
        ),
        ("time,site,NO2\n2013-05-15T00:00,a,30\n", ["no ozone", "--pollutant no2"], {"pollutant": "NO2"}, [[30]]),
        (
            PLACED + "2013-05-15T00:00,a,30,-87.7,41.8\n",
            ["line 2", "--coordinates swapped"],
            {"coordinates": "swapped", "bbox": "-88,41,-87,42"},
            [[30]],
        ),
        (PLACED + "2013-05-15T00:00,a,30,-104.9,39.8\n", ["line 2", "swapped"], {"coordinates": "swapped"}, [[30]]),
        (PLACED + "2013-05-15T00:00,a,30,-3.7,40.4\n", ["swapped", "as-given"], {"coordinates": "as-given"}, [[30]]),
        (
            PLACED + "2013-05-15T00:00,8.40E+11,30,34,-118\n",
            ["line 2", "Excel", "--site-name"],
            {"site_name": "a"},
            [[30]],
        ),
        (
            PLACED + "2013-05-15T00:00,a,30,34,-118\n2013-05-15T00:00,a,31,35,-118\n",
            ["line 2", "line 3", "111.2 km", "--column site="],
            {"columns": {"site": "site+lat"}},
            [[30, 31]],
        ),
        (GOOD + "2103-05-15T02:00,a,32\n", ["line 4", "2103", "87,840", "--end"], {"end": "2013-12-31"}, [[30], [31]]),
        (GOOD + "1913-05-15T02:00,a,32\n", ["line 4", "1913", "--start"], {"start": "2013-01-01"}, [[30], [31]]),
        (
            GOOD + "2013-05-15T02:00,a,<2\n",
            ["line 4", "'<2'", "--missing-code"],
            {"missing_codes": "<2"},
            [[30], [31], [np.nan]],
        ),
        (HEADER + "2013-05-14T24:00,a,3\n2013-05-15T00:00,b,4\n", ["line 2", "--stamp"], {"stamp": "end"}, [[3, 4]]),
        (GOOD + "2013-05-15T08:00Z,a,32\n", ["line 2", "--timezone"], {"timezone": "UTC-6"}, [[30], [31], [32]]),
    ],
)
def test_the_flag_in_the_message_settles_it(refusal, read_text, content, words, options, values):
    message = refusal(content)
    assert [word for word in ["data.csv", *words] if word not in message] == [], message
    np.testing.assert_array_equal(read_text(content, **options).values, values)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a kind of file"),
        ("<html>\n<body>Not found</body>\n</html>", "no column of times"),
        ("2013-05-15T00:00,a,30\n", "no header"),
        ("site,latitude,longitude\na,41,-87\n", "--sites"),
        ('{"Header": [{"status": "No data matched your selection"}], "Data": []}', "No data matched"),
        ('{"Header": [{"status": "Success"}], "Data": [{"a": ', "not whole JSON"),
        (GOOD + "2013-02-30T00:00,a,3\n", "line 4: '2013-02-30T00:00' is not a date"),
        (GOOD + "\n\nyesterday,a,3\n", "line 6: 'yesterday' is not a date"),
        (GOOD + "#VALUE!,a,3\n", "line 4: '#VALUE!' is not a date"),
        (GOOD + "2013-05-15T25:00,a,3\n", "line 4: '25:00' is not a time"),
        (GOOD + ",a,3\n", "line 4: a reading has no date"),
        (GOOD + "2013-05-15T02:00,,3\n", "line 4: a reading has no site"),
        (GOOD + "2013-05-15T02:00,a,inf\n", "line 4: 'inf' is not a finite number"),
        (GOOD + "2013-05-15T02:00,a,1e999\n", "line 4: '1e999' is not a finite number"),
        (GOOD + "2013-05-15T02:00,a,32,5\n", "line 4: the row has 4 cells"),
        (GOOD + '2013-05-15T02:00,a,"1,234"\n', "line 4: '1,234' could hold"),
        (GOOD + '2013-05-15T02:00,"a,3\n2013-05-15T03:00,a,4\n', "line 4: a quotation mark"),
        (HEADER + "13/05/2013 00:00,a,3\n05/14/2013 00:00,a,3\n", "line 3: 05/14/2013 has the month first"),
        (HEADER + "2013-05-15,a,30\n2013-05-16,a,31\n", "daily data"),
        (HEADER + "2013-05-15T00:00,a,30\n2013-05-16T00:00,a,31\n", "daily data"),
        ("start,end,ozone\n2013-05-15T00:00,2013-05-15T08:00,3\n", "8-hour means"),
        ("State Code,County Code,Site Num,Date Local,Arithmetic Mean\n17,031,0001,2013-05-15,0.03\n", "daily"),
        (HEADER + "2013-05-15T00:00,a,-999\n", "No ozone reading is valid"),
        (
            PLACED
            + "".join(
                f"2013-05-15T00:00,{site},3,{place}\n" for site, place in enumerate(["48,11", "48.1,11", "11,48"])
            ),
            "line 4: latitude 11, longitude 48 for site '2' is far",
        ),
        ('"41.7","-87.7","2020-08-17T03:00","OZONE","56.0","PPB"\n', "includerawconcentrations"),
    ],
)
def test_bad_files(refusal, content, words):
    assert words in (message := refusal(content))
    assert "data.csv" in message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "01/02/2013"}, "--start '01/02/2013' is not a date"),
        ({"start": "2013-05-16", "end": "2013-05-15"}, "is after --end"),
        ({"start": "2014-01-01"}, "No data in the period.*2013-05-15T00:00 to 2013-05-15T01:00"),
        ({"start": "2013-05-16"}, "No data in the period"),
        ({"only": "a,z"}, "Unknown site 'z' in --only"),
        ({"only": []}, "names no site"),
        ({"exclude": ["z"]}, "Unknown site 'z' in --exclude"),
        ({"exclude": "a"}, "leave no site"),
        ({"bbox": "1,2,3"}, "not a box"),
        ({"bbox": (-87, 41, -88, 42)}, "not a box"),
        ({"bbox": (-88, 41, -87, 42)}, "needs the sites' latitude"),
        ({"bbox": (0, 0, 1, 1), "sites": pd.DataFrame({"lat": [41], "lon": [-87]}, ["a"])}, "inside --bbox"),
        ({"units": "furlongs"}, "--units 'furlongs'"),
        ({"timezone": "Mars/Olympus"}, "--timezone 'Mars/Olympus'"),
        ({"stamp": "middle"}, "start, end"),
        ({"pollutant": "pollen"}, "--pollutant 'pollen'"),
        ({"covariates": ["height"]}, "no.*column 'height'|a column 'height'"),
        ({"columns": {"site": "Monitor"}}, "no column 'Monitor'"),
        ({"columns": {"colour": "site"}}, "--column 'colour'"),
        ({"sites": "nowhere.csv"}, "Cannot read nowhere.csv"),
    ],
)
def test_bad_options(read_text, options, words):
    with pytest.raises(InputError, match=words):
        read_text(GOOD, **options)


@pytest.mark.parametrize(
    "pack",
    [
        lambda network: gzip.compress(networks.airdata(network).encode()),
        lambda network: networks.zipped(a=networks.airdata(network)),
        lambda network: network.to_frame().to_parquet(),
        lambda network: networks.airdata(network).encode("utf-16"),
        networks.aqs_json,
        excel_long,
    ],
)
def test_files_cut_short(refusal, pack):
    content = pack(networks.random_network(0, networks.AQS_IDS))
    assert "again" in refusal(content[: len(content) // 4 * 2 + 1])


@pytest.mark.parametrize(
    "write", [networks.airdata, networks.ukair, networks.madrid, networks.airnow_api, networks.aqs_json]
)
def test_damage_anywhere_gives_a_network_or_a_message(read_text, write):
    ids = ("28079004", "28079016") if write is networks.madrid else networks.AQS_IDS[:2]
    whole, random, refused = write(networks.random_network(0, ids, days=1)), np.random.default_rng(0), 0
    for _ in range(40):
        at = int(random.integers(len(whole) if random.random() < 0.5 else 600))
        damage = str(random.choice(['"', ",", ";", "\n", "-", "99", "\x1b", "é", ""]))
        try:
            network = read_text(whole[:at] + damage + whole[at + int(random.integers(12)) :])
        except InputError as error:
            refused += 1
            assert str(error).isprintable()
        else:
            assert network.mask.any()
    assert 0 < refused < 40


def test_parquet_with_damaged_metadata(refusal):
    table = pa.table({"time": ["2013-05-15T00:00"], "ozone": [3]}).replace_schema_metadata({"pandas": "{"})
    file = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table, file)
    assert "is damaged" in refusal(file.getvalue().to_pybytes())


def test_limits(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SITES", 1)
    assert "2 sites, and the limit is 1" in refusal(GOOD + "2013-05-15T00:00,b,30\n")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 30)
    assert "unpacks to" in refusal(gzip.compress(GOOD.encode()))
    assert "unpacks to" in refusal(networks.zipped(a=GOOD))
    assert "a line of over" in refusal("x" * 1_000_001)
    assert "packed more than" in refusal(gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))))


def test_things_that_are_not_data(tmp_path):
    for data, words in [([], "No data"), (3, "Cannot read a int"), (tmp_path, "no files"), (pd.DataFrame(), "no rows")]:
        with pytest.raises(InputError, match=words):
            read(data)
