import math

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdlm.prediction.metrics import METRICS, calendar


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
        elif sum(known) // 8 > 70:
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


def test_fourth_highest_is_by_calendar_year_and_the_same_in_jax():
    days = [61, 65, 63, 62, 64, 30, 50, 40, 60, 20]
    series = hourly(np.outer(days, (np.arange(24) >= 8) & (np.arange(24) < 18)).ravel(), "2020-12-27")
    expected = {pd.Timestamp("2020-12-27"): 62, pd.Timestamp("2021-01-01"): 30}
    assert compute("fourth-highest", series).to_dict() == expected
    traced = jax.jit(METRICS["fourth-highest"].compute, static_argnums=1)(
        series.to_numpy()[:, None], calendar(series.index, False)
    )
    assert list(traced[:, 0]) == [62, 30]


@pytest.mark.parametrize("name", list(METRICS))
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
