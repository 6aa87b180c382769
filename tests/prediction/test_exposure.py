"""People's exposure, against draws at their addresses."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import jaxdlm
from jaxdlm import InputError, JaxdlmWarning
from jaxdlm.cli import terminal
from jaxdlm.cli.app import app
from jaxdlm.readers.people import read_people
from tests import reference

HEADER = "person,latitude,longitude,start,end\n"
CLEAN = HEADER + (
    "007,40.0123,-85.0456,2020-05-16,2020-05-17\n"
    "=mover,39.9123,-84.9456,2020-05-18,2020-05-19\n"
    "Zoë,40.0123,-85.0456,2020-05-16,2020-05-17\n"
    "=mover,40.1123,-85.1456,2020-05-15,2020-05-17\n"
)
OPTIONS = {"metric": "mda8", "samples": 100}
SLOPES = {"slope_height": 0.3, "daily_sd_height": 0.1, "moving_sd_height": 0.1, "moving_hours": 5.0}
HEIGHT = xr.DataArray([[150.0, 150], [350, 350]], {"lat": [39, 41], "lon": [-86, -84]})


@pytest.fixture(scope="module")
def run():
    network = jaxdlm.simulate(4, 6, fix=reference.PLAIN_VALUES)
    network = replace(network, sites=network.sites.assign(height=[100, 300, 200, 400]))
    return jaxdlm.fit(network, transform="sqrt", fix=reference.STATIONARY_VALUES | SLOPES, check=False)


def people(text=CLEAN):
    table = pd.DataFrame([line.split(",") for line in text.splitlines()[1:]], columns=text.splitlines()[0].split(","))
    table = table.astype({"latitude": float, "longitude": float})
    return table.assign(height=250 + 100 * (table["latitude"] - 40))


def at_addresses(run, table):
    return run.sample(table[["latitude", "longitude", "height"]], **OPTIONS).values


@pytest.mark.slow
def test_exposure_is_the_mean_over_each_persons_own_days_and_addresses(run):
    draws = at_addresses(run, people())
    mover = np.hstack([draws[:, 3:5, 1], draws[:, :3, 3]]).mean(axis=1)
    expected = np.array([draws[:, 1:3, 0].mean(axis=1), mover, draws[:, 1:3, 0].mean(axis=1)])
    table = run.exposure(people(), imputations=27, exceed=50, **OPTIONS)
    assert list(table)[:9] == [
        "person",
        "mean",
        "sd",
        "q0.025",
        "q0.5",
        "q0.975",
        "p_exceed",
        "coverage",
        "imputation1",
    ]
    assert list(table["person"]) == ["007", "=mover", "Zoë"] and (table["coverage"] == 1).all()
    np.testing.assert_allclose(table[["mean", "sd"]].T, [expected.mean(axis=1), expected.std(axis=1, ddof=1)])
    np.testing.assert_allclose(table["p_exceed"], np.mean(expected > 50, axis=1))
    np.testing.assert_allclose(table.filter(like="imputation"), expected[:, [*range(25), 50, 51]])
    alone = run.exposure(
        people()[:1].drop(columns="height"), imputations=27, exceed=50, rasters={"height": HEIGHT}, **OPTIONS
    )
    pd.testing.assert_frame_equal(alone, table[:1])


@pytest.mark.slow
def test_lags_are_the_days_before_each_event(run):
    events = people().drop(columns="start").rename(columns={"end": "date"})
    with pytest.warns(JaxdlmWarning, match=r"no estimate for 3 people: 007, Zoë, =mover\. The run has 2020-05-15 to"):
        table = run.exposure(events, lags="0,2-3", **OPTIONS)
    assert list(table)[:4] == ["person", "date", "lag", "mean"] and list(table["lag"]) == [0, 2, 3] * 4
    means = at_addresses(run, events).mean(axis=0)
    np.testing.assert_allclose(table["mean"][:6], [means[2, 0], means[0, 0], np.nan, *means[[4, 2, 1], 1]])
    assert list(table["coverage"][:3]) == [1, 1, 0]


@pytest.mark.slow
def test_days_without_an_estimate_show_in_the_coverage_and_no_output_shows_an_address(run, tmp_path, monkeypatch):
    rows = "r1c1,40.0123,-85.0456,2020-05-13,2020-05-16\nr2c2,40.9123,-85.0456,2020-05-15,2020-05-15\n"
    rows += "r2c2,40.0123,-85.0456,2020-05-19,2020-05-19\nr3c3,40.0123,-85.0456,2021-05-15,2021-05-16\n"
    table = people(HEADER + rows).assign(height=[250, 999, 250, 250])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(terminal, "start_devices", lambda: None)
    table.to_csv("people.csv", index=False)
    run.save("run.nc")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        command = "exposure run.nc --people people.csv --metric mda8 --samples 100 --imputations 2 --out out.csv"
        said = CliRunner().invoke(app, command.split(), catch_exceptions=False).output
    said += " ".join(str(warning.message) for warning in caught)
    assert "no estimate for 3 people" in said and "outside the fitted range" in said
    assert not re.search(r"40\.[09]1|85\.04", said + Path("out.csv").read_text())
    found = pd.read_csv("out.csv")
    assert list(found["coverage"]) == [0.5, 0.4, 0] and found.iloc[2, 1:6].isna().all()
    assert found["mean"][0] == pytest.approx(at_addresses(run, table[:1])[:, :2].mean())


def saved(text, separator=",", mark=".", form="%Y-%m-%d"):
    text = re.sub(r"\d{4}-\d\d-\d\d", lambda found: pd.Timestamp(found[0]).strftime(form), text)
    return re.sub(r"(\d)\.(\d{4})(?=\D(?:-|\d))(?<!2020)", rf"\1{mark}\2", text.replace(",", separator))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (saved(CLEAN, ";", ",", "%d.%m.%Y").replace("\n", "\r\n"), "cp1252"),
        (saved(CLEAN, form="%-m/%-d/%y") + ",,,,\nTotal,160.05,-340.18,,\n", "utf-8-sig"),
        (CLEAN.replace("end\n", "end\n,degrees,degrees,date,date\n"), "utf-8"),
        (saved(CLEAN, "\t", form="%d-%b-%Y"), "utf-16"),
        ("sep=;\nCohort, wave 2;;;;\n" + saved(CLEAN, ";", form="%d/%m/%Y 00:00"), "utf-8"),
        (CLEAN.replace(HEADER, " Person ID ,Lat,Lon,Start Date,End_Date\n").replace("\n", ",\n"), "utf-8"),
        (CLEAN.replace("2020-05-16", "43967").replace("=", "'=").replace(",2", ", 2"), "utf-8"),
    ],
)
def test_a_file_as_spreadsheets_save_it_reads_as_a_clean_one(text, encoding, tmp_path):
    (tmp_path / "people.csv").write_bytes(text.encode(encoding))
    found, clean = (read_people(own, False, None, [], []) for own in (tmp_path / "people.csv", people()))
    pd.testing.assert_frame_equal(found.places, clean.places)
    np.testing.assert_array_equal(found.days, clean.days)
    assert list(clean.places.index[:2]) == ["007", "=mover"] and clean.days[0, 0] == np.datetime64("2020-05-16").astype(
        int
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("05-18,", "05-17,", r"line 3, person '=mover': the address on 2020-05-17 overlaps with another, at .*line 5"),
        ("05-19", "05-14", "line 3, person '=mover': the end 2020-05-14 is before the start 2020-05-18"),
        ("05-19", "02-30", "line 3, person '=mover': the end '2020-02-30' is not a local date"),
        ("2020-05-19", "", "line 3, person '=mover': the end is empty"),
        ("2020-05-19", "-84.9456", "line 3, person '=mover': the end is not a local date"),
        ("2020-05-19", "2020-05-19T03:00Z", "line 3, person '=mover': the end .* is not a local date"),
        ("2020-05-19", "06/05/2020", "line 3, person '=mover': 06/05/2020 could have the day or the month first"),
        ("39.9123", "39.9123?", "line 3, person '=mover': the latitude is missing or not a number"),
        ("39.9123", "399123", "line 3, person '=mover': the latitude is not within 90 degrees"),
        ("Zoë", "", "line 4: the row names no person"),
        ("Zoë", "1.23457E+15", "line 4: a spreadsheet has rounded the person's id"),
        ("start,end", "date,note", "has no column start, end .* give --lags"),
        (HEADER, "", "has no column person, start, end, latitude and longitude"),
        ("2020", "2019", "None of the people's days are in the run, which has 2020-05-15 to 2020-05-19"),
        ("latitude,longitude", "longitude,latitude", "Address .* Latitude and longitude look swapped"),
        ("", "", "covariate 'height', which these points lack: 007, =mover, Zoë"),
    ],
)
def test_bad_rows_are_refused_by_person_and_line_without_their_address(run, old, new, message, tmp_path):
    (tmp_path / "people.csv").write_text(CLEAN.replace(old, new))
    with pytest.raises(InputError, match=message) as caught:
        run.exposure(tmp_path / "people.csv", metric="mda8")
    assert not re.search("123|456", str(caught.value).replace(str(tmp_path), ""))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": "3-0"}, "--lags must be whole days"),
        ({"lags": [-1]}, "--lags must be whole days"),
        ({"lags": 0}, "has no column date .* leave out --lags"),
        ({"metric": "days-over"}, "has one value a year"),
        ({"imputations": -1}, "imputations"),
        ({"out": "exposure.nc"}, "End the name with one of .csv"),
    ],
)
def test_options_that_do_not_apply_are_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        run.exposure(people(), **options)
