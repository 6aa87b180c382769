import math
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdlm
from jaxdlm.models.registry import EXAMPLES
from jaxdlm.prediction.metrics import METRICS, calendar
from jaxdlm.prediction.predictor import is_whole
from tests import reference


def compute(name, series, whole=False):
    metric = METRICS[name]
    values = metric.compute(series.to_numpy()[:, None], calendar(series.index, whole))
    return pd.Series(values[:, 0], metric.starts(series.index))


def hourly(values, start="2021-07-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h"), dtype=float)


def window(series, day, hour, length=8):
    return series.reindex(pd.date_range(day + pd.Timedelta(hours=hour), periods=length, freq="h")).dropna()


def us_by_the_rule(series, day):
    means = []
    for hour in range(7, 24):
        known = [math.trunc(value) for value in window(series, day, hour)]
        if len(known) >= 6:
            means.append(sum(known) // len(known))
        elif sum(known) / 8 > 70:
            means.append(sum(known) // 8)
    return max(means) if len(means) >= 13 or max(means, default=0) > 70 else np.nan


def eu_by_the_rule(series, day):
    means = [known.mean() for end in range(1, 25) if len(known := window(series, day, end - 8)) >= 6]
    return max(means) if len(means) >= 18 else np.nan


def mean_by_the_rule(series, day):
    known = window(series, day, 0, 24)
    return known.mean() if len(known) >= 18 else np.nan


@settings(deadline=None, derandomize=True, max_examples=25)
@given(
    st.integers(0, 10**6),
    st.integers(0, 23),
    st.integers(1, 100),
    st.sampled_from([0, 0.15, 0.35]),
    st.sampled_from([80, 190]),
)
def test_daily_metrics_follow_their_rules(seed, first_hour, hours, missing, highest):
    rng = np.random.default_rng(seed)
    values = np.where(rng.uniform(size=hours) < missing, np.nan, rng.uniform(0, highest, hours).round(2))
    series = hourly(values, f"2021-07-01T{first_hour:02}:00")
    for name, rule in (("mda8", us_by_the_rule), ("mda8-eu", eu_by_the_rule), ("daily-mean", mean_by_the_rule)):
        found = compute(name, series)
        np.testing.assert_allclose(found, [rule(series, day) for day in found.index])


def test_a_night_peak_belongs_to_the_evening_in_the_us_and_the_morning_in_the_eu():
    series = hourly([10] * 23 + [90] * 8 + [10] * 41)
    assert list(compute("mda8", series)[:2]) == [90, 10]
    assert list(compute("mda8-eu", series)) == [20, 90, 10]
    assert list(METRICS["mda8"].computable(series.index)) == [0, 1]


def test_draws_are_rounded_only_when_the_readings_were_whole_already():
    series = hourly([49.6] * 48)
    assert compute("mda8", series, whole=True).iloc[0] == 50
    assert compute("mda8", series, whole=False).iloc[0] == 49


@pytest.mark.parametrize(
    ("level", "rest", "mda8"), [(113, 10, 70), (112, 10, 44), (113, np.nan, np.nan), (114, np.nan, 71)]
)
def test_a_short_window_counts_above_70_before_truncation_and_a_short_day_after_it(level, rest, mda8):
    """Five hours of 113 have the mean 70.625 with zeros, and five of 112 exactly 70."""
    series = hourly([rest] * 7 + [level] * 3 + [np.nan] * 3 + [level] * 2 + [rest] * 33)
    np.testing.assert_equal(compute("mda8", series).iloc[0], mda8)


def test_readings_are_whole_if_most_are():
    network = reference.small_network(96, 5)
    whole, cell = network.values.round(), np.arange(network.values.size).reshape(96, 5)
    odd = {"one reading": cell == 7, "one site": cell % 5 == 0, "the first third": cell < 160}
    readings = {name: whole + 0.5 * where for name, where in odd.items()}
    readings["ppm in single precision"] = 1000 * (whole / 1000).astype("f4").astype(float)
    assert [name for name, values in readings.items() if not is_whole(replace(network, values=values))] == []
    readings = {"tenths": network.values.round(1), "converted": whole / 1.9957}
    readings["mostly zero"] = np.where(cell < 400, 0, network.values)
    assert [name for name, values in readings.items() if is_whole(replace(network, values=values))] == []


@pytest.mark.parametrize(("reading", "mda8"), [(49.6, 49), (49.999998, 50)])
def test_readings_are_truncated_even_among_draws_that_are_rounded(reading, mda8):
    readings = METRICS["mda8"].of_readings(np.full(48, reading))
    assert compute("mda8", hourly(readings), whole=True).iloc[0] == mda8


def test_an_odd_monitor_in_a_whole_network_keeps_its_own_mda8():
    network = reference.small_network(48, 3, start="2021-06-01")
    values = network.values.round()
    values[:, 0] = 49.6
    run = jaxdlm.fit(replace(network, values=values), model="paper", fix=EXAMPLES["paper"], check=False)
    assert run.fill(metric="mda8", samples=4)["mean"][0] == 49


def test_fourth_highest_is_by_calendar_year_and_the_same_in_jax():
    days = [61, 65, 63, 62, 64, 30, 50, 40, 60, 20]
    series = hourly(np.outer(days, (np.arange(24) >= 8) & (np.arange(24) < 18)).ravel(), "2020-12-27")
    expected = {pd.Timestamp("2020-12-27"): 62, pd.Timestamp("2021-01-01"): 30}
    assert compute("fourth-highest", series).to_dict() == expected
    traced = jax.jit(METRICS["fourth-highest"].compute, static_argnums=1)(
        series.to_numpy()[:, None], calendar(series.index, False)
    )
    assert list(traced[:, 0]) == [62, 30]


@pytest.mark.parametrize("name", ["hourly", "mda8", "mda8-eu", "daily-mean", "daily-max", "fourth-highest"])
def test_a_period_depends_on_exactly_the_hours_of_its_span(name):
    metric, times = METRICS[name], pd.date_range("2021-07-01T05:00", periods=24 * 7, freq="h")
    spikes = np.eye(len(times)) * 1e4 + 10
    if name == "fourth-highest":
        assert metric.spans(times).T.tolist() == [[2, len(times)]]
        return
    periods = metric.computable(times)
    affected = metric.compute(spikes, calendar(times, False))[periods] > 10
    first, last = metric.spans(times)[:, periods, None]
    np.testing.assert_array_equal(affected, (first <= np.arange(len(times))) & (np.arange(len(times)) < last))
