"""Comparing each site with the others of its hour or day. It is quick, and nothing is compiled."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxdlm.dlm.geometry import positions_of
from jaxdlm.models.windows import restore
from jaxdlm.prediction.predictor import Fitted
from jaxdlm.stationary import tiles
from jaxdlm.stationary.leave_one_out import Covariances, Errors, Values, by_tiles, generic_by_tiles


class Neighbours(NamedTuple):
    """A run's covariance among its sites in any one row, and the readings that it believed."""

    covariances: Covariances
    members: Int[np.ndarray, "tiles members"]
    home: Int[np.ndarray, "sites"]
    believed: Bool[np.ndarray, "rows sites"]

    @classmethod
    def of(cls, fitted: Fitted) -> "Neighbours":
        """The mean over any windows. A model that holds no such covariance gets a generic one."""
        sites, layout = fitted.network.sites, fitted.derived[0]
        believed = np.vstack([own.network.mask for own in restore(fitted.network, fitted.settings, fitted.derived)])
        if "tile_covariance" in layout:
            covariances = np.mean([own["tile_covariance"] for own in fitted.derived], axis=0)
        else:
            layout = tiles.laid_out(positions_of(sites), len(sites))
            covariances = generic_by_tiles(sites, np.zeros((len(sites), 0)), layout["tile_sites"].values)
        return cls(covariances, layout["tile_sites"].values, layout["home_tile"].values, believed)

    def errors(self, values: Values) -> Errors:
        """Of any series at the sites."""
        return by_tiles(values, self.covariances, self.members, self.home)
