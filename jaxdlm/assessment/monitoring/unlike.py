"""Which monitors are unlike their neighbours, as the report and the terminal tell it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxdlm.assessment.monitoring.drift import drifts
from jaxdlm.assessment.monitoring.neighbours import Neighbours
from jaxdlm.models.fitted import Fitted
from jaxdlm.network.faults import mean_of_present
from jaxdlm.support.wording import listed, significant

# A level or a scatter is unusual at so many times the usual one, for a site's distance from the others.
_UNUSUAL_LEVEL, _UNUSUAL_SCATTER, _FEWEST_SITES = 4.0, 2.0, 5


def comparison(fitted: Fitted) -> pd.DataFrame:
    """For each reference monitor: the mean and the spread of its readings less the kriging of the others, and flags."""
    network, neighbours = fitted.network, Neighbours.of(fitted)
    errors = neighbours.errors(np.where(neighbours.believed & ~network.is_sensor, network.values, np.nan))
    level = mean_of_present(errors.error)
    table = pd.DataFrame(
        {"level": level, "scatter": mean_of_present((errors.error - level) ** 2) ** 0.5}, network.sites.index
    )
    sizes = table.abs().mul(mean_of_present(errors.precision) ** 0.5, axis=0)
    sizes = sizes / sizes.median() * (sizes["level"].count() >= _FEWEST_SITES)
    table = table.assign(off_level=sizes["level"] > _UNUSUAL_LEVEL, noisy=sizes["scatter"] > _UNUSUAL_SCATTER)
    return table.join(drifts(network, neighbours))[~network.is_sensor]


def on_drifts(table: pd.DataFrame) -> Iterator[str]:
    """A sentence on the drifting monitors of a table by site, if there are any."""
    if len(own := table[table["drifting"]].sort_values("drift", key=abs, ascending=False)):
        named = (f"{site} ({row.drift:+.0%} since {row.drift_since:%Y-%m-%d})" for site, row in own.iterrows())
        yield f"Drifting against their neighbours: {listed(named, 8)}. Check their calibration, and for a new source."


def sentences(table: pd.DataFrame, units: str) -> Iterator[str]:
    """From a `comparison`."""
    yield from on_drifts(table)
    if len(own := table.loc[table["off_level"], "level"].sort_values(key=abs, ascending=False)):
        named = listed(
            (f"{site} ({'+' if level > 0 else ''}{significant(level)} {units})" for site, level in own.items()), 8
        )
        yield f"Far from their neighbours' level: {named}. Their surroundings may differ, as by a road or on a hill."
    if len(own := table.loc[table["noisy"], "scatter"].sort_values(ascending=False)):
        yield f"Following their neighbours poorly: {listed(own.index, 8)}."
