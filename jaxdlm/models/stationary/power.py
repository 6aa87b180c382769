"""Learning the transform's exponent: the one under which left-out monitors are best predicted, in their own units."""

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxdlm.dlm.daily import cycle_fit
from jaxdlm.dlm.transforms import TRANSFORMS, Power
from jaxdlm.models.stationary.leave_one_out import generic_covariance, leave_one_out, well_covered

_EXPONENTS = np.array([0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5])
_READINGS = 20_000
_LEVELS = (np.arange(8) + 0.5) / 8
# How many readings' worth of weight an hour's usual scale has against its own.
_USUAL_WEIGHT = 6
# The share of the score by which an exponent 1 away from the square root's must be better.
_PREFERENCE = 0.003


def _quantile_score(
    readings: Float[np.ndarray, "hours sites"],
    clock: Int[np.ndarray, "hours"],
    covariance: Float[np.ndarray, "sites sites"],
    power: Power,
) -> float:
    """The mean pinball loss over a few levels, which is half the CRPS."""
    transform = TRANSFORMS["power"]
    values = transform.forward(readings, power)
    errors = leave_one_out(values, covariance)
    variance = errors.roughness / errors.freedom
    usual = np.exp(cycle_fit(np.log(variance + 1e-3 * variance.mean() + 1e-12), clock))[clock, None]
    others = np.maximum(errors.roughness[:, None] - errors.standardised**2, 0)
    scale = (_USUAL_WEIGHT * usual + others) / (_USUAL_WEIGHT + errors.freedom[:, None] - 1)
    spread = np.sqrt(scale / errors.precision)[..., None] * special.ndtri(_LEVELS)
    excess = np.maximum(readings, 0)[..., None] - transform.back((values - errors.error)[..., None] + spread, power)
    return float(np.nanmean(excess * (_LEVELS - (excess < 0))))


def learn_power(
    readings: Float[np.ndarray, "hours sites"],
    clock: Int[np.ndarray, "hours"],
    distances: Float[np.ndarray, "sites sites"],
    covariates: Float[np.ndarray, "sites columns"],
) -> Power:
    """The best of a few exponents, refined by a parabola. The square root if no hour has two readings."""
    typical, hours = float(np.nanmean(np.maximum(readings, 0))), well_covered(readings, _READINGS)
    if len(hours) == 0 or typical == 0:
        return Power()
    covariance, highest = generic_covariance(distances, covariates), float(np.nanmax(readings))
    scores = [
        _quantile_score(readings[hours], clock[hours], covariance, Power(p, typical, highest)) for p in _EXPONENTS
    ]
    losses = np.log(np.add(scores, 1e-12)) + _PREFERENCE * (_EXPONENTS - 0.5) ** 2
    best = int(np.argmin(losses))
    if best in (0, len(losses) - 1):
        return Power(float(_EXPONENTS[best]), typical, highest)
    curve, slope, _ = np.polyfit(_EXPONENTS[best - 1 : best + 2], losses[best - 1 : best + 2], 2)
    return Power(round(float(-slope / (2 * curve)), 2), typical, highest)
