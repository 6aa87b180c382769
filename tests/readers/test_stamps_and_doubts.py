"""When a reading was taken, and the warnings for what a file leaves open."""

import numpy as np
import pandas as pd
import pytest

from jaxdlm.errors import JaxdlmWarning
from jaxdlm.readers.reading import read
from jaxdlm.readers.summary import warnings_of
from tests.readers import networks
from tests.readers.networks import LONDON, MADRID, random_network

JULY = "time,O3 (ppb)\n2020-07-01 12:00,1\n2020-07-01 13:00,2\n"


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("minutes", "kept"), [(5, 0.8), (10, 0.6), (15, 0.35), (15, 0.7), (30, 0.5), (60, 0.5)])
def test_gaps_do_not_change_the_step(seed, minutes, kept):
    random, per_hour = np.random.default_rng(seed), 60 // minutes
    starts = pd.date_range("2020-07-01", periods=24 * 6 * per_hour, freq=f"{minutes}min")
    series = pd.Series(random.uniform(10, 60, len(starts)), starts)[random.random(len(starts)) < kept]
    hours = series.resample("h")
    stamp = ["start", "end"][seed % 2]
    frame = pd.DataFrame({"time": series.index + pd.Timedelta(minutes=minutes * (seed % 2)), "o3": series.to_numpy()})
    network, expected = read(frame, stamp=stamp), hours.mean().where(hours.count() >= 0.75 * per_hour)
    assert network.start == expected.index[0]
    np.testing.assert_allclose(network.values[:, 0], expected)


