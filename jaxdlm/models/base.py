"""What every model provides. A new model is a `Problem` subclass, a `Model` and a line in `MODELS`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdlm.models.covariates import covariate_names, slope_name
from jaxdlm.models.priors import Normal, Prior
from jaxdlm.models.transforms import TRANSFORMS
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.network import Network
from jaxdlm.statespace.evidence import Evidence

Parameters = dict[str, Float[Array, "..."]]
WEEK_HOURS = 168


def static() -> Any:
    """A field of a `Problem` that is part of its structure, and so the same in all problems of a stack."""
    return field(metadata={"static": True})


class Parameter(NamedTuple):
    """A model's parameter. One with a `default` is fixed there unless freed; the others are sampled unless fixed.

    A fraction lies strictly between 0 and 1. A share can also be fixed at either end. A `weekly` parameter can be
    fixed at a different value in each week.
    """

    meaning: str
    unit: str = ""
    domain: Literal["positive", "fraction", "share", "real"] = "positive"
    default: float | None = None
    weekly: bool = False


@dataclass(frozen=True)
class ModelSettings:
    """The choices that define a posterior, already checked. `priors` holds only the fields that users changed."""

    transform: str
    kernel: str
    fixed: Mapping[str, float | tuple[float, ...]]
    priors: Mapping[str, Mapping[str, float]]
    parallel_in_time: bool


class Points(NamedTuple):
    """Places to predict at, as a model sees them. Covariates are in their own units, in the network's order."""

    to_monitors: Float[Array, "sites points"]
    among: Float[Array, "points points"]
    covariates: Float[Array | np.ndarray, "#hours points covariates"]


@dataclass(frozen=True)
class Problem(ABC):
    """A model together with the readings of one window: a pytree, so it can pass through `jit` and `vmap`.

    Every covariance is proportional to the parameter `sigma2`.

    Attributes:
        values: transformed readings, and zero where `mask` is false.
        mask: true where there is a reading.
        distances: between the monitors, in km.
        priors: of the parameters that are sampled.
        fixed: the values of the others.
    """

    values: Float[Array, "hours sites"]
    mask: Bool[Array, "hours sites"]
    distances: Float[Array, "sites sites"]
    priors: dict[str, Prior]
    fixed: Parameters

    @property
    def coordinates(self) -> list[str]:
        """The parameters that make up a position: all that are sampled but `sigma2`, which is integrated out."""
        return sorted(set(self.priors) - {"sigma2"})

    def shear(self, position: Float[Array, "coordinates"]) -> Float[Array, "coordinates"]:
        """What to add to a position to get each coordinate on its prior's own scale. It can straighten a posterior.

        It must not depend on a coordinate that it moves, so that it keeps volumes and subtracting it undoes it.
        """
        return jnp.zeros_like(position)

    def parameters(self, position: Float[Array, "coordinates"]) -> Parameters:
        """The fixed parameters, and those that this point of the unconstrained space stands for."""
        own = position + self.shear(position)
        return self.fixed | {name: self.priors[name].value(own[i]) for i, name in enumerate(self.coordinates)}

    def log_prior(self, position: Float[Array, "coordinates"]) -> float | Float[Array, ""]:
        """Of the position, up to a constant."""
        own = position + self.shear(position)
        return sum(self.priors[name].log_density(own[i]) for i, name in enumerate(self.coordinates))

    def centre(self) -> Float[Array, "coordinates"]:
        """A sensible first guess at the position."""
        return jnp.array([self.priors[name].centre() for name in self.coordinates])

    def scatter(self, key: PRNGKeyArray) -> Float[Array, "coordinates"]:
        """A random position from which to look for modes."""
        widths = jnp.array([self.priors[name].width() for name in self.coordinates])
        return self.centre() + widths * jax.random.uniform(key, widths.shape, minval=-0.7, maxval=0.7)

    @property
    def starts(self) -> int:
        """From how many places to look for modes."""
        return 4

    @property
    def auxiliary_size(self) -> int:
        """How many standard normal variables `estimate_evidence` takes."""
        return 0

    def anchored(self, parameters: Parameters) -> Self:
        """The same problem, with `estimate_evidence` made most accurate near these parameters."""
        return self

    def estimate_evidence(self, parameters: Parameters, auxiliary: Float[Array, "auxiliary"]) -> Evidence:
        """A cheaper likelihood whose mean over standard normal `auxiliary` is exactly that of `evidence`."""
        return self.evidence(parameters)

    @abstractmethod
    def evidence(self, parameters: Parameters) -> Evidence:
        """The exact likelihood of the readings, with the states integrated out."""

    @abstractmethod
    def simulate(self, key: PRNGKeyArray, parameters: Parameters) -> Float[Array, "hours sites"]:
        """Transformed readings at every hour and monitor, from the model alone."""

    @abstractmethod
    def sample_monitors(self, keys: PRNGKeyArray, parameters: Parameters) -> Any:
        """Exact draws, one a key, of all that is unknown at the monitors.

        A pytree with the draws along its first axis. Its `values` are the transformed readings with gaps filled.
        """

    @abstractmethod
    def interpolator(
        self, parameters: Parameters, points: Points
    ) -> Callable[[PRNGKeyArray, Any], Float[Array, "hours points"]]:
        """A function that extends one draw of `sample_monitors` to the points, jointly."""


