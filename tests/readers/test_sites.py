import pandas as pd
import pytest

from jaxdlm.errors import InputError
from jaxdlm.readers.sites import read_sites

EXPECTED = {"007": {"latitude": 40.5, "longitude": -3.75}, "Añil": {"latitude": 41.125, "longitude": -3.0}}


@pytest.mark.parametrize(
    "content",
    [
        "site,latitude,longitude\n007,40.5,-3.75\nAñil,41.125,-3\n",
        "Red de estaciones\n\nLONGITUD;Estación;LATITUD;\n-3,75;007;40,5;\n\n-3;Añil;41,125;\nTotal;;;\n".encode(
            "latin-1"
        ),
        "name\tLat (°N)\tLong\n007\t40°30'N\t3°45'0\"W\nAñil\t41.125 N\t3 W\n".encode("utf-16"),
        ",lat,lng\n007,40.5,-3.75\nAñil,41.125,-3\n",
    ],
)
def test_spellings(saved, content):
    sites = read_sites(saved(content))
    assert (sites.index.name, sites.to_dict("index")) == ("site", EXPECTED)


def test_ids_of_a_dataframe():
    frame = pd.DataFrame.from_dict(EXPECTED, orient="index")
    for source in (frame, frame.rename_axis("place"), frame.rename_axis("site").reset_index(), frame.assign(name="x")):
        assert read_sites(source).to_dict("index") == EXPECTED
    assert list(read_sites(frame.set_axis([28079004, 5])).index) == ["28079004", "5"]


def test_only_the_covariates_asked_for_are_kept(saved):
    sites = read_sites(saved("x_km,y_km,Height,kind\n1,2,300,rural\n3,4,20,urban\n"), covariates=["height", "hourly"])
    assert sites.to_dict("index") == {
        "1": {"x_km": 1, "y_km": 2, "height": 300},
        "2": {"x_km": 3, "y_km": 4, "height": 20},
    }


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("site,x,y\na,1,2\n", "no coordinates among its columns 'site', 'x', 'y'"),
        ("site,lat,lon\n", "lists no sites"),
        ("site,lat,lon\na,41,-87\nb,,\n", "line 3: site 'b' has no coordinates"),
        ("site,lat,lon\na,41,-87\na,41,-87\n", "line 3: site 'a' is listed twice, first at .*line 2"),
        ("site,lat,lon\na,-104,39\n", "line 2: .*swapped"),
        ("site,lat,lon\na,4475049,439579\n", "line 2: .*out of range"),
        ("site,lat,lon\na,41..5,-87\n", "line 2: '41..5' is not a coordinate"),
        ("site,lat,lon\n,41,-87\n", "line 2: a site has no id"),
        ("site,lat,lon\n8.40E+11,41,-87\n", "line 2: .*Excel"),
    ],
)
def test_refusals(saved, content, words):
    with pytest.raises(InputError, match=words):
        read_sites(saved(content))
