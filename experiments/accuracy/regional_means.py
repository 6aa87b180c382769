"""How often the intervals for the mean of several held-out monitors cover it, as a Markdown table.

A region's true mean is never measured, so this is the nearest test of the joint draws that regional means come from.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

import jaxdlm
from experiments.accuracy.networks import for_each_city

# A group's lasting error is the same all season, so one split of a city tests only four such errors.
SPLITS, FOLDS, MOST_IN_A_GROUP = 3, 4, 6


def daily_maxima(hourly: Float[np.ndarray, "*draws hours sites"]) -> Float[np.ndarray, "*draws days sites"]:
    """The highest 8-hour mean within each day of a series that starts at midnight. A day with a gap has none."""
    days = hourly.shape[-2] // 24
    by_day = hourly[..., : 24 * days, :].reshape(*hourly.shape[:-2], days, 24, -1)
    return np.lib.stride_tricks.sliding_window_view(by_day, 8, axis=-2).mean(axis=-1).max(axis=-2)


def covered(draws: Float[np.ndarray, "draws times sites"], truth: Float[np.ndarray, "times sites"]) -> pd.DataFrame:
    """At each time with readings at two or more sites, whether the 95% interval holds their mean.

    `independent` is the same for draws that are shuffled site by site, as if they had come from separate maps.
    """
    known = np.isfinite(truth)
    kept = known.sum(axis=1) > 1
    weights = known[kept] / known[kept].sum(axis=1, keepdims=True)
    mean, rng = np.sum(np.nan_to_num(truth[kept]) * weights, axis=1), np.random.default_rng(0)
    shuffled = np.stack([rng.permutation(draws[:, kept, site]) for site in range(truth.shape[1])], axis=2)
    found = {}
    for name, own in (("joint", draws[:, kept]), ("independent", shuffled)):
        lower, upper = np.quantile(np.sum(own * weights, axis=2), [0.025, 0.975], axis=0)
        found[name] = (lower <= mean) & (mean <= upper)
    return pd.DataFrame(found)


def neighbourhoods(sites: pd.DataFrame) -> list[pd.Index]:
    """The sites, halved across their longer extent until the groups are small."""
    if len(sites) <= MOST_IN_A_GROUP:
        return [sites.index]
    north, east = sites["latitude"], sites["longitude"] * np.cos(np.radians(sites["latitude"].mean()))
    ordered = sites.iloc[np.argsort(max(north, east, key=np.ptp).to_numpy())]
    return [*neighbourhoods(ordered[: len(sites) // 2]), *neighbourhoods(ordered[len(sites) // 2 :])]


def held_out_draws(network: jaxdlm.Network, split: int) -> Iterator[tuple[jaxdlm.Network, xr.DataArray]]:
    """Each fold leaves out every fourth monitor: in the order of their ids in split 0, and shuffled in the others."""
    ids = sorted(network.sites.index)
    ids = list(np.random.default_rng(split).permutation(ids)) if split else ids
    for fold in range(FOLDS):
        held = network.select(ids[fold::FOLDS])
        others = network.select(network.sites.index.drop(held.sites.index))
        yield held, jaxdlm.fit(others, fix={"monitor_history": 0}, check=False).sample(held.sites)


def coverage(network: jaxdlm.Network) -> dict[str, str]:
    """In a city a fold's monitors make one group, and in a larger network several."""
    found = []
    for split in range(SPLITS):
        for held, joint in held_out_draws(network, split):
            for group in neighbourhoods(held.sites):
                draws, truth = joint.sel(site=list(group)).values, held.select(group).values
                found.append((split, covered(draws, truth), covered(daily_maxima(draws), daily_maxima(truth))))
    splits, hours, days = zip(*found, strict=True)
    row = {"Groups": str(len(splits))}
    for label, parts in (("Hourly", hours), ("Daily", days)):
        shares = 100 * pd.concat(parts, keys=splits)
        row[f"{label} (%)"] = "{joint:.1f} ({independent:.1f})".format(**shares.mean())
        row[f"{label}, by split"] = ", ".join(f"{own:.1f}" for own in shares["joint"].groupby(level=0).mean())
    return row


if __name__ == "__main__":
    for_each_city(coverage, "python -m experiments.accuracy.regional_means", __doc__)
