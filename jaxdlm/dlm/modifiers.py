"""Components without states: the common variance, the stages of a fit, and the default model's covariates."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxdlm.dlm.component import Component, Part, Rows, Setting, Values
from jaxdlm.dlm.covariance import Covariance
from jaxdlm.dlm.parameter import Parameter, Value, parameter_name, real, require_allowed, switch
from jaxdlm.dlm.priors import InverseGamma, LogNormal, Normal
from jaxdlm.dlm.processes import autoregression, lasting
from jaxdlm.dlm.terms import Shared, Spatial
from jaxdlm.errors import InputError
from jaxdlm.network.network import Network, covariate_names, is_category

_SPREADS = {
    "spread_24h_cos": "how much more places differ at midnight than at noon",
    "spread_24h_sin": "how much more places differ at 06:00 than at 18:00",
    "spread_12h_cos": "12-hour cosine in how much places differ",
    "spread_12h_sin": "12-hour sine in how much places differ",
}
SPREAD = tuple(_SPREADS)
SIGMA2 = Parameter(
    "σ², which scales every variance", "transformed²", prior=lambda s: InverseGamma(1.0, 0.05 * s.variance)
)


class Modifier(Component):
    """It has no states of its own."""

    def __init__(self, **values: Any) -> None:
        if values.get("across") is not None:
            raise InputError(f"{type(self).__name__} applies to the whole model, so it takes no field.")
        super().__init__(**values)

    def needs_exact(self, step_hours: int) -> str:
        return ""

    def terms(self, p: Values, setting: Setting) -> list[Shared | Spatial]:
        return []

    def parts(self, p: Values, rows: Rows) -> list[Part]:
        return []


class Scale(Modifier):
    """The parameter `sigma2`, which multiplies every variance. The other sizes are then in units of σ.

    It is integrated out, which makes sampling easier. Fix one other size at 1, so that σ means that size.

    Args:
        sigma2: a number or an `InverseGamma` prior.
    """

    def __init__(self, sigma2: Value = None, **common: Any) -> None:
        if not isinstance(sigma2, InverseGamma | int | float | None):
            raise InputError(f"sigma2 must be a number or a dlm.InverseGamma prior, not {sigma2!r}.")
        require_allowed("Scale's sigma2", sigma2, SIGMA2)
        super().__init__(**common)
        self.sigma2 = sigma2

    def _form(self) -> dict[str, Any]:
        return {"sigma2": self.sigma2}

    def model_parameters(self, network: Network) -> dict[str, Parameter]:
        if isinstance(self.sigma2, int | float):
            return {"sigma2": SIGMA2._replace(default=float(self.sigma2))}
        return {"sigma2": SIGMA2._replace(prior=self.sigma2 or SIGMA2.prior)}


class Stage(Modifier):
    """A step of estimation that only the spectral engine takes."""


class MeanDay(Stage):
    """The network's mean day, as a plug-in estimate. Fields become departures from the monitors' mean."""


class Screening(Stage):
    """Sets aside the readings that screening finds implausible, such as spikes and stuck values."""

    def model_parameters(self, network: Network) -> dict[str, Parameter]:
        return {"screening": switch("whether implausible readings are set aside")}


class Volatility(Stage):
    """Heavy tails in time: a scale for each hour and neighbourhood, and a daily cycle in how much places differ."""

    def model_parameters(self, network: Network) -> dict[str, Parameter]:
        found = {"hourly_scale": switch("how fully each hour's own scale applies")}
        if network.step == "hour":
            found |= {name: Parameter(meaning, "log", "real", Normal(0.0, 0.5)) for name, meaning in _SPREADS.items()}
        return found


class SiteWeights(Stage):
    """Heavy tails in space: unusual monitors are discounted, and new places may be unusual."""

    def model_parameters(self, network: Network) -> dict[str, Parameter]:
        return {"site_weights": switch("how fully unusual monitors are discounted, and new places may be unusual")}


class GapFilling(Stage):
    """Fills the monitors' own gaps from a vector autoregression of their series."""

    def model_parameters(self, network: Network) -> dict[str, Parameter]:
        return {"monitor_history": switch("whether a vector autoregression of the monitors fills their gaps")}


def _effects_of(name: str, network: Network) -> dict[str, Parameter]:
    """The parameters of one covariate, by their kinds."""

    def sd(meaning: str, median: float, log_sd: float) -> Parameter:
        return Parameter(f"size of {meaning}", "× σ", "size", LogNormal(median, log_sd))

    if is_category(network, name):
        found = {"class_sd": sd(f"the differences between classes of {name}", 0.4, 1.0)}
    else:
        found = {"slope": real(f"change with one standard deviation of {name}", 1.0)}
    if name in network.covariates:
        found["site_gain"] = real(f"what that slope gains between the places' means of {name}", 0.25)
        found["regional_gain"] = real(f"what it gains when {name} changes at all the monitors together", 0.25)
    if network.step == "hour":
        found["daily_sd"] = sd(f"the daily cycle in the effect of {name}", 0.15, 1.0)
    found["moving_sd"] = sd(f"the moves in the effect of {name} from hour to hour", 0.15, 0.8)
    return found


class Covariates(Stage):
    """All of the network's covariates, as the default model has them."""

    reads_all = True

    def model_parameters(self, network: Network) -> dict[str, Parameter]:
        found = {
            parameter_name(kind, name): parameter
            for name in covariate_names(network)
            for kind, parameter in _effects_of(name, network).items()
        }
        if found:
            prior = LogNormal(8.0, 0.5) if network.step == "hour" else LogNormal(48.0, 0.7)
            found["moving_hours"] = Parameter("how long changes in the slopes last", "h", prior=prior)
            if network.step == "hour":
                found["slope_cycles"] = switch("how fully the slopes follow a daily cycle")
        return found

    def terms(self, p: Values, setting: Setting) -> list[Shared | Spatial]:
        if not (owners := setting.columns.owners):
            return []

        def slopes(kind: str, share: Any = 1.0) -> Covariance:
            sds = jnp.array([p.get(parameter_name(kind, name), 0.0) for name in owners], float)
            return Covariance(0.0, 1.0, 0.0, (share * sds) ** 2)

        found = [Spatial(autoregression(p["moving_hours"] / setting.step_hours), slopes("moving_sd"))]
        found += [Spatial(lasting(), slopes("class_sd"))] if setting.columns.classes else []
        for order in (1, 2) if setting.step_hours == 1 else ():
            found.append(Spatial(lasting(order * np.pi / 12), slopes("daily_sd", p["slope_cycles"] / order)))
        return [*found]
