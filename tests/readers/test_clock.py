import numpy as np
import pandas as pd
import pytest

from jaxdlm.readers.parsing.stamps import HOUR, NO_OFFSET, label, parse_stamp
from jaxdlm.readers.reading import read
from tests.readers.networks import AIRDATA_HEADER, AQS_IDS, CHICAGO, TORONTO, airdata_rows, random_network, text

SITES = pd.DataFrame({"latitude": [41.8, 41.9, 40.7], "longitude": [-87.7, -87.8, -74.0]}, ["a", "b", "new york"])


def table(*stamps, header="time"):
    return f"{header},site,ozone\n" + "".join(f"{stamp},a,{index + 1}\n" for index, stamp in enumerate(stamps))


def series(network):
    return {
        f"{time:%m-%d %H}": value for time, value in zip(network.times, network.values[:, 0], strict=True) if value > 0
    }


@pytest.mark.parametrize(
    ("cell", "time", "offset"),
    [
        ("20130501T0400-800", "2013-05-01T04:00", -480),
        ("2013-05-01 04:00:00 +05:30", "2013-05-01T04:00", 330),
        ("2013-05-01T04:00:00.000Z", "2013-05-01T04:00", 0),
        ("2013050104", "2013-05-01T04:00", NO_OFFSET),
        ("201305010430", "2013-05-01T04:30", NO_OFFSET),
        ("2013-05-01 03:59:59.997", "2013-05-01T04:00", NO_OFFSET),
        ("2013-12-31 24:00", "2014-01-01T00:00", NO_OFFSET),
        ("Wed, 1 May 2013 12:00 AM CDT", "2013-05-01T00:00", -300),
        ("1 de agosto de 2013 4:00 p. m.", "2013-08-01T16:00", NO_OFFSET),
        ("1. März 2013 04:00 Uhr", "2013-03-01T04:00", NO_OFFSET),
        ("1 juillet 2013 04h00", "2013-07-01T04:00", NO_OFFSET),
        ("01MAY2013:04:00:00", "2013-05-01T04:00", NO_OFFSET),
        ("1367380800", "2013-05-01T04:00", 0),
    ],
)
def test_spellings_of_a_stamp(cell, time, offset):
    stamp = parse_stamp(cell, lambda: "dmy")
    assert (label(stamp.midnight + stamp.seconds), stamp.offset) == (time, offset)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("start", ["2021-03-13", "2021-11-06"])
def test_civil_time_across_a_change_of_clocks(start, backwards, stamp):
    standard = pd.date_range(start, periods=60, freq="h")
    written = standard + pd.Timedelta(seconds=HOUR * (stamp == "end"))
    civil = written.tz_localize("Etc/GMT+6").tz_convert("America/Chicago").tz_localize(None)
    frame = pd.DataFrame({"time": civil, "ozone": np.arange(60) + 1})
    network = read(frame[:: -1 if backwards else 1], timezone="America/Chicago", stamp=stamp)
    assert (network.start, network.utc_offset_hours) == (standard[0], -6)
    assert network.values[:, 0].tolist() == list(range(1, 61))


def test_a_time_that_never_happened_suggests_a_fixed_offset(refusal, read_text):
    content = table("2021-03-14 01:00", "2021-03-14 02:00", "2021-03-14 03:00")
    assert "line 3: 2021-03-14T02:00 never happened" in (message := refusal(content, timezone="America/Chicago"))
    assert "--timezone UTC-6" in message
    assert series(read_text(content, timezone="UTC-6")) == {"03-14 01": 1, "03-14 02": 2, "03-14 03": 3}


def test_a_day_of_24_columns_loses_the_skipped_hour(read_text):
    content = text([["date", *(f"H{hour}" for hour in range(1, 25))], ["2019-03-31", *range(1, 25)]])
    network = read_text(content, timezone="Europe/Madrid")
    assert network.values[:, 0].tolist() == [1, 2, *range(4, 25)]
    assert "Dropped 1 reading in the hour that daylight saving skips." in network.notes


