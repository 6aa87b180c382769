"""The sitewise engine: complete readings of many sites whose walks share one correlation, in O(n³ + n²T).

In the basis of `day_spectral`, the readings of transformed site i are zₜ = oᵢβₜ + Σⱼ Sⱼₜaⱼₜ + N(0, 1), and its
amplitudes aⱼ take steps of variance wⱼdᵢ. Given the initial state x and the level β, the sites are independent, and
each is a filter with one state a cycle. Write p₀ for their density when β stays at zero. Then

    p(z | x) = p₀(z | x) · E[p(z | β, x) / p₀(z | x)],      with the mean over the level's walk.

The second factor sees the sites only through the vectors g(d) ∘ o, for functions g(d) = 1/(1 + md) with m ≥ 0. Those
are analytic in log d, within π of the real line, so polynomials of log d approach them geometrically, whatever m is
(Trefethen, Approximation Theory and Approximation Practice, chapter 8). The factor is therefore, to rounding, that of a
condensed network, whose few sites span these polynomials times o. The day-periodic engine takes that network.

What remains is a quadratic q − 2η′x + x′Λx, which meets the prior of x as it does in the day-periodic engine.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy.linalg import helmert

from jaxdlm.models.paper.periodic import engine as periodic
from jaxdlm.models.paper.periodic.day_spectral import SharedWalks, site_basis
from jaxdlm.statespace.evidence import Evidence
from jaxdlm.statespace.linalg import cholesky, logdet_of, solve_transposed, whiten
from jaxdlm.statespace.normal import standard_normal
from jaxdlm.statespace.system import StateSpace, repeated

CONDENSED_SITES = 32


class _Sites(NamedTuple):
    """Independent sites: zₜ, the cycles Sⱼₜ, which are zero at hours that do not count, and the variances wⱼdᵢ."""

    values: Float[Array, "hours sites"]
    cycles: Float[Array, "hours cycles"]
    steps: Float[Array, "cycles sites"]


class _Condensed(NamedTuple):
    """The condensed network. Its state is the whole network's times `from_states`."""

    system: StateSpace
    factors: periodic.PeriodicFactors
    values: Float[Array, "hours condensed"]
    from_states: Float[Array, "states condensed_states"]


class SitewiseFactors(NamedTuple):
    """What a draw of the states reuses. It holds for one set of readings.

    Attributes:
        in_space: T.
        to_sites: T⁻¹.
        factor: L, where LL′ is the posterior precision of the initial state.
        white_mean: L′ times that state's posterior mean, less its prior mean.
    """

    sites: _Sites
    condensed: _Condensed
    in_space: Float[Array, "sites sites"]
    to_sites: Float[Array, "sites sites"]
    factor: Float[Array, "states states"]
    white_mean: Float[Array, "states"]


def _look_ahead(sites: _Sites) -> tuple[Array, Array, Array, Array]:
    """A backward information filter for each site, which integrates out one cycle's step at a time.

    Gives [Λ, η] of the initial amplitudes, the squares that they and the steps explain, and the log-determinant. Last
    comes the row [Λⱼ, ηⱼ] that each step met: given the amplitudes a before it, the step has the precision
    p = Λⱼⱼ + 1/(wⱼd) and the mean (ηⱼ − Λⱼa)/p.
    """
    cycles, count = sites.steps.shape

    def hour(carry: tuple, now: tuple[Array, Array]) -> tuple[tuple, Array]:
        (form, explained, logdet), (values, weights), rows, growth = carry, now, [], 1.0
        form += weights[:, None, None] * jnp.vstack([jnp.outer(weights, jnp.ones(count)), values])
        for j, variance in enumerate(sites.steps):
            row, widening = form[j], 1 + variance * form[j, j]
            scaled = row * (variance / widening)
            form, explained, growth = (
                form - row[:-1, None] * scaled,
                explained + row[-1] * scaled[-1],
                growth * widening,
            )
            rows.append(row)
        return (form, explained, logdet + jnp.log(growth)), jnp.stack(rows)

    start = (jnp.zeros((cycles, cycles + 1, count)), jnp.zeros(count), jnp.zeros(count))
    (form, explained, logdet), rows = lax.scan(hour, start, (sites.values, sites.cycles), reverse=True)
    return form, explained, logdet, rows


