"""A sum as plain data, which is how run files and TOML files state it. A user's own part is only named there."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxdlm.dlm import in_time, modifiers
from jaxdlm.dlm.component import Component, Field, Sum
from jaxdlm.dlm.kernels import KERNELS, kernel_name
from jaxdlm.dlm.parameter import Named
from jaxdlm.dlm.priors import CustomPrior, InverseGamma, LogitNormal, LogNormal, Normal
from jaxdlm.errors import InputError
from jaxdlm.support.wording import listed

KINDS: dict[str, type[Component]] = {
    "level": in_time.Level,
    "trend": in_time.Trend,
    "cycle": in_time.Cycle,
    "autoregression": in_time.Autoregression,
    "regression": in_time.Regression,
    "site_effects": in_time.SiteEffects,
    "noise": in_time.Noise,
    "scale": modifiers.Scale,
    "mean_day": modifiers.MeanDay,
    "screening": modifiers.Screening,
    "volatility": modifiers.Volatility,
    "site_weights": modifiers.SiteWeights,
    "gap_filling": modifiers.GapFilling,
    "covariates": modifiers.Covariates,
}
_PRIORS = {frozenset(kind._fields): kind for kind in (InverseGamma, Normal, LogNormal, LogitNormal)}
_OWN, _SHARED, _ESTIMATED = "own", "shared", "estimated"


def _stated(value: Any) -> Any:
    if isinstance(value, Field):
        return {name: _ESTIMATED if own is None else _stated(own) for name, own in value.given().items()}
    if isinstance(value, Named):
        return {"name": value.name} | ({} if value.value is None else {"value": _stated(value.value)})
    if isinstance(value, CustomPrior):
        return {_OWN: kernel_name(value.density), "support": value.support}
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    if callable(value):
        return kernel_name(value) if value in KERNELS.values() else {_OWN: kernel_name(value)}
    return value


def stated(model: Sum) -> list[dict[str, Any]]:
    """A table for each component."""
    kinds, found = {kind: name for name, kind in KINDS.items()}, []
    for component in model:
        arguments = component.arguments() | {"across": component.across or _SHARED}
        table = {name: _stated(value) for name, value in arguments.items() if value is not None}
        found.append({"kind": kinds.get(type(component), {_OWN: type(component).__name__})} | table)
    return found


def own_parts(statement: Any) -> list[str]:
    """The names of the components, kernels and priors that are a user's own."""
    if isinstance(statement, Mapping) and _OWN in statement:
        return [statement[_OWN]]
    inner = statement.values() if isinstance(statement, Mapping) else statement if isinstance(statement, list) else ()
    return [name for one in inner for name in own_parts(one)]


def _value(name: str, given: Any) -> Any:
    if name == "across":
        if given == _SHARED:
            return None
        if not isinstance(given, Mapping) or given.keys() - vars(Field()).keys():
            raise InputError(f'across must be "shared" or a table of {listed(vars(Field()))}, not {given!r}.')
        return Field(**{key: _value(key, own) for key, own in given.items()})
    if name == "kernel":
        if not isinstance(given, str) or given not in KERNELS:
            raise InputError(f"{given!r} is not a kernel. Choose from {listed(KERNELS)}.")
        return KERNELS[given]
    if not isinstance(given, Mapping):
        return None if (name, given) == ("nugget", _ESTIMATED) else given
    if "name" in given and given.keys() <= {"name", "value"}:
        return Named(given["name"], _value("value", given.get("value")))
    if frozenset(given) not in _PRIORS:
        forms = "; ".join(" and ".join(kind._fields) for kind in _PRIORS.values())
        raise InputError(f"{name} is not a prior. Give it one of these pairs: {forms}.")
    return _PRIORS[frozenset(given)](**given)


def from_statement(statement: Sequence[Any]) -> Sum:
    """The inverse of `stated`, for built-in parts."""
    components = []
    for number, table in enumerate(statement, start=1):
        kind = table.get("kind") if isinstance(table, Mapping) else None
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(f"Component {number} of the model needs a kind, from {listed(KINDS, 20)}, not {kind!r}.")
        try:
            components.append(KINDS[kind](**{key: _value(key, own) for key, own in table.items() if key != "kind"}))
        except (InputError, TypeError) as error:
            raise InputError(f"Component {number} of the model ({kind}): {error}") from None
    return Sum(tuple(components))
