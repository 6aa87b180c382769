"""From a network and settings to windows, and from windows to the problems that samplers take."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from jaxtyping import Bool

from jaxdlm.models import MODELS, covariates
from jaxdlm.models.base import ANCHOR_ROWS, Problem, Window, padded
from jaxdlm.models.daily import hours_of_day
from jaxdlm.models.power import learn_power
from jaxdlm.models.settings import Settings
from jaxdlm.models.transforms import TRANSFORMS, Power
from jaxdlm.network.geometry import distances_km, typical_distance
from jaxdlm.network.network import Network
from jaxdlm.network.screening import screen

_READINGS = ("reading_hour", "site")


def window_slices(network: Network, settings: Settings) -> list[slice]:
    """The rows of each window. The last may be short."""
    rows = len(network.values)
    length = settings.window_hours // network.step_hours if settings.window_hours else rows
    return [slice(first, min(first + length, rows)) for first in range(0, rows, length)]


def cut(network: Network, settings: Settings) -> list[Network]:
    """The network in the parts that are fitted apart."""
    return [network.select(hours=hours) for hours in window_slices(network, settings)]


def _to_set_aside(network: Network, settings: Settings) -> Bool[np.ndarray, "hours sites"]:
    """The readings that a robust model does not believe. None in a window that would be left with nothing to fit."""
    if not MODELS[settings.model].robust(settings):
        return np.zeros_like(network.mask)
    suspect = screen(network).suspect.copy()
    for hours in window_slices(network, settings):
        suspect[hours] &= len(np.unique(network.values[hours][(network.mask & ~suspect)[hours]])) > 1
    return suspect


def _learned_power(network: Network, settings: Settings) -> Power:
    if settings.transform != "power":
        return Power()
    columns, (mean, sd) = covariates.Columns.of(network), covariates.moments(network)
    constant = np.nan_to_num((columns.at_sites(network.sites) - mean[: columns.constant]) / sd[: columns.constant])
    clock = hours_of_day(network)
    return learn_power(network.values, clock, distances_km(network.sites, network.sites), constant)


def _filled(network: Network) -> Network:
    filled = {
        name: covariates.without_gaps(values, network.start, network.step_hours)
        for name, values in network.covariates.items()
    }
    return replace(network, covariates=filled)


def view(network: Network, settings: Settings, derived: xr.Dataset) -> Window:
    """A window's readings as the model sees them. The network may run on past the hours of `derived`."""
    hours, window = len(network.values), Window(network, derived)
    values = TRANSFORMS[settings.transform].forward(network.values, window.power)
    values = np.where(padded(derived["set_aside"].values, hours), np.nan, values)
    known = dict(network.covariates)
    for name, stand_ins in zip(known, derived.get("filled_covariates", ()), strict=False):
        known[name] = np.where(np.isnan(known[name]), padded(stand_ins.values, hours, fill=np.nan), known[name])
    return window._replace(network=replace(network, values=values, covariates=known))


def begin(network: Network, settings: Settings, power: Power, set_aside: np.ndarray, filled: Network) -> Window:
    """A window with what every model derives, but not yet the model's own arrays."""
    derived = xr.Dataset(
        {"power": power.exponent, "typical_reading": power.typical, "set_aside": (_READINGS, set_aside)}
    )
    if any(np.isnan(values).any() for values in network.covariates.values()):
        derived["filled_covariates"] = (("hourly_column", *_READINGS), np.array(list(filled.covariates.values())))
    window = view(network, settings, derived)
    derived["variance"] = np.nanvar(window.network.values)
    derived["spacing_km"] = typical_distance(distances_km(network.sites, network.sites))
    return window


def begin_plainly(network: Network, settings: Settings) -> Window:
    """`begin` with nothing learned and nothing set aside."""
    return begin(network, settings, Power(), np.zeros_like(network.mask), _filled(network))


def derive(network: Network, settings: Settings) -> list[Window]:
    """The windows, each with all that is taken from its readings before the fit. They share one transform."""
    set_aside, filled = _to_set_aside(network, settings), _filled(network)
    power = _learned_power(replace(filled, values=np.where(set_aside, np.nan, network.values)), settings)
    windows = []
    for hours in window_slices(network, settings):
        window = begin(network.select(hours=hours), settings, power, set_aside[hours], filled.select(hours=hours))
        own = MODELS[settings.model].derive(window.network, settings)
        if settings.automatic:
            own = own.merge(MODELS[settings.model].shortcuts(window))
        windows.append(window._replace(derived=window.derived.merge(own)))
    return windows


def without_costly_hours(window: Window, settings: Settings) -> Window:
    """With no readings at the few hours that cost the most."""
    return window.heard_only(~MODELS[settings.model].costly_hours(window.network))


def thinned(window: Window, settings: Settings) -> Window:
    """The window as the parameters' likelihood sees it. Only an automatic fit leaves anything out."""
    return without_costly_hours(MODELS[settings.model].subsample(window), settings) if settings.automatic else window


def _size(network: Network) -> list[int]:
    """The number of readings, of sites, and of rows with a reading."""
    return [int(network.mask.sum()), len(network.sites), int(network.mask.any(axis=1).sum())]


def with_sizes(window: Window, used: Window) -> Window:
    """The window with a record of its size, and of how much of it the parameters' likelihood sees."""
    sizes = {"whole_size": _size(window.network), "thinned_size": _size(used.network)}
    return window._replace(derived=window.derived.assign({name: ("count", own) for name, own in sizes.items()}))


def is_national(derived: Sequence[xr.Dataset]) -> bool:
    """Whether predictions take the shortcuts without which they would need about an hour."""
    return ANCHOR_ROWS in derived[0]


def restore(
    network: Network, settings: Settings, derived: Sequence[xr.Dataset], forecast: bool = False
) -> list[Window]:
    """The windows of a run, from its readings and what was derived from them.

    For a `forecast`, the network runs on past the fitted hours. The last window of full length then takes in all later
    hours, because a short one would know too little of the parameters and the past.
    """
    lengths = [own.sizes["reading_hour"] for own in derived]
    count = len(lengths) - (forecast and lengths[-1] < lengths[0])
    ends = np.cumsum(lengths[:count]).tolist()
    parts = [network.select(hours=slice(end - length, end)) for end, length in zip(ends, lengths, strict=False)]
    windows = [view(part, settings, own) for part, own in zip(parts, derived, strict=False)]
    if forecast:
        windows[-1] = _run_on(
            network.select(hours=slice(ends[-1] - lengths[count - 1], None)), settings, derived[count - 1]
        )
    return windows


def _run_on(network: Network, settings: Settings, derived: xr.Dataset) -> Window:
    fitted, heard = derived.sizes["reading_hour"], np.flatnonzero(network.mask.any(axis=1))
    if heard[-1] < fitted:
        return view(network, settings, derived)
    past = network.select(hours=slice(heard[-1] + 1))
    set_aside = _to_set_aside(past, replace(settings, window_hours=None))
    set_aside[:fitted] = derived["set_aside"]
    begun = begin(past, settings, Window(past, derived).power, set_aside, _filled(past))
    held = derived.drop_dims("reading_hour").merge(begun.derived, compat="override")
    return view(network, settings, MODELS[settings.model].continued(begun.network, held))


def build(windows: Sequence[Window], settings: Settings, rounded: bool = True) -> Sequence[Problem]:
    """One problem for each window, all with the same shapes. Unless `rounded`, those are the largest window's own."""
    return MODELS[settings.model].build(windows, settings, rounded)
