"""From a network and settings to the problems that samplers take, refusing what cannot be fitted."""

from collections.abc import Sequence

import numpy as np

from jaxdlm.errors import InputError
from jaxdlm.models import MODELS
from jaxdlm.models.base import Problem
from jaxdlm.models.covariates import covariate_names, covariate_values
from jaxdlm.models.settings import Settings
from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.network.geometry import SAME_PLACE_KM, distances_km
from jaxdlm.network.network import Network
from jaxdlm.support import limits
from jaxdlm.support.wording import counted, listed, quoted


def window_slices(hours: int, settings: Settings) -> list[slice]:
    """The hours of each window. The last may be short."""
    length = settings.window_hours or hours
    return [slice(first, min(first + length, hours)) for first in range(0, hours, length)]


def windows(network: Network, settings: Settings) -> list[Network]:
    """The network cut into the parts that are fitted apart."""
    return [network.select(hours=hours) for hours in window_slices(len(network.values), settings)]


def build(networks: Sequence[Network], settings: Settings) -> Sequence[Problem]:
    """One problem for each of these networks, which must have equally many sites."""
    return MODELS[settings.model].build(networks, settings, max(len(network.values) for network in networks))


def _require_sites(network: Network, settings: Settings) -> None:
    ids = network.sites.index
    if len(ids) < 2:
        raise InputError(f"A fit needs at least 2 sites with readings, and there is {counted(len(ids), 'site')}.")
    distances = distances_km(network.sites, network.sites)
    together = np.argwhere(np.triu(distances < SAME_PLACE_KM, k=1))
    if distances.max() < SAME_PLACE_KM:
        raise InputError(f"All sites ({listed(ids)}) are at the same point. A fit needs at least 2 positions.")
    if len(together) and not MODELS[settings.model].tells_apart(settings):
        first, second = ids[together[0]]
        raise InputError(
            f"Sites {quoted(first)} and {quoted(second)} are at the same point, which needs a model with a nugget. "
            "Leave one out with --exclude, or use --model stationary with its nuggets above 0."
        )


def _require_covariates(network: Network, settings: Settings) -> None:
    names = covariate_names(network)
    if names and not MODELS[settings.model].takes_covariates:
        raise InputError(f"The {settings.model} model takes no covariates ({listed(names)}). Use --model stationary.")
    for name, values in zip(names, np.moveaxis(covariate_values(network, names), 2, 0), strict=True):
        for hour, site in np.argwhere(network.mask & ~np.isfinite(values))[:1]:
            raise InputError(
                f"Covariate {quoted(name)} has no value for site {quoted(network.sites.index[site])} at "
                f"{network.times[hour]:%Y-%m-%dT%H:%M}, which has a reading. Fill it in, or leave the covariate out."
            )
        if np.ptp(values[network.mask]) == 0:
            raise InputError(f"Covariate {quoted(name)} is the same everywhere, so it has no slope. Leave it out.")


def require_fittable(network: Network, settings: Settings) -> None:
    """Refuse, with the cause, a network that these settings cannot fit."""
    hours, sites = network.values.shape
    if sites > limits.MAX_SITES or hours > limits.MAX_HOURS:
        raise InputError(
            f"{sites:,} sites × {hours:,} hours is past the limits of {limits.MAX_SITES:,} sites and "
            f"{limits.MAX_HOURS:,} hours. Narrow it with --bbox, --start and --end."
        )
    _require_sites(network, settings)
    for window in windows(network, settings):
        readings = TRANSFORMS[settings.transform].forward(window.values)[window.mask]
        if len(readings) == 0 or np.ptp(readings) == 0:
            cause = "no readings" if len(readings) == 0 else "no two different readings"
            remedy = "a longer --window or another" if settings.window_hours else "another"
            raise InputError(
                f"There are {cause} from {window.start:%Y-%m-%dT%H:%M} to {window.times[-1]:%Y-%m-%dT%H:%M}. "
                f"Choose {remedy} --start and --end."
            )
    _require_covariates(network, settings)
