"""Covariates in the mean. Each has a parameter `slope_NAME`, per standard deviation of the covariate."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdlm.network.geometry import coordinate_names
from jaxdlm.network.network import Network


def covariate_names(network: Network) -> list[str]:
    """Those of the sites, then the hourly ones."""
    return [*network.sites.columns.drop(list(coordinate_names(network.sites))), *network.covariates]


def slope_name(covariate: str) -> str:
    """The name of a covariate's parameter. netCDF allows no slash in it."""
    return "slope_" + covariate.replace("/", "_")


def covariate_values(network: Network, names: list[str]) -> Float[np.ndarray, "hours sites covariates"]:
    """Every covariate at every hour and site, with NaN where it is not known."""
    values = np.full((*network.values.shape, len(names)), np.nan)
    for index, name in enumerate(names):
        if name in network.covariates:
            values[..., index] = network.covariates[name]
        elif name in network.sites:
            values[..., index] = network.sites[name].to_numpy(dtype=float)
    return values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Covariates:
    """Values at the monitors, NaN where unknown, with their mean and standard deviation over the readings."""

    values: Float[Array | np.ndarray, "hours sites covariates"]
    mean: Float[Array | np.ndarray, "covariates"]
    sd: Float[Array | np.ndarray, "covariates"]
    parameters: tuple[str, ...] = field(metadata={"static": True})

    def standardise(
        self, values: Float[Array | np.ndarray, "hours places covariates"]
    ) -> Float[Array, "hours places covariates"]:
        """Unknown values become 0. They occur only where nothing is fitted or reported."""
        return jnp.nan_to_num((values - self.mean) / self.sd)

    def slopes(self, parameters: dict[str, Array]) -> Float[Array, "covariates"]:
        return jnp.array([parameters[name] for name in self.parameters], dtype=float)


def network_covariates(network: Network, hours: int) -> Covariates:
    """The network's covariates, padded to `hours`. One that does not vary within this network has no effect."""
    names = covariate_names(network)
    values = covariate_values(network, names)
    seen = values[network.mask]
    sd = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), np.inf)
    padded = np.pad(values, ((0, hours - len(values)), (0, 0), (0, 0)), constant_values=np.nan)
    return Covariates(padded, seen.mean(axis=0), sd, tuple(map(slope_name, names)))
