"""`jaxdlm fit`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdlm.cli import terminal
from jaxdlm.cli.flags import Attach, with_rasters
from jaxdlm.cli.input_options import announce, read_companion, with_reader
from jaxdlm.cli.model_options import with_model_options
from jaxdlm.cli.verdict import print_run
from jaxdlm.errors import InputError
from jaxdlm.support.atomic import require_writable

if TYPE_CHECKING:
    from jaxdlm.network.network import Network
    from jaxdlm.runs.run import Run

_NOT_A_RUN = (".csv", ".gz", ".parquet", ".xlsx", ".json", ".html")


def require_run_path(out: Path) -> None:
    """Refuse a place where a run cannot be saved."""
    if out.suffix.lower() in _NOT_A_RUN:
        raise InputError(
            f"A run is saved as netCDF, not as {out.suffix}. Give --out run.nc, and then get tables from `predict` or "
            "`fill`, and a page from `report`."
        )
    if terminal.leads():
        require_writable(out)


def _finished_run(out: Path, network: "Network", options: Any) -> "Run":
    """The run that `--resume` finds already saved, if it is the one asked for."""
    from jaxdlm.models.settings import resolve
    from jaxdlm.runs.checkpoint import identity, require_same
    from jaxdlm.runs.run import load

    run = load(out)
    require_same(out, identity(run.network, run.settings), identity(network, resolve(network, options)))
    return run


@with_rasters
@with_reader
@with_model_options
def fit(
    read: "partial[Network]",
    attach: Attach,
    options: Any,
    out: Annotated[Path, typer.Option(metavar="run.nc", help="Where to save the run.")],
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with an interrupted fit of the same command.")
    ] = False,
    check: Annotated[bool, typer.Option(help="End by predicting left-out monitors, beside kriging.")] = True,
    parameters: Annotated[
        bool,
        typer.Option("--parameters", help="Print the parameters too. Piped output always has them."),
    ] = False,
    others: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="POLLUTANT", help="Another of the same files, to help fill gaps. Repeatable."),
    ] = None,
) -> None:
    """Fit a model to hourly or daily readings, and save the run."""
    from jaxdlm.network.companions import with_companions

    require_run_path(out)
    network = attach(announce(read()))
    network = with_companions(network, [read_companion(read, name, network) for name in others or ()])
    checkpoint = Path(f"{out}.checkpoint")
    terminal.start_devices()
    from jaxdlm.runs import fitting

    if resume and not checkpoint.exists():
        if out.exists():
            print_run(_finished_run(out, network, options), parameters)
            terminal.notice(f"{out} is complete already.")
            return
        terminal.notice(f"There is no checkpoint at {checkpoint}, so the fit starts from the beginning.")
    elif checkpoint.exists():
        terminal.notice(
            f"Resuming from {checkpoint}."
            if resume
            else f"Starting anew. To go on from {checkpoint}, stop now and add --resume."
        )
    saved = False

    def save(run: "Run") -> None:
        nonlocal saved
        if terminal.leads():
            run.save(out)
        saved = True

    try:
        with terminal.showing_progress() as progress:
            run = fitting.fit_and_check(network, options, checkpoint, resume, check, progress, save)
    except KeyboardInterrupt:
        kept = f" The fit is in {out}, without its check." if saved else ""
        remedy = " Run the same command with --resume to go on." if checkpoint.exists() else ""
        terminal.notice(f"Interrupted.{kept}{remedy}")
        raise
    save(run)
    if terminal.leads():
        checkpoint.unlink(missing_ok=True)
    print_run(run, parameters)
    terminal.notice(f"Wrote {out}")
    if terminal.is_watched():
        terminal.notice("`jaxdlm predict` gives estimates from it, and `jaxdlm report` a page with maps.")
