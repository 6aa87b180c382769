"""The declaration of a parameter: its meaning, domain and default prior. Also the values that users may give it."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal, NamedTuple

from jaxdlm.dlm.priors import CustomPrior, InverseGamma, LogitNormal, LogNormal, Normal, Prior
from jaxdlm.errors import InputError

DOMAINS = {
    "positive": (lambda value: value > 0, "above 0"),
    "fraction": (lambda value: 0 < value < 1, "above 0 and below 1"),
    "share": (lambda value: 0 <= value <= 1, "from 0 to 1"),
    "size": (lambda value: value >= 0, "0 or more"),
    "real": (lambda value: True, "finite"),
}
_SUPPORTS = {InverseGamma: "positive", LogNormal: "positive", LogitNormal: "fraction", Normal: "real"}
_ALLOWED = {"size": ("positive", "fraction"), "positive": ("positive", "fraction"), "share": ("fraction",)}


class Named(NamedTuple):
    """A parameter with a name of your choice. Components that are given the same name share the parameter.

    Attributes:
        value: its prior, or the number at which it is fixed unless `fit` frees it. By default, the usual prior.
    """

    name: str
    value: "float | Prior | None" = None

    def __repr__(self) -> str:
        return f"Named({self.name!r}{'' if self.value is None else f', {self.value!r}'})"


Value = float | Prior | Named | None


class Sizes(NamedTuple):
    """What default priors scale with.

    Attributes:
        variance: of the transformed readings.
        spacing_km: the median distance between monitors.
        regional_ratio: the standard deviation of the monitors' mean, in units of σ.
    """

    variance: float = 1.0
    spacing_km: float = 1.0
    step_hours: int = 1
    regional_ratio: float = 2.0

    @property
    def sd(self) -> float:
        return self.variance**0.5


class Parameter(NamedTuple):
    """A parameter of a component or a model.

    Attributes:
        domain: a `fraction` lies strictly between 0 and 1. A `share` can also be fixed at either end, a `size` at 0.
        prior: the default one, or a function that scales it to a network. Without one it cannot be sampled.
        default: the value at which it is fixed unless it is freed. Without one it is sampled unless it is fixed.
        weekly: whether it can be fixed at a different value in each week.
        infinite: whether it can be fixed at infinity.
    """

    meaning: str
    unit: str = ""
    domain: Literal["positive", "fraction", "share", "size", "real"] = "positive"
    prior: Prior | Callable[[Sizes], Prior] | None = None
    default: float | None = None
    weekly: bool = False
    infinite: bool = False

    @property
    def is_switch(self) -> bool:
        """Whether it turns a feature of the model on or off."""
        return self.prior is None and self.domain == "share"

    def prior_for(self, sizes: Sizes) -> Prior | None:
        """The default prior on a network."""
        return self.prior(sizes) if callable(self.prior) else self.prior


def parameter_name(kind: str, covariate: str) -> str:
    """Like `slope_elevation`. netCDF allows no slash in it."""
    return f"{kind}_{covariate.replace('/', '_')}"


def support_of(prior: Prior) -> str:
    """`positive`, `fraction` or `real`."""
    return prior.support if isinstance(prior, CustomPrior) else _SUPPORTS[type(prior)]


def from_default(meaning: str, default: Value) -> Parameter:
    """The parameter that an entry in the `defaults` of a user's component declares."""
    if isinstance(default, Real):
        return Parameter(meaning, domain="real", default=float(default))
    if not isinstance(default, Prior):
        raise InputError(
            f"The default {meaning} must be a number or a prior, like dlm.LogNormal(1, 1), not {default!r}."
        )
    domain: Any = support_of(default).replace("positive", "size")
    return Parameter(meaning, domain=domain, prior=default)


def size(meaning: str, share_of_sd: float, power: int = 1) -> Parameter:
    """A standard deviation, or with the `power` 2 a variance."""
    unit = "transformed²" if power == 2 else "transformed"
    return Parameter(meaning, unit, "size", lambda s: LogNormal((share_of_sd * s.sd) ** power, 1.2 * power))


def duration(meaning: str, rows: float) -> Parameter:
    """In hours."""
    return Parameter(meaning, "h", prior=lambda s: LogNormal(rows * s.step_hours, 1.0), infinite=True)


def real(meaning: str, multiple_of_sd: float) -> Parameter:
    """A number on the transformed scale, whose prior is centred on 0."""
    return Parameter(meaning, "transformed", "real", lambda s: Normal(0.0, multiple_of_sd * s.sd))


def switch(meaning: str) -> Parameter:
    """It is fixed at 1 unless users turn it down or off."""
    return Parameter(f"{meaning}; 0 turns it off", domain="share", default=1.0)


def _require_prior(what: str, prior: Prior, domain: str) -> None:
    if support_of(prior) not in _ALLOWED.get(domain, (support_of(prior), "") if domain == "real" else (domain,)):
        raise InputError(f"{what} must be {DOMAINS[domain][1]}, and the prior {prior!r} allows other values.")
    for field, number in prior._asdict().items():
        own = {"mean": "real", "median": support_of(prior)}.get(field, "positive")
        if not (isinstance(number, Real) and math.isfinite(number) and DOMAINS[own][0](number)):
            raise InputError(
                f"In the prior of {what}, {field} must be a number that is {DOMAINS[own][1]}, not {number!r}."
            )


def require_allowed(what: str, value: Value, parameter: Parameter) -> None:
    """Refuse a value or a prior that is outside the parameter's domain."""
    if isinstance(value, Named):
        if not (isinstance(value.name, str) and value.name.isidentifier()):
            raise InputError(
                f"{what} has the name {value.name!r}, which is not a word of letters, digits and underscores."
            )
        value = value.value
    allowed, wording = DOMAINS[parameter.domain]
    if isinstance(value, Prior):
        _require_prior(what, value, parameter.domain)
    elif value is not None and not (
        isinstance(value, int | float)
        and allowed(value)
        and (math.isfinite(value) or (parameter.infinite and value > 0))
    ):
        raise InputError(f"{what} must be a prior, a dlm.Named parameter or a number that is {wording}, not {value!r}.")
