import csv
import io
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from jaxdlm.readers import writing
from jaxdlm.readers.reading import read
from tests.readers.networks import assert_same, random_network

AWKWARD = ["=1+1", "+a", "-5", "@b", "\tc", "\rd", "'=e", "'f", 'g,"h"', "i\r=j", "k;=l", "<b>m</b>", "0007", "NA"]


def written(frame, **options):
    file = io.StringIO(newline="")
    writing.write_csv(frame, file, **options)
    return file.getvalue()


def test_cells():
    frame = pd.DataFrame(
        {
            "time": pd.to_datetime(["2013-05-15 00:00", None]),
            "day": [date(2013, 5, 15), None],
            "site": pd.Categorical(["-a", "b"]),
            "=q": [-0.1, np.nan],
            "n": [-3, 4],
        }
    )
    rows = "2013-05-15T00:00,2013-05-15,'-a,-0.1,-3\n,,b,,4\n"
    assert written(frame) == "time,day,site,'=q,n\n" + rows
    assert written(frame, header=False) == rows


def test_no_cell_is_a_formula():
    rows = list(csv.reader(io.StringIO(written(pd.DataFrame({"site": AWKWARD})), newline="")))
    assert len(rows) == len(AWKWARD) + 1
    assert not any(cell.startswith(tuple("=+-@\t\r")) for row in rows for cell in row)


def test_awkward_ids_and_every_digit_survive(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "ROWS_AT_ONCE", 100)
    random = np.random.default_rng(0)
    sites = pd.DataFrame(random.random((len(AWKWARD), 2)), AWKWARD, ["x_km", "y_km"])
    network = replace(random_network(0), values=100 * random.random((30, len(AWKWARD))), sites=sites)
    writing.write_network(network, tmp_path)
    found = read(tmp_path / "observations.csv", sites=tmp_path / "sites.csv")
    assert_same(found, network)
    np.testing.assert_array_equal(found.values, network.values)


@pytest.mark.parametrize("suffix", writing.TIDY_SUFFIXES)
def test_one_tidy_file_holds_everything(tmp_path, suffix):
    network = random_network(1)
    heights = np.arange(len(network.sites)) * 10.0
    network = replace(network, sites=network.sites.assign(height=heights), covariates={"heat": network.values + 1})
    writing.write_tidy(network, tmp_path / f"tidy{suffix}")
    found = read(tmp_path / f"tidy{suffix}", covariates=["height", "heat"])
    assert_same(found, network)
    np.testing.assert_array_equal(found.covariates["heat"], network.values + 1)


def test_a_failed_write_leaves_both_earlier_files(tmp_path, monkeypatch):
    writing.write_network(random_network(1), tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full_on_sites(frame, file, header):
        file.write("part")
        if "latitude" in frame:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing, "write_csv", full_on_sites)
    with pytest.raises((OSError, ValueError), match="No space"):
        writing.write_network(random_network(2), tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
