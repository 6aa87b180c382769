"""The scale on which readings are modelled as normal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdlm.errors import InputError

Readings = Float[np.ndarray, "hours sites"]


class Transform(NamedTuple):
    """`forward` takes readings to the model's scale, and `back` takes draws (NumPy or JAX) to concentrations."""

    forward: Callable[[Readings], Readings]
    back: Callable[[Any], Any]


def _log(readings: Readings) -> Readings:
    if count := np.count_nonzero(readings <= 0):
        raise InputError(
            f"The log transform needs positive readings, and {count:,} are zero or negative. Use --transform sqrt."
        )
    return np.log(readings)


TRANSFORMS = {
    "sqrt": Transform(lambda readings: np.sqrt(np.maximum(readings, 0)), lambda draws: draws.clip(0) ** 2),
    "log": Transform(_log, lambda draws: np.e**draws),
    "identity": Transform(lambda readings: readings, lambda draws: draws),
}
