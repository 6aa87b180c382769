"""The covariates of prediction points, and refusing points that lack any."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network
from jaxdlm.readers.covariates import read_covariates
from jaxdlm.support.wording import listed, quoted


def require_site_covariates(network: Network, points: pd.DataFrame) -> None:
    """Refuse points without a value of each of the sites' covariates."""
    for name in network.sites.columns.drop(list(coordinate_names(network.sites))):
        if len(lacking := points.index[points.reindex(columns=[name])[name].isna()]):
            raise InputError(
                f"The run uses the covariate {quoted(name)}, which these points lack: {listed(lacking)}. "
                "Give the points in a file with that column, with --at."
            )


def hourly_covariates(
    network: Network, ids: pd.Index, monitor: Int[np.ndarray, "points"], table: Any, needed: slice
) -> tuple[Network, dict[str, Float[np.ndarray, "hours points"]]]:
    """Read the points' hourly covariates from `table`, and require them at the `needed` hours.

    A point that is a monitor has that monitor's values. The table fills their gaps, in the network that is returned.
    """
    names, at = list(network.covariates), monitor >= 0
    if table is None:
        given = {name: np.full((len(network.values), len(ids)), np.nan) for name in names}
    elif names:
        given = read_covariates(table, names, list(ids), network.times)
    else:
        raise InputError("The run has no hourly covariates, so it takes no table of them.")
    monitors = {name: np.array(values, dtype=float) for name, values in network.covariates.items()}
    for name, values in given.items():
        own = monitors[name][:, monitor[at]]
        values[:, at] = monitors[name][:, monitor[at]] = np.where(np.isnan(own), values[:, at], own)
        for hour, point in np.argwhere(np.isnan(values[needed]))[:1]:
            raise InputError(
                f"The run uses the hourly covariate {quoted(name)}, which point {quoted(ids[point])} lacks at "
                f"{network.times[needed][hour]:%Y-%m-%dT%H:%M}. Give a table of it by time and site with --covariates."
            )
    return replace(network, covariates=monitors), given
