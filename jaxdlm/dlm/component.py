"""What a component of a model is, and how components add up."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float

from jaxdlm.dlm.covariance import Covariance
from jaxdlm.dlm.design import Columns
from jaxdlm.dlm.kernels import Kernel, exponential, kernel_name
from jaxdlm.dlm.parameter import Named, Parameter, Value, from_default, require_allowed
from jaxdlm.dlm.priors import LogitNormal, LogNormal
from jaxdlm.dlm.processes import Process
from jaxdlm.dlm.terms import Shared, Spatial
from jaxdlm.errors import InputError
from jaxdlm.network.network import Network
from jaxdlm.support.wording import listed

Values = Mapping[str, Any]
Result = TypeVar("Result")
_RANGE = Parameter("range of its correlation", "km", prior=lambda s: LogNormal(s.spacing_km, 1.2))
_NUGGET = Parameter("share of it that neighbours do not have in common", "", "share", LogitNormal(0.2, 1.2))


class Rows(NamedTuple):
    """What a component may know of the readings.

    Attributes:
        hours: when each row starts, counted from a Monday's midnight. So `hours % 24` is the time of day.
        step_hours: 1, or 24 for daily values.
        variance: of the transformed readings, in units of σ².
        covariates: each in standard units, on (row or 1, place, column). A covariate of classes has a column for each.
    """

    hours: Float[Array, "rows"]
    step_hours: int
    variance: Float[Array, ""]
    covariates: Mapping[str, Float[Array, "#rows places columns"]]


class Dynamics(NamedTuple):
    """A component in time. Its states follow xₜ = transition xₜ₋₁ + wₜ, and it adds loadingsₜ · xₜ to the reading.

    Attributes:
        transition: a matrix, or a vector if it is diagonal, which is much quicker.
        step_cov: the covariance of w, or its diagonal.
        initial_cov: that of the states one row before the first, or its diagonal.
        loadings: on (state), (row, state) or (row, place, state).
        initial_mean: of those states.
    """

    transition: Any
    step_cov: Any
    initial_cov: Any
    loadings: Any
    initial_mean: Any = 0.0


def stationary_dynamics(process: Process, variance: Any, rows: Float[Any, "rows"]) -> Dynamics:
    """The state-space form of a process, which starts from its stationary distribution, in the numbered rows."""
    loadings = process.loadings(rows)
    ones = np.ones(loadings.shape[1])
    return Dynamics(
        process.persistence * ones, variance * (1 - process.persistence**2) * ones, variance * ones, loadings
    )


class Part(NamedTuple):
    """Dynamics that all sites share, or that each has, with the `covariance` between them.

    Attributes:
        white: whether the states have no memory, so that they can be the observation's noise.
        independent_start: whether the first states are independent between places.
    """

    dynamics: Dynamics
    covariance: Covariance | None
    white: bool = False
    independent_start: bool = False


class Setting(NamedTuple):
    """What a stationary component may know of the network."""

    step_hours: int
    columns: Columns


@dataclass(frozen=True, repr=False)
class Field:
    """Gives each place its own copy of a component, with the correlation (1 − nugget) kernel(distance / range_km).

    Args:
        kernel: any function of distance over range, in `jax.numpy`, that is 1 at 0.
        range_km: a number, a prior or a `Named` parameter. By default its prior follows the monitors' spacing.
        nugget: the share that neighbours do not have in common. `None` estimates it, and 1 makes places independent.
        independent_start: whether the first states are independent between places, as in the paper's model.
    """

    kernel: Kernel = exponential
    range_km: Value = None
    nugget: Value = 0.0
    independent_start: bool = False

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            raise InputError(f"A field's kernel must be a function, such as dlm.matern32, not {self.kernel!r}.")

    def given(self) -> dict[str, Any]:
        """The arguments that are not at their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(Field, name)}

    def __repr__(self) -> str:
        shown = {name: kernel_name(value) if name == "kernel" else repr(value) for name, value in self.given().items()}
        return f"Field({', '.join(f'{name}={value}' for name, value in shown.items())})"


INDEPENDENT = Field(nugget=1.0)


