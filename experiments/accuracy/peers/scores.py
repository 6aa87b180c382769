"""Score the default model beside other software on the same 4 folds, with their times, as a Markdown table."""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

import jaxdlm
from experiments.accuracy import held_back
from experiments.accuracy.networks import Case, markdown, read_case
from experiments.accuracy.peers.methods import Prediction, Task, evna, gaussian_process, trees
from jaxdlm.assessment.scores import aggregate
from jaxdlm.assessment.tasks import observed, site_tasks
from jaxdlm.assessment.validation.sites import score_interpolator, split_sites
from jaxdlm.network.geometry import in_space

Peer = Callable[[Task], Prediction]
NETWORKS = ("chicago-2013", "sao-paulo-2018", held_back.BEIJING, held_back.ATLANTA)
_FOLDS, _SAMPLES = 4, 400
_INTERPOLATORS: dict[str, Peer] = {"GPBoost": gaussian_process, "LightGBM": trees}
_FUSERS: dict[str, Peer] = {"eVNA": evna, "aVNA": partial(evna, additive=True)}


def on_a_plane(sites: pd.DataFrame) -> Float[np.ndarray, "sites 2"]:
    """In km, along the network's two longest axes."""
    centred = in_space(sites) - in_space(sites).mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T


def _shocks(
    rng: np.random.Generator, residuals: Float[np.ndarray, "residuals"] | None, periods: int
) -> Float[np.ndarray, "draws periods"]:
    return rng.standard_normal((_SAMPLES, periods)) if residuals is None else rng.choice(residuals, (_SAMPLES, periods))


def cells_of(network: jaxdlm.Network, peer: Peer) -> Iterator[pd.DataFrame]:
    """A peer is fitted to each quantity that is scored, as kriging is."""
    positions, rng = on_a_plane(network.sites), np.random.default_rng(0)
    for name, metric in site_tasks(network).items():
        kept = metric.computable(network.times)
        truth, clock = observed(network, metric)[kept], metric.starts(network.times)[kept].hour.to_numpy()
        for sites in split_sites(network, _FOLDS, None):
            held = network.sites.index.isin(sites)
            modelled = next(((own[:, ~held], own[:, held]) for own in network.covariates.values()), None)
            found = peer(Task(np.sqrt(truth[:, ~held].clip(0)), positions[~held], positions[held], clock, modelled))
            shocks = partial(_shocks, rng, found.shocks)
            yield from score_interpolator(
                name, "peer", network.select(network.sites.index[held]), found.mean, found.scale, "sqrt", shocks
            )


def _cells(scores: pd.DataFrame, seconds: float | None) -> dict[str, str]:
    forms = {"CRPS": ("crps", ".2f"), "RMSE": ("rmse", ".2f"), "95% intervals cover": ("cover95", ".1%")}
    cells = {label: " / ".join(format(own, form) for own in scores[name]) for label, (name, form) in forms.items()}
    return cells | {"Time": "" if seconds is None else f"{seconds:.0f} s"}


def rows_of(network: jaxdlm.Network, peers: Mapping[str, Peer]) -> Iterator[tuple[str, dict[str, str]]]:
    """Times are of all the folds, with their scoring. Ours includes kriging's."""
    began = time.monotonic()
    ours = jaxdlm.validate(network, folds=_FOLDS, hidden_hours=False).summary()
    seconds = time.monotonic() - began
    for method, own in ours.groupby("method", sort=False):
        yield "jaxdlm" if method == "model" else str(method), _cells(own, seconds if method == "model" else None)
    for name, peer in peers.items():
        began = time.monotonic()
        scores = aggregate(pd.concat(cells_of(network, peer)), ["task"])
        if scores["count"].tolist() != ours.xs("model", level="method")["count"].tolist():
            raise SystemExit(f"{name} was not scored on the same readings.")
        yield name, _cells(scores, time.monotonic() - began)


def main() -> None:
    """A table for each network."""
    parser = argparse.ArgumentParser(prog="python -m experiments.accuracy.peers", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds networks/ and fusion/")
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=NETWORKS)
    arguments = parser.parse_args()
    jaxdlm.use_devices(cache=False)
    for name in arguments.networks:
        fused = name in (held_back.BEIJING, held_back.ATLANTA)
        network = held_back.read(arguments.data, name) if fused else read_case(Case(name), arguments.data / "networks")
        peers = _FUSERS if network.covariates else _INTERPOLATORS
        print(markdown({f"{name}, {method}": row for method, row in rows_of(network, peers)}), end="\n\n", flush=True)
