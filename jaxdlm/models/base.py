"""What every model provides. A new model is a `Problem` subclass, a `Model` and a line in `MODELS`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdlm.models.priors import Prior
from jaxdlm.models.transforms import Power
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.network import Network
from jaxdlm.statespace.evidence import Evidence

Parameters = dict[str, Float[Array, "..."]]
WEEK_HOURS = 168
NOWHERE_KM = 1e12
# The array of `derived` that a national network has: the rows from which predictions draw the constant coefficients.
ANCHOR_ROWS = "site_effect_rows"


def static() -> Any:
    """A field of a `Problem` that is part of its structure, and so the same in all problems of a stack."""
    return field(metadata={"static": True})


class Parameter(NamedTuple):
    """A model's parameter. One with a `default` is fixed there unless freed; the others are sampled unless fixed.

    A fraction lies strictly between 0 and 1. A share can also be fixed at either end, and a size at 0. A `weekly`
    parameter can be fixed at a different value in each week. One that an earlier release did not sample has a
    `neutral` value, which gives back that release's model.
    """

    meaning: str
    unit: str = ""
    domain: Literal["positive", "fraction", "share", "size", "real"] = "positive"
    default: float | None = None
    weekly: bool = False
    neutral: float | None = None


@dataclass(frozen=True)
class ModelSettings:
    """The choices that define a posterior, already checked. `priors` holds only the fields that users changed."""

    transform: str
    kernel: str
    fixed: Mapping[str, float | tuple[float, ...]]
    priors: Mapping[str, Mapping[str, float]]
    parallel_in_time: bool


class Window(NamedTuple):
    """A stretch of a network that is fitted by itself.

    Attributes:
        network: as the model sees it: transformed, without the readings that were set aside, and with no gaps in its
            covariates.
        derived: all that was taken from its readings before the fit.
    """

    network: Network
    derived: xr.Dataset

    @property
    def power(self) -> Power:
        return Power(float(self.derived["power"]), float(self.derived["typical_reading"]))

    def heard_only(self, rows: Bool[np.ndarray, "hours"]) -> "Window":
        """The same window with no readings in the other rows."""
        values = np.where(rows[:, None], self.network.values, np.nan)
        return self._replace(network=replace(self.network, values=values))


class Points(NamedTuple):
    """Places to predict at, as a model sees them. Covariates are in their own units, in the order of `Columns`.

    Without the distances `among` them, all the points share one set of random numbers. Each point's own distribution
    is then right and maps are smooth, but the draws are not joint. With `own_noise` 0, draws leave out what
    even neighbouring instruments do not have in common, as a mean over an area does.
    """

    to_monitors: Float[Any, "sites points"]
    among: Float[Any, "points points"] | None
    covariates: Float[Array | np.ndarray, "#hours points covariates"]
    own_noise: float | Float[Any, ""] = 1.0


@dataclass(frozen=True)
class Problem(ABC):
    """A model together with the readings of one window: a pytree, so it can pass through `jit` and `vmap`.

    Every covariance is proportional to the parameter `sigma2`.

    Attributes:
        values: transformed readings, and zero where `mask` is false.
        mask: true where there is a reading.
        distances: between the monitors, in km.
        power: of the transform, if that is `power`.
        priors: of the parameters that are sampled.
        fixed: the values of the others.
        anchor: None, or work that `anchor_at` did at one value of the parameters. `estimate_evidence` is most accurate
            near there, and `sample_monitors` reuses it, so it must be given the same value.
        neutral: the name and neutral value of each parameter that has one.
    """

    values: Float[Array, "hours sites"]
    mask: Bool[Array, "hours sites"]
    distances: Float[Array, "sites sites"]
    power: Power
    priors: dict[str, Prior]
    fixed: Parameters
    anchor: Any
    neutral: tuple[tuple[str, float], ...] = field(metadata={"static": True})

    @property
    def coordinates(self) -> list[str]:
        """The parameters that make up a position: all that are sampled but `sigma2`, which is integrated out."""
        return sorted(set(self.priors) - {"sigma2"})

    def reparameterisation(self, position: Float[Array, "coordinates"]) -> Float[Array, "coordinates"]:
        """What to add to a position to get each coordinate on its prior's own scale. It can straighten a posterior.

        It must not depend on a coordinate that it moves, so that it keeps volumes and subtracting it undoes it.
        """
        return jnp.zeros_like(position)

    def named(self, own: Float[Array, "coordinates"]) -> Parameters:
        """The fixed parameters, and the others from their places on their priors' own scales."""
        return self.fixed | {name: self.priors[name].value(own[i]) for i, name in enumerate(self.coordinates)}

    def parameters(self, position: Float[Array, "coordinates"]) -> Parameters:
        """The fixed parameters, and those that this point of the unconstrained space stands for."""
        return self.named(position + self.reparameterisation(position))

    def log_prior(self, position: Float[Array, "coordinates"]) -> float | Float[Array, ""]:
        """Of the position, up to a constant."""
        own = position + self.reparameterisation(position)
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

    @property
    def affords_exact_evidence(self) -> bool:
        """Whether a few hundred gradients of `evidence` cost less than chains on `estimate_evidence`."""
        return True

    @property
    def need_a_near_anchor(self) -> tuple[str, ...]:
        """The parameters about which `estimate_evidence` misleads if the anchor is far from the others' values."""
        return ()

    def anchor_at(self, parameters: Parameters) -> Any:
        """A value for the field `anchor`."""
        return None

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
    """A model's registration. The networks that its functions take hold transformed readings.

    Attributes:
        parameters: those for a network and its covariates, in the order that they are shown.
        samplers: those that apply, the default first.
        kernels: likewise.
        transform: the default.
        takes_covariates: whether covariates can enter the mean.
        parallel_in_time: whether the likelihood has such a form.
        stationary: whether any stretch of hours is like any other.
        has_nugget: whether two instruments at one position can differ.
        work_values: about how many numbers a running chain holds at its peak, from the sites and hours.
        example: parameter values for simulated networks.
        priors: the default prior of every parameter that can be sampled. Without settings, only their kinds matter.
        build: one problem a window, all with the same shapes. If asked, those are rounded up to share compiled code.
        remarks: what users should be told about this model on these windows.
        generate: transformed readings from a problem's fixed parameters, for a network that is to have these gaps.
        takes_days: whether it can fit daily values.
        robust: whether readings that cannot be right are set aside.
        padded_sites: how many columns a problem has for so many sites.
        costly_hours: those that an automatic fit may leave out of the parameters' likelihood.
        subsample: the part of a very large window from which it estimates the parameters.
        shortcuts: what it records in `derived` to make the predictions of a very large window cheaper.
        for_anchors: the built problems as they are used to draw the constant coefficients, with those shortcuts.
        derive: all that the model takes from a window's readings before it is fitted.
        plain: the same for simulating, where the readings only set the mean day.
        continued: the same, for a network that runs on past the hours from which the given arrays were derived.
        restricted: the same, for a network of only these rows and these sites, with all that is not hourly held.
    """

    parameters: Callable[[Network], Mapping[str, Parameter]]
    samplers: tuple[str, ...]
    kernels: tuple[str, ...]
    transform: str
    takes_covariates: bool
    parallel_in_time: bool
    stationary: bool
    has_nugget: Callable[[ModelSettings], bool]
    work_values: Callable[[int, int, ModelSettings], float]
    example: Mapping[str, float]
    priors: Callable[[Network, xr.Dataset, ModelSettings | None], dict[str, Prior]]
    build: Callable[[Sequence[Window], ModelSettings, bool], Sequence[Problem]]
    remarks: Callable[[Sequence[Window], ModelSettings], list[str]]
    generate: Callable[[PRNGKeyArray, Any, Bool[np.ndarray, "hours sites"]], Float[np.ndarray, "hours sites"]]
    takes_days: bool = False
    robust: Callable[[ModelSettings], bool] = lambda settings: False
    padded_sites: Callable[[int], int] = int
    costly_hours: Callable[[Network], Bool[np.ndarray, "hours"]] = lambda network: np.zeros(len(network.values), bool)
    subsample: Callable[[Window], Window] = lambda window: window
    shortcuts: Callable[[Window], xr.Dataset] = lambda window: xr.Dataset()
    for_anchors: Callable[[Sequence[Window], Sequence[Any]], Sequence[Problem]] = lambda windows, built: built
    derive: Callable[[Network, ModelSettings], xr.Dataset] = lambda network, settings: xr.Dataset()
    plain: Callable[[Network], xr.Dataset] = lambda network: xr.Dataset()
    continued: Callable[[Network, xr.Dataset], xr.Dataset] = lambda network, derived: derived
    restricted: Callable[[Network, xr.Dataset, np.ndarray, np.ndarray], xr.Dataset] = lambda network, derived, *_: (
        derived
    )


