"""`jaxdlm validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdlm.cli import terminal
from jaxdlm.cli.flags import Attach, with_rasters
from jaxdlm.cli.input_options import with_network
from jaxdlm.cli.model_options import with_model_options
from jaxdlm.cli.scores import score_lines
from jaxdlm.support.atomic import require_writable

if TYPE_CHECKING:
    from jaxdlm.network.network import Network


@with_rasters
@with_network
@with_model_options
def validate(
    network: "Network",
    attach: Attach,
    options: dict[str, Any],
    folds: Annotated[int | None, typer.Option(metavar="K", help="Leave out every K-th site in turn.")] = None,
    holdout: Annotated[str | None, typer.Option(metavar="ID,ID", help="Leave out these sites once.")] = None,
    hidden_hours: Annotated[bool, typer.Option(help="Also score short gaps and forecasts of the next day.")] = True,
    samples: Annotated[int | None, typer.Option(metavar="N", help="Predictive draws, 400 by default.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="scores.json", help="Save all scores, by site and week too.")
    ] = None,
) -> None:
    """Score a model on readings that it has not seen, beside kriging of the same quantity."""
    if out and terminal.leads():
        require_writable(out)
    network = attach(network)
    terminal.start_devices()
    from jaxdlm.assessment import validation

    sites = None if holdout is None else [site.strip() for site in holdout.split(",")]
    with terminal.showing_progress() as progress:
        result = validation.validate(
            network,
            folds=folds,
            holdout=sites,
            hidden_hours=hidden_hours,
            samples=samples,
            progress=progress,
            **options,
        )
    summary = result.summary()
    terminal.result(
        f"The {result.model} model on readings that it did not see, in {result.units}. Lower CRPS is better."
    )
    for line in score_lines(summary):
        terminal.result(line)
    for note in result.notes:
        terminal.notice(f"Warning: {note}")
    if out and terminal.leads():
        result.save(out)
        terminal.notice(f"Wrote {out}")
