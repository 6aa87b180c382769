"""`jaxdlm simulate` and `jaxdlm demo`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from jaxdlm.cli import terminal
from jaxdlm.cli.fit import print_run
from jaxdlm.cli.model_options import Fix, assignments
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
    """Simulate a small network, fit it, predict between its monitors, and write a report."""
    make_folder(out)
    terminal.result("This demo uses a simulated network of 12 sites and 21 days. Nothing in it was measured.")
    terminal.start_devices()
    import jaxdlm
    from jaxdlm.readers.writing import write_csv_parts, write_network
    from jaxdlm.support.atomic import replacing

    network = jaxdlm.simulate(12, 21)
    write_network(network, out)
    points = network.sites.quantile([0.3, 0.5, 0.7]).round(4).set_axis(["southwest", "middle", "northeast"])
    with replacing(out / "points.csv") as partial:
        write_csv_parts(iter([points.rename_axis("site").reset_index()]), partial)
    with terminal.showing_progress() as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxdlmWarning)
        run = jaxdlm.fit(network, progress=progress)
        run.save(out / "run.nc")
        run.predict(points, out=out / "predictions.csv", progress=progress)
        jaxdlm.report.write(run, out / "report.html", progress=progress)
    print_run(run)
    terminal.result(f"Wrote observations.csv, sites.csv, points.csv, run.nc and predictions.csv in {out}")
    terminal.result(f"Open {out / 'report.html'} in a browser to see the results.")
