from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jaxdlm.network.neighbours import quantiles
from jaxdlm.network.network import Network
from jaxdlm.network.screening import screen
from jaxdlm.readers.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")
SEEDS = range(5)


def sound_network(seed, sites=7, days=40):
    """Whole ppb, with an afternoon peak, weather that all sites share, and a twentieth missing."""
    random = np.random.default_rng(seed)
    hours = np.arange(24 * days)
    weather = np.convolve(random.normal(0, 2.5, len(hours)), 0.9 ** np.arange(24), "same")
    usual = 38 + 18 * np.cos(2 * np.pi * (hours - 15) / 24) + weather
    values = (usual[:, None] * random.uniform(0.9, 1.1, sites) + random.normal(0, 2, (len(hours), sites))).round()
    values[random.random(values.shape) < 0.05] = np.nan
    places = pd.DataFrame(random.uniform(0, 30, (sites, 2)), [f"s{site}" for site in range(sites)], ["x_km", "y_km"])
    return Network(np.maximum(values, 0), pd.Timestamp("2020-06-01"), places)


def spoiled(network, hours, change):
    """The network with a fault at site s2, and the readings that have it."""
    values, faulty = network.values.copy(), np.zeros_like(network.mask)
    values[hours, 2] = change(values[hours, 2])
    faulty[hours, 2] = True
    return replace(network, values=values), faulty & ~np.isnan(values)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sites", [1, 2, 7, 30])
def test_sound_readings_pass(seed, sites):
    found = screen(sound_network(seed, sites))
    assert (found.suspect.sum(), found.findings, found.warnings, found.verdict()) == (0, (), (), "")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("hours", "change", "words"),
    [
        (slice(100, 114), lambda old: 41.5, "is stuck at 41.5 ppb from 2020-06-05T04:00 to 2020-06-05T17:00"),
        (slice(104, 164), lambda old: -1, "is stuck at -1 ppb from 2020-06-05T08:00"),
        (slice(100, 101), lambda old: 150, "spikes to 150 ppb at 2020-06-05T04:00"),
        (slice(100, 106), lambda old: 400 + np.arange(6), "spikes to 405 ppb from 2020-06-05T04:00"),
        (slice(111, 112), lambda old: -5, "dips to -5 ppb at 2020-06-05T15:00"),
        (slice(None), lambda old: 2 * old, "times as much as its neighbours"),
        (slice(None), lambda old: old / 1000, "times as much as its neighbours"),
        (slice(100, 101), lambda old: 12345.6, "spikes to 12,346 ppb"),
        (slice(None), lambda old: np.roll(old, 6), "runs 6 hours behind"),
        (slice(None), lambda old: np.roll(old, -8), "runs 8 hours ahead of"),
    ],
)
def test_a_fault_is_marked_and_named_and_nothing_else(seed, hours, change, words):
    network, faulty = spoiled(sound_network(seed), hours, change)
    found = screen(network)
    np.testing.assert_array_equal(found.suspect, faulty)
    (finding,) = found.findings
    assert finding.startswith("Suspect: s2 ") and words in finding
    np.testing.assert_array_equal(found.without_suspects(network).mask, network.mask & ~faulty)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_month_in_other_units_is_found_to_within_days(seed):
    network, faulty = spoiled(sound_network(seed, days=90), slice(24 * 30, 24 * 60), lambda old: 2 * old)
    assert np.count_nonzero(screen(network).suspect != faulty) <= 4 * 24


@pytest.mark.parametrize("placed", [True, False])
def test_of_three_sites_the_odd_one_is_blamed(placed):
    network, faulty = spoiled(sound_network(0, sites=3, days=5), slice(None), lambda old: 2 * old)
    network = network if placed else replace(network, sites=network.sites * np.nan)
    np.testing.assert_array_equal(screen(network).suspect, faulty)


def test_a_plume_that_a_neighbour_shares_and_a_night_at_zero_are_real():
    network = sound_network(0)
    network.values[100, 2], network.values[101, 3] = 150, 140
    network.values[118:128, 4] = 0
    assert screen(network).findings == ()


def test_a_busy_road_is_not_a_fault_of_scale_for_no2():
    network, _ = spoiled(sound_network(0), slice(None), lambda old: 4 * old)
    assert screen(replace(network, pollutant="no2")).findings == ()


@pytest.mark.parametrize("step", ["hour", "day"])
@pytest.mark.parametrize(("pollutant", "real", "absurd"), [("pm2.5", 450, 985), ("pm10", 600, 3000), ("no2", 180, 900)])
def test_a_local_episode_is_real_and_an_absurd_hour_is_not(step, pollutant, real, absurd):
    network = sound_network(0)
    network = replace(network, values=network.values / 4, pollutant=pollutant, step=step)
    network.values[100:104, 2], network.values[200, 3], network.values[300, 4] = real - np.arange(4), real, absurd
    assert np.argwhere(screen(network).suspect).tolist() == ([[300, 4]] if step == "hour" else [])


def with_smoke(level, hours):
    """Clean air, but for some hours at s2 that wander around a level."""
    network = sound_network(0)
    network = replace(network, values=network.values / 4, pollutant="pm2.5", units="ug/m3")
    network.values[240 : 240 + hours, 2] = level * np.random.default_rng(0).uniform(0.7, 1.3, hours)
    return network


@pytest.mark.parametrize("hours", [4, 24, 24 * 12])
@pytest.mark.parametrize("level", [100, 650, 750, 2000])
def test_smoke_at_one_monitor_is_kept_however_thick(level, hours):
    found = screen(with_smoke(level, hours))
    assert not found.suspect.any()
    assert ["s2 alone reads up to" in finding for finding in found.findings] == ([True] if level > 600 else [])


