"""Every experiment from its command line, on a small simulated network."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdlm
from experiments.paper import assessing, rescaling, studies, theory, variants, widening
from experiments.paper.command import load_table
from tests.reference import small_network

pytestmark = [pytest.mark.slow, pytest.mark.few_points]

WEEKS = 2
AWKWARD_IDS = ["=1+1", "$\\x$", "007", "@a", "d"]


def write(network, folder):
    folder.mkdir(exist_ok=True)
    network.to_frame().to_csv(folder / "observations.csv", index=False)
    network.sites.to_csv(folder / "sites.csv")
    return folder


@pytest.fixture(scope="module")
def network():
    plain = small_network(168 * WEEKS + 5, len(AWKWARD_IDS), gaps=False)
    plain.values[3, :] = np.nan
    return replace(plain, sites=plain.sites.set_axis(AWKWARD_IDS))


@pytest.fixture
def run(network, tmp_path):
    def run(experiment):
        data, out = write(network, tmp_path / "data"), tmp_path / "out"
        assert experiment.main(["--data", str(data), "--quick", "--out", str(out)]) == 0
        assert list(out.glob("*.png"))
        return lambda name: load_table(out / f"{name}.csv")

    return run


@pytest.mark.study
def test_widening(run):
    growth = run(widening)("scores").set_index("variant")["growth"]
    assert growth["the paper's"] > 1.5 * growth["damping"]


@pytest.mark.study
def test_studies(run, tmp_path):
    load = run(studies)
    coverage, sites = load("coverage"), load("sites")
    assert list(coverage) == ["study", "week", "site", "level", "coverage"]
    (ungauged,) = sites.loc[sites["role"] == "ungauged", "site"]
    cases = {(study, week, ungauged, level) for study in "ABCD" for week in (1, 2) for level in assessing.LEVELS}
    assert set(coverage.iloc[:, :4].itertuples(index=False, name=None)) == cases
    assert coverage.sort_values("level").groupby(["study", "week"])["coverage"].is_monotonic_increasing.all()

    ranges = load("posterior").query("parameter == 'range_km'")
    assert set(ranges["study"]) == {"A", "B"}
    assert_allclose(load("weekly_range")["range_km"], ranges.query("study == 'A'")["median"])
    last = load("bands").query("week == 2").assign(width=lambda rows: rows["upper95"] - rows["lower95"])
    widths = last.groupby("study")["width"].mean()
    assert widths["D"] < widths["B"]

    assert set(sites["site"]) == set(AWKWARD_IDS)
    assert "\n'=1+1," in (tmp_path / "out" / "sites.csv").read_text()


@pytest.mark.study
def test_variants(run):
    posterior = run(variants)("posterior").set_index(["variant", "parameter"])["median"]
    assert set(variants.GAMMA) <= set(posterior["γ sampled"].index)
    assert abs(posterior["median step", "a2"] - 9.8) < 0.1 < abs(posterior["exact step", "a2"] - 9.8)


@pytest.mark.study
def test_rescaling(run):
    load = run(rescaling)
    assert load("gradient_check")["relative_error"].max() < 1e-4
    chosen, curves = load("choices").set_index("objective"), load("curves").query("scored_on == 'folds'")
    assert chosen.at["crps", "value"] < curves["crps"].min() + 1e-3
    assert len(load("scores").dropna()) == 2 + len(chosen)


@pytest.mark.study
def test_theory_and_redrawing(run, tmp_path):
    growth = run(theory)("growth").query("initial_variance == 0.01 and monitors == 1").set_index("divided")
    assert growth["never_falls"].all()
    assert 1 < growth.at[True, "last_over_first"] < growth.at[False, "last_over_first"]
    figure = tmp_path / "out" / "theory.png"
    figure.unlink()
    assert theory.main(["--redraw", "--out", str(figure.parent)]) == 0 and figure.is_file()


@pytest.mark.parametrize(
    ("experiment", "cut", "message"),
    [
        (studies, {"hours": slice(100)}, "a whole week"),
        (variants, {"sites": AWKWARD_IDS[:2]}, "need 3 sites"),
        (rescaling, {"sites": AWKWARD_IDS[:3]}, "Folds"),
    ],
)
def test_too_little_data_is_refused(network, tmp_path, capsys, experiment, cut, message):
    assert experiment.main(["--data", str(write(network.select(**cut), tmp_path)), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_missing_files_are_refused(tmp_path, capsys):
    for flags, message in (
        (["--data", str(tmp_path)], "must hold"),
        ([], "Give --data"),
        (["--redraw"], "to draw from"),
    ):
        assert studies.main([*flags, "--out", str(tmp_path)]) == 2
        assert message in capsys.readouterr().err


def test_only_public_names_are_imported():
    modules = set()
    root = Path(studies.__file__).parents[1]
    for path in root.rglob("*.py"):
        if path.is_relative_to(root / "accuracy" / "peers") or path.is_relative_to(root / "speed"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                modules |= {prefix + alias.name for alias in node.names}
    used = {name.split(".")[1] for name in modules if name.startswith("jaxdlm.")}
    assert used and used <= {*jaxdlm.__all__, "core", "dlm", "theory"}