@pytest.mark.parametrize(
    ("content", "options", "hour", "offset"),
    [
        (table("2020-07-01T12:00Z"), {"sites": SITES}, "07-01 06", -6),
        (table("2020-07-01T12:00Z"), {"timezone": "Australia/Sydney"}, "07-01 22", 10),
        (table("2020-07-01T12:00Z"), {"timezone": "Europe/Dublin"}, "07-01 12", 0),
        (table("2020-07-01T12:00Z"), {"timezone": "Asia/Kolkata"}, "07-01 17", 5.5),
        (table("2020-07-01T12:00Z"), {"sites": SITES, "timezone": "UTC"}, "07-01 12", 0),
        (table("2020-07-01T12:00-05:00"), {"sites": SITES}, "07-01 11", -6),
        (table("2020-07-01T12:00", header="time_utc"), {"sites": SITES}, "07-01 06", -6),
        ("All times are UTC+1\n" + table("2020-07-01T12:00"), {"sites": SITES}, "07-01 05", -6),
        (table("2020-07-01T12:00"), {"sites": SITES, "timezone": "UTC"}, "07-01 06", -6),
        (table("2020-07-01T12:00"), {"sites": SITES}, "07-01 12", None),
        (table("2020-07-01T12:00"), {"stamp": "end"}, "07-01 11", None),
        (table("2020-07-01T12:00", header="End date"), {}, "07-01 11", None),
        ("Data are hour ending\n" + table("2020-07-01T12:00"), {}, "07-01 11", None),
        ("year,month,day,hour,o3\n2020,7,1,12,1\n", {}, "07-01 12", None),
        ("date,hour,o3\n2020-07-01 12:00,12,1\n", {}, "07-01 12", None),
    ],
)
def test_clocks(read_text, content, options, hour, offset):
    network = read_text(content, **options)
    assert (series(network), network.utc_offset_hours) == ({hour: 1}, offset)


def test_utc_without_a_place_says_so(read_text):
    network = read_text(table("2020-07-01T12:00Z"))
    assert network.utc_offset_hours == 0
    assert any("--timezone" in note for note in network.notes)


def test_a_network_across_zones_keeps_the_clock_of_most_sites(read_text):
    central = random_network(1, AQS_IDS[:2], CHICAGO)
    eastern = random_network(1, AQS_IDS[2:], TORONTO).select(AQS_IDS[2:3])
    network = read_text(text([AIRDATA_HEADER, *airdata_rows(central), *airdata_rows(eastern)]))
    assert (network.utc_offset_hours, network.start) == (-6, eastern.start - pd.Timedelta(hours=1))
    np.testing.assert_array_equal(network.values[1:, :2], central.values)
    np.testing.assert_array_equal(network.values[:-1, 2:], eastern.values)


def test_tidy_times_are_one_clock_even_across_zones(read_text):
    network = read_text("time,site,ozone\n2020-07-01T12:00,a,1\n2020-07-01T12:00,new york,2\n", sites=SITES)
    assert network.values.tolist() == [[1, 2]]


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_short_periods_need_three_quarters_of_the_hour(stamp):
    times = pd.date_range("2020-07-01", periods=12, freq="15min") + pd.Timedelta(minutes=15 * (stamp == "end"))
    frame = pd.DataFrame({"time": times, "ozone": [10, 20, 30, 40, 10, np.nan, 20, 60, 10, 20, 30, 40]})
    network = read(frame.drop([9, 10]), stamp=stamp)
    assert network.start == pd.Timestamp("2020-07-01")
    np.testing.assert_array_equal(network.values[:, 0], [25, 30, np.nan])


def test_a_site_may_change_from_hours_to_quarters():
    times = pd.date_range("2020-07-01", periods=24, freq="h").append(
        pd.date_range("2020-07-02", periods=96, freq="15min")
    )
    network = read(pd.DataFrame({"time": times, "ozone": [7] * 24 + [10, 20, 30, 40] * 24}))
    assert network.values[:, 0].tolist() == [7] * 24 + [25] * 24


def test_the_end_of_the_period_is_inclusive():
    frame = pd.DataFrame({"time": pd.date_range("2020-07-01", periods=240, freq="h"), "ozone": np.arange(240) + 1})
    assert read(frame, start="2020-07-05", end="2020-07-06").values[[0, -1], 0].tolist() == [97, 144]
    assert read(frame, start="2020-07-05T03:00", end="2020-07-06T00:00").values[[0, -1], 0].tolist() == [100, 121]
    assert read(frame, end=pd.Timestamp("2020-07-01").date()).values.shape == (24, 1)


def test_the_order_of_dates_may_show_only_in_the_last_row(read_text, monkeypatch):
    monkeypatch.setattr("jaxdlm.readers.tables.delimited.BLOCK_CHARACTERS", 500)
    network = read_text(table(*pd.date_range("2020-02-01", "2020-02-13", freq="h").strftime("%d/%m/%Y %H:%M")))
    assert (network.start, len(network.values)) == (pd.Timestamp("2020-02-01"), 12 * 24 + 1)


def test_hours_to_24_in_one_file_hold_for_its_companions(saved):
    files = [
        saved("date,hour,o3\n2020-07-02,1,3\n", "b.csv"),
        saved("date,hour,o3\n2020-07-01,23,1\n2020-07-01,24,2\n"),
    ]
    assert series(read(files, site_name="a")) == {"07-01 22": 1, "07-01 23": 2, "07-02 00": 3}
