"""The first-order polynomial model, with which Dou, Le and Zidek explain their model's predictive variance.

    yᵢₜ = βₜ + εᵢₜ,    βₜ = βₜ₋₁ + δₜ,    β₀ ~ N(0, σβ²),    δₜ ~ N(0, σδ²),    εₜ ~ N(0, σε² exp(−V/λ))

Hours count from 1. Site 0 is ungauged, and in the theorems site 1 is the only gauged one. Every function is pure and
differentiable, and needs positive variances and ranges. Like those of `jaxdlm.core` they compute in float64, so under
`jit`, `vmap` or `grad` put the outermost call inside `with jax.enable_x64(True):`.

The theorems and corollaries have the numbers of Dou, Le and Zidek, Modeling Hourly Ozone Concentration Fields. V holds
the distances between sites. The examples start from this:

    >>> model = theory.FirstOrder(initial_variance=1.0, step_variance=0.02, noise_variance=0.3, range_km=70.0)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Real

from jaxdlm.errors import InputError
from jaxdlm.support.precision import float64

__all__ = [
    "FirstOrder",
    "TwoHourGaps",
    "TwoHourVariances",
    "correlation",
    "covariance",
    "paradox_threshold",
    "predictive_variances",
    "two_hour_gaps",
    "two_hour_slopes",
    "two_hour_variances",
]

Values = Real[ArrayLike, "*#batch"]


class FirstOrder(NamedTuple):
    """The model's parameters: σβ², σδ², σε² and λ. The closed forms broadcast over arrays of them."""

    initial_variance: Values
    step_variance: Values
    noise_variance: Values
    range_km: Values


class TwoHourVariances(NamedTuple):
    """Var(y₀₁ | y₁₁), Var(y₀₂ | y₁₂), Var(y₀₁ | y₁₁, y₁₂) and Var(y₀₂ | y₁₁, y₁₂)."""

    first_alone: Float[Array, "*batch"]
    second_alone: Float[Array, "*batch"]
    first_given_both: Float[Array, "*batch"]
    second_given_both: Float[Array, "*batch"]


class TwoHourGaps(NamedTuple):
    """Differences of `TwoHourVariances`. A gain is what the other hour's reading takes off a variance, and a growth
    is the second hour's variance less the first's."""

    first_gain: Float[Array, "*batch"]
    second_gain: Float[Array, "*batch"]
    growth_given_both: Float[Array, "*batch"]
    growth_alone: Float[Array, "*batch"]


def _floats(*values: Values) -> tuple[Float[Array, "..."], ...]:
    return tuple(jnp.asarray(value, dtype=float) for value in values)


@float64
def covariance(model: FirstOrder, distance_km: Values, hour: Values, other_hour: Values) -> Float[Array, "*batch"]:
    """Cov(yᵢₜ, yⱼₛ) = σβ² + min(t, s) σδ², plus σε² exp(−d/λ) if t = s.

    Args:
        model: the variances and the range.
        distance_km: d, between the sites i and j.
        hour: t, counted from 1.
        other_hour: s, counted from 1.

    Returns:
        The covariance, broadcast over all arguments.

    Example:
        >>> an_hour_apart = theory.covariance(model, 30.0, 1, 2)
    """
    initial, step, noise, range_km, d, t, s = _floats(*model, distance_km, hour, other_hour)
    return initial + jnp.minimum(t, s) * step + (t == s) * noise * jnp.exp(-d / range_km)


@float64
def correlation(model: FirstOrder, distance_km: Values, hour: Values, other_hour: Values) -> Float[Array, "*batch"]:
    """Cor(yᵢₜ, yⱼₛ). At t = s it tends to 1 as t grows, however far apart the sites are.

    Args:
        model: the variances and the range.
        distance_km: d, between the sites i and j.
        hour: t, counted from 1.
        other_hour: s, counted from 1.

    Returns:
        The correlation, broadcast over all arguments.

    Example:
        >>> through_the_day = theory.correlation(model, 30.0, np.arange(1, 25), np.arange(1, 25))
    """
    variances = covariance(model, 0.0, hour, hour) * covariance(model, 0.0, other_hour, other_hour)
    return covariance(model, distance_km, hour, other_hour) / jnp.sqrt(variances)


def _terms(model: FirstOrder, distance_km: Values) -> tuple[Float[Array, "..."], ...]:
    """b = Var(β₁), g = σε²(1 − exp(−d/λ)), v₁ = Var(yᵢ₁), v₂ = Var(yᵢ₂) and Δ = v₁v₂ − b², without cancellation."""
    initial, step, noise, range_km, d = _floats(*model, distance_km)
    b = initial + step
    return b, -noise * jnp.expm1(-d / range_km), b + noise, b + step + noise, (b + noise) * (step + noise) + b * noise


