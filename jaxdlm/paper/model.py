"""Dou, Le and Zidek's dynamic linear model.

    yₜ = βₜ1 + S₁ₜ(a₁)α₁ₜ + S₂ₜ(a₂)α₂ₜ + νₜ,    Sⱼₜ(a) = cos(πtj/12) + a sin(πtj/12),    νₜ ~ N(0, σ² exp(−V/λ))

The level β and the amplitudes α are random walks, the latter with steps correlated as exp(−V/λⱼ). V holds the
distances, and t = 1 is the hour that starts at midnight.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdlm.dlm.kernels import exponential
from jaxdlm.dlm.model import WEEK_HOURS, Model, ModelSettings, Parameter, Window
from jaxdlm.dlm.priors import Prior
from jaxdlm.dlm.problem import Extension, Parameters, Points, Problem, Wanted, static
from jaxdlm.dlm.waves import FEATURES, NORMALS, Waves
from jaxdlm.network.geometry import SAME_PLACE_KM, typical_distance
from jaxdlm.network.network import Network
from jaxdlm.paper import mean_correction, sitewise
from jaxdlm.paper.imputation import GapGroup, gap_groups
from jaxdlm.paper.parameters import EXAMPLE, GAMMA, PARAMETERS, PHASES, WALK_RANGES, default_priors
from jaxdlm.paper.periodic import engine as periodic
from jaxdlm.paper.periodic.day_spectral import SharedWalks
from jaxdlm.statespace import parallel, scan
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import apart, cholesky, running_sum, solve_transposed, whiten
from jaxdlm.statespace.normal import standard_normal
from jaxdlm.statespace.system import DAY, HarmonicDesign, StateSpace, repeated

_CYCLES = ("24h", "12h")
# From here on, the sitewise engine is faster than the day-periodic one.
_MANY_SITES = 2 * sitewise.CONDENSED_SITES

Factors = periodic.Factors | sitewise.Factors


class _Draw(NamedTuple):
    values: Float[Array, "hours sites"]
    states: Float[Array, "1+hours states"]
    noise: Float[Array, "hours sites"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class PaperProblem(Problem):
    """The paper's model with one window's readings.

    Attributes:
        angles: πtj/12 for the first 24 hours and both cycles.
        length: how many hours the window has, if that is fewer than its rows in any window of the stack.
        gaps: the missing readings within the window.
        spacing: the typical distance between monitors.
        complete: whether every row has every reading.
        equal_walk_ranges: whether λ₁ and λ₂ are fixed at one value.
    """

    angles: Float[Array, "24 2"]
    length: Int[Array, ""] | None
    gaps: tuple[GapGroup, ...]
    spacing: Float[Array, ""]
    complete: bool = static()
    equal_walk_ranges: bool = static()
    parallel_in_time: bool = static()

    def system(self, parameters: Parameters) -> StateSpace:
        """The state-space form at σ² = 1. A `range_km` with several values has one for each week."""
        sites, scale = len(self.distances), parameters["tau2_scale"]
        walks = [parameters[f"tau2_{c}"] * exponential(self.distances / parameters[f"range_{c}_km"]) for c in _CYCLES]
        means = jnp.array([parameters[f"initial_{part}"] for part in ("level", *_CYCLES)])
        variances = jnp.array([parameters[f"initial_{part}_variance"] for part in ("level", "amplitude")])
        ranges = self._ranges(parameters)
        return StateSpace(
            initial_mean=jnp.repeat(means, np.array([1, sites, sites])),
            initial_cov=jnp.diag(jnp.repeat(variances, np.array([1, 2 * sites]))),
            state_cov=scale * block_diag(parameters["tau2_level"], *walks),
            design=HarmonicDesign(self._weights(parameters)),
            noise_cov=exponential(self.distances / ranges[:, None, None]),
            regime_hours=WEEK_HOURS if len(ranges) > 1 else None,
        )

    def _shared_walks(self, parameters: Parameters) -> SharedWalks | None:
        """λ₁ and λ₂ are known to be equal only if they are the problem's own fixed values."""
        if not self.equal_walk_ranges or any(parameters[name] is not self.fixed[name] for name in WALK_RANGES):
            return None
        variances = parameters["tau2_scale"] * jnp.array([parameters[f"tau2_{part}"] for part in ("level", *_CYCLES)])
        return SharedWalks(variances[0], variances[1:], exponential(self.distances / parameters[WALK_RANGES[0]]))

    def factorise(self, parameters: Parameters) -> periodic.Factors:
        """The day-periodic engine's factors, for readings whose gaps have been filled."""
        return periodic.factorise(
            self.system(parameters), len(self.values), self.length, self._shared_walks(parameters)
        )

    def filter_completed(self, parameters: Parameters, values: Float[Array, "hours sites"]) -> tuple[Factors, Evidence]:
        """The likelihood of readings whose gaps have been filled, and the factors that `sample_states` takes."""
        system, walks = self.system(parameters), self._shared_walks(parameters)
        if walks is not None and system.regime_hours is None and len(self.distances) >= _MANY_SITES:
            return sitewise.factorise(system, walks, values, self.length)
        factors = self.factorise(parameters)
        return factors, periodic.evidence(system, factors, values)

    def sample_states(
        self, key: PRNGKeyArray, parameters: Parameters, factors: Factors, values: Float[Array, "hours sites"]
    ) -> Float[Array, "hours states"]:
        """One path of the states, given the same parameters and readings as `filter_completed`, and σ²."""
        if isinstance(factors, sitewise.Factors):
            return sitewise.sample_states(key, self.system(parameters), factors, parameters["sigma2"])
        return periodic.sample_states(key, self.system(parameters), factors, values, parameters["sigma2"])

    def _ranges(self, parameters: Parameters) -> Float[Array, "regimes"]:
        """λ for each week. The last value holds for any hours beyond."""
        ranges = jnp.atleast_1d(parameters["range_km"])
        weeks = -(-len(self.values) // WEEK_HOURS)
        return ranges if len(ranges) == 1 else ranges[np.minimum(np.arange(weeks), len(ranges) - 1)]

    def _weights(self, parameters: Parameters) -> Float[Array, "24 2"]:
        return jnp.cos(self.angles) + jnp.array([parameters[name] for name in PHASES]) * jnp.sin(self.angles)

    def centre(self) -> Float[Array, "coordinates"]:
        """The prior of λ has its mode at 2.5 km whatever the network, so λ starts at the monitors' spacing."""
        return jnp.where(np.isin(self.coordinates, "range_km"), jnp.log(self.spacing), super().centre())

    @property
    def starts(self) -> int:
        return 12 if set(PHASES) & set(self.priors) else 4

    @property
    def mirrored(self) -> tuple[str, ...]:
        """A large phase times an amplitude is much the same with both signs changed."""
        return PHASES

    def scatter(self, key: PRNGKeyArray) -> Float[Array, "coordinates"]:
        """The phases have modes far outside their prior, because they also scale the random walks."""
        near_key, far_key = jax.random.split(key)
        far = jnp.sinh(jax.random.uniform(far_key, (len(self.coordinates),), minval=-4.0, maxval=4.0))
        return jnp.where(np.isin(self.coordinates, PHASES), far, super().scatter(near_key))

    def evidence(self, parameters: Parameters) -> Evidence:
        system = self.system(parameters)
        if self.complete:
            return periodic.whole_evidence(system, self._shared_walks(parameters), self.values)
        return (parallel if self.parallel_in_time else scan).evidence(system, self.values, self.mask)

    def simulate(self, key: PRNGKeyArray, parameters: Parameters) -> Float[Array, "hours sites"]:
        """Transformed readings at every hour and monitor, from the model alone."""
        system = self.system(parameters)
        states, noise = mean_correction.simulate(key, system, len(self.values), parameters["sigma2"])
        return system.design.signal(states[1:]) + noise

    def sample_monitors(self, keys: PRNGKeyArray, parameters: Parameters) -> _Draw:
        system = self.system(parameters)

        def solve(residuals: Array) -> Array:
            if self.complete:
                return periodic.solve(system, self.factorise(parameters), residuals)
            return scan.solve(system, residuals, self.mask)

        states, noise = mean_correction.sample_paths(keys, system, self.values, parameters["sigma2"], solve)
        return _Draw(jax.vmap(system.design.signal)(states[:, 1:]) + noise, states, noise)

    def extender(
        self, key: PRNGKeyArray, parameters: Parameters, drawn: _Draw, wanted: Wanted
    ) -> Callable[[Points], Extension]:
        """The paper's appendix: krige each step of the amplitudes' walks, and then the noise."""
        p, hours, system, single = parameters, len(self.values), self.system(parameters), jnp.float32
        cycles, ranges = (
            repeated(self._weights(p), hours),
            jnp.append(jnp.array([p[name] for name in WALK_RANGES]), self._ranges(p)),
        )
        walked = jnp.split(drawn.states[1:, 1:] - drawn.states[0, 1:], 2, axis=1)
        # In time: the first amplitudes, the two walks, and the noise.
        shocks = jax.random.normal(key, (3, 1 + hours, FEATURES), single) * jnp.sqrt(p["sigma2"]).astype(single)
        steps = jnp.sqrt(p["tau2_scale"] * jnp.array([p[f"tau2_{cycle}"] for cycle in _CYCLES]))
        firsts = cycles @ shocks[:2, 0] * p["initial_amplitude_variance"] ** 0.5
        walks = [(steps[j] * cycles[:, j, None]) * running_sum(shocks[j, 1:]) for j in range(2)]
        lasting = apart(jnp.hstack([firsts, *walks])[wanted].astype(single))
        expected = drawn.states[1:, 0] + cycles @ jnp.array([p[f"initial_{cycle}"] for cycle in _CYCLES])

        def at(points: Points) -> Extension:
            distances = self.geometry.distances(self.geometry.positions, points.positions)

            def kriged(range_km: Array) -> Float[Array, "sites points"]:
                factor = cholesky(exponential(self.distances / range_km))
                return solve_transposed(factor, whiten(factor, exponential(distances / range_km)))

            weights = jax.lax.map(kriged, ranges)
            mean = expected[:, None] + system.by_regime(drawn.noise, weights[2:])
            mean += sum(cycles[:, j, None] * walked[j] @ weights[j] for j in range(2))

            def errors(key: PRNGKeyArray) -> Float[Array, "hours points"]:
                waves = Waves.of(standard_normal(key, (NORMALS,)), self.geometry.spacing_km)
                amplitudes = jnp.sqrt(jax.vmap(partial(waves.shares, exponential))(ranges))[..., None]
                left = waves.at(points.positions).T - waves.at(self.geometry.positions).T @ weights
                features, own = (
                    apart((amplitudes * left).astype(single)),
                    waves.fine_at(points.positions, SAME_PLACE_KM).T,
                )
                return (
                    lasting @ jnp.vstack([own, *features[:2]]) + system.by_regime(shocks[2, 1:], features[2:])[wanted]
                )

            return Extension(apart(mean[wanted]), errors)

        return at


class Paper(Model):
    """The paper's model. Its problems are never padded to other sizes than the longest window's."""

    samplers = ("gibbs", "marginal")
    kernels = ("exponential",)
    transform = "sqrt"
    example = EXAMPLE
    stationary = general = False

    def parameters(self, network: Network) -> dict[str, Parameter]:
        return PARAMETERS

    def priors(self, network: Network, derived: xr.Dataset) -> dict[str, Prior]:
        return default_priors()

    def work_values(self, sites: int, rows: int, settings: ModelSettings) -> float:
        return (2000 + rows * (200 if settings.parallel_in_time else 0.2)) * sites**2 + 40 * sites * rows

    def generate(self, key: PRNGKeyArray, problem: PaperProblem) -> Float[np.ndarray, "rows sites"]:
        return np.asarray(jax.jit(PaperProblem.simulate)(problem, key, problem.fixed))

    def remarks(self, windows: Sequence[Window], settings: ModelSettings) -> list[str]:
        sampled = [name for name in (*GAMMA, "tau2_scale") if name not in settings.fixed]
        if not sampled:
            return []
        return [
            f"Sampling {', '.join(sampled)} fits the monitors better but can interpolate far worse: fast random walks "
            "mimic autocorrelated noise, and nothing anchors them between monitors. Check with `validate`."
        ]

    def build(self, windows: Sequence[Window], settings: ModelSettings, rounded: bool = True) -> list[PaperProblem]:
        networks = [window.network for window in windows]
        hours = max(len(network.values) for network in networks)
        padded = any(len(network.values) < hours for network in networks)
        complete = not padded and all(network.mask.all() for network in networks)
        first, second = (settings.fixed.get(name, np.nan) for name in WALK_RANGES)
        problems = []
        for window, gaps in zip(windows, gap_groups([~network.mask for network in networks]), strict=True):
            network = window.network
            fields = self.common_fields(window, settings, hours, len(network.sites))
            clock = network.start.hour + 1 + np.arange(DAY)
            fields |= {
                "angles": np.pi * np.outer(clock, [1, 2]) / 12,
                "length": np.asarray(len(network.values)) if padded else None,
                "spacing": np.asarray(typical_distance(fields["distances"])),
            }
            problems.append(
                PaperProblem(
                    **fields,
                    gaps=gaps,
                    complete=complete,
                    equal_walk_ranges=first == second,
                    parallel_in_time=settings.parallel_in_time,
                )
            )
        return problems
