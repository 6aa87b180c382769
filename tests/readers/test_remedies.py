"""Typing what a message suggests gives the right values, and no input ends in a traceback."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from jaxdlm.errors import InputError
from jaxdlm.readers.parsing import cells, periods, stamps, statements
from jaxdlm.readers.reading import read
from jaxdlm.readers.request import Request
from jaxdlm.readers.summary import warnings_of
from jaxdlm.readers.tables.header import find_header, legend
from jaxdlm.readers.tables.table import CellError
from tests.readers import networks
from tests.readers.networks import random_network, text, zipped
from tests.readers.test_commands import run

HOURS = pd.date_range("2013-05-15", periods=6, freq="h")


def two_kinds(name, kinds):
    rows = [
        [time, "a", 10 * at + time.hour, 100 * at + time.hour, kind]
        for time in HOURS
        for at, kind in enumerate(kinds, 1)
    ]
    return text([["time", "site", "value", "record", name], *rows])


@pytest.fixture
def follow(saved, refusal, tmp_path):
    def follow(content, role):
        """Run `inspect` with the flags that the refusal gives for a role, exactly as they are printed."""
        message = refusal(content)
        flags = re.search(rf"--column '?{role}=.*?(?=;|\.$)", message)[0]
        run("inspect", saved(content), *shlex.split(flags), "--out", tmp_path / "tidy.csv")
        return message, read(tmp_path / "tidy.csv").values.T.tolist()

    return follow


@pytest.mark.parametrize("pack", [str, lambda content: zipped(a=content)])
@pytest.mark.parametrize(
    ("name", "kinds"), [("Channel", ["left", "right"]), ("Inlet height", [2, 10]), ("x", ["a 1", "b;2"])]
)
def test_the_column_that_explains_a_conflict_is_named(follow, pack, name, kinds):
    first, second = list(range(10, 16)), list(range(20, 26))
    message, values = follow(pack(two_kinds(name, kinds)), "instrument")
    assert f"'{name}'" in message and "--duplicates" not in message and values == [first]
    assert sorted(follow(pack(two_kinds(name, kinds)), "site")[1]) == [first, second]


def test_one_kind_can_be_kept(follow):
    assert follow(two_kinds("Stage", ["final", "raw data"]), "flag")[1] == [list(range(10, 16))]


@pytest.mark.parametrize(
    ("name", "parts", "values"), [("mins past", [0, 30], [1.5]), ("half", ["AM", "PM"], [1, *[np.nan] * 11, 2])]
)
def test_a_column_that_is_part_of_the_time(follow, name, parts, values):
    rows = [["2013-05-15", hour, at, part] for hour in (3, 4) for at, part in enumerate(parts, 1)]
    (found,) = follow(text([["date", "hour", "o3", name], *rows]), "hour")[1]
    assert found[0] == values[0] and found[-1] == values[-1] and len(found) == len(values) + 1


def test_duplicates_given_all_the_same_is_a_warning(read_text):
    (warning,) = warnings_of(read_text(two_kinds("Channel", "ab"), duplicates="first", units="ppb"))
    assert "--column instrument=Channel" in warning


def test_the_night_when_the_clocks_go_back_suggests_a_zone(refusal, read_text):
    content = "time,o3\n" + "".join(f"2021-10-31 0{hour}:00,{at}\n" for at, hour in enumerate([1, 2, 2, 3]))
    assert "--timezone" in (message := refusal(content)) and "--duplicates" not in message
    assert read_text(content, timezone="Europe/Paris").values[:, 0].tolist() == [0, 1, 2, 3]


def test_a_twelve_hour_clock_is_not_duplicates(refusal):
    content = "time,o3\n" + "".join(f"2021-10-20 {hour % 12 or 12}:00,{hour}\n" for hour in range(24))
    assert "AM and PM" in (message := refusal(content)) and "--duplicates" not in message


@pytest.mark.parametrize(
    ("cells", "words"),
    [([f"{n}*" for n in range(6)], "marks too ('*')"), ([f"site{n}" for n in range(6)], "--column value=")],
)
def test_missing_code_is_not_offered_for_a_column_that_it_would_empty(refusal, cells, words):
    message = refusal(text([["time", "o3"], *zip(HOURS, cells, strict=True)]))
    assert words in message and "--missing-code" not in message


WORDS = (
    "time,Date,Hour,year,month,day,minute,site,Station,name,value,O3,NO2,ozone (ppb),(),[ppb],unit,ppm,°C,Latitude,lon,"
    "x_km,y_km,start,end,date_end,flag,QC,Invalid,type,AQI,duration,8 hours,h1,0 min,timezone,2013-05-15T01:00,"
    "2013-05-15,15/05/2013 24:00,01/02/03,20130515,2013-05-15T02:00Z,12:00,1900-01-01,1,2,30,0.03,-999,1e999,1.234,<2,"
    "²,٣,41.8,-87,400,44201,RD,I,1001A,UTC+1,CET/CEST,Europe/Nowhere,#,:,a"
)
PIECES = [*WORDS.split(","), "", "", "", "1,5", '"', "\x1b", "9" * 30]


def outcome(read_text, content, **options):
    try:
        return read_text(content, **options).mask.any()
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) > 20
        return False


@pytest.mark.parametrize("seed", range(4))
def test_tables_of_random_cells_give_a_network_or_a_message(read_text, seed):
    random, results = np.random.default_rng(seed), []
    for _ in range(100):
        width = int(random.integers(1, 7))
        table = [["time", "O3", "site", "lat", "lon", "type"][:width]]
        table += [[f"2013-05-15T0{hour}:00", "30", "a", "41", "-87", "x"][:width] for hour in range(random.integers(5))]
        for _ in range(random.integers(4)):
            table.insert(random.integers(len(table) + 1), list(random.choice(PIECES, random.integers(width + 2))))
        for row in filter(None, table):
            if random.random() < 0.4:
                row[random.integers(len(row))] = random.choice(PIECES)
        options = [{}, {}, {"covariates": "type"}, {"timezone": "Europe/Rome"}, {"suspect": "drop"}][random.integers(5)]
        results.append(outcome(read_text, text(table, str(random.choice(list(",;\t| ")))), **options))
    assert 0 < sum(results) < len(results)


@pytest.mark.parametrize(
    "write",
    [
        networks.aqs_extract,
        networks.aqs_transactions,
        networks.openaq_legacy,
        networks.ukair,
        networks.naps,
        lambda network: networks.nasa_ames(["ozone, ppb", "numflag, no unit"], [[0, 0.041667, 30, 0.147]]),
        lambda network: "date,hour,type,1001A,1002A\n20190101,1,AQI,3,4\n20190101,1,O3,3,4\n20190101,2,O3,3,4\n",
    ],
)
def test_agency_files_with_cells_swapped_give_a_network_or_a_message(read_text, write):
    whole, random = write(random_network(0, networks.AQS_IDS[:2], days=1)), np.random.default_rng(0)
    words = re.split(r'([,|"\n ])', whole if isinstance(whole, str) else whole.decode("latin-1"))
    results = []
    for _ in range(40):
        changed = list(words)
        for at in random.integers(min(len(words), 250), size=random.integers(1, 4)):
            changed[at] = random.choice(PIECES)
        results.append(outcome(read_text, "".join(changed)))
    assert 0 < sum(results) < len(results)


def test_the_header_finder_and_parsers_raise_only_their_own_error():
    random = np.random.default_rng(0)
    letters = [*"0123456789" * 2, *":-/.,+ TZhe'°²٣", "UTC", "pm", "May", "min", *PIECES]
    parsers = [
        stamps.time_of_day,
        lambda cell: stamps.parse_stamp(cell, lambda: "dmy"),
        cells.coordinate,
        cells.site_id,
    ]
    parsers += [lambda cell: cells.number(cell, ","), cells.class_label, periods.duration_seconds, periods.is_period]
    parsers += [lambda cell: statements.stated_clock([cell])]
    refused = 0
    for _ in range(600):
        rows = [
            ["".join(random.choice(letters, random.integers(6))) for _ in range(random.integers(4))]
            for _ in range(random.integers(4))
        ]
        assert find_header(rows, Request())[0] in (None, *range(len(rows)))
        assert (legend(rows) or (0,))[0] <= len(rows)
        for cell, parser in ((cell, parser) for row in rows for cell in row for parser in parsers):
            try:
                parser(cell)
            except CellError:
                refused += 1
    assert refused > 0
