"""What a run consists of."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxdlm.models.settings import Settings
from jaxdlm.network.network import Network
from jaxdlm.prediction.predictor import Fitted
from jaxdlm.scoring.self_check import SelfCheck


class Contents(NamedTuple):
    """`derived` has, for each window, all that the model took from the readings before it was fitted.

    `versions` are those of the libraries that fitted a run which was loaded. A new fit has none.
    """

    network: Network
    settings: Settings
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    derived: tuple[xr.Dataset, ...]
    notes: tuple[str, ...]
    mode_doubts: tuple[str, ...]
    check: SelfCheck | None = None
    versions: Mapping[str, str] | None = None

    @property
    def fitted_with(self) -> Mapping[str, str]:
        """The versions of jaxdlm and of the libraries that affect the draws."""
        return self.versions or {name: version(name) for name in ("jaxdlm", "jax", "jaxlib", "blackjax", "numpy")}

    @property
    def draws(self) -> dict[str, Float[np.ndarray, "draws windows"]]:
        """Of the sampled parameters, chain after chain."""
        count = self.settings.chains * self.settings.draws
        return {
            str(name): draws.values.reshape(count, -1)
            for name, draws in self.posterior.items()
            if name not in self.settings.fixed
        }

    @property
    def fitted(self) -> Fitted:
        """All that prediction needs."""
        return Fitted(self.network, self.settings, self.derived, self.draws)
