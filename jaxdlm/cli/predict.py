"""`jaxdlm predict`, `jaxdlm fill` and `jaxdlm exposure`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdlm.cli import terminal
from jaxdlm.cli.flags import Raster, numbers, panel, raster_files, require_not_an_input, with_flags
from jaxdlm.errors import InputError

if TYPE_CHECKING:
    from jaxdlm.runs.run import Run

# Help must not wait for JAX, which the metrics import. A test keeps this list the same as theirs.
METRIC_NAMES = (
    "hourly",
    "mda8",
    "mda8-eu",
    "daily-mean",
    "daily-max",
    "period-mean",
    "days-over",
    "fourth-highest",
    "aot40",
    "somo35",
    "peak-season",
    "design-value",
)
RunFile = Annotated[Path, typer.Argument(metavar="run.nc", help="The file that `fit` wrote.")]
Out = Annotated[
    Path, typer.Option(metavar="FILE", help="Where to write: .csv, .csv.gz, .parquet, .nc, or .tif for a grid.")
]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="The first day to compute.", show_default=False)]
End = Annotated[str | None, typer.Option(metavar="DATE", help="The last day, which is included.", show_default=False)]
_summary, _where = panel("Summary"), panel("Where")


def _summary_flags(
    metric: Annotated[
        str | None, _summary("--metric", "NAME", f"{', '.join(METRIC_NAMES)}. By default, the run's own values.")
    ] = None,
    quantiles: Annotated[str, _summary("--quantiles", "P,P", "0.025,0.5,0.975 by default.")] = "0.025,0.5,0.975",
    exceed: Annotated[float | None, _summary("--exceed", "PPB", "Add the probability of being above this.")] = None,
    samples: Annotated[int | None, _summary("--samples", "N", "Draws: 400, or 100 above 1,000 points.")] = None,
    keep_samples: Annotated[bool, _summary("--keep-samples", "", "Write the joint draws too.")] = False,
    covariates: Annotated[
        Path | None, _summary("--covariates", "FILE", "time,site,NAME... if the run has hourly covariates.")
    ] = None,
    utc: Annotated[bool, _summary("--utc", "", "Give times in UTC, not local standard time. Days stay local.")] = False,
    seed: Annotated[int | None, _summary("--seed", "S", "0 by default.")] = None,
) -> None:
    """Declares the flags, which are named as the arguments of `Run.predict`."""


def _with_summary(command: Any) -> Any:
    return with_flags(
        command,
        "summary",
        _summary_flags,
        lambda given, _: given | {"quantiles": numbers("--quantiles", given["quantiles"])},
    )


def _files_of(out: Path, quantiles: Sequence[float], exceed: float | None) -> list[Path]:
    from jaxdlm.prediction.summaries import Summary
    from jaxdlm.prediction.writers.output import GEOTIFF_SUFFIXES

    if out.suffix.lower() not in GEOTIFF_SUFFIXES:
        return [out]
    from jaxdlm.prediction.writers.geotiff import file_of

    return [file_of(name, out) for name in Summary.checked(quantiles, exceed).names]


def opened(path: Path) -> "Run":
    """A saved run that is up to date with its model, with a warning for each doubt about it."""
    from jaxdlm.runs.run import fitted_of, load

    run = load(path)
    with terminal.showing_progress() as progress:
        fitted_of(run, progress)
    for doubt in run.doubts:
        terminal.notice(f"Warning: {doubt}")
    return run


def _write(method: str, path: Path, out: Path, raster: list[str] | None, **arguments: Any) -> None:
    rasters = raster_files(raster, out)
    files = [arguments.get(name) for name in ("points", "people", "covariates", "within", "regions", "weights")]
    written = _files_of(out, arguments["quantiles"], arguments["exceed"])
    for file in written:
        require_not_an_input(file, [path, *files, *rasters.values()])
    terminal.start_devices()
    from jaxdlm.readers.utc import utc_offset

    run = opened(path)
    with terminal.showing_progress() as progress, terminal.logged() as accounts:
        getattr(run, method)(out=out, progress=progress, rasters=rasters, **arguments)
    offset = utc_offset(run.network) if out.suffix.lower() == ".nc" and arguments.get("utc") is False else None
    if offset is not None and offset.assumption:
        terminal.notice(f"About time_utc: {offset.assumption}")
    terminal.notice(f"Wrote {', '.join(map(str, written))}")
    for account in accounts:
        terminal.notice(account.getMessage())


@_with_summary
def predict(
    run: RunFile,
    summary: dict[str, Any],
    out: Out,
    at: Annotated[Path | None, _where("--at", "points.csv", "Points, in the form of a sites file.")] = None,
    grid: Annotated[float | None, _where("--grid", "KM", "Cells of this size over the network.")] = None,
    bbox: Annotated[str | None, _where("--bbox", "W,S,E,N", "Put the grid over this box, in degrees.")] = None,
    within: Annotated[str | None, _where("--within", "FILE", "Put the grid inside these polygons.")] = None,
    regions: Annotated[
        str | None, _where("--regions", "FILE", "Means over polygons: GeoJSON, GeoPackage or a shapefile.")
    ] = None,
    region_id: Annotated[
        str | None, _where("--region-id", "COLUMN", "Names the regions; by default one like id or GEOID.")
    ] = None,
    weights: Annotated[str | None, _where("--weights", "RASTER|POINTS", "Average over people, not area.")] = None,
    column: Annotated[
        list[str] | None,
        _where("--column", "ROLE=NAME", "Name the column of site, latitude, ... in --at or --weights. Repeatable."),
    ] = None,
    raster: Raster = None,
    start: Start = None,
    end: End = None,
    ahead: Annotated[
        str | None, typer.Option(metavar="48h", help="Forecast this far, at the monitors by default.")
    ] = None,
) -> None:
    """Predict at points, on a grid or over regions, for the fitted period or ahead of it."""
    if at is None and grid is None and regions is None and ahead is None:
        raise InputError(
            "Say where to predict, with --at points.csv or --grid KM or --regions FILE. "
            "For the monitors' gaps, use `fill`."
        )
    where = {"points": at, "grid": grid, "bbox": bbox, "within": within, "regions": regions, "region_id": region_id}
    tables = {"weights": weights, "columns": dict(pair.partition("=")[::2] for pair in column or ())}
    _write("predict", run, out, raster, start=start, end=end, ahead=ahead, **where, **tables, **summary)


@_with_summary
def fill(
    run: RunFile, summary: dict[str, Any], out: Out, raster: Raster = None, start: Start = None, end: End = None
) -> None:
    """Fill the monitors' gaps. Readings are left as they are, and the column `filled` marks the rest."""
    _write("fill", run, out, raster, start=start, end=end, **summary)


@_with_summary
def exposure(
    run: RunFile,
    summary: dict[str, Any],
    people: Annotated[
        Path, typer.Option(metavar="FILE", help="person,latitude,longitude,start,end, with a row for each address.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write: .csv, .csv.gz or .parquet.")],
    lags: Annotated[
        str | None, typer.Option(metavar="0-3", help="Days before each row's `date`, which replaces start and end.")
    ] = None,
    imputations: Annotated[int, typer.Option(metavar="K", help="Add so many draws, joint across people.")] = 0,
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates that do not show whether the day comes first.")
    ] = None,
    raster: Raster = None,
) -> None:
    """Each person's mean of a daily metric over their own window, or its value on days before an event."""
    if summary.pop("utc"):
        raise InputError("--utc does not apply to exposure, whose days are in local standard time. Leave it out.")
    _write(
        "exposure",
        run,
        out,
        raster,
        people=people,
        lags=lags,
        imputations=imputations,
        date_order=date_order,
        **summary,
    )
