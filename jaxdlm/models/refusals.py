"""Refusing, with the cause, a network that some settings cannot fit."""

import numpy as np
import pandas as pd

from jaxdlm.dlm.design import Columns
from jaxdlm.dlm.transforms import TRANSFORMS
from jaxdlm.errors import InputError
from jaxdlm.models.settings import Settings
from jaxdlm.models.stationary.model import Stationary
from jaxdlm.models.windows import cut
from jaxdlm.network.geometry import SAME_PLACE_KM, coordinate_names, distances_km
from jaxdlm.network.instruments import references
from jaxdlm.network.network import Network, covariate_names
from jaxdlm.support import limits
from jaxdlm.support.wording import counted, listed, quoted

_MOST_CLASSES = 30


def _require_sites(network: Network, settings: Settings) -> None:
    ids = network.sites.index
    if len(ids) < 2:
        raise InputError(f"A fit needs at least 2 sites with readings, and there is {counted(len(ids), 'site')}.")
    distances = distances_km(network.sites, network.sites)
    together = np.argwhere(np.triu(distances < SAME_PLACE_KM, k=1))
    if distances.max() < SAME_PLACE_KM:
        raise InputError(f"All sites ({listed(ids)}) are at the same point. A fit needs at least 2 positions.")
    if len(together) and not settings.kind.has_nugget(network, settings):
        first, second = ids[together[0]]
        raise InputError(
            f"Sites {quoted(first)} and {quoted(second)} are at the same point, which needs a model with a nugget. "
            "Leave one out with --exclude, or use --model stationary with its nuggets above 0."
        )


def _require_references(network: Network, settings: Settings) -> None:
    if not isinstance(settings.kind, Stationary):
        raise InputError(
            "Sensors need the default model, or a sum of components on the spectral engine. Use that, or keep only the "
            "reference monitors with --only."
        )
    true = references(network)
    if len(true.sites[true.mask.any(axis=0)][list(coordinate_names(true.sites))].drop_duplicates()) < 2:
        raise InputError(
            f"Sensors are calibrated against reference monitors at 2 or more positions, and the fit has only "
            f"{listed(true.sites.index) or 'sensors'}. Check --reference, or take a larger area."
        )


def _require_covariates(network: Network, settings: Settings) -> None:
    names = covariate_names(network)
    if names and settings.model == "paper":
        raise InputError(f"The {settings.model} model takes no covariates ({listed(names)}). Use --model stationary.")
    reporting = network.sites[network.mask.any(axis=0)]
    for name in names:
        if name in network.covariates:
            known = network.covariates[name][network.mask & np.isfinite(network.covariates[name])]
        elif len(lacking := reporting.index[reporting[name].isna()]):
            raise InputError(
                f"Covariate {quoted(name)} has no value for site {quoted(lacking[0])}, which has readings. Fill it in, "
                "or leave the covariate out."
            )
        else:
            known = reporting[name].to_numpy()
        if len(known) == 0:
            raise InputError(f"Covariate {quoted(name)} has no value at any hour that has a reading. Leave it out.")
        if np.all(known == known[0]):
            raise InputError(f"Covariate {quoted(name)} is the same everywhere, so it has no slope. Leave it out.")
        if (count := Columns.of(network).owners.count(name)) > _MOST_CLASSES:
            raise InputError(
                f"Covariate {quoted(name)} has {count} classes, past the limit of {_MOST_CLASSES}. Group them into "
                "fewer, or leave it out."
            )


def _require_differences(window: Network) -> None:
    table = pd.DataFrame(window.values)
    together = table[table.count(axis=1) > 1]
    if len(together) and (together.max(axis=1) == together.min(axis=1)).all():
        raise InputError(
            f"All sites have the same readings from {window.start:{window.time_format}} to "
            f"{window.times[-1]:{window.time_format}}, so nothing shows how places differ. Check whether one series "
            "was copied to every site, as by a join on time alone."
        )


def require_fittable(network: Network, settings: Settings) -> None:
    """Refuse, with the cause, a network that these settings cannot fit."""
    hours, sites = network.values.shape
    if sites > limits.MAX_SITES or hours > limits.MAX_HOURS:
        raise InputError(
            f"{sites:,} sites × {hours:,} hours is past the limits of {limits.MAX_SITES:,} sites and "
            f"{limits.MAX_HOURS:,} hours. Narrow it with --bbox, --start and --end."
        )
    if network.instrument:
        _require_references(network, settings)
    _require_sites(network, settings)
    for window in cut(references(network), settings):
        readings = TRANSFORMS[settings.transform].forward(window.values)[window.mask]
        if len(readings) == 0 or np.ptp(readings) == 0:
            cause = "no readings" if len(readings) == 0 else "no two different readings"
            remedy = "a longer --window or another" if settings.window_hours else "another"
            raise InputError(
                f"There are {cause} from {window.start:%Y-%m-%dT%H:%M} to {window.times[-1]:%Y-%m-%dT%H:%M}. "
                f"Choose {remedy} --start and --end."
            )
        _require_differences(window)
    _require_covariates(network, settings)
    if network.companions and not settings.fixed.get("monitor_history"):
        raise InputError(
            "Other pollutants help through the default model's monitor_history, which is off. Leave out --with."
        )
