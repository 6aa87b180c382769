"""The covariates of prediction points, and refusing points that lack any."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.geo.covariates import RasterCovariate, how_to_give
from jaxdlm.geo.grids import listed_places
from jaxdlm.network.network import Network, covariate_names, is_category
from jaxdlm.readers.covariates import read_covariates
from jaxdlm.support.wording import counted, listed, quoted, significant


def _require_site_covariates(network: Network, points: pd.DataFrame, rasters: Collection[str]) -> None:
    """Refuse points without a value of each of the sites' covariates that no raster gives."""
    for name in (name for name in covariate_names(network) if name in network.sites and name not in rasters):
        if len(lacking := points[points.reindex(columns=[name])[name].isna()]):
            raise InputError(
                f"The run uses the covariate {quoted(name)}, which these points lack: {listed_places(lacking)}. "
                f"{how_to_give(network, name)}, or give the points in a file with that column, with --at."
            )


def warn_of_extrapolation(
    network: Network, points: pd.DataFrame, hourly: Mapping[str, Float[np.ndarray, "hours points"]], noun: str
) -> None:
    """Warn of points whose covariates lie outside what the monitors had, or in a class that no monitor is in."""
    reporting = network.sites[network.mask.any(axis=0)]
    for name in covariate_names(network):
        if name not in hourly and name not in points:
            continue
        if is_category(network, name):
            outside = points[name].notna() & ~points[name].astype(str).isin(reporting[name].astype(str))
            cause = f"in a class of {quoted(name)} that no monitor is in ({listed(points[name][outside].unique())})"
            result = "They are predicted as a place of no particular class."
        else:
            fitted = network.covariates[name][network.mask] if name in hourly else reporting[name].to_numpy(float)
            values = hourly[name] if name in hourly else points[name].to_numpy(float)[None]
            low, high = np.nanmin(fitted), np.nanmax(fitted)
            outside = ((values < low) | (values > high)).any(axis=0)
            cause = f"with {quoted(name)} outside the fitted range of {significant(low, 4)} to {significant(high, 4)}"
            result = "The effect is extended in a straight line there, and the intervals do not allow for its bending."
        if len(named := points[np.asarray(outside)]):
            found = f"{counted(named.index.nunique(), noun)} {cause}: {listed_places(named)}."
            warnings.warn(f"{found} {result}", JaxdlmWarning, stacklevel=2)


def _lacking(network: Network, name: str, point: str, time: pd.Timestamp) -> InputError:
    return InputError(
        f"The run uses the {'hourly' if network.step == 'hour' else 'daily'} covariate {quoted(name)}, which point "
        f"{quoted(point)} lacks at {time.strftime(network.time_format)}. {how_to_give(network, name)}, or a table "
        "of it by time and site with --covariates."
    )


