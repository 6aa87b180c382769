"""Comparing each site with the others of its hour or day. It is quick, and nothing is compiled."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxdlm.dlm.geometry import positions_of
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.stationary import tiles
from jaxdlm.models.stationary.estimates import Estimates, Tiling
from jaxdlm.models.stationary.leave_one_out import Covariances, Errors, Values, by_tiles, generic_by_tiles


class Neighbours(NamedTuple):
    """A run's covariance among its sites in any one row, and the readings that it believed."""

    covariances: Covariances
    tiling: Tiling
    believed: Bool[np.ndarray, "rows sites"]

    @classmethod
    def of(cls, fitted: Fitted) -> "Neighbours":
        """The mean over any windows. A model that holds no such covariance gets a generic one."""
        sites, estimates = fitted.network.sites, [window.estimates for window in fitted.windows]
        believed = np.vstack([window.network.mask for window in fitted.windows])
        if isinstance(estimates[0], Estimates) and estimates[0].roughness is not None:
            covariances = np.mean([one.roughness.tile_covariance for one in estimates], axis=0)
            return cls(covariances, estimates[0].tiling, believed)
        tiling = tiles.laid_out(positions_of(sites), len(sites))
        return cls(generic_by_tiles(sites, np.zeros((len(sites), 0)), tiling.tile_sites), tiling, believed)

    def errors(self, values: Values) -> Errors:
        """Of any series at the sites."""
        return by_tiles(values, self.covariances, *self.tiling)