def test_a_low_cost_sensor_that_alone_reads_thick_smoke_is_suspect():
    network = with_smoke(2000, 24)
    sites = network.sites.assign(kind=["sensor"] * 4 + ["monitor"] * 3)
    found = screen(replace(network, sites=sites, instrument="kind", reference="monitor"))
    np.testing.assert_array_equal(found.suspect, network.values > 1000)


@pytest.mark.parametrize(("days", "factor"), [(20, 1000), (90, 50)])
def test_particles_too_high_or_high_for_too_long_to_be_smoke_are_in_other_units(days, factor):
    network, faulty = spoiled(sound_network(0, days=days), slice(None), lambda old: factor * old)
    np.testing.assert_array_equal(screen(replace(network, pollutant="pm2.5", units="ug/m3")).suspect, faulty)


def test_smoke_may_saturate_one_instrument_but_a_jump_to_that_value_is_stuck():
    network = with_smoke(800, 48)
    network.values[250:270, 2] = 1500
    assert not screen(network).suspect.any()
    network.values[240:250, 2] = network.values[270:288, 2] = np.nan
    assert np.argwhere(screen(network).suspect).tolist() == [[hour, 2] for hour in range(250, 270)]


def test_smog_at_the_top_of_the_range_is_not_stuck_but_a_lone_instrument_there_is():
    network = replace(sound_network(0), pollutant="pm2.5", units="ug/m3")
    network.values[100:130] = np.minimum(np.linspace(300, 480, 30)[:, None] + [0, 9, 200, 200, 3, 5, 7], 500)
    assert screen(network).findings == ()
    network.values[400:430, 2] = 500
    assert screen(network).findings == (
        "Suspect: s2 is stuck at 500 ug/m3 from 2020-06-17T16:00 to 2020-06-18T21:00 (30 readings).",
    )


def test_daily_values_are_screened_by_date_whether_or_not_sites_skip_days():
    hours = sound_network(0, days=120)
    days = pd.DataFrame(hours.values, hours.times).resample("D").max().to_numpy()
    sampled = np.arange(120)[:, None] % [1, 1, 3, 3, 6, 6, 1] == 0
    network = replace(hours, values=np.where(sampled, days, np.nan), step="day")
    assert (screen(network).findings, screen(network).warnings) == ((), ())
    network.values[:, 2] *= 2
    network.values[30, 0] = 300
    scale, spike = screen(network).findings
    assert "s2 reads 2" in scale and "from 2020-06-01 to 2020-09-26 (40 readings)" in scale
    assert spike == "Suspect: s0 spikes to 300 ppb on 2020-07-01 (1 reading)."


@pytest.mark.parametrize(("shift", "hour"), [(6, "21:00"), (-8, "07:00")])
def test_a_network_in_utc_peaks_at_night(shift, hour):
    network = sound_network(0)
    found = screen(replace(network, start=network.start + pd.Timedelta(hours=shift)))
    assert hour in found.warnings[0] and "--timezone" in found.warnings[0] and not found.suspect.any()


@pytest.mark.parametrize("seed", range(20))
def test_any_network_can_be_screened_without_a_warning_from_numpy(seed):
    random = np.random.default_rng(seed)
    network = sound_network(seed, sites=int(random.integers(1, 12)), days=int(random.integers(1, 20)))
    values = random.choice([0, -3, 1e-9, 40, 1e7, 1e300], network.values.shape)[: random.integers(1, 400)]
    values[random.random(values.shape) < random.choice([0, 0.5, 0.99, 1])] = np.nan
    with np.errstate(all="raise", under="ignore"):
        found = screen(replace(network, values=values))
    assert not (found.suspect & np.isnan(values)).any() and bool(found.findings) == found.suspect.any()


def test_the_findings_do_not_depend_on_how_many_sites_are_taken_at_once(monkeypatch):
    network, faulty = spoiled(sound_network(0), slice(None), lambda old: 2 * old)
    monkeypatch.setattr("jaxdlm.network.screening._CELLS_AT_ONCE", 2 * len(network.values))
    np.testing.assert_array_equal(screen(network).suspect, faulty)


def test_quantiles_are_numpys():
    values = np.random.default_rng(0).normal(size=(50, 8))
    values[values > 0.7] = np.nan
    expected = np.nanquantile(values, [0, 0.25, 0.5, 1], axis=-1, method="midpoint")
    np.testing.assert_allclose(quantiles(values, 0, 0.25, 0.5, 1), expected)


@pytest.mark.parametrize("name", ["chicago-2013", "denver-2022", "madrid-2018"])
def test_validated_networks_pass(real_data, name):
    network = read(real_data / "networks" / name)
    found = screen(network)
    assert found.suspect.sum() < 0.001 * network.mask.sum() and not found.warnings


@pytest.mark.parametrize(("pollutant", "words"), [("ozone", "1018A spikes to"), ("pm2.5", "1057A is stuck at 32")])
def test_north_china_has_real_faults(real_data, pollutant, words):
    assert any(words in note for note in read(real_data / "networks/north-china-2019", pollutant=pollutant).notes)


@pytest.mark.parametrize("trace", [0, 1])
def test_a_clean_site_that_reads_zero_is_not_a_fault_but_one_in_other_units_is(trace):
    network = sound_network(0)
    network = replace(network, values=np.maximum(network.values - 40, 0), pollutant="so2")
    clean, _ = spoiled(network, slice(None), lambda old: trace * (old > 30) + 0 * old)
    assert screen(clean).findings == ()
    assert "Check its units" in screen(spoiled(network, slice(None), lambda old: old / 1000)[0]).findings[-1]
