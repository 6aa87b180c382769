import subprocess
import sys
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from jaxdlm.cli.download import download
from jaxdlm.cli.input_options import with_network
from jaxdlm.cli.inspect import inspect
from jaxdlm.errors import InputError

app = typer.Typer()
app.command()(inspect)
app.command()(download)


@app.command()
@with_network
def total(network: "Network", scale: Annotated[int, typer.Option()], shift: int = 0):
    print(list(network.sites.index), network.values.sum() * scale + shift)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


DATA = (
    "time,site,ozone,lat,lon\n2013-05-15T01:00,b,4,41,-87\n2013-05-15T00:00,b,2,41,-87\n2013-05-15T00:00,a,1,42,-88\n"
)


def test_inspect_reports_and_writes_sorted_tidy_rows(saved, tmp_path):
    result = run("inspect", saved(DATA), "--out", tmp_path / "tidy.csv")
    lines = result.stdout.splitlines()
    assert lines[0].startswith("ozone in ppb: 2 sites, 2 hours from 2013-05-15T00:00 to 2013-05-15T01:00")
    assert lines[-2].split() == ["a", "42.0000", "-88.0000", "1", "50.0%", "1.0", "1.0", "1.0"]
    assert (tmp_path / "tidy.csv").read_text().splitlines() == [
        "time,site,ozone,latitude,longitude",
        "2013-05-15T00:00,a,1,42,-88",
        "2013-05-15T00:00,b,2,41,-87",
        "2013-05-15T01:00,a,,42,-88",
        "2013-05-15T01:00,b,4,41,-87",
    ]


def test_inspect_checks_its_output_first_and_spares_its_input(saved, tmp_path):
    with pytest.raises(InputError, match="End it with"):
        run("inspect", tmp_path / "absent.csv", "--out", tmp_path / "tidy.docx")
    with pytest.raises(InputError, match="is also an input"):
        run("inspect", saved(DATA), "--only", "a", "--out", tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == DATA


def test_site_names_are_shown_and_not_obeyed(saved):
    result = run("inspect", saved("time,site,ozone\n2013-05-15T00:00,[red]a[/b]\x1b]0;x\x07,1\n"))
    assert result.stdout.count(r"[red]a[/b]\x1b]0;x\x07") == 2
    assert "\x1b" not in result.output


def test_with_network_adds_the_flags_and_summarises_on_standard_error(saved):
    path = saved(DATA.replace("ozone", "Obs"))
    result = run("total", path, "--column", "value=obs", "--bbox", "-87.5,40,-86,42", "--units", "ppm", "--scale", 2)
    assert result.stdout == "['b'] 12000.0\n"
    assert "Converted ppm to ppb." in result.stderr


def test_download(server, tmp_path):
    arguments = ["download", "--year", server.network.start.year, "--out", tmp_path / "out", "--retries", 0]
    arguments += ["--base-url", server.url, "--cache", tmp_path / "cache"]
    server.faults = [500]
    failed, result = run(*arguments), run(*arguments)
    assert (failed.exit_code, result.exit_code) == (1, 0)
    assert "HTTP 500" in failed.stderr
    assert "Downloading" in result.stderr and "\r" not in result.stderr
    assert (tmp_path / "out/sites.csv").read_text().count("\n") == len(server.network.sites) + 1


def test_the_commands_load_without_pandas():
    code = "import sys, jaxdlm.cli.inspect, jaxdlm.cli.download; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_suspect_readings_are_named_and_dropped_only_when_asked(saved, tmp_path):
    rows = [
        f"2013-05-15T{hour:02}:00,{site},{700 if (hour, site) == (9, 'b') else 30 + hour}"
        for hour in range(24)
        for site in "abc"
    ]
    path = saved("\n".join(["time,site,ozone", *rows]))
    kept, dropped = run("inspect", path), run("inspect", path, "--suspect", "drop", "--out", tmp_path / "tidy.csv")
    finding = "Suspect: b spikes to 700 ppb at 2013-05-15T09:00"
    assert finding in kept.stdout and "--suspect drop" in kept.stdout and "700.0" in kept.stdout
    assert finding in dropped.stdout and "2013-05-15T09:00,b,\n" in (tmp_path / "tidy.csv").read_text()
    assert finding in run("total", path, "--scale", 1).stderr


@pytest.mark.parametrize("command", [["inspect"], ["total", "--scale", 1]])
def test_warnings_go_once_to_standard_error(saved, command):
    result = run(*command, saved("time,O3,lat,lon\n2013-05-15T00:00,30,48.1,11.6\n"))
    assert result.stderr.count("Warning: No units were stated") == 1 and "Warning" not in result.stdout


def test_classes_are_shown(saved):
    path = saved("time,site,ozone,cover\n2013-05-15T00:00,a,1,13.0\n2013-05-15T00:00,b,1,\n")
    assert [line.split()[3] for line in run("inspect", path, "--category", "cover").stdout.splitlines()[-2:]] == [
        "13",
        "-",
    ]