def padded(values: np.ndarray, *lengths: int | None, fill: float = 0) -> np.ndarray:
    """Extend the first axes to these lengths. None leaves an axis as it is."""
    spare = [0 if length is None else length - size for length, size in zip(lengths, values.shape, strict=False)]
    return np.pad(values, [(0, more) for more in spare] + [(0, 0)] * (values.ndim - len(spare)), constant_values=fill)


def common_fields(model: Model, window: Window, settings: ModelSettings, hours: int, sites: int) -> dict[str, Any]:
    """The fields of `Problem` itself. Sites that are only padding lie far from everything."""
    network, parameters = window.network, model.parameters(window.network)
    priors = {
        name: type(prior)(*map(np.float64, prior._replace(**settings.priors.get(name, {}))))
        for name, prior in model.priors(network, window.derived, settings).items()
        if name in parameters and name not in settings.fixed
    }
    distances = padded(distances_km(network.sites, network.sites), sites, sites, fill=NOWHERE_KM)
    return {
        "values": padded(np.nan_to_num(network.values), hours, sites),
        "mask": padded(network.mask, hours, sites),
        "distances": distances * (1 - np.eye(sites)),
        "power": Power(*map(np.float64, window.power)),
        "priors": priors,
        "fixed": {name: np.asarray(value, dtype=float) for name, value in settings.fixed.items()},
        "anchor": None,
        "neutral": tuple((name, own.neutral) for name, own in parameters.items() if own.neutral is not None),
    }
