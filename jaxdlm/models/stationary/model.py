"""The stationary model, whose intervals do not widen over the season.

    y(s, t) = baseline(hour of day) + regional(t) + site(s, hour of day) + slow(s, t) + local(s, t) + slopes · x(s, t)

The regional level and its 24- and 12-hour cycles, the weights of a few broad slow patterns, and the local field are
all autoregressive of order one. The local field's shocks are correlated in space, and their size follows the recent
past. The hour of day scales the field itself, not its shocks, because morning mixing wipes out the night's contrasts
faster than they would decay. Site effects are constant spatial fields, one for each of a few daily shapes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdlm.models.base import Model, ModelSettings, Parameters, Points, Problem, common_fields, static
from jaxdlm.models.covariates import Covariates, network_covariates
from jaxdlm.models.kernels import KERNELS, Correlation
from jaxdlm.models.stationary import basis
from jaxdlm.models.stationary.parameters import EXAMPLE, PARAMETERS, SPREAD, default_priors
from jaxdlm.network.network import Network
from jaxdlm.statespace.banded import engine as banded
from jaxdlm.statespace.banded.field import FieldSystem, autoregress
from jaxdlm.statespace.banded.gap_layout import GapLayout, gap_layouts
from jaxdlm.statespace.banded.regression import CoefficientPrior, Regression
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import cholesky, invert, logdet_of, recurse
from jaxdlm.statespace.normal import standard_normal

_CYCLES = basis.harmonics(2)
_REGIONAL = _CYCLES.shape[1]
# Prior standard deviations, in units of σ, of corrections to the baseline's level and cycles.
_CORRECTION_SD = np.array([1.0, 0.3, 0.3, 0.15, 0.15])
_LARGE_NETWORK = 100


class _Draw(NamedTuple):
    values: Float[Array, "hours sites"]
    coefficients: Float[Array, "coefficients"]
    states: Float[Array, "hours states"]
    field: Float[Array, "hours sites"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StationaryProblem(Problem):
    """The stationary model with one window's readings. `stationary_basis` explains the fields that it supplies.

    Attributes:
        clock: the hour of day of each row.
        anchor: the likelihood of the constant coefficients at one value of the parameters, and σ there.
    """

    clock: Int[Array, "hours"]
    baseline: Float[Array, "24"]
    shapes: Float[Array, "24 shapes"]
    activity: Float[Array, "hours"]
    slow: basis.SlowBasis
    covariates: Covariates
    layout: GapLayout
    anchor: tuple[Regression, Float[Array, ""]] | None
    kernel: str = static()

    def _correlation(self, parameters: Parameters, prefix: str = "") -> Correlation:
        return Correlation(KERNELS[self.kernel], parameters[f"{prefix}range_km"], parameters[f"{prefix}nugget"])

    def shear(self, position: Float[Array, "coordinates"]) -> Float[Array, "coordinates"]:
        """Readings pin down the determinant of the site effects' covariance, so that stands in for `site_sd`."""
        if "site_sd" not in self.priors:
            return super().shear(position)
        own = self.fixed | {name: self.priors[name].value(position[i]) for i, name in enumerate(self.coordinates)}
        logdet = logdet_of(cholesky(self._correlation(own, "site_").among(self.distances)))
        return jnp.where(np.isin(self.coordinates, "site_sd"), -logdet / (2 * len(self.distances)), 0.0)

    def _patterns(self, to_monitors: Float[Array, "sites places"]) -> Float[Array, "places patterns"]:
        slow = (jnp.exp(-to_monitors.T / self.slow.range_km) - self.slow.offset) @ self.slow.projection
        return jnp.column_stack([jnp.ones(len(slow)), slow])

    def system(self, parameters: Parameters) -> FieldSystem:
        """The model less its baseline, at σ² = 1."""
        p, (hours, sites), slow = parameters, self.values.shape, self.slow.projection.shape[1]
        cycles, shapes = jnp.asarray(_CYCLES)[self.clock], jnp.asarray(self.shapes)[self.clock]
        daily = cycles[:, 1:] @ jnp.array([p[name] for name in SPREAD])
        shock_variance, carried = jnp.exp(2 * p["spread_activity"] * self.activity), p["persistence"] ** 2
        variance = recurse(jnp.full(hours, carried), shock_variance * jnp.full(hours, 1 - carried).at[0].set(1.0))
        log_sd = jnp.log(variance) / 2
        regional_sd = jnp.array([p["level_sd"], *[p["cycle_24h_sd"]] * 2, *[p["cycle_12h_sd"]] * 2])
        own_shape, own_site = np.indices((shapes.shape[1], sites)).reshape(2, -1)
        return FieldSystem(
            patterns=self._patterns(self.distances),
            state_pattern=jnp.asarray(np.r_[np.zeros(_REGIONAL, int), 1 + np.arange(slow)]),
            loading=jnp.hstack([cycles * regional_sd, jnp.outer(jnp.exp(daily), jnp.full(slow, p["slow_sd"]))]),
            log_decay=-1 / jnp.array([p["level_hours"], *[p["cycle_hours"]] * 4, *[p["slow_hours"]] * slow]),
            profiles=jnp.hstack([cycles, shapes]),
            steady_profile=jnp.asarray(np.r_[np.arange(_REGIONAL), _REGIONAL + own_shape]),
            steady_pattern=jnp.asarray(np.r_[np.zeros(_REGIONAL, int), 1 + slow + own_site]),
            regressors=self.covariates.standardise(self.covariates.values),
            spread=jnp.exp(daily + log_sd),
            log_persistence=jnp.log(p["persistence"]) - jnp.diff(log_sd, prepend=log_sd[0]),
            correlation=self._correlation(p).among(self.distances),
        )

    def coefficient_prior(self, parameters: Parameters) -> CoefficientPrior:
        """Of the corrections to the baseline, then the site effects shape by shape, at σ² = 1."""
        precision, logdet = invert(
            parameters["site_sd"] ** 2 * self._correlation(parameters, "site_").among(self.distances)
        )
        shapes = self.shapes.shape[1]
        return CoefficientPrior(
            block_diag(np.diag(_CORRECTION_SD**-2), *[precision] * shapes),
            2 * np.log(_CORRECTION_SD).sum() + shapes * logdet,
        )

    def _baseline(self) -> Float[Array, "hours 1"]:
        return jnp.asarray(self.baseline)[self.clock, None]

    def _regress(self, system: FieldSystem) -> Regression:
        return banded.regress(system, self.layout, self.values - self._baseline())

    def evidence(self, parameters: Parameters) -> Evidence:
        regression = self._regress(self.system(parameters)).given_last(self.covariates.slopes(parameters))
        return regression.integrate(self.coefficient_prior(parameters))

    @property
    def auxiliary_size(self) -> int:
        """Integrating the site effects out exactly is cheap only for short windows of small networks."""
        hours, sites = self.values.shape
        return 0 if hours < 1000 and sites <= 30 else sites * self.shapes.shape[1]

    def anchored(self, parameters: Parameters) -> Self:
        regression = self._regress(self.system(parameters))
        evidence = regression.given_last(self.covariates.slopes(parameters)).integrate(
            self.coefficient_prior(parameters)
        )
        return replace(
            self, anchor=(regression, jnp.sqrt(self.fixed.get("sigma2", evidence.quadratic / evidence.readings)))
        )

    def estimate_evidence(self, parameters: Parameters, auxiliary: Float[Array, "auxiliary"]) -> Evidence:
        """Importance sampling of the site effects, whose likelihood hardly depends on the parameters."""
        if self.anchor is None:
            return self.evidence(parameters)
        system, slopes = self.system(parameters), self.covariates.slopes(parameters)

        def regression_given(effects: Array) -> Regression:
            steady = system.steady_part(jnp.concatenate([jnp.zeros(_REGIONAL), effects, slopes]))
            return banded.regress(
                system.with_coefficients(_REGIONAL), self.layout, self.values - self._baseline() - steady
            )

        regression, sigma = self.anchor
        return regression.given_last(slopes).estimate(
            self.coefficient_prior(parameters), sigma, auxiliary, regression_given
        )

    def simulate(self, key: PRNGKeyArray, parameters: Parameters) -> Float[Array, "hours sites"]:
        """Given the problem's baseline, shapes and activity."""
        steady_key, dynamic_key = jax.random.split(key)
        system, sigma = self.system(parameters), jnp.sqrt(parameters["sigma2"])
        root = cholesky(invert(self.coefficient_prior(parameters).precision)[0])
        coefficients = sigma * root @ standard_normal(steady_key, (len(root),))
        steady = system.steady_part(jnp.concatenate([coefficients, self.covariates.slopes(parameters)]))
        return self._baseline() + steady + sigma * system.dynamic_part(*system.simulate(dynamic_key))

    def sample_monitors(self, keys: PRNGKeyArray, parameters: Parameters) -> _Draw:
        system, sigma = self.system(parameters), jnp.sqrt(parameters["sigma2"])
        slopes, prior = self.covariates.slopes(parameters), self.coefficient_prior(parameters)
        steady_keys, dynamic_keys = jax.vmap(jax.random.split, out_axes=1)(keys)
        shocks = sigma * jax.vmap(lambda key: standard_normal(key, (len(prior.precision),)))(steady_keys)
        coefficients, _ = self._regress(system).given_last(slopes).draw(prior, shocks)
        steady = self._baseline() + jax.vmap(lambda b: system.steady_part(jnp.concatenate([b, slopes])))(coefficients)
        states, field = banded.sample_dynamics(dynamic_keys, system, self.layout, (self.values - steady) / sigma)
        values = steady + sigma * jax.vmap(system.dynamic_part)(states, field)
        return _Draw(values, coefficients, sigma * states, sigma * field)

    def interpolator(
        self, parameters: Parameters, points: Points
    ) -> Callable[[PRNGKeyArray, _Draw], Float[Array, "hours points"]]:
        """Krige the site effects and the local field. The rest is a function of the place."""
        system = self.system(parameters)._replace(patterns=self._patterns(points.to_monitors))
        local, lasting = (
            self._correlation(parameters, prefix).kriging(self.distances, points.to_monitors, points.among)
            for prefix in ("", "site_")
        )
        regressors = self.covariates.standardise(points.covariates)
        mean = self._baseline() + regressors @ self.covariates.slopes(parameters)
        hours, shapes, sigma = len(self.values), self.shapes.shape[1], jnp.sqrt(parameters["sigma2"])

        def interpolate(key: PRNGKeyArray, draw: _Draw) -> Float[Array, "hours points"]:
            shocks = sigma * standard_normal(key, (shapes + hours, len(points.among)))
            corrections, effects = jnp.split(draw.coefficients, [_REGIONAL])
            effects = lasting.extend(effects.reshape(shapes, -1), parameters["site_sd"] * shocks[:shapes])
            steady = system.profiles @ jnp.vstack([jnp.outer(corrections, jnp.ones(effects.shape[1])), effects])
            field = local.extend(draw.field, autoregress(system.log_persistence[:, None], shocks[shapes:]))
            return mean + steady + system.dynamic_part(draw.states, field)

        return interpolate