class PointCovariates:
    """The covariates of some points, from their own columns, a table by time, or rasters.

    A point that is a monitor has that monitor's values. A table fills their gaps, and a table or raster carries them on
    into a forecast. Within the fitted rows, any gaps that remain at a monitor have the stand-ins that the fit used.

    Args:
        network: with any rows of a forecast after the `fitted` ones.
        monitor: the monitor that each point is, or -1.
        needed: the rows at which the points must have their covariates.

    Attributes:
        network: with the monitors' covariates filled.
        points: with a column for each raster that does not vary.
        empty: the points at which such a raster has no data.
    """

    def __init__(
        self,
        network: Network,
        points: pd.DataFrame,
        monitor: Int[np.ndarray, "points"],
        table: Any,
        rasters: Mapping[str, RasterCovariate],
        needed: slice,
        fitted: int,
    ) -> None:
        free, steady = monitor < 0, [name for name, own in rasters.items() if not own.varies]
        _require_site_covariates(network, points[free], rasters)
        self.points = points.assign(**{name: rasters[name].at(points) for name in steady if name not in points})
        self.empty = free & self.points[steady].isna().any(axis=1).to_numpy()
        self._varying = [own for own in rasters.values() if own.varies]
        self._needed, self._free, self._fitted = needed, free, network.select(hours=slice(fitted))
        monitors = {name: np.array(values, dtype=float) for name, values in network.covariates.items()}
        for own in self._varying if needed.stop > fitted else ():
            monitors[own.name][fitted : needed.stop] = own.at_monitors(network, slice(fitted, needed.stop))
        self._timing = [own.require_times(network, needed) for own in self._varying if free.any()]
        self._tabled = self._from_table(network, monitor, table, monitors, rasters)
        self.network = replace(network, covariates=monitors)
        self._extremes = {own.name: np.full((2, len(points)), np.nan) for own in self._varying}
        self._gaps = {name: free & self.points[name].isna().to_numpy() for name in steady}
        if self.empty.all():
            emptiest = max(steady, key=lambda name: self._gaps[name].sum())
            raise InputError(f"{rasters[emptiest]} has no data at the points. Give one that covers them.")

    def _from_table(
        self,
        network: Network,
        monitor: np.ndarray,
        table: Any,
        monitors: dict[str, np.ndarray],
        rasters: Collection[str],
    ) -> dict[str, Float[np.ndarray, "hours points"]]:
        """The hourly covariates that no raster gives. The gaps in `monitors` are filled too."""
        names, at, ids = [name for name in network.covariates if name not in rasters], monitor >= 0, self.points.index
        times, past = network.times[self._needed], np.arange(len(network.values)) < len(self._fitted.values)
        if table is not None and not names:
            raise InputError(
                "The run has no hourly covariates, or rasters give them all, so it takes no table of them."
            )
        if table is not None:
            slots, distinct = pd.factorize(ids)
            given = {
                name: own[:, slots]
                for name, own in read_covariates(table, names, list(distinct), network.times).items()
            }
        elif names and not at.all():
            raise _lacking(network, names[0], ids[~at][0], times[0])
        else:
            given = {name: np.full((len(network.values), len(ids)), np.nan) for name in names}
        for name, values in given.items():
            own = monitors[name][:, monitor[at]]
            values[:, at] = monitors[name][:, monitor[at]] = np.where(np.isnan(own), values[:, at], own)
            for row, point in np.argwhere((np.isnan(values) & ~(at & past[:, None]))[self._needed])[:1]:
                raise _lacking(network, name, ids[point], times[row])
        return given

    def hourly(self, chosen: Int[np.ndarray, "chosen"]) -> dict[str, Float[np.ndarray, "hours chosen"]]:
        """Those that vary, at some points that are not monitors. Rasters are read now, and only there."""
        found = {name: values[:, chosen] for name, values in self._tabled.items()}
        found |= {own.name: np.full((len(self.network.values), len(chosen)), np.nan) for own in self._varying}
        for own, timing in zip(self._varying, self._timing, strict=False) if len(chosen) else ():
            values = found[own.name][self._needed] = own.over(self.points.iloc[chosen], timing)
            self._extremes[own.name][:, chosen] = np.fmin.reduce(values), np.fmax.reduce(values)
            self._gaps.setdefault(own.name, np.zeros(len(self.points), bool))[chosen] = np.isnan(values).any(axis=0)
        return found

    def warn(self, labels: pd.Index | None = None) -> None:
        """Of values outside the fitted range, and of gaps in rasters. `labels` names each point's region, if any."""
        hourly = {name: values[self._needed] for name, values in self._tabled.items()} | self._extremes
        points, noun = (self.points, "point") if labels is None else (self.points.set_axis(labels), "region")
        known = points.assign(**{name: points[name].where(self._free) for name in self._gaps if name in points})
        warn_of_extrapolation(self._fitted, known, hourly, noun)
        for name, gaps in self._gaps.items():
            if len(lacking := points[gaps]):
                result = "Their predictions are empty" if labels is None else "Their means leave those places out"
                when = " at those times" if name in self._extremes else ""
                where = f"{counted(lacking.index.nunique(), noun)}: {listed_places(lacking)}"
                found = f"The raster of {quoted(name)} has no data at {where}."
                warnings.warn(f"{found} {result}{when}.", JaxdlmWarning, stacklevel=2)

    @property
    def varying(self) -> bool:
        """Whether some are known only once `hourly` has read them."""
        return bool(self._varying)
