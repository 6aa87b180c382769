"""The command's page, from real predictions, as a browser lays it out."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import jaxdlm
from jaxdlm.cli import terminal
from jaxdlm.cli.app import app
from jaxdlm.models import MODELS
from tests.report import runs

pytestmark = pytest.mark.slow

WIDTHS = (360, 1100)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
MEASURE = """<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => {
    page.querySelectorAll("details").forEach(details => details.open = true);
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: [...page.images].map(image => ({width: image.naturalWidth, alt: image.alt})),
      scripts: page.scripts.length,
      text: page.body.innerText,
    };
  }));
</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    network = replace(runs.network(runs.AWKWARD, hours=48), notes=("Simulated, not measured.",))
    fixed = {name: value for name, value in MODELS["paper"].example.items() if name != "sigma2"}
    runs.run(network, model="paper", fix=fixed).save(folder / "run.nc")
    runs.validation(runs.AWKWARD, model="paper").save(folder / "scores.json")
    paths = [str(folder / name) for name in ("run.nc", "scores.json", "report.html")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(terminal, "start_devices", lambda: None)
        arguments = ["report", paths[0], "--validation", paths[1], "--out", paths[2]]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0 and result.stdout == "" and "Maps: predicting" in result.stderr
    return folder / "report.html"


def test_the_page_refers_to_nothing_outside_itself(page):
    text = page.read_text(encoding="utf-8")
    addresses = re.findall(r'(?:src|srcset|href)="([^"]{0,22})', text)
    assert {address for address in addresses if not address.startswith("#")} == {"data:image/png;base64,"}
    assert "url(" not in text and "@import" not in text


def test_the_page_fits_narrow_and_wide_screens_and_names_stay_text(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium on PATH")
    frames = "".join(f'<iframe src="{page.as_uri()}" width="{width}"></iframe>' for width in WIDTHS)
    (tmp_path / "frames.html").write_text(f'<meta charset="utf-8">{frames}{MEASURE}', encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, (tmp_path / "frames.html").as_uri()], capture_output=True, check=True, timeout=300
    )
    narrow, wide = json.loads(html.unescape(re.search("<pre>(.*)</pre>", shown.stdout.decode(), re.DOTALL)[1]))

    for view in (narrow, wide):
        assert view["overflow"] == 0 and view["scripts"] == 0
        assert len(view["images"]) == 7 and all(image["alt"] for image in view["images"])
        assert [name for name in runs.AWKWARD if name not in view["text"]] == []
        assert view["text"].index("This network is simulated.") < view["text"].index("Can these results be trusted?")
    assert all(
        0 < small["width"] < large["width"] for small, large in zip(narrow["images"], wide["images"], strict=True)
    )


def test_the_run_is_not_overwritten_by_its_report(tmp_path):
    path = tmp_path / "run.nc"
    path.write_text("a run")
    with pytest.raises(jaxdlm.InputError, match="also an input"):
        CliRunner().invoke(app, ["report", str(path), "--out", str(path)], catch_exceptions=False)


def test_the_command_is_declared_without_the_heavy_libraries():
    code = "import sys, jaxdlm.cli.report; print(sorted({'jax', 'pandas', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
