"""`jaxdlm monitors`, `design`, `update` and `upgrade`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdlm.cli import terminal
from jaxdlm.cli.fit import require_run_path
from jaxdlm.cli.flags import Raster, raster_files, require_not_an_input
from jaxdlm.cli.input_options import announce, read_companion, with_reader
from jaxdlm.cli.predict import METRIC_NAMES, RunFile, opened
from jaxdlm.errors import InputError
from jaxdlm.support.atomic import replacing

if TYPE_CHECKING:
    import pandas as pd

    from jaxdlm.network.network import Network

_FORMS = {"count": ",", "cover95": ".1%", "drift": "+.0%", "missed": ".2%", "redundancy_rank": "d", "step": "d"}
_FORMS |= {"latitude": ".4f", "longitude": ".4f", "drift_since": "%Y-%m-%d"}
TableOut = Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write: .csv, .csv.gz or .parquet.")]


def _lines(table: "pd.DataFrame", forms: dict[str, str]) -> Iterator[str]:
    def cell(name: str, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return value if isinstance(value, str) else terminal.number(value, forms.get(name, ".2f"))

    rows = [[cell(name, value) for name, value in row.items()] for row in table.to_dict("records")]
    return terminal.aligned([list(table), *rows], 1 + list(table).index("site"))


def _deliver(table: "pd.DataFrame", out: Path | None, forms: dict[str, str]) -> None:
    from jaxdlm.prediction.writers.output import deliver_table

    for line in _lines(table, forms):
        terminal.result(line)
    if out and terminal.leads():
        deliver_table(iter([table]), out)


def _require_table(out: Path | None, inputs: list[Any]) -> None:
    from jaxdlm.prediction.writers.output import require_table_format

    require_not_an_input(out, inputs)
    require_table_format(out)


def monitors(run: RunFile, out: TableOut = None) -> None:
    """For each monitor: how well the others predict it, whether it drifts, and how much it would be missed."""
    terminal.start_devices()
    _require_table(out, [run])
    from jaxdlm.assessment.monitoring.unlike import on_drifts

    fitted = opened(run)
    with terminal.showing_progress() as progress:
        table = fitted.monitors(progress=progress)
    _deliver(table, out, _FORMS)
    terminal.notice(
        f"Each site was left out and predicted, in {fitted.network.units}. A positive bias means that it reads lower "
        "than the others suggest. Rank 1 would be missed least."
    )
    terminal.notice(next(on_drifts(table.set_index("site")), "No monitor shows a clear drift."))
    if out:
        terminal.notice(f"Wrote {out}")


def design(
    run: RunFile,
    add: Annotated[int | None, typer.Option(metavar="K", help="Propose so many new monitors.")] = None,
    drop: Annotated[int | None, typer.Option(metavar="K", help="Name so many that would be missed least.")] = None,
    candidates: Annotated[
        str | None, typer.Option(metavar="FILE", help="The only places to choose from, like a sites file.")
    ] = None,
    within: Annotated[
        str | None, typer.Option(metavar="FILE", help="Polygons of the area to serve, and to choose places in.")
    ] = None,
    weights: Annotated[str | None, typer.Option(metavar="RASTER|POINTS", help="Serve people, not area.")] = None,
    metric: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"{', '.join(METRIC_NAMES)}. By default, the pollutant's daily one."),
    ] = None,
    raster: Raster = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv, .csv.gz or .parquet file. A .png map goes beside it.")
    ] = None,
) -> None:
    """Where the next monitors should go, or which would be missed least, by the fall in predictive variance."""
    rasters = raster_files(raster, out)
    terminal.start_devices()
    _require_table(out, [run, candidates, within, weights])
    fitted = opened(run)
    where: dict[str, Any] = {"candidates": candidates, "within": within, "weights": weights}
    table = fitted.design(add=add, drop=drop, metric=metric, rasters=rasters, **where)
    _deliver(table, out, _FORMS | {"gain": "+.2%", "variance": ".1%"})
    terminal.notice(table.attrs["method"])
    if out and terminal.leads():
        from jaxdlm.report import plot_design

        picture = out.with_name(out.name.removesuffix(".gz")).with_suffix(".png")
        with replacing(picture) as partial_file:
            plot_design(fitted, table, boundary=within).savefig(partial_file, format="png", dpi=150)
        terminal.notice(f"Wrote {out}, {picture}")


@with_reader
def update(
    run: RunFile,
    read: "partial[Network]",
    out: Annotated[Path, typer.Option(metavar="new.nc", help="Where to save the new run. The old one is kept.")],
    raster: Raster = None,
) -> None:
    """Add new or corrected readings and new sites to a run, with its parameters held."""
    rasters = raster_files(raster, out)
    require_not_an_input(out, [run])
    require_run_path(out)
    terminal.start_devices()
    from jaxdlm.runs.run import load
    from jaxdlm.runs.updating import read_like, require_updatable

    old, flags = load(run), dict(read.keywords)
    require_updatable(old.settings)
    if flags.pop("covariate") or flags.pop("category"):
        raise InputError("An update takes its covariates from the run. Leave out --covariate and --category.")
    data, sites = flags.pop("data"), flags.pop("sites")

    def reader(data: Any, *, covariates: list[str], **options: Any) -> "Network":
        return read.func(data, covariate=covariates, **options)

    network = announce(read_like(old.network, data, sites, rasters, flags, reader))
    others = []
    for name in old.network.companions:
        try:
            others.append(read_companion(read, name, network))
        except InputError as error:
            terminal.notice(f"Warning: {name} could not be read, so it will not help in the new gaps. {error}")
    new = old.update(network, rasters=rasters, with_pollutants=others)
    if terminal.leads():
        new.save(out)
    terminal.result(new.notes[-1])
    terminal.notice(f"Wrote {out}")


def upgrade(
    run: RunFile,
    out: Annotated[Path, typer.Option(metavar="new.nc", help="Where to save the new run. The old one is kept.")],
) -> None:
    """Save a run in today's format. One of an earlier model is refitted, and keeps its old draws too."""
    require_not_an_input(out, [run])
    require_run_path(out)
    terminal.start_devices()
    upgraded = opened(run)
    if terminal.leads():
        upgraded.save(out)
    terminal.notice(f"Wrote {out}")