class Model(NamedTuple):
    """A model's registration.

    Attributes:
        parameters: in the order that they are shown.
        samplers: those that apply, the default first.
        kernels: likewise.
        takes_covariates: whether covariates can enter the mean.
        parallel_in_time: whether the likelihood has such a form.
        tells_apart: whether two instruments at one position can differ.
        work_values: about how many numbers a running chain holds at its peak, from the sites and hours.
        example: parameter values for simulated networks.
        priors: the default prior of every parameter that can be sampled, from the transformed readings (NaN in gaps)
            and the typical distance between monitors.
        build: one problem a network, padded to a number of hours, all with the same shapes.
        remarks: what users should be told about this model on this network.
    """

    parameters: Mapping[str, Parameter]
    samplers: tuple[str, ...]
    kernels: tuple[str, ...]
    takes_covariates: bool
    parallel_in_time: bool
    tells_apart: Callable[[ModelSettings], bool]
    work_values: Callable[[int, int, ModelSettings], float]
    example: Mapping[str, float]
    priors: Callable[[Float[np.ndarray, "hours sites"], float], dict[str, Prior]]
    build: Callable[[Sequence[Network], ModelSettings, int], Sequence[Problem]]
    remarks: Callable[[Network, ModelSettings], list[str]]


def typical_distance(distances: Float[np.ndarray, "sites sites"]) -> float:
    """The median distance between monitors that are apart."""
    return float(np.median(distances[distances > 0]))


def pad_hours(rows: np.ndarray, hours: int) -> np.ndarray:
    """Extend the first axis with zeros."""
    return np.pad(rows, [(0, hours - len(rows))] + [(0, 0)] * (rows.ndim - 1))


def common_fields(model: Model, network: Network, settings: ModelSettings, hours: int) -> dict[str, Any]:
    """The fields of `Problem` itself."""
    values = TRANSFORMS[settings.transform].forward(network.values)
    distances = distances_km(network.sites, network.sites)
    defaults = model.priors(values, typical_distance(distances))
    defaults |= {slope_name(name): Normal(0.0, float(np.nanstd(values))) for name in covariate_names(network)}
    priors = {
        name: type(prior)(*map(np.float64, prior._replace(**settings.priors.get(name, {}))))
        for name, prior in defaults.items()
        if name not in settings.fixed
    }
    return {
        "values": pad_hours(np.nan_to_num(values), hours),
        "mask": pad_hours(network.mask, hours),
        "distances": distances,
        "priors": priors,
        "fixed": {name: np.asarray(value, dtype=float) for name, value in settings.fixed.items()},
    }
