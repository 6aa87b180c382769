"""The parameters that a sum declares, with their priors, and what it asks of a network."""

from collections.abc import Iterator, Mapping

import xarray as xr

from jaxdlm.dlm.component import Component, Sum, has, resolved
from jaxdlm.dlm.in_time import Autoregression, Cycle, Level, Noise, Regression, SiteEffects
from jaxdlm.dlm.kernels import KERNELS
from jaxdlm.dlm.model import Parameter
from jaxdlm.dlm.modifiers import Covariates, Modifier, Scale
from jaxdlm.dlm.priors import InverseGamma, LogitNormal, LogNormal, Prior
from jaxdlm.dlm.slots import Named, Sizes, Slot, Value
from jaxdlm.dlm.waves import spectral_distribution
from jaxdlm.errors import InputError
from jaxdlm.network.network import Network, covariate_names, is_category
from jaxdlm.support.wording import listed, quoted

# With a `Scale`, σ is taken for this share of the readings' standard deviation, to centre the other sizes' priors.
SIGMA_SHARE = 0.3


def _declared(model: Sum) -> Iterator[tuple[str, Component, Slot, Value]]:
    """Each parameter once. Of the places that share a name, one that gives it a prior or a number speaks for all."""
    found: dict[str, tuple[Component, Slot, Value]] = {}
    for component in model:
        for key, (slot, _) in component.slots().items():
            name, value = resolved(component, key)
            earlier = found.get(name or "", (None, None, None))[2]
            if None not in (value, earlier) and repr(value) != repr(earlier):
                raise InputError(f"The parameter {name} is given both {earlier!r} and {value!r}. Keep one.")
            if name == "sigma2" and not isinstance(component, Scale):
                raise InputError("Only dlm.Scale() may have the parameter sigma2. Give this one another name.")
            if name and (name not in found or value is not None):
                found[name] = component, slot, value
    return ((name, *own) for name, own in found.items())


def named_only(model: Sum) -> set[str]:
    """The parameters that were given a name and nothing else."""
    given = [value for component in model for _, value in component.slots().values() if isinstance(value, Named)]
    return {one.name for one in given} - {one.name for one in given if one.value is not None}


def parameters_of(model: Sum) -> dict[str, Parameter]:
    """Without a `Scale`, σ² is 1."""
    found = (
        {} if has(model, Scale) else {"sigma2": Parameter("σ², which scales every variance", default=1.0, neutral=1.0)}
    )
    for name, component, slot, value in _declared(model):
        own = slot.parameter._replace(meaning=f"{component.name}: {slot.parameter.meaning}")
        if has(model, Scale) and own.domain == "size":
            own = own._replace(unit=own.unit.replace("transformed", "× σ"))
        found[name] = own._replace(default=float(value)) if isinstance(value, int | float) else own
    for component in model:
        if isinstance(component, Scale) and resolved(component, "sigma2")[0] is None:
            found["sigma2"] = Parameter("σ², which scales every variance", default=float(component.values["sigma2"]))  # type: ignore[arg-type]
    return found


def priors_of(model: Sum, network: Network, derived: xr.Dataset) -> dict[str, Prior]:
    """One that is fixed by default has a wide prior around that value, for when it is freed."""
    sd, found = float(derived["variance"]) ** 0.5, {"sigma2": InverseGamma(1.0, 1.0)}
    scales = Sizes(1 / SIGMA_SHARE if has(model, Scale) else sd, sd, float(derived["spacing_km"]), network.step_hours)
    for name, _, slot, value in _declared(model):
        usual = slot.default(scales) if callable(slot.default) else slot.default
        if isinstance(value, int | float) and isinstance(usual, LogNormal | LogitNormal) and 0 < value != 1:
            usual = LogNormal(value, 2.0) if isinstance(usual, LogNormal) else usual._replace(median=value)
        if isinstance(prior := value if isinstance(value, Prior) else usual, Prior):
            found[name] = prior  # type: ignore[assignment]
    return found  # type: ignore[return-value]


def has_nugget(model: Sum, fixed: Mapping[str, object]) -> bool:
    """Whether a component that changes in time differs between two instruments at one position."""
    nuggets = [resolved(one, "nugget") for one in model if one.across and not isinstance(one, SiteEffects | Regression)]
    return any((value if name is None else fixed.get(name)) != 0 for name, value in nuggets)


def varies_everywhere(component: Component) -> bool:
    """Whether it makes the sites differ anew in every row, as far as its form shows."""
    built_in = isinstance(component, Modifier | Cycle | SiteEffects | Regression | Level | Autoregression | Noise)
    steady = component.values.get("hours") == float("inf") or component.values.get("step_variance") == 0
    changing = not built_in or not (steady or isinstance(component, Modifier | SiteEffects | Regression))
    return component.across is not None and changing


def require_suited(model: Sum, network: Network) -> None:
    """Refuse a sum that ignores one of the network's covariates, wants one that it lacks, or can have no likelihood."""
    names, used = covariate_names(network), [name for component in model for name in component.covariates]
    for name in (name for name in used if name not in names):
        held = f"It has {listed(map(quoted, names))}" if names else "Give it to `read` or `fit`"
        raise InputError(f"The model uses the covariate {quoted(name)}, which the network lacks. {held}.")
    for name in (name for name in names if name not in used and not has(model, Covariates)):
        raise InputError(
            f"No component uses the covariate {quoted(name)}. Add dlm.Regression({name!r}), or leave it out."
        )
    for one in model:
        if one.across is not None and one.across.kernel not in KERNELS.values():
            spectral_distribution(one.across.kernel)
        if isinstance(one, Regression) and is_category(network, one.covariates[0]) and one.values.get("slope") != 0:
            raise InputError(
                f"{quoted(one.covariates[0])} holds classes, which have no common slope. Give its regression slope=0, "
                "and an sd such as dlm.LogNormal(0.3, 1)."
            )
        period = one.period if isinstance(one, Cycle) else 24 if isinstance(one, SiteEffects) and one.cycles else None
        if period and period <= 2 * network.step_hours:
            raise InputError(f"Daily values cannot show the cycle of {period:g} hours in {one.name}. Leave it out.")
    if not any(map(varies_everywhere, model)):
        raise InputError(
            "No component lets the sites differ from row to row, so the readings have no likelihood. Add dlm.Noise(), "
            "or give a component across=dlm.Field()."
        )
