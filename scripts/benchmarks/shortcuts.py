"""What the shortcuts for very large networks cost in accuracy, on a real network that does not need them."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import jaxdlm
from benchmarks.inputs import read
from benchmarks.measuring import apart
from jaxdlm.models.stationary import sizes, thinning

_NETWORK = "north-china-2019"
# Of the 166 sites that are fitted, 32 are about the share that 256 are of 1,500.
_ALL = ((sizes, "daily_shapes", lambda *_: 3), (thinning, "KEPT_SITES", 32), (thinning, "NATIONAL_SITES", 100))
_SHORTCUTS = {
    "None": _ALL[:0],
    "Three daily shapes, and parameters from 32 sites": _ALL[:2],
    "Those, with site effects from 21 days and 16 draws at the monitors": _ALL,
}


def _scores(folder: Path, shortcut: str) -> pd.DataFrame:
    network = read(folder)
    with ExitStack() as stack:
        for change in _SHORTCUTS[shortcut]:
            stack.enter_context(patch.object(*change))
        found = jaxdlm.validate(network, holdout=sorted(network.sites.index)[::4], hidden_hours=False)
    return found.summary().xs("model", level="method")


def run(options: argparse.Namespace) -> None:
    """Print the scores at every fourth site, which the fits do not see."""
    print("\n| Shortcut | Hourly CRPS (ppb) | Coverage (%) | MDA8 CRPS (ppb) | Coverage (%) |\n|---|---|---|---|---|")
    for shortcut in _SHORTCUTS:
        scores = apart(_scores, options.data / "networks" / _NETWORK, shortcut, cores=None)
        cells = [f"{own.crps:.3f} | {100 * own.cover95:.1f}" for own in scores.itertuples()]
        print(f"| {shortcut} | {' | '.join(cells)} |", flush=True)
