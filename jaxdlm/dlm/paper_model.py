"""Dou, Le and Zidek's model as a sum of components, with their priors and fixed values."""

from functools import cache

from jaxdlm.dlm.component import Field, Sum
from jaxdlm.dlm.in_time import Cycle, Level, Noise
from jaxdlm.dlm.modifiers import Scale
from jaxdlm.dlm.parameter import Named, Parameter, Sizes
from jaxdlm.dlm.priors import InverseGamma, LogNormal, Normal

PHASES = ("a1", "a2")
WALK_RANGES = ("range_24h_km", "range_12h_km")
TAU2 = ("tau2_level", "tau2_24h", "tau2_12h")
GAMMA = (*TAU2, *WALK_RANGES)


def _fixed(meaning: str, unit: str, value: float) -> Parameter:
    """The paper has no prior for it, so one that is freed gets a wide prior around its value."""
    return Parameter(meaning, unit, prior=LogNormal(value, 2.0), default=value)


_VARIANCE_PRIOR = InverseGamma(2.0, 0.01)
PARAMETERS = {
    "range_km": Parameter(
        "λ: distance at which the noise's correlation falls to 0.37", "km", prior=InverseGamma(1.0, 5.0), weekly=True
    ),
    "sigma2": Parameter(
        "σ²: variance of the noise, which also scales every other variance", "transformed²", prior=_VARIANCE_PRIOR
    ),
    "a1": Parameter("a₁: phase of the 24-hour cycle, as its sine's weight", "", "real", Normal(2.5, 0.5**0.5)),
    "a2": Parameter("a₂: phase of the 12-hour cycle, as its sine's weight", "", "real", Normal(9.8, 0.5**0.5)),
    "tau2_level": _fixed("τy²: variance of the level's hourly step", "× σ²", 0.02),
    "tau2_24h": _fixed("τ₁²: variance of a 24-hour amplitude's hourly step", "× σ²", 0.0002),
    "tau2_12h": _fixed("τ₂²: variance of a 12-hour amplitude's hourly step", "× σ²", 0.0004),
    "range_24h_km": _fixed("λ₁: range of the 24-hour amplitudes' steps", "km", 25.0),
    "range_12h_km": _fixed("λ₂: range of the 12-hour amplitudes' steps", "km", 25.0),
    "tau2_scale": _fixed("multiplies all three τ²", "", 1.0),
    "initial_level": Parameter("prior mean of the first level", "transformed", "real", default=2.85),
    "initial_24h": Parameter("prior mean of the first 24-hour amplitudes", "transformed", "real", default=-0.75),
    "initial_12h": Parameter("prior mean of the first 12-hour amplitudes", "transformed", "real", default=-0.08),
    "initial_level_variance": Parameter("prior variance of the first level", "× σ²", default=1.0),
    "initial_amplitude_variance": Parameter("prior variance of each first amplitude", "× σ²", default=0.01),
}

# The paper's own walks would carry a simulated season far below zero, so the example's are slower.
EXAMPLE = {"range_km": 70.0, "sigma2": 0.3, "a1": 2.5, "a2": 9.8, "initial_level": 6.5, "tau2_scale": 0.01} | {
    "initial_24h": -0.4,
    "initial_12h": -0.02,
    "initial_level_variance": 0.1,
    "initial_amplitude_variance": 0.001,
}


def _named(name: str) -> Named:
    parameter = PARAMETERS[name]
    return Named(name, parameter.prior_for(Sizes()) if parameter.default is None else parameter.default)


@cache
def paper_sum() -> Sum:
    """With the names, priors and fixed values of `PARAMETERS`."""
    cycles = [
        Cycle(
            period,
            step_variance=_named(f"tau2_{period}h"),
            phase=_named(phase),
            initial=_named(f"initial_{period}h"),
            initial_variance=_named("initial_amplitude_variance"),
            across=Field(range_km=_named(f"range_{period}h_km"), independent_start=True),
        )
        for period, phase in zip((24, 12), PHASES, strict=True)
    ]
    level = Level(*map(_named, ("tau2_level", "initial_level", "initial_level_variance")))
    return Sum((Scale(_VARIANCE_PRIOR), level, *cycles, Noise(1.0, across=Field(range_km=_named("range_km")))))
