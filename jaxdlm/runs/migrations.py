"""Bringing the runs of earlier releases up to date, so that one model serves them all and predicts as they did."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxdlm.models import parameters_of, problems
from jaxdlm.models.daily import clock_of
from jaxdlm.models.stationary import derived
from jaxdlm.models.stationary.activity import HALF_LIFE_HOURS, log_activity
from jaxdlm.network.network import Network
from jaxdlm.runs.contents import Contents


def _activity_of_version_1(network: Network) -> Float[np.ndarray, "hours"]:
    """It measured each hour against the mean days and the usual unevenness of the whole window."""
    table = pd.DataFrame(network.values).reindex(range(len(network.values) + derived.FADING_HOURS))
    clock = clock_of(network.start, len(table))
    unevenness = (table - table.groupby(clock).transform("mean")).var(axis=1)
    usual = unevenness.groupby(clock).transform("mean")
    relative = (unevenness / usual.where(usual > 1e-12)).fillna(1.0)
    return log_activity(relative.ewm(halflife=HALF_LIFE_HOURS).mean().shift(1, fill_value=1.0).to_numpy())


def _from_version_1(contents: Contents) -> Contents:
    """Version 1 stored nothing that was derived from the readings, so that is worked out as its release did."""
    sites, found = len(contents.network.sites), []
    for part in problems.cut(contents.network, contents.settings):
        window = problems.begin_plainly(part, contents.settings)
        own = xr.Dataset()
        if contents.settings.model == "stationary":
            own = derived.plain(window.network, shapes=5 if sites <= 100 else 3, patterns=max(4, round(sites**0.5)))
            own["activity"].values = _activity_of_version_1(window.network)
        found.append(window.derived.merge(own))
    return contents._replace(derived=tuple(found))


_STEPS = {1: _from_version_1}


def migrate(contents: Contents, version: int) -> Contents:
    """Parameters that the run does not know get their neutral values, so adding one needs no new version."""
    for step in range(version, len(_STEPS) + 1):
        contents = _STEPS[step](contents)
    settings = contents.settings
    unknown = {
        name: parameter.neutral
        for name, parameter in parameters_of(settings.model, contents.network).items()
        if name not in settings.fixed and name not in contents.posterior and parameter.neutral is not None
    }
    return contents._replace(settings=replace(settings, fixed={**settings.fixed, **unknown}))
