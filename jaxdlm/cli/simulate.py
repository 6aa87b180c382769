"""`jaxdlm simulate` and `jaxdlm demo`."""

import functools
import json
import warnings
from pathlib import Path
from typing import Annotated

import typer

from jaxdlm.cli import terminal
from jaxdlm.cli.model_options import Fix, assignments
from jaxdlm.cli.verdict import print_run
from jaxdlm.errors import JaxdlmWarning
from jaxdlm.support.atomic import make_folder


def simulate(
    n_sites: Annotated[int, typer.Option(metavar="N", help="How many monitors.")],
    days: Annotated[int, typer.Option(metavar="D", help="How many days.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for observations.csv and sites.csv.")],
    missing: Annotated[float, typer.Option(metavar="FRACTION", help="How much to leave missing.")] = 0.05,
    model: Annotated[str, typer.Option(metavar="NAME", help="stationary or paper.")] = "stationary",
    fix: Fix = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same network.")] = 0,
) -> None:
    """Write a simulated network, and print the parameters that made it."""
    values = assignments("--fix", fix, "range_km=70")
    terminal.start_devices()
    from jaxdlm.models import simulation
    from jaxdlm.readers.writing import write_network

    network = simulation.simulate(n_sites, days, missing=missing, model=model, fix=values, seed=seed)
    write_network(network, out)
    terminal.result(network.notes[0])
    terminal.notice(f"Wrote {out / 'observations.csv'} and {out / 'sites.csv'}")


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")] = Path("jaxdlm-demo"),
) -> None:
    """Simulate a small network on a hill, fit it, predict at points, on a map and by district, and write a report."""
    make_folder(out)
    terminal.result("This demo uses a simulated network of 12 sites and 21 days on a hill. Nothing in it was measured.")
    terminal.start_devices()
    import jaxdlm
    from jaxdlm.geo.landscape import with_landscape
    from jaxdlm.readers.writing import write_csv_parts, write_network
    from jaxdlm.support.atomic import replacing

    network, elevation, districts = with_landscape(jaxdlm.simulate(12, 21))
    write_network(network, out)
    rasters, regions = {"elevation": out / "elevation.nc"}, out / "districts.geojson"
    with replacing(rasters["elevation"]) as hill, replacing(regions) as borders:
        hill.write_bytes(elevation.to_netcdf(engine="h5netcdf"))
        borders.write_text(json.dumps(districts), encoding="utf-8")
    points = network.sites.quantile([0.3, 0.5, 0.7]).round(4).set_axis(["southwest", "middle", "northeast"])
    with replacing(out / "points.csv") as partial:
        write_csv_parts(iter([points.rename_axis("site").reset_index()]), partial)
    with terminal.showing_progress() as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxdlmWarning)
        run = jaxdlm.fit(network, rasters=rasters, progress=progress)
        run.save(out / "run.nc")
        predict = functools.partial(run.predict, rasters=rasters, progress=progress)
        predict(points, out=out / "predictions.csv")
        predict(grid=3, within=regions, metric="mda8", samples=100, out=out / "map.tif")
        predict(regions=regions, metric="mda8", exceed=70, out=out / "districts.csv")
        jaxdlm.report.write(run, out / "report.html", rasters=rasters, boundary=regions, progress=progress)
    print_run(run)
    terminal.result(f"Wrote observations.csv, sites.csv, points.csv, elevation.nc and districts.geojson in {out}")
    terminal.result("Beside them are the results: run.nc, predictions.csv, map.tif and districts.csv.")
    terminal.result(f"Open {out / 'report.html'} in a browser to see the results.")
