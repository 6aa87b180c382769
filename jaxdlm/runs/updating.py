"""Adding readings to a run, with its parameters held."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxdlm.assessment.monitoring.neighbours import Neighbours
from jaxdlm.dlm.daily import hours_of_day, mean_days, row_means
from jaxdlm.errors import InputError
from jaxdlm.geo.covariates import RasterCovariate, how_to_give
from jaxdlm.models import windows
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.model import Window
from jaxdlm.models.refusals import require_fittable
from jaxdlm.models.remarks import remarks
from jaxdlm.models.settings import Settings
from jaxdlm.network.faults import mean_of_present
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.merging import merged, require_alike
from jaxdlm.network.network import Network, covariate_names, is_category
from jaxdlm.readers.from_run import run_among
from jaxdlm.readers.reading import read
from jaxdlm.readers.sites import read_sites
from jaxdlm.runs import verdict
from jaxdlm.support.precision import float64
from jaxdlm.support.wording import counted, quoted, significant

# How the note on an update begins.
UPDATED = "Updated with the parameters held."
# The latest rows are unlike the fit's if they are outside all that it saw, and off the usual by these factors.
_RECENT_HOURS, _MOST_ROUGHER, _MOST_FARTHER = 14 * 24, 1.5, 2.0


def require_updatable(settings: Settings) -> None:
    """Refuse a run whose parameters cannot serve other readings."""
    if any(np.ndim(value) for value in settings.fixed.values()):
        raise InputError("The run has a value fixed for each week, and none for later weeks. Fit again.")


def read_like(
    network: Network,
    data: Any,
    sites: Any,
    rasters: Mapping[str, Any],
    options: Mapping[str, Any],
    reader: Callable[..., Network] = read,
) -> Network:
    """New readings of a network's pollutant and covariates. Its own sites need no positions."""
    if isinstance(data, Network):
        if given := [name for name, value in {"sites": sites, **options}.items() if value is not None]:
            raise InputError(f"The data are read already, so {given[0]} has no effect. Give it to `read`.")
        return data
    if run_among(data):
        return reader(data, sites=sites, covariates=[], **options)
    names, table = [name for name in network.sites if name not in coordinate_names(network.sites)], network.sites
    if sites is not None:
        more = read_sites(sites, names, [name for name in names if is_category(network, name)])
        table = pd.concat([table.drop(more.index, errors="ignore"), more])
    hourly = [name for name in network.covariates if name not in rasters and name not in network.rasters]
    usual = {"pollutant": network.pollutant, "step": network.step, "covariates": hourly}
    found = reader(
        data, sites=table[list(coordinate_names(table))], **usual | {name: own for name, own in options.items() if own}
    )
    return replace(found, sites=found.sites.join(table[[name for name in names if name not in found.sites]]))


def _with_rasters(old: Network, new: Network, rasters: Mapping[str, RasterCovariate]) -> Network:
    """A raster gives a new site's covariates, and those of the new hours."""
    added = new.sites.index.difference(old.sites.index, sort=False)
    placed = replace(
        new, sites=new.sites.combine_first(old.sites[list(coordinate_names(old.sites))]).loc[new.sites.index]
    )
    for name in covariate_names(old):
        if name in rasters and rasters[name].varies:
            new = replace(new, covariates={**new.covariates, name: rasters[name].at_monitors(placed)})
        elif name in rasters and len(added):
            new = replace(new, sites=new.sites.assign(**{name: rasters[name].at_monitors(placed.select(added))}))
        elif name in old.covariates and name not in new.covariates:
            raise InputError(f"The new readings lack the covariate {quoted(name)}. {how_to_give(old, name)}.")
    return new


def _change(squares: Float[np.ndarray, "rows"], fitted: int, recent: int) -> float:
    """The size of the recent values over that of the fitted ones, or 1 if a stretch of the fit was like it."""
    stretches = pd.Series(squares[:fitted]).rolling(min(recent, fitted), min(recent, fitted) // 2 + 1).mean()
    now, usual = (mean_of_present(part) for part in (squares[-recent:], squares[:fitted]))
    return float(np.sqrt(now / usual)) if usual > 0 and (now > stretches.max() or now < stretches.min()) else 1.0


def _misfits(after: Fitted, seen: list[Window], fitted: int) -> Iterator[str]:
    """The ways in which the readings since the fit no longer suit it."""
    network, values = after.network, np.vstack([window.network.values for window in seen])
    if len(values) > 2 * fitted:
        yield "the run is now more than twice as long as its fit"
    if (recent := min(len(values) - fitted, _RECENT_HOURS // network.step_hours)) * network.step_hours < 24:
        return
    errors, clock, means = Neighbours.of(after).errors(values), hours_of_day(network), row_means(values)
    ratio = _change(errors.roughness / np.where(errors.freedom > 0, errors.freedom, np.nan), fitted, recent)
    if not 1 / _MOST_ROUGHER < ratio < _MOST_ROUGHER:
        yield f"the monitors differ {significant(ratio, 2)} times as much as they did"
    ratio = _change((means - mean_days(means[:fitted], clock[:fitted])[clock])[:, 0] ** 2, fitted, recent)
    if ratio > _MOST_FARTHER:
        yield f"their mean is {significant(ratio, 2)} times as far from the usual as it was"


def _in_windows(draws: xr.Dataset, donors: list[int], seen: list[Window]) -> xr.Dataset:
    starts = pd.DatetimeIndex([window.network.start for window in seen])
    return draws.isel(window=donors).assign_coords(window=1 + np.arange(len(seen)), window_start=("window", starts))


@float64
def updated(before: Fitted, new: Network, rasters: Mapping[str, RasterCovariate]) -> Fitted:
    """A fit of all the readings. Its last note says what changed, and it has a doubt if it should be fitted again."""
    old, settings = before.network, before.settings
    require_alike(old, new)
    result = merged(old, _with_rasters(old, new, rasters))
    network = replace(result.network, notes=tuple(dict.fromkeys((*old.notes, *new.notes))))
    require_fittable(network, settings)
    added = len(windows.window_slices(network, settings)) - len(before.derived)
    donors = [*range(len(before.derived)), *[windows.last_full_window(before.derived)] * added]
    seen = windows.continued(network, settings, [(before.derived[donor], before.medians(donor)) for donor in donors])
    fitted = before.derived[0].preparation.fitted_rows or len(old.values)
    seen = [window._replace(preparation=window.preparation._replace(fitted_rows=fitted)) for window in seen]
    length = counted(round(fitted * old.step_hours / 24), "day")
    note = f"{UPDATED} They and the check are from the first {length}. {result.sentence(len(old.sites))}"
    after = replace(
        before,
        network=network,
        derived=tuple(window.derived for window in seen),
        remarks=tuple(remarks(network, seen, settings)),
        notes=(*(one for one in before.notes if not one.startswith(UPDATED)), note),
    )
    if settings.window_hours:
        posterior, statistics = (_in_windows(draws, donors, seen) for draws in (after.posterior, after.sample_stats))
        after = replace(after, posterior=posterior, sample_stats=statistics)
    doubts = [doubt for doubt in before.doubts if not doubt.startswith(verdict.OUTGROWN)]
    if misfits := list(_misfits(after, seen, fitted)):
        doubts.append(f"{verdict.OUTGROWN}: {', and '.join(misfits)}. Check their units and clock, and fit again.")
    return replace(after, doubts=tuple(doubts))
