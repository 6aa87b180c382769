"""Scores as lines for the terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxdlm.cli import terminal

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {"count": ",", "rmse": ".2f", "mae": ".2f", "bias": ".2f", "crps": ".3f"}
_COLUMNS |= dict.fromkeys(("cover50", "cover80", "cover95"), ".1%") | {"width95": ".1f"}


def ratios(crps: "pd.Series") -> Iterator[str]:
    """A line for each kind of kriging that was scored, and for the model without its sensors."""
    from jaxdlm.assessment.baselines import KRIGING_METHODS, WITHOUT_SENSORS

    for baseline in (*KRIGING_METHODS, WITHOUT_SENSORS):
        tasks = [task for task, method in crps.index if method == baseline]
        if tasks:
            ratios = (f"{task} {crps[task, 'model'] / crps[task, baseline]:.3f}" for task in tasks)
            whose = "that without sensors" if baseline == WITHOUT_SENSORS else f"{baseline}'s"
            yield f"CRPS over {whose}: {', '.join(ratios)}"


def score_lines(summary: "pd.DataFrame") -> list[str]:
    """A table like `Validation.summary`, and then the model's CRPS over each kind of kriging's."""
    rows = [
        [*labels, *(terminal.number(row[name], form) for name, form in _COLUMNS.items())]
        for labels, row in summary.to_dict("index").items()
    ]
    return [*terminal.aligned([["task", "method", *_COLUMNS], *rows], 2), *ratios(summary["crps"])]
