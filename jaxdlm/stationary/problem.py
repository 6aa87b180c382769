"""The stationary model with one window's readings.

    z(s, t) = baseline(hour) + slopes · covariates(s, t) + σ G(hour) r(t) + σ a(t) D(hour) [x(s, t) − x̄(t)]

`components` defines r and x, and `volatility` estimates a and G. docs/equations.md has the whole model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdlm.dlm import kriging
from jaxdlm.dlm.covariance import Monitors
from jaxdlm.dlm.daily import harmonics
from jaxdlm.dlm.geometry import Positions
from jaxdlm.dlm.model import Window
from jaxdlm.dlm.problem import Extension, Parameters, Points, Problem, Wanted, padded, static
from jaxdlm.dlm.terms import Scales
from jaxdlm.dlm.waves import FEATURES, NORMALS, Waves
from jaxdlm.statespace import scan, spectral, spectral_gaps
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import apart, safe_sqrt
from jaxdlm.statespace.normal import standard_normal
from jaxdlm.statespace.spectral import Circular
from jaxdlm.statespace.system import StateSpace
from jaxdlm.stationary import sensor_noise
from jaxdlm.stationary.components import Structure
from jaxdlm.stationary.parameters import SPREAD
from jaxdlm.stationary.regression import Covariates, Standards
from jaxdlm.stationary.tiles import Tiles
from jaxdlm.stationary.volatility import Volatility

WEIGHTS = ("noise_weight", "site_weight")
# So many monitors stand for a whole network beside one of its tiles.
_SAMPLED_SITES = 64


def weights_of(window: Window, sites: int) -> dict[str, np.ndarray]:
    """The fields of `Monitors` that a fit estimates. A sensor has no nugget, and its weights go to its errors."""
    network, derived = window
    own = sensor_noise.variances(derived) if network.instrument else np.zeros((len(network.sites), 0))
    weights = {name: padded(derived[name].values * ~network.is_sensor, sites, fill=1.0) for name in WEIGHTS}
    return weights | {"sensor_noise": padded(own, sites)}


class Draws(NamedTuple):
    """The readings with their gaps filled, and the Fourier coefficients of their anomalies in units of the scale."""

    values: Float[Array, "*draws rows sites"]
    coefficients: Float[Array, "*draws sites chunks 2*width"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class StationaryProblem(Problem):
    """The exact engine gives its `evidence`, and the spectral engine its draws.

    Attributes:
        clock: each row's hour of day.
        baseline: the network's mean day at each row.
        outside: for a tile, monitors from all over the network, and the distances from its own to those.
        rounded: the same with the padding that the spectral engine needs, if this one has none.
    """

    clock: Int[Any, "rows"]
    baseline: Float[Any, "rows"]
    volatility: Volatility
    monitors: Monitors
    hourly: Float[Any, "rows sites hourly"]
    standards: Standards
    tiles: Tiles
    outside: tuple[Monitors, Float[Any, "sites sampled"]] | None
    rounded: "StationaryProblem | None"
    structure: Structure = static()

    def drawable(self) -> "StationaryProblem":
        return self.rounded or self

    def weighted(self, p: Parameters) -> Monitors:
        """The monitors, with their weights applied as fully as asked."""
        given = {name: getattr(self.monitors, name) for name in WEIGHTS}
        weights = {name: (own > 0) * (own + (own == 0)) ** p["site_weights"] for name, own in given.items()}
        return self.monitors._replace(**weights)

    def hourly_scale(self, p: Parameters) -> Float[Array, "rows"]:
        """a(t)."""
        return jnp.exp(p["hourly_scale"] * self.volatility.log_scale)

    def scales(self, p: Parameters) -> Scales:
        """G(hour), and a(t) D(hour)."""
        log_spread = harmonics(2)[:, 1:] @ jnp.array([p.get(name, 0.0) for name in SPREAD])
        regional = jnp.exp(p["hourly_scale"] * self.volatility.log_regional_spread)
        return Scales(regional[self.clock], self.hourly_scale(p) * jnp.exp(log_spread)[self.clock])

    def regressors(self, p: Parameters, covariates: Covariates | None = None) -> Float[Array, "rows places regressors"]:
        """At the monitors, unless other places' covariates are given."""
        covariates = covariates or Covariates(self.monitors.columns, jnp.asarray(self.hourly))
        return covariates.regressors(
            len(self.structure.columns.amounts), self.hourly_scale(p), self.standards.monitors_mean
        )

    def mean(self, p: Parameters, covariates: Covariates | None = None) -> Float[Array, "rows places"]:
        """Likewise."""
        return self.baseline[:, None] + jnp.sum(self.regressors(p, covariates) * self.structure.slopes(p), axis=2)

    def system(self, parameters: Parameters) -> StateSpace:
        """The state-space form of the readings less their `mean`, at σ² = 1."""
        return self.structure.components(parameters).state_space(self.weighted(parameters), self.scales(parameters))

    def circular(self, parameters: Parameters) -> Circular:
        """The spectral form of the same."""
        components, monitors = self.structure.components(parameters), self.weighted(parameters)
        if self.outside is not None:
            components = components.within(monitors, *self.outside)
        return components.circular(monitors, self.scales(parameters))

    def tile(self, number: int | Array) -> "StationaryProblem":
        """One tile's readings, from which to draw its gaps."""
        if len(self.tiles.members) == 1:
            return self
        members, sites = self.tiles.members[number], len(self.distances)
        sample, monitors = np.linspace(0, sites - 1, _SAMPLED_SITES).astype(int), self.monitors.near(members)
        return replace(
            self,
            values=self.values[:, members] * monitors.present,
            mask=self.mask[:, members] & monitors.present,
            distances=monitors.distances,
            geometry=self.geometry._replace(positions=self.geometry.positions[members]),
            volatility=self.volatility._replace(nearby=self.volatility.nearby[:0]),
            monitors=monitors,
            hourly=self.hourly[:, members],
            tiles=Tiles(members[None], members, self.tiles.wanted[:1]),
            outside=(self.monitors.near(sample), self.distances[members[:, None], sample]),
        )

    def serving(self, places: Positions, monitors: Int[np.ndarray, "monitors"]) -> "StationaryProblem":
        if self.structure.sensors:  # The nearest reference monitors may be in any tile.
            return self
        return replace(self, tiles=self.tiles.serving(self.geometry.positions[self.monitors.present], places, monitors))

    def evidence(self, parameters: Parameters) -> Evidence:
        return scan.evidence(self.system(parameters), self.values - self.mean(parameters), self.mask)

    def simulate(self, key: PRNGKeyArray, parameters: Parameters) -> Float[Array, "rows sites"]:
        """Transformed readings from the model alone, given the problem's scales and weights."""
        p = parameters
        return self.mean(p) + p["sigma2"] ** 0.5 * self.structure.components(p).simulate(
            key, self.weighted(p), self.scales(p)
        )

    def _completed(self, keys: PRNGKeyArray, p: Parameters, tile: int | Array) -> Float[Array, "draws rows sites"]:
        model, mean, sd = self.circular(p), self.mean(p), jnp.sqrt(p["sigma2"])
        factors, scale_error = spectral_gaps.factorise(model), self.volatility.scale_error(p["hourly_scale"])

        def draw(key: PRNGKeyArray) -> Float[Array, "rows sites"]:
            """In a row without readings, the scale is drawn too."""
            scale_key, gap_key = jax.random.split(key)
            error = jnp.where(
                self.mask.any(axis=1), 1, scale_error(jax.random.normal(scale_key, (len(mean),), jnp.float32))
            )
            scaled = model._replace(scale=model.scale * error)
            return mean + spectral_gaps.complete(gap_key, scaled, factors, self.values - mean, self.mask, sd, tile)

        return lax.map(draw, keys)

    def sample_monitors(self, keys: PRNGKeyArray, parameters: Parameters) -> Draws:
        def in_tile(number: Array) -> Float[Array, "draws rows members"]:
            nothing = jnp.zeros((len(keys), len(self.values), self.tiles.members.shape[1]))
            return lax.cond(
                self.tiles.wanted[number],
                lambda: self.tile(number)._completed(keys, parameters, number),
                lambda: nothing,
            )

        if len(self.tiles.members) == 1:
            values = self._completed(keys, parameters, 0)
        else:
            values = self.tiles.gathered(lax.map(in_tile, jnp.arange(len(self.tiles.members))))
        anomalies = ((values - self.mean(parameters)) / self.scales(parameters).spatial[:, None]).astype(jnp.float32)
        return Draws(values, jax.vmap(spectral.chunked)(jnp.fft.rfft(anomalies, axis=1)).transpose(0, 3, 1, 2))

    def extender(
        self, key: PRNGKeyArray, parameters: Parameters, drawn: Draws, wanted: Wanted
    ) -> Callable[[Points], Extension]:
        p, rows, layout, single = parameters, len(self.values), spectral.bands(len(self.values)), jnp.float32
        components, monitors, scale = (
            self.structure.components(p),
            self.weighted(p),
            self.scales(p).spatial[wanted, None],
        )
        fields, spacing = components.fields(), self.geometry.spacing_km
        spectra, tilt, _ = components.tilted(rows, fields.each(lambda field: field.semivariance(spacing)))
        # The first row of normals decides how unusual each place is.
        normals = jax.random.normal(key, (1 + rows, FEATURES), single)
        shocks = apart(spectral.chunked(jnp.fft.rfft(normals[1:], axis=0) * jnp.sqrt(tilt[:, None]).astype(single)))

        scale_error = self.volatility.scale_error(p["hourly_scale"])

        def series(chunks: Float[Array, "chunks 2*width points"]) -> Float[Array, "rows points"]:
            return apart(jnp.fft.irfft(spectral.unchunked(chunks, rows), axis=0)[wanted])

        def at(points: Points) -> Extension:
            covariates = self.standards.apply(jnp.asarray(points.covariates))
            near = kriging.Neighbourhoods.of(self.geometry, monitors, points.positions, len(self.tiles.members) > 1)
            kriged = kriging.by_bands(fields, spectra, monitors, near, covariates.columns)
            around = self.geometry.positions[near.members]
            weights = apart(kriged.weights[:, layout.of_chunk].transpose(0, 2, 3, 1))
            known = kriging.summed(weights, near.members, drawn.coefficients)
            mean = self.mean(p, covariates)[wanted] + scale * series(
                known.reshape(-1, *shocks.shape[:2]).transpose(1, 2, 0)
            )
            local = jnp.exp(p["hourly_scale"].astype(single) * self.volatility.log_local_scale(*near, wanted))
            size = apart((jnp.sqrt(p["sigma2"]) * scale).astype(single) * local)

            def errors(key: PRNGKeyArray) -> Float[Array, "rows points"]:
                own = standard_normal(key, (NORMALS + rows,))
                waves = Waves.of(own[:NORMALS], spacing)
                amplitudes = safe_sqrt(spectra @ fields.each(lambda field: field.by_wave(waves))).astype(single)
                features = kriged.errors(waves, amplitudes, points.positions, around)
                if self.structure.sensors:
                    shared = safe_sqrt(spectra @ fields.each(lambda field: field.by_wave_at_sensors(waves)))
                    features += kriged.errors_of_sensors(
                        waves, shared.astype(single), around, monitors.is_sensor[near.members]
                    )
                unusual = jnp.sum(waves.fine_at(points.positions, kriging.NUGGET_RANGE_KM) * normals[0], axis=1)
                factors = self.volatility.place_factors(p["site_weights"] * unusual).astype(single)
                features = apart((features * factors[layout.is_line.astype(int), :, None]).mT)[layout.of_chunk]
                error = scale_error(own[NORMALS:].astype(single))
                return size * error[wanted, None] * series(jnp.matmul(shocks, features, precision="highest"))

            return Extension(apart(mean.astype(single)), errors)

        return at
