"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import jaxdlm
from jaxdlm.cli.app import app
from jaxdlm.models import settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HEALTH = ROOT / "docs" / "health.md"
# These pages predict from the tutorial's run, and can share its compiled code.
ON_ITS_RUN = ("README.md", "tutorial.md", "maps.md", "regions.md")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines()]
    found = [re.search(r"(?:^|srun |/bin/)(?:jaxdlm|scripts/run) (.*)", line) for line in lines]
    return [shlex.split(match[1], comments=True) for match in found if match]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the tutorial's commands have been run. Chains are kept short."""
    folder, tutorial = tmp_path_factory.mktemp("docs"), ROOT / "docs" / "tutorial.md"
    (folder / "points.csv").write_text(blocks(tutorial, "csv")[0])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(settings.resolve, "__defaults__", (30,))
        for arguments in commands(tutorial):
            quicker = ["--no-hidden-hours"] * (arguments[0] == "validate")
            result = CliRunner().invoke(app, arguments + quicker, catch_exceptions=False)
            assert result.exit_code == 0, result.output
        for name in ("observations.csv", "sites.csv"):
            shutil.copy(folder / "network" / name, folder)
        yield folder


@pytest.mark.optimised
@pytest.mark.coarse_maps
def test_the_tutorial_makes_what_it_says(folder):
    assert len(pd.read_csv(folder / "ozone.csv")) == 2 * 21 * 24
    assert len(pd.read_csv(folder / "forecast.csv")) == 6 * 48
    assert pd.read_csv(folder / "filled.csv")["filled"].mean() == pytest.approx(0.05, abs=0.002)
    assert "kriging" in (folder / "report.html").read_text()


@pytest.mark.coarse_maps
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.optimised] * (page.name in ON_ITS_RUN), id=page.name)
        for page in PAGES
        if blocks(page, "python") and page != HEALTH
    ],
)
def test_python_examples_run(page, folder):
    names = {}
    if page.name == "paper.md":
        names = {"jaxdlm": jaxdlm, "network": jaxdlm.simulate(5, 2, model="paper")}
    given = set(names)
    for block in blocks(page, "python"):
        exec(block, names)
    assert set(names) - given - {"__builtins__"}


@pytest.mark.optimised
def test_the_health_study_finds_what_it_says(real_data, tmp_path, monkeypatch):
    city, names = real_data / "networks" / "chicago-2013", {}
    monkeypatch.chdir(tmp_path)
    network = jaxdlm.read(city / "observations.csv.gz", sites=city / "sites.csv")
    jaxdlm.fit(network, fix={"monitor_history": 0}, check=False).save("run.nc")
    shutil.copy(real_data / "geography" / "chicago-counties.geojson", "counties.geojson")
    shutil.copy(real_data / "geography" / "chicago_block_groups_2010.csv", "block_groups.csv")
    for block in blocks(HEALTH, "python"):
        exec(block, names)
    np.testing.assert_allclose(names["total"], [980, 1440, 1910], rtol=0.05)
    study = names["study"]
    np.testing.assert_allclose(study["slope"][["estimates", "rubin"]], [0.97, 0.28], atol=0.06)
    assert study["covered"]["rubin"] < 0.05 and study["covered"]["estimates"] < study["covered"]["widened"] > 0.9


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands_have_valid_flags(page):
    known = typer.main.get_command(app).commands
    for name, *arguments in commands(page):
        assert known[name].make_context(name, arguments).args == []


def test_the_example_configuration_is_valid(tmp_path):
    (tmp_path / "model.toml").write_text(blocks(ROOT / "docs" / "models.md", "toml")[0])
    resolved = settings.resolve(
        jaxdlm.read(pd.DataFrame({"time": ["2020-01-01T00:00"], "site": "a", "ozone": 30})),
        {"config": tmp_path / "model.toml"},
    )
    assert (resolved.window_hours, resolved.fixed["a1"]) == (168, 2.5)


def test_every_parameter_is_documented():
    text = (ROOT / "docs" / "models.md").read_text()
    assert [
        name
        for model in settings.MODELS.values()
        for name in model.parameters(jaxdlm.simulate(2, 1, model="paper"))
        if f"`{name}`" not in text
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            assert anchor in [
                heading.lower().replace(" ", "-").replace(".", "")
                for heading in re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            ]
