"""`jaxdlm validate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdlm.cli import terminal
from jaxdlm.cli.input_options import with_network
from jaxdlm.cli.model_options import with_model_options
from jaxdlm.support.atomic import require_writable

if TYPE_CHECKING:
    import pandas as pd

    from jaxdlm.network.network import Network

_COLUMNS = {"count": ",", "rmse": ".2f", "mae": ".2f", "bias": ".2f", "crps": ".3f"}
_COLUMNS |= dict.fromkeys(("cover50", "cover80", "cover95"), ".1%") | {"width95": ".1f"}


def _print_scores(scores: "pd.DataFrame", labels: list[str]) -> None:
    rows = [
        [*(str(row[name]) for name in labels), *(terminal.number(row[name], form) for name, form in _COLUMNS.items())]
        for _, row in scores.iterrows()
    ]
    terminal.table([[*labels, *_COLUMNS], *rows], len(labels))


def _ratios(crps: "pd.Series") -> Iterator[str]:
    """A line for each kind of kriging that was scored."""
    from jaxdlm.validation.baselines import KRIGING_METHODS

    for baseline in KRIGING_METHODS:
        tasks = [task for task, method in crps.index if method == baseline]
        if tasks:
            ratios = (f"{task} {crps[task, 'model'] / crps[task, baseline]:.3f}" for task in tasks)
            yield f"CRPS over {baseline}'s: {', '.join(ratios)}"


@with_network
@with_model_options
def validate(
    network: "Network",
    options: dict[str, Any],
    folds: Annotated[int | None, typer.Option(metavar="K", help="Leave out every K-th site in turn.")] = None,
    holdout: Annotated[str | None, typer.Option(metavar="ID,ID", help="Leave out these sites once.")] = None,
    hidden_hours: Annotated[bool, typer.Option(help="Also score 6-hour gaps and 24-hour forecasts.")] = True,
    samples: Annotated[int | None, typer.Option(metavar="N", help="Predictive draws, 400 by default.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="scores.json", help="Save all scores, by site and week too.")
    ] = None,
) -> None:
    """Score a model on readings that it has not seen, beside kriging of the same quantity."""
    if out and terminal.leads():
        require_writable(out)
    terminal.start_devices()
    from jaxdlm import validation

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
    _print_scores(summary.reset_index(), ["task", "method"])
    for line in _ratios(summary["crps"]):
        terminal.result(line)
    for note in result.notes:
        terminal.notice(f"Warning: {note}")
    if out and terminal.leads():
        result.save(out)
        terminal.notice(f"Wrote {out}")