class Component:
    """A term of a model. To write your own, list its parameters in `defaults` and define `dynamics`.

    Args:
        across: a `Field`, or None for one series that all sites share.
        name: starts its parameters' names, as in `level_step_variance`. By default it follows from the class.
        **values: for any of its parameters, a number that fixes it, a prior, or a `Named` parameter.

    Attributes:
        defaults: each parameter's prior or number, for when none is given.
        covariates: the names of the network's covariates that it reads.

    Example:
        >>> class Weekend(dlm.Component):
        ...     defaults = {"sd": dlm.LogNormal(0.3, 1.0)}
        ...
        ...     def dynamics(self, p, rows):
        ...         return dlm.Dynamics([1.0], [0.0], [p["sd"] ** 2], (rows.hours // 24 % 7 >= 5)[:, None])
    """

    defaults: ClassVar[Mapping[str, Value]] = {}
    covariates: tuple[str, ...] = ()
    # For the package's own components: the field that need not be printed, and whether it reads the model's parameters.
    usual_field: ClassVar[Field | None] = None
    reads_all: ClassVar[bool] = False

    def __init__(self, *, across: Field | None = None, name: str | None = None, **values: Value) -> None:
        kind = type(self).__name__
        if across is not None and not isinstance(across, Field):
            raise InputError(f"{kind}'s across must be a dlm.Field(), or None if all sites share it, not {across!r}.")
        if name is not None and not re.fullmatch(r"[^\W\d]\w*", str(name)):
            raise InputError(f"{kind}'s name must be a word of letters, digits and underscores, not {name!r}.")
        self.across, self._name = across, name
        self.values = {key: value for key, value in values.items() if value is not None}
        if unknown := self.values.keys() - self._own_parameters().keys():
            raise InputError(
                f"{kind} has no parameter {listed(sorted(unknown))}. It has {listed(self._own_parameters(), 9)}."
            )
        for key, (parameter, value) in self.arguments_of_parameters().items():
            require_allowed(f"{kind}'s {key}", value, parameter)

    def dynamics(self, p: Values, rows: Rows) -> Dynamics:
        """Its state-space form, in `jax.numpy`, given the value of each of its parameters."""
        raise InputError(f"{type(self).__name__} must define dynamics(self, p, rows), which gives a dlm.Dynamics.")

    @property
    def name(self) -> str:
        """What its parameters' names start with."""
        return self._name or self._usual_name()

    def _usual_name(self) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(self).__name__).lower()

    def _own_parameters(self) -> dict[str, Parameter]:
        return {key: from_default(f"{key} of {type(self).__name__}", value) for key, value in self.defaults.items()}

    def _form(self) -> dict[str, Any]:
        """The arguments, besides parameters, that decide its form."""
        return {}

    def arguments_of_parameters(self) -> dict[str, tuple[Parameter, Value]]:
        """Each of its parameters, with the argument that was given for it."""
        found = {key: (parameter, self.values.get(key)) for key, parameter in self._own_parameters().items()}
        if self.across is not None:
            found["range_km"] = _RANGE, 1.0 if self.across.nugget == 1 else self.across.range_km
            found["nugget"] = _NUGGET, self.across.nugget
        return found

    def model_parameters(self, network: Network) -> dict[str, Parameter]:
        """Those that it adds to the model under their whole names. They are not its arguments."""
        return {}

    def covariance(self, p: Values, variance: Any = 1.0, columns: int = 0) -> Covariance | None:
        """Between places, if it has a field."""
        if self.across is None:
            return None
        return Covariance(variance, p["range_km"], p["nugget"], np.zeros(columns), kernel=self.across.kernel)

    def parts(self, p: Values, rows: Rows) -> list[Part]:
        """What the exact engine takes."""
        apart = self.across is not None and self.across.independent_start
        return [Part(self.dynamics(p, rows), self.covariance(p), independent_start=apart)]

    def terms(self, p: Values, setting: Setting) -> list[Shared | Spatial]:
        """What the spectral engine takes, if nothing `needs_exact`."""
        raise NotImplementedError

    def needs_exact(self, step_hours: int) -> str:
        """Why the spectral engine cannot take it, or nothing."""
        return "is a component of your own"

    def arguments(self) -> dict[str, Any]:
        """Those that make it again."""
        return self._form() | self.values | {"across": self.across, "name": self._name}

    def _identity(self) -> tuple:
        """Compiled code is shared by equal components, and the repr of a long array leaves out its middle."""
        own = {name: np.asarray(one).tobytes() if hasattr(one, "shape") else one for name, one in vars(self).items()}
        return type(self), self.across, repr(sorted(own.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Component) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        shown = {name: value for name, value in self.arguments().items() if value is not None or name == "across"}
        if shown["across"] == self.usual_field:
            del shown["across"]
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def __add__(self, other: "Component | Sum") -> "Sum":
        return Sum((self,)) + other


@dataclass(frozen=True, repr=False)
class Sum:
    """Independent components, added up. It prints as the code that makes it."""

    components: tuple[Component, ...]

    def __post_init__(self) -> None:
        for name, count in Counter(one.name for one in self.components).items():
            if count > 1:
                raise InputError(f"Two components are both called {name}. Give one of them another, like name='slow'.")

    def __add__(self, other: "Component | Sum") -> "Sum":
        if not isinstance(other, Component | Sum):
            raise InputError(
                f"Only components add to a model, not {other!r}. Write a class as dlm.Level(), with brackets."
            )
        return Sum(self.components + (other.components if isinstance(other, Sum) else (other,)))

    def __iter__(self) -> Iterator[Component]:
        return iter(self.components)

    def __repr__(self) -> str:
        return "\n+ ".join(map(repr, self.components))

    def without(self, *names: str) -> "Sum":
        """The other components. Each has its `name`."""
        if unknown := set(names) - {one.name for one in self}:
            raise InputError(
                f"No component is called {listed(sorted(unknown))}. There are {listed((one.name for one in self), 30)}."
            )
        return Sum(tuple(one for one in self if one.name not in names))


def has(model: Sum, kind: type[Component]) -> bool:
    """Whether a component is of this kind."""
    return any(isinstance(one, kind) for one in model)


def resolved(component: Component, key: str) -> tuple[str | None, Value]:
    """The model's name for a component's parameter, or None for a constant; and any prior or number that it has."""
    parameter, value = component.arguments_of_parameters()[key]
    if isinstance(value, Named):
        return value.name, value.value
    value = parameter.default if value is None else value
    return (None if isinstance(value, int | float) else f"{component.name}_{key}"), value


def each(model: Sum, parameters: Values, function: Callable[[Component, Values], list[Result]]) -> list[Result]:
    """The joined results of each component, given its own parameters under their short names, at σ² = 1."""

    def own(component: Component) -> Values:
        found = {key: resolved(component, key) for key in component.arguments_of_parameters()}
        values = {key: float(value) if name is None else parameters[name] for key, (name, value) in found.items()}  # type: ignore[arg-type]
        return {**parameters, **values} if component.reads_all else values

    return [result for component in model for result in function(component, own(component))]
