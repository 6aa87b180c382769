"""The command's page, from real predictions, as a browser lays it out."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pypdfium2
import pytest
import shapely
from matplotlib import colormaps
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

import jaxdlm
from jaxdlm.cli import terminal
from jaxdlm.cli.app import app
from jaxdlm.models.registry import EXAMPLES, MODELS
from tests.report import runs

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

REGION = "</script><img src=x onerror=document.title='ran'>"
MEANING = MODELS["paper"].parameters(runs.network())["sigma2"].meaning[-20:]
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
DESK = {"viewport": {"width": 1100, "height": 800}}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    network = replace(runs.network(runs.AWKWARD, hours=96), notes=("Simulated, not measured.",))
    fixed = {name: value for name, value in EXAMPLES["paper"].items() if name != "sigma2"}
    runs.run(network, model="paper", fix=fixed).save(folder / "run.nc")
    runs.validation(runs.AWKWARD, model="paper").save(folder / "scores.json")
    region = {
        "type": "Feature",
        "properties": {"name": REGION},
        "geometry": shapely.box(-89, 40, -86, 43).__geo_interface__,
    }
    (folder / "a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [region]}))
    paths = [str(folder / name) for name in ("run.nc", "scores.json", "report.html", "a.geojson")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(terminal, "start_devices", lambda: None)
        arguments = [
            "report",
            paths[0],
            "--validation",
            paths[1],
            "--out",
            paths[2],
            "--boundary",
            paths[3],
            "--exceed",
            "52",
        ]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0 and result.stdout == "" and "Maps: predicting" in result.stderr
    return folder / "report.html"


def test_the_page_refers_to_nothing_outside_itself(page):
    text = page.read_text(encoding="utf-8")
    addresses = re.findall(r'(?:src|srcset|href)="([^"]{0,22})', text)
    assert {address for address in addresses if not address.startswith("#")} == {"data:image/png;base64,"}
    assert "url(" not in text and "@import" not in text


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, page):
    """Opens the page offline on some screen. Any error of its script fails the test."""
    errors = []

    def opened(screen):
        tab = browser.new_page(offline=True, **screen)
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("console", lambda message: errors.append(message.text))
        tab.goto(page.as_uri())
        return tab

    yield opened
    assert errors == []


def readout(tab):
    """The latitude, longitude, estimate and its standard deviation, as the page words them."""
    pattern = r"([\d.]+)°N, ([\d.]+)°W.*estimated at ([\d.]+) .*deviation ([\d.]+)\)"
    return np.array(re.search(pattern, tab.inner_text("#readout"), re.DOTALL).groups(), float) * [1, -1, 1, 1]


def test_the_page_fits_narrow_and_wide_screens_and_names_stay_text(visit):
    widths = []
    for tab in map(visit, (PHONE, DESK)):
        tab.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        assert tab.evaluate("document.documentElement.scrollWidth") == tab.viewport_size["width"]
        images, text = (
            tab.evaluate("[...document.images].map(own => [own.naturalWidth, own.alt])"),
            tab.inner_text("body"),
        )
        assert len(images) == 8 and all(alt for _, alt in images) and tab.title() != "ran"
        assert [name for name in (*runs.AWKWARD, REGION) if name not in text] == []
        assert text.index("This network is simulated.") < text.index("Can these results be trusted?")
        widths.append([width for width, _ in images])
    assert all(0 < small < large for small, large in zip(*widths, strict=True))


def test_the_keyboard_moves_through_places_days_and_layers(visit):
    tab = visit(DESK)
    tab.select_option("#monitor", index=2)
    tab.focus("#map")
    start = readout(tab)
    for key, direction in (("ArrowUp", [1, 0]), ("ArrowRight", [1, 1]), ("ArrowDown", [0, 1])):
        tab.keyboard.press(key)
        assert np.sign(readout(tab) - start)[:2].tolist() == direction
    for key, dates in (("PageUp", [None, None, "1"]), ("PageDown", ["2", "3", "3"])):
        for date in dates:
            tab.keyboard.press(key)
            assert date is None or tab.inner_text("#date") == f"{date} Jun 2020"
    tab.focus("[value=mean]")
    colours = {tab.inner_html("#places")}
    for meaning in ("standard deviation (ppb)", "chance above 52 ppb"):
        tab.keyboard.press("ArrowRight")
        colours.add(tab.inner_html("#places"))
        assert tab.inner_text("#meaning") == meaning
    assert len(colours) == 3


def test_a_tap_gives_that_places_prediction_and_series(visit, page):
    tab = visit(PHONE)
    tab.locator("#day").fill("1")
    size = tab.locator("#map").bounding_box()
    tab.tap("#map", position={"x": 0.6 * size["width"], "y": 0.4 * size["height"]})
    marker, now = tab.locator("#marker").bounding_box(), tab.locator("#map").bounding_box()
    assert marker["x"] + marker["width"] / 2 - now["x"] == pytest.approx(0.6 * size["width"], abs=8)
    north, east, mean, sd = readout(tab)
    place = pd.DataFrame({"site": ["here"], "latitude": [north], "longitude": [east]})
    expected = jaxdlm.load(page.with_name("run.nc")).predict(place, metric="mda8").iloc[1]
    # Five standard errors of the difference between 200 and 400 draws, and the rounding.
    assert mean == pytest.approx(expected["mean"], abs=0.45 * expected["sd"] + 0.05)
    assert sd == pytest.approx(expected["sd"], rel=0.35)
    assert len(tab.get_attribute("#chart .band", "points").split()) == 2 * 3


@pytest.mark.parametrize("scrolled", [0, 250])
def test_on_a_phone_a_taps_result_is_on_the_screen(visit, scrolled):
    tab = visit(PHONE)
    tab.evaluate(f"document.getElementById('map').scrollIntoView(); scrollBy(0, -{scrolled})")
    before, map_box = tab.inner_text("#where"), tab.locator("#map").bounding_box()
    tab.touchscreen.tap(map_box["x"] + map_box["width"] / 2, map_box["y"] + 60)
    box = tab.locator("#readout").bounding_box()
    assert tab.inner_text("#where") != before
    assert map_box["y"] + 60 < box["y"] and box["y"] + box["height"] <= PHONE["viewport"]["height"] + 1


def test_on_a_phone_the_coverage_is_in_sight_and_wide_tables_say_that_they_scroll(visit):
    phone, desk = visit(PHONE), visit(DESK)
    for heading in ("Inside 95%", "Inside 50%"):
        box = phone.get_by_role("columnheader", name=heading).bounding_box()
        assert box["x"] + box["width"] <= PHONE["viewport"]["width"]
    assert phone.locator("#validation .hint").is_visible() and not desk.locator("#validation .hint").is_visible()


def shown(tab):
    """What the controls say, and what is drawn."""
    controls = [tab.input_value(name) for name in ("#day", "#monitor", "[name=layer]:checked")]
    return [*controls, tab.is_checked("#stretch"), *map(tab.inner_text, ("#date", "#readout")), tab.inner_html("#map")]


@pytest.mark.parametrize("leave", ["back", "reload"])
def test_the_map_opens_on_the_worst_day_and_comes_back_as_it_was_left(visit, page, leave):
    tab = visit(DESK)
    opening = shown(tab)
    assert f"opens on the worst day, {tab.inner_text('#date')}," in tab.inner_text("#explore")
    tab.locator("#day").fill(str((int(opening[0]) + 1) % 3))
    tab.select_option("#monitor", index=2)
    tab.check("[value=sd]")
    tab.check("#stretch")
    left = shown(tab)
    assert all(now != then for now, then in zip(left, opening, strict=True))
    if leave == "back":
        page.with_name("other.html").write_text("Another page")
        tab.goto(page.with_name("other.html").as_uri())
    tab.go_back() if leave == "back" else tab.reload()
    assert shown(tab) == left


def test_the_map_names_its_monitors_and_shades_the_lake(visit):
    tab = visit(DESK)
    assert {"=1+1", 'a&b "c"'} <= set(tab.locator("#names text").all_text_contents())
    assert tab.locator("#map .water").bounding_box()["width"] > 50


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_printed_page_loses_nothing(visit, paper):
    tab = visit(DESK)
    margins = dict.fromkeys(("top", "right", "bottom", "left"), "1cm")
    sheets = pypdfium2.PdfDocument(tab.pdf(format=paper, margin=margins))
    texts = [" ".join(sheet.get_textpage().get_text_bounded().split()) for sheet in sheets]
    assert tab.locator("details[open]").count() == 0
    closed_or_wide = ("Highest (ppb)", "Simulated, not measured.", "Effective", MEANING, "Values")
    assert [words for words in closed_or_wide if words not in " ".join(texts)] == []

    for section in tab.locator("section:has(figure)").all():
        caption = " ".join(section.locator("figcaption").first.inner_text().split()[:5])
        assert any(section.locator("h2").inner_text() in text and caption in text for text in texts), caption

    (number,) = (number for number, text in enumerate(texts) if "Explore the MDA8" in text)
    assert "MDA8 (ppb)" in texts[number] and "1 Jun 2020 3 Jun 2020" in texts[number]
    pixels = sheets[number].render(scale=2, rev_byteorder=True).to_numpy()[..., :3].astype(int)
    stops = 255 * colormaps["viridis"](np.linspace(0.05, 0.95, 7))[:, :3]
    has_stop = (np.abs(pixels[:, :, None] - stops).max(axis=3) < 6).any(axis=1)
    assert has_stop.all(axis=1).sum() >= 8, "the legend's colours are not in any row of the print"


def test_the_run_is_not_overwritten_by_its_report(tmp_path):
    path = tmp_path / "run.nc"
    path.write_text("a run")
    with pytest.raises(jaxdlm.InputError, match="also an input"):
        CliRunner().invoke(app, ["report", str(path), "--out", str(path)], catch_exceptions=False)


def test_the_command_is_declared_without_the_heavy_libraries():
    code = "import sys, jaxdlm.cli.report; print(sorted({'jax', 'pandas', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
