"""How much of the past a forecast has to draw.

The constant coefficients are drawn from the whole period. Given those, the states forget within days, so only the
latest rows need drawing. Forecasts from any length of series then also share their compiled code.
"""

from collections.abc import Sequence

from jaxdlm.models import MODELS
from jaxdlm.models.base import Window
from jaxdlm.models.settings import Settings

ROWS, FEWEST_HEARD = 384, 240


def first_row(windows: Sequence[Window], settings: Settings, first_needed: int) -> int:
    """From which row on to draw. An hourly covariate is centred over all the rows, so with one that is 0."""
    network = windows[0].network
    first = len(network.values) - ROWS
    if first <= 0 or len(windows) > 1 or network.covariates or not MODELS[settings.model].stationary:
        return 0
    return first if network.mask[first:first_needed].any(axis=1).sum() >= FEWEST_HEARD else 0


def since(window: Window, first: int) -> Window:
    """The same model, at the rows from this one on."""
    return Window(window.network.select(hours=slice(first, None)), window.derived.isel(hour=slice(first, None)))
