"""The covariates of prediction points, and refusing points that lack any."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.models.covariates import covariate_names, is_category
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network
from jaxdlm.readers.covariates import read_covariates
from jaxdlm.support.wording import counted, listed, quoted


def require_site_covariates(network: Network, points: pd.DataFrame) -> None:
    """Refuse points without a value of each of the sites' covariates."""
    for name in network.sites.columns.drop(list(coordinate_names(network.sites))):
        if len(lacking := points.index[points.reindex(columns=[name])[name].isna()]):
            raise InputError(
                f"The run uses the covariate {quoted(name)}, which these points lack: {listed(lacking)}. "
                "Give the points in a file with that column, with --at."
            )


def warn_of_extrapolation(
    network: Network, points: pd.DataFrame, hourly: Mapping[str, Float[np.ndarray, "hours points"]]
) -> None:
    """Warn of points whose covariates lie outside what the monitors had, or in a class that no monitor is in."""
    heard = network.sites[network.mask.any(axis=0)]
    for name in covariate_names(network):
        if name not in hourly and name not in points:
            continue
        if is_category(network, name):
            outside = points[name].notna() & ~points[name].astype(str).isin(heard[name].astype(str))
            cause = f"in a class of {quoted(name)} that no monitor is in ({listed(points[name][outside].unique())})"
            result = "They are predicted as a place of no particular class."
        else:
            fitted = network.covariates[name][network.mask] if name in hourly else heard[name].to_numpy(float)
            values = hourly[name] if name in hourly else points[name].to_numpy(float)[None]
            low, high = np.nanmin(fitted), np.nanmax(fitted)
            outside = ((values < low) | (values > high)).any(axis=0)
            cause = f"with {quoted(name)} outside the fitted range of {low:.4g} to {high:.4g}"
            result = "The effect is extended in a straight line there, and the intervals do not allow for its bending."
        if outside.any():
            found = f"{counted(int(outside.sum()), 'point')} {cause}: {listed(points.index[np.asarray(outside)])}."
            warnings.warn(f"{found} {result}", JaxdlmWarning, stacklevel=2)


def hourly_covariates(
    network: Network, ids: pd.Index, monitor: Int[np.ndarray, "points"], table: Any, needed: slice, fitted: int
) -> tuple[Network, dict[str, Float[np.ndarray, "hours points"]]]:
    """Read the points' hourly covariates from `table`, and require them at the `needed` hours.

    A point that is a monitor has that monitor's values. The table fills their gaps, in the network that is returned.
    Within the `fitted` hours, any gaps that remain at a monitor have the stand-ins that the fit used.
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
        lacking = np.isnan(values) & ~(at & (np.arange(len(values)) < fitted)[:, None])
        for hour, point in np.argwhere(lacking[needed])[:1]:
            raise InputError(
                f"The run uses the hourly covariate {quoted(name)}, which point {quoted(ids[point])} lacks at "
                f"{network.times[needed][hour]:%Y-%m-%dT%H:%M}. Give a table of it by time and site with --covariates."
            )
    return replace(network, covariates=monitors), given