@float64
def two_hour_variances(model: FirstOrder, distance_km: Values) -> TwoHourVariances:
    """Theorem 1: the predictive variances at a site this far from the only monitor, when there are two hours.

    Each is 2g − g²p, where g = σε²(1 − exp(−d/λ)), and p is the precision of the monitor's reading in the hour that is
    predicted, given its other reading if that is used.

    Args:
        model: the variances and the range.
        distance_km: d, from the ungauged site to the monitor.

    Returns:
        The variance at each hour, given that hour alone and given both.

    Example:
        >>> variance = theory.two_hour_variances(model, 30.0).second_given_both
    """
    _, g, v1, v2, delta = _terms(model, distance_km)
    return TwoHourVariances(*(2 * g - g**2 * precision for precision in (1 / v1, 1 / v2, v2 / delta, v1 / delta)))


@float64
def two_hour_gaps(model: FirstOrder, distance_km: Values) -> TwoHourGaps:
    """Theorem 2: none is negative, the first gain is the larger, and so is the growth given both hours.

    The second gain has the factor (1 − exp(−d/λ))², where the paper prints 1 − exp(−d/λ)².

    Args:
        model: the variances and the range.
        distance_km: d, from the ungauged site to the monitor.

    Returns:
        The four differences, from closed forms that do not suffer from cancellation.

    Example:
        >>> gain = theory.two_hour_gaps(model, 30.0).first_gain
    """
    b, g, v1, v2, delta = _terms(model, distance_km)
    gain, growth = (b * g) ** 2 / delta, g**2 * model.step_variance
    return TwoHourGaps(gain / v1, gain / v2, growth / delta, growth / (v1 * v2))


@float64
def two_hour_slopes(model: FirstOrder, distance_km: Values) -> dict[str, TwoHourVariances]:
    """Corollary 1: Theorem 1's derivatives, positive in `distance_km` and `noise_variance`, negative in `range_km`.

    Args:
        model: the variances and the range.
        distance_km: d, from the ungauged site to the monitor.

    Returns:
        The derivatives of the four variances, under each of those three names.

    Example:
        >>> per_km = theory.two_hour_slopes(model, 30.0)["distance_km"].first_alone
    """
    *parameters, distance = _floats(*model, distance_km)
    point = dict(zip(FirstOrder._fields, parameters, strict=True)) | {"distance_km": distance}

    def slope(name: str) -> TwoHourVariances:
        def variances(value: Array) -> TwoHourVariances:
            *moved, moved_distance = (point | {name: value}).values()
            return two_hour_variances(FirstOrder(*moved), moved_distance)

        return jax.jvp(variances, (point[name],), (jnp.ones_like(point[name]),))[1]

    return {name: slope(name) for name in ("distance_km", "noise_variance", "range_km")}


@float64
def paradox_threshold(model: FirstOrder) -> Float[Array, "*batch"]:
    """Corollary 2: σβ²(1 + σβ²/σδ²).

    When σε² is above it, and only then, a model started afresh at the second hour has a smaller predictive variance
    there than one that has seen both hours.

    Args:
        model: the parameters, of which only σβ² and σδ² matter.

    Returns:
        The threshold for σε².

    Example:
        >>> restarting_wins = model.noise_variance > theory.paradox_threshold(model)
    """
    initial, step = _floats(model.initial_variance, model.step_variance)
    return initial * (1 + initial / step)


@float64
def predictive_variances(
    model: FirstOrder, distances_km: Real[ArrayLike, "sites sites"], hours: int
) -> Float[Array, "hours"]:
    """Var(y₀ₜ | every reading of the other sites) for t = 1, …, `hours`. The model's parameters are scalars.

    With the monitors' correlations R, their correlations r with site 0, and k = R⁻¹r, it is

        σε²(1 − r′k) + (1 − 1′k)² Var(βₜ | readings),

    and each hour's readings tell of βₜ with the precision 1′R⁻¹1/σε².

    Args:
        model: the variances and the range.
        distances_km: among the ungauged site, which comes first, and the monitors.
        hours: the length of the series.

    Returns:
        The variance at each hour.

    Raises:
        InputError: if the table is not square, or there is no monitor or no hour.

    Example:
        >>> variances = theory.predictive_variances(model, np.array([[0, 30], [30, 0]]), 24)
    """
    initial, step, noise, range_km, distances = _floats(*model, distances_km)
    if distances.ndim != 2 or not 2 <= len(distances) == distances.shape[1] or hours < 1:
        raise InputError(
            f"Give at least 1 hour, and the square table of distances among the ungauged site and at least 1 monitor, "
            f"not {hours} hours and the shape {distances.shape}."
        )
    correlations = jnp.exp(-distances / range_km)
    r = correlations[1:, 0]
    k, pooling = jnp.linalg.solve(correlations[1:, 1:], jnp.column_stack([r, jnp.ones_like(r)])).T
    hourly = pooling.sum() / noise

    def pass_an_hour(precision: Array, _: None) -> tuple[Array, Array]:
        return 1 / (1 / (precision + hourly) + step), precision

    from_earlier = lax.scan(pass_an_hour, 1 / (initial + step), length=hours)[1]
    from_later = lax.scan(pass_an_hour, jnp.zeros(()), length=hours, reverse=True)[1]
    return noise * (1 - r @ k) + (1 - k.sum()) ** 2 / (from_earlier + hourly + from_later)
