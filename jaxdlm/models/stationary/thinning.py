"""Which readings an automatic fit leaves out of the parameters' likelihood, because they cost far more than they tell.

The choice depends on where the sites and gaps are, and never on a reading. The result is therefore the posterior of the
same model given fewer readings, which is a little wider. Predictions use all the readings, except that a national
network's site effects come from some of its days.
"""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Int
from scipy.spatial import KDTree

from jaxdlm.models.base import ANCHOR_ROWS, WEEK_HOURS, Window
from jaxdlm.models.stationary import sizes
from jaxdlm.models.stationary.basis import SlowBasis
from jaxdlm.network.geometry import distances_km, in_space
from jaxdlm.network.network import Network
from jaxdlm.statespace.banded.gap_layout import crowded_hours

# Leaving out this share of the readings widens the parameters' intervals by 1%, and can make a fit thrice as fast.
_MOST_LEFT_OUT = 0.02
KEPT_SITES, KEPT_HOURS = 256, 4368
NATIONAL_SITES, KEPT_DAYS = 800, 21
# Sites or weeks are left out only if there are this many times too many.
_WORTH_THINNING = 1.25
# Groups of neighbours keep the short distances, from which the range and the nugget are learned.
_GROUP = 8


def costly_hours(network: Network) -> Bool[np.ndarray, "hours"]:
    """Those with the most gaps."""
    return crowded_hours(network.mask, 0.0 if sizes.is_short(*network.values.shape) else _MOST_LEFT_OUT)


def spread_groups(sites: pd.DataFrame, count: int) -> Int[np.ndarray, "count"]:
    """Small groups of neighbours, from all over the network in proportion to its density."""
    tree, groups, kept = KDTree(in_space(sites), leafsize=1), count // _GROUP, np.zeros(len(sites), bool)
    # The tree's order runs through one part of the network after another.
    for centre in tree.indices[((np.arange(groups) + 0.5) * len(sites) / groups).astype(int)]:
        nearest = tree.query(tree.data[centre], count)[1]
        kept[nearest[~kept[nearest]][:_GROUP]] = True
    return np.flatnonzero(kept)


def at_sites(window: Window, kept: Int[np.ndarray, "kept"]) -> Window:
    """The same model at only these sites. The slow field keeps the patterns that it has in the whole network."""
    network, derived = window.network, window.derived
    slow = SlowBasis.of(derived)
    distances = distances_km(network.sites, network.sites.iloc[kept])
    projection = np.linalg.lstsq(np.exp(-distances[kept] / slow.range_km), slow.at(distances))[0]
    own = derived.isel(site=kept).assign(
        slow_offset=("site", np.zeros(len(kept))), slow_projection=(("site", "pattern"), projection)
    )
    return Window(network.select(network.sites.index[kept]), own)


def _fewer_sites(window: Window) -> Window:
    """The work grows with the cube of the sites, and a few hundred pin the parameters down."""
    heard = np.flatnonzero(window.network.mask.any(axis=0))
    if len(heard) <= _WORTH_THINNING * KEPT_SITES:
        return window
    return at_sites(window, heard[spread_groups(window.network.sites.iloc[heard], KEPT_SITES)])


def _spread_blocks(heard: Bool[np.ndarray, "hours"], block: int, blocks: int) -> Bool[np.ndarray, "hours"]:
    """So many blocks of the rows that were heard, spread over the period."""
    if heard.sum() <= _WORTH_THINNING * block * blocks:
        return heard
    number = (np.cumsum(heard) - 1) // block
    return heard & np.isin(number, np.linspace(0, number[-1], blocks).round())


def subsample(window: Window) -> Window:
    """Some of the sites of a very large network, and some of the weeks of a very long series."""
    fewer = _fewer_sites(window)
    heard = np.asarray(fewer.network.mask.any(axis=1))
    return fewer.heard_only(_spread_blocks(heard, WEEK_HOURS, KEPT_HOURS // WEEK_HOURS))


def shortcuts(window: Window) -> xr.Dataset:
    """The rows from which a national network's site effects are drawn, since each hour costs half a second."""
    network = window.network
    if len(network.sites) <= NATIONAL_SITES:
        return xr.Dataset()
    kept = _spread_blocks(network.mask.any(axis=1) & ~costly_hours(network), 24, KEPT_DAYS)
    return xr.Dataset({ANCHOR_ROWS: ("site_effect_row", np.flatnonzero(kept))})
