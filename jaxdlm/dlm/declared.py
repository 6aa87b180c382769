"""The parameters that a sum declares, with their priors, and what it asks of a network."""

from collections.abc import Mapping

from jaxdlm.dlm import default_model
from jaxdlm.dlm.component import Component, Sum, has, resolved
from jaxdlm.dlm.in_time import Autoregression, Cycle, Level, Noise, Regression, SiteEffects
from jaxdlm.dlm.kernels import KERNELS
from jaxdlm.dlm.modifiers import SIGMA2, Covariates, Modifier, Scale
from jaxdlm.dlm.parameter import Named, Parameter, Sizes, Value
from jaxdlm.dlm.priors import LogitNormal, LogNormal, Prior
from jaxdlm.dlm.waves import spectral_distribution
from jaxdlm.errors import InputError
from jaxdlm.network.network import Network, covariate_names, is_category
from jaxdlm.support.wording import listed, quoted

# With a `Scale`, σ is taken for this share of the readings' standard deviation, to centre the other sizes' priors.
SIGMA_SHARE = 0.3


def _uses(model: Sum) -> dict[str, tuple[Component, str, Value]]:
    """For each name, a component's parameter that has it. One that is given a prior or a number speaks for all."""
    found: dict[str, tuple[Component, str, Value]] = {}
    for component in model:
        for key in component.arguments_of_parameters():
            name, value = resolved(component, key)
            if name is None:
                continue
            if name == "sigma2":
                raise InputError("Only dlm.Scale() may have the parameter sigma2. Give this one another name.")
            earlier = found[name][2] if name in found else None
            if None not in (value, earlier) and repr(value) != repr(earlier):
                raise InputError(f"The parameter {name} is given both {earlier!r} and {value!r}. Keep one.")
            if name not in found or value is not None:
                found[name] = component, key, value
    return found


def _declaration(component: Component, key: str, value: Value, scaled: bool) -> Parameter:
    """One that is fixed by default has a wide prior around that value, for when it is freed."""
    parameter = component.arguments_of_parameters()[key][0]
    parameter = parameter._replace(meaning=f"{component.name}: {parameter.meaning}")
    if scaled and parameter.domain == "size":
        unit = parameter.unit.replace("transformed", "× σ")
        parameter = parameter._replace(unit=unit, prior=parameter.prior_for(Sizes(variance=SIGMA_SHARE**-2)))
    if isinstance(value, Prior):
        return parameter._replace(prior=value, default=None)
    if not isinstance(value, int | float):
        return parameter if parameter.prior is None else parameter._replace(default=None)
    usual = parameter.prior_for(Sizes())
    if isinstance(usual, LogNormal | LogitNormal) and 0 < value != 1:
        around = LogNormal(value, 2.0) if isinstance(usual, LogNormal) else usual._replace(median=value)
        parameter = parameter._replace(prior=around)
    return parameter._replace(default=float(value))


def parameters_of(model: Sum, network: Network) -> dict[str, Parameter]:
    """Without a `Scale`, σ² is 1. With one, a parameter that only has a name of the default model's is that one."""
    scaled, uses = has(model, Scale), _uses(model)
    named_only = {
        name
        for name, (component, key, value) in uses.items()
        if value is None and isinstance(component.arguments_of_parameters()[key][1], Named)
    }
    found = {"sigma2": SIGMA2._replace(unit="", default=1.0)}
    if scaled:
        found |= {name: parameter for name, parameter in default_model.PARAMETERS.items() if name in named_only}
    found |= {name: _declaration(*use, scaled) for name, use in uses.items() if name not in found}
    if network.instrument:
        found |= default_model.SENSOR_PARAMETERS
    for component in model:
        found |= component.model_parameters(network)
    return found


def has_nugget(model: Sum, fixed: Mapping[str, object]) -> bool:
    """Whether a component that changes in time differs between two instruments at one position."""

    def is_zero(component: Component, key: str) -> bool:
        if key not in component.arguments_of_parameters():
            return False
        name, value = resolved(component, key)
        return (value if name is None else fixed.get(name)) == 0

    changing = [one for one in model if one.across and not isinstance(one, SiteEffects | Regression)]
    return any(not is_zero(one, "nugget") and not is_zero(one, "sd") for one in changing)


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