@pytest.mark.parametrize("steps", [(60, 30, 10), (15, 60, 30)])
def test_each_period_keeps_its_own_step(steps):
    days = [
        pd.date_range(f"2020-07-0{1 + 2 * at}", periods=2880 // step, freq=f"{step}min")
        for at, step in enumerate(steps)
    ]
    times = days[0].append(days[1:])
    assert read(pd.DataFrame({"time": times, "o3": times.hour})).values[:, 0].tolist() == [*range(24)] * 6


def test_a_stray_stamp_leaves_a_series_hourly():
    times = pd.date_range("2020-07-01", periods=10, freq="h").append(pd.DatetimeIndex(["2020-07-01 04:30"]))
    assert read(pd.DataFrame({"time": times, "o3": times.hour})).values[:, 0].tolist() == [*range(10)]


@pytest.mark.parametrize("where", ["{}\n" + JULY, JULY + "\n{}\n"])
@pytest.mark.parametrize(
    ("words", "hour"),
    [
        ("Source: an agency (Status: 04.09.2024). All times are given in the time then valid (CET or CEST).", 11),
        ("Alle Uhrzeiten in MEZ bzw. MESZ", 11),
        ("Data for 2020, all times in UTC", 13),
        ("Time zone: Europe/Lisbon", 12),
        ("Times are CET and not CEST", 12),
        ("Times are local and not UTC", 12),
        ("Exported 2022-11-04 09:30 UTC", 12),
        ("Times are hour ending", 11),
    ],
)
def test_a_title_or_footer_states_the_clock(read_text, where, words, hour):
    sites = pd.DataFrame([MADRID[:2]], ["data"], ["lat", "lon"])
    assert read_text(where.format(words), sites=sites).start.hour == hour


@pytest.mark.parametrize("hours", [[1, 2, 4, 24], [1, 3, 4, 24]])
def test_hours_that_end_as_the_clocks_go_forward(read_text, hours):
    rows = "".join(f"2022-03-27,{hour}:00,{at}\n" for at, hour in enumerate(hours))
    network = read_text(f"date,time,o3\n{rows}Times are CET/CEST\n")
    assert (network.start.hour, network.values[:3, 0].tolist()) == (0, [0, 1, 2])


def test_daylight_saving_without_a_zone_is_a_warning(read_text):
    assert "--timezone" in warnings_of(read_text(JULY + "Local time with daylight saving\n"))[0]
    assert not warnings_of(read_text(JULY + "Local time without daylight saving\n"))


@pytest.mark.parametrize("minutes", [60, 30, 10])
def test_a_span_from_past_midnight_to_midnight_is_a_warning(minutes):
    ends = pd.date_range("2020-07-01", "2020-07-03", freq=f"{minutes}min")[1:]
    frame = pd.DataFrame({"time": ends, "O3 (ppb)": 30 + np.arange(len(ends)) % 2})
    with pytest.warns(JaxdlmWarning, match="--stamp end"):
        read(frame)
    settled = read(frame, stamp="end")
    assert (settled.start, len(settled.values)) == (pd.Timestamp("2020-07-01"), 48)
    assert not any(map(warnings_of, (settled, read(frame, stamp="start"), read(frame[:-1]), read(frame[5:]))))


@pytest.mark.parametrize(
    ("country", "source", "day", "options", "hour"),
    [
        ("US", "AirNow", "2024-06-12", {}, 12),
        ("US", "AirNow", "2024-06-14", {}, 11),
        ("CA", "AirNow", "2024-06-12", {}, 12),
        ("US", "Clarity", "2024-06-12", {}, 11),
        ("GB", "Defra", "2024-06-12", {}, 11),
        ("US", "AirNow", "2024-06-12", {"stamp": "end"}, 11),
    ],
)
def test_openaq_moved_airnows_stamps_only_from_june_2024(read_text, country, source, day, options, hour):
    content = "location_id,parameter,value,unit,datetimeUtc,country_iso,provider\n"
    content += f"1,o3,3,ppb,{day}T12:00Z,{country},{source}\n"
    assert read_text(content, **options).start.hour == hour


def test_openaq_across_the_change_is_no_conflict(read_text):
    times = pd.date_range("2024-06-12 22:00", periods=5, freq="h")
    rows = "".join(f"1,o3,{at},ppb,{time}Z,US\n" for at, time in enumerate(times))
    assert read_text(f"location_id,parameter,value,unit,datetimeUtc,country_iso\n{rows}").values[:, 0].tolist() == [
        0,
        1,
        3,
        4,
    ]


def test_timezone_replaces_the_clock_that_eea_files_are_presumed_to_keep(read_text):
    network = random_network(0, place=MADRID)
    network = type(network)(network.values, "2023-07-14", network.sites, utc_offset_hours=1)
    found = read_text(networks.eea_parquet(network), timezone="Europe/Rome")
    assert found.start == network.start - pd.Timedelta(hours=1)
    assert "not in UTC+01:00" in warnings_of(found)[0]
    assert read_text(networks.eea_parquet(network), timezone="UTC+1").start == network.start


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (networks.ukair, {"place": LONDON}),
        (networks.airnow_api, {"place": LONDON}),
        (networks.aqs_lines, {"place": LONDON}),
    ],
)
def test_timezone_can_overrule_any_layout(read_text, write, kind):
    network = random_network(0, networks.AQS_IDS, **kind)
    network = type(network)(network.values, "2023-07-14", network.sites, utc_offset_hours=0)
    assert read_text(write(network), timezone="Europe/London").start == network.start
    assert read_text(write(network), timezone="stamps=Europe/London").start == network.start - pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("header", "options", "warned"),
    [
        ("time,site,ozone", {"sites": pd.DataFrame([MADRID[:2]], ["a"], ["lat", "lon"])}, True),
        ("time,site,ozone", {"timezone": "Asia/Shanghai"}, True),
        ("time,site,O3", {}, True),
        ("time,site,ozone", {}, False),
        ("time,site,O3", {"sites": pd.DataFrame([networks.TORONTO[:2]], ["a"], ["lat", "lon"])}, False),
        ("time,site,O3", {"units": "ppb"}, False),
        ("time,site,O3 (ppb)", {"timezone": "Asia/Shanghai"}, False),
        ("time,site,PM10", {"pollutant": "pm10"}, False),
    ],
)
def test_unstated_units_are_doubted_where_mass_is_usual(read_text, header, options, warned):
    doubts = warnings_of(read_text(f"{header}\n2020-07-01 12:00,a,30\n", **options))
    assert ["--units ug/m3" in doubt for doubt in doubts] == [True] * warned