def _site_shapes(sites: int) -> int:
    return 5 if sites <= _LARGE_NETWORK else 3


def _remarks(network: Network, settings: ModelSettings) -> list[str]:
    if len(network.sites) <= _LARGE_NETWORK:
        return []
    return [
        f"With more than {_LARGE_NETWORK} sites, the lasting differences between sites use "
        f"{_site_shapes(len(network.sites))} daily shapes in place of {_site_shapes(0)}, for speed."
    ]


def _build(networks: Sequence[Network], settings: ModelSettings, hours: int) -> list[StationaryProblem]:
    sites = len(networks[0].sites)
    slow = min(sites - 1, max(4, round(sites**0.5)))
    common = [common_fields(STATIONARY, network, settings, hours) for network in networks]
    layouts = gap_layouts([fields["mask"] for fields in common], _REGIONAL + slow)
    problems = []
    for network, fields, layout in zip(networks, common, layouts, strict=True):
        values = np.where(fields["mask"], fields["values"], np.nan)
        clock = (network.start.hour + np.arange(hours)) % 24
        fields |= {
            "clock": clock,
            "baseline": basis.baseline(values, clock),
            "shapes": basis.site_shapes(values, clock, _site_shapes(sites)),
            "activity": basis.activity(values, clock),
            "slow": basis.slow_basis(fields["distances"], slow),
            "covariates": network_covariates(network, hours),
        }
        problems.append(StationaryProblem(**fields, layout=layout, anchor=None, kernel=settings.kernel))
    return problems


STATIONARY = Model(
    parameters=PARAMETERS,
    samplers=("marginal",),
    kernels=tuple(KERNELS),
    takes_covariates=True,
    parallel_in_time=False,
    tells_apart=lambda settings: settings.fixed.get("nugget") != 0 and settings.fixed.get("site_nugget") != 0,
    work_values=lambda sites, hours, settings: 300 * sites**2 + 60 * sites * hours,
    example=EXAMPLE,
    priors=default_priors,
    build=_build,
    remarks=_remarks,
)
