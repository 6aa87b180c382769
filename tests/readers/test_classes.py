"""Covariates that are classes, and gaps in those that are numbers."""

import numpy as np
import pandas as pd
import pytest

from jaxdlm.errors import InputError
from jaxdlm.readers.reading import read
from jaxdlm.readers.sites import read_sites
from jaxdlm.readers.writing import write_network, write_tidy

SITES = "site,lat,lon,type,cover,height\na,41,-87,urban,13,5\nb,42,-87,=rural,13.0,NA\nc,43,-87,,9,7\n"
DATA = "time,site,ozone\n" + "".join(f"2013-05-15T0{hour}:00,{site},3\n" for hour in (0, 1) for site in "abc")
WANTED = {"covariates": ["type", "height"], "categories": ["cover"]}


def assert_classes(sites):
    assert [str(sites[name].dtype) for name in ("type", "height", "cover")] == ["category", "float64", "category"]
    assert sites["type"].dropna().to_dict() == {"a": "urban", "b": "=rural"}
    assert (list(sites["cover"]), list(sites["cover"].cat.categories)) == (["13", "13", "9"], ["13", "9"])
    np.testing.assert_array_equal(sites["height"], [5, np.nan, 7])


@pytest.fixture
def network(read_text, saved):
    return read_text(DATA, sites=saved(SITES, "sites.csv"), **WANTED)


def test_classes_of_monitors_and_of_points(network, saved):
    assert_classes(network.sites)
    assert_classes(read_sites(saved(SITES), **WANTED))
    assert_classes(read_sites(network.sites, ["type", "height", "cover"]))


@pytest.mark.parametrize("name", ["tidy.csv", "tidy.parquet", "tidy.nc", "folder"])
def test_classes_are_written_back(network, tmp_path, name):
    (write_network if name == "folder" else write_tidy)(network, tmp_path / name)
    assert_classes(read(tmp_path / name, **WANTED).sites)


@pytest.mark.parametrize("word", ["tall", "7m"])
def test_a_stray_word_among_numbers_is_refused_with_its_cell(saved, refusal, word):
    sites = SITES.replace("NA", word)
    with pytest.raises(InputError, match=f"line 3: '{word}' is not a number.*--category"):
        read_sites(saved(sites), ["height"])
    joined = pd.read_csv(saved(DATA)).merge(pd.read_csv(saved(sites))).to_csv(index=False)
    assert f"line 3: '{word}' is not a number" in refusal(joined, covariates="height")


def test_a_class_that_changes_is_refused(refusal):
    content = "time,site,ozone,wind\n2013-05-15T00:00,a,3,N\n2013-05-15T01:00,a,3,SW\n"
    assert "line 3 give site 'a' the classes 'N' and 'SW'" in refusal(content, covariates="wind")


def test_gaps_in_an_hourly_covariate_are_nan(read_text):
    cells = ["20", "", "NA", "-999", "Calib", "E1", "-1", "21"]
    content = "time,ozone,temp\n" + "".join(f"2013-05-15T0{hour}:00,3,{cell}\n" for hour, cell in enumerate(cells))
    network = read_text(content + "2013-05-15T09:00,3,22\n", covariates="temp", missing_codes=["E1", -1])
    np.testing.assert_array_equal(network.covariates["temp"][:, 0], [20, *[np.nan] * 6, 21, np.nan, 22])