def _draw_amplitudes(
    key: PRNGKeyArray, sites: _Sites, first: Float[Array, "cycles sites"], sd: Float[Array, ""]
) -> Float[Array, "hours cycles sites"]:
    def hour(amplitudes: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        own = list(amplitudes)
        for j in reversed(range(len(own))):
            row, shock = now[0][j], now[1][j]
            variance = sites.steps[j] / (1 + sites.steps[j] * row[j])
            own[j] += variance * (row[-1] - sum(map(jnp.multiply, row[:-1], own))) + sd * jnp.sqrt(variance) * shock
        return (jnp.stack(own),) * 2

    return lax.scan(hour, first, (_look_ahead(sites)[3], standard_normal(key, (len(sites.values), *first.shape))))[1]


def _condensing(eigenvalues: Float[Array, "sites"], loading: Float[Array, "sites"]) -> Float[Array, "sites condensed"]:
    """Orthogonal columns that span Chebyshev's polynomials of log d times o. The level has the loading 1 in each."""
    logs, count = jnp.log(eigenvalues), min(CONDENSED_SITES, len(loading))
    share = (logs - logs.min()) / jnp.maximum(jnp.ptp(logs), 1e-6)
    axes, _ = jnp.linalg.qr(loading[:, None] * jnp.cos(jnp.outer(jnp.arccos(1 - 2 * share), jnp.arange(count))))
    return axes @ helmert(count, full=True) * (count**0.5 / (loading @ axes[:, 0]))


def factorise(
    system: StateSpace, walks: SharedWalks, values: Float[Array, "hours sites"], length: Int[Array, ""] | None = None
) -> tuple[SitewiseFactors, Evidence]:
    """Take in the readings, or only their first `length` rows. The system has one regime, and its C₀ is diagonal."""
    (hours, count), cycles = values.shape, len(walks.cycles)
    used = (jnp.arange(hours) < (hours if length is None else length))[:, None]
    basis = site_basis(system.noise_cov[0], walks.correlation)
    rotated = (used * values) @ basis.transform
    sites = _Sites(rotated, used * repeated(system.design[0], hours), jnp.outer(walks.cycles, basis.eigenvalues))

    columns = _condensing(basis.eigenvalues, basis.transform.sum(axis=0))
    from_states = block_diag(1.0, *[basis.transform @ columns] * cycles)
    small_walks = walks._replace(correlation=columns.T @ (basis.eigenvalues[:, None] * columns))
    small = StateSpace(
        initial_mean=system.initial_mean @ from_states,
        initial_cov=jnp.zeros((from_states.shape[1],) * 2),
        state_cov=block_diag(walks.level, jnp.kron(jnp.diag(walks.cycles), small_walks.correlation)),
        design=system.design,
        noise_cov=(columns.T @ columns)[None],
    )
    small_factors = periodic.factorise(small, hours, length, small_walks, known_start=True)
    condensed = _Condensed(small, small_factors, rotated @ columns, from_states)
    score, squares = periodic.given_start(small, condensed.factors, condensed.values)

    # p₀ of the whole network over p₀ of the condensed one: the sites of both take one filter, with opposite signs.
    small_basis = site_basis(small.noise_cov[0], small_walks.correlation)
    both = sites._replace(
        values=jnp.hstack([rotated, condensed.values @ small_basis.transform]),
        steps=jnp.hstack([sites.steps, jnp.outer(walks.cycles, small_basis.eigenvalues)]),
    )
    signs = np.repeat([1.0, -1.0], columns.shape)
    form, explained, logdets = (signs * part for part in _look_ahead(both)[:3])
    in_space = jnp.hstack([basis.transform, basis.transform @ columns @ small_basis.transform])
    precision = jnp.block([[(in_space * form[j, k]) @ in_space.T for k in range(cycles)] for j in range(cycles)])
    precision = jnp.pad(precision, (1, 0)) + from_states @ condensed.factors.information @ from_states.T
    score = jnp.pad((form[:, -1] @ in_space.T).ravel(), (1, 0)) + from_states @ score
    squares += jnp.ones(hours) @ both.values**2 @ signs - explained.sum()
    noise_logdet = logdet_of(basis.noise_factor) - logdet_of(small_basis.noise_factor)

    variances, residual = jnp.diagonal(system.initial_cov), score - precision @ system.initial_mean
    factor = cholesky(precision + jnp.diag(1 / variances))
    white_mean = whiten(factor, residual[:, None])[:, 0]
    evidence = Evidence(
        condensed.factors.logdet
        + used.sum() * noise_logdet
        + logdets.sum()
        + logdet_of(factor)
        + jnp.log(variances).sum(),
        squares - system.initial_mean @ (score + residual) - white_mean @ white_mean,
        used.sum(dtype=float) * count,
    )
    to_sites = (basis.noise_factor @ basis.axes).T
    return SitewiseFactors(sites, condensed, basis.transform, to_sites, factor, white_mean), evidence


def sample_states(
    key: PRNGKeyArray, system: StateSpace, factors: SitewiseFactors, sigma2: Float[Array, ""]
) -> Float[Array, "hours states"]:
    """One path given the readings: the initial state, the level from the condensed network, and then each site."""
    keys, sd, (sites, condensed) = jax.random.split(key, 3), jnp.sqrt(sigma2), factors[:2]
    white = factors.white_mean + sd * standard_normal(keys[0], factors.white_mean.shape)
    first = system.initial_mean + solve_transposed(factors.factor, white[:, None])[:, 0]
    small = replace(condensed.system, initial_mean=first @ condensed.from_states)
    level = periodic.sample_states(keys[1], small, condensed.factors, condensed.values, sigma2)[:, :1]
    without_level = sites._replace(values=sites.values - level * factors.in_space.sum(axis=0))
    amplitudes = _draw_amplitudes(keys[2], without_level, first[1:].reshape(sites.steps.shape) @ factors.in_space, sd)
    amplitudes = amplitudes.reshape(-1, len(factors.to_sites)) @ factors.to_sites
    return jnp.hstack([level, amplitudes.reshape(len(level), -1)])
