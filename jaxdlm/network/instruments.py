"""Telling reference monitors from sensors, by a column of the sites."""

from dataclasses import replace
from typing import Any

import pandas as pd

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network
from jaxdlm.support.wording import listed, quoted


def _label(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def with_instruments(network: Network, instrument: str | None, reference: Any) -> Network:
    """The network, knowing which column holds each site's class of instrument, and which class reads true."""
    if instrument is None and reference is None:
        return network
    if instrument is None or reference is None:
        raise InputError("Give both --instrument COLUMN and --reference VALUE, the class in it that reads true.")
    if instrument not in network.sites.columns.drop(list(coordinate_names(network.sites))):
        raise InputError(
            f"The network's sites have no column {quoted(instrument)}. Keep it when you read them, with "
            f"jaxdlm.read(..., categories=[{instrument!r}])."
        )
    if len(unknown := network.sites.index[network.sites[instrument].isna()]):
        raise InputError(f"{quoted(instrument)} is empty for site {listed(unknown)}. Give every site its class.")
    classes = pd.Categorical([_label(one) for one in network.sites[instrument]])
    if _label(reference) not in classes.categories:
        held = listed(map(quoted, classes.categories), 8)
        raise InputError(f"No site's {quoted(instrument)} is {quoted(_label(reference))}. The classes are {held}.")
    sites = network.sites.assign(**{instrument: classes})
    return replace(network, sites=sites, instrument=instrument, reference=_label(reference))


def references(network: Network) -> Network:
    """Only the reference monitors, as a network without classes."""
    if network.instrument is None:
        return network
    own = network.select(network.sites.index[~network.is_sensor])
    return replace(own, sites=own.sites.drop(columns=network.instrument), instrument=None, reference=None)
