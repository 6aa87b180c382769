import pandas as pd
import pytest

from jaxdlm.errors import InputError
from jaxdlm.readers.download import download
from jaxdlm.readers.reading import read
from tests.readers.networks import airdata, assert_same, zipped


@pytest.fixture
def fetch(server, tmp_path):
    def fetch(year=server.network.start.year, base_url=server.url, **options):
        return download(year, tmp_path / "out", base_url=base_url, cache=tmp_path / "cache", **options)

    return fetch


def test_writes_tidy_files_for_a_box_and_period(fetch, server, tmp_path):
    network, seen = server.network, []
    north, east = network.sites.iloc[0]
    day = (network.start + pd.Timedelta(days=1)).date()
    returned = fetch(bbox=(east, north, east, north), start=day, end=day, progress=lambda *bytes: seen.append(bytes))
    expected = network.select(network.sites.index[:1], slice(48 - len(returned.values), None))
    assert returned.mask.sum() == network.mask[24:, 0].sum()
    assert_same(read(tmp_path / "out/observations.csv", sites=tmp_path / "out/sites.csv"), expected)
    assert server.paths == [f"/airdata/hourly_44201_{network.start.year}.zip"]
    assert seen[-1] == (len(server.content), len(server.content))


@pytest.mark.parametrize(
    ("pollutant", "code", "file", "units"),
    [
        ("no2", "42602", "42602", "Parts per million"),
        ("PM2.5", "88101", "88101", "Milligrams/cubic meter"),
        ("pm10", "81102", "81102", "Milligrams/cubic meter"),
        ("so2", "42401", "42401", "Parts per million"),
        ("co", "42101", "42101", "Parts per million"),
        ("no", "42601", "NONOxNOy", "Parts per million"),
        ("nox", "42603", "NONOxNOy", "Parts per million"),
    ],
)
def test_other_pollutants(fetch, server, tmp_path, pollutant, code, file, units):
    server.content = zipped(a=airdata(server.network).replace("44201", code).replace("Parts per million", units))
    assert_same(fetch(pollutant=pollutant), server.network)
    assert server.paths == [f"/airdata/hourly_{file}_{server.network.start.year}.zip"]
    assert_same(read(tmp_path / "out", pollutant=pollutant), server.network)


def test_the_cache_is_used_unless_refreshed_or_damaged(fetch, server, tmp_path):
    fetch()
    assert_same(fetch(), server.network)
    assert len(server.paths) == 1
    fetch(refresh=True)
    next((tmp_path / "cache").iterdir()).write_bytes(server.content[:100])
    assert_same(fetch(), server.network)
    assert len(server.paths) == 3


def test_retries_and_never_shows_a_partial_file(fetch, server, tmp_path):
    server.faults, held = [503, "cut", "html", 429], []
    network = fetch(retries=4, progress=lambda *_: held.extend((tmp_path / "cache").iterdir()))
    assert_same(network, server.network)
    assert (len(server.paths), held) == (5, [])


@pytest.mark.parametrize(
    ("faults", "error", "words"),
    [
        (["cut", "cut"], ConnectionError, "closed after"),
        (["silence", "silence"], ConnectionError, "timed out"),
        ([403], ConnectionError, "HTTP 403"),
        ([404], InputError, "Check --year"),
    ],
)
def test_failure_leaves_nothing(fetch, server, tmp_path, faults, error, words):
    server.faults = list(faults)
    with pytest.raises(error, match=words):
        fetch(retries=1, timeout=0.2 if "silence" in faults else 60)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []
    assert "silence" in faults or len(server.paths) == len(faults)


def test_a_failed_refresh_keeps_the_cached_year(fetch, server, tmp_path):
    fetch()
    server.faults = ["cut"]
    with pytest.raises(ConnectionError):
        fetch(refresh=True, retries=0)
    assert [path.read_bytes() for path in (tmp_path / "cache").iterdir()] == [server.content]


@pytest.mark.parametrize(
    "options",
    [
        {"year": 95},
        {"start": "2190-01-01"},
        {"bbox": "1,2"},
        {"retries": -1},
        {"pollutant": "pollen"},
        {"base_url": "a folder"},
    ],
)
def test_bad_arguments_are_refused_before_any_request(fetch, server, options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        fetch(**options)
    assert server.paths == []
