import html
import re

import numpy as np
import pytest
import xarray as xr

import jaxdlm
from jaxdlm.report import page


@pytest.fixture
def predictions(monkeypatch):
    """Checks each request as `Run.sample` does, and answers with noise of mean 50 and sd 8. Lists the answers."""
    answers = []

    def sample(run, points=None, *, metric="hourly", samples, progress):
        predictor = run._predictor(run._read_points(points), metric, None, None)
        draws = np.random.default_rng(0).normal(50, 8, (samples, len(predictor.times), len(predictor.points)))
        answers.append(xr.DataArray(draws, attrs={"metric": metric, "points": predictor.points}))
        return answers[-1]

    monkeypatch.setattr(jaxdlm.Run, "sample", sample)
    return answers


@pytest.fixture
def words(predictions, monkeypatch, tmp_path):
    """The visible text of a run's page, made without drawing its figures."""
    monkeypatch.setattr(page, "_data_address", lambda draw, width: "")

    def read(run, validation=None):
        jaxdlm.report.write(run, tmp_path / "report.html", validation=validation)
        body = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())

    return read
