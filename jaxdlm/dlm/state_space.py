"""A sum of components as one state-space system.

A part's states are on (state, copy), with one copy for each place, or a single one if the sites share it.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxdlm.dlm.component import Component, Dynamics, Part, Rows, Sum, Values, each
from jaxdlm.dlm.covariance import Monitors
from jaxdlm.errors import InputError
from jaxdlm.statespace.system import BlockDesign, StateSpace


def _matrix(given: Array) -> Float[Array, "states states"]:
    return jnp.diag(given) if given.ndim == 1 else given


def in_full(dynamics: Any, rows: int, places: int, owner: str) -> Dynamics:
    """With covariances as matrices, and loadings on (row, place or 1, state). A diagonal transition stays a vector."""
    if not isinstance(dynamics, Dynamics):
        raise InputError(f"The dynamics of {owner} must be a dlm.Dynamics, not {type(dynamics).__name__}.")
    transition, step_cov, initial_cov, loadings, mean = (jnp.asarray(field, float) for field in dynamics)
    count = len(transition) if transition.ndim else 0
    square, by_row = (
        [(count,), (count, count)],
        [(some, *own, count) for some in (rows, 1) for own in ((), (1,), (places,))],
    )
    shapes = [square, square, square, [(count,), *by_row], [(), (count,)]]
    for name, field, allowed in zip(
        Dynamics._fields, (transition, step_cov, initial_cov, loadings, mean), shapes, strict=True
    ):
        if field.shape not in allowed or not count:
            raise InputError(
                f"The {name} of {owner} has the shape {field.shape}. With {count or 'some'} states, {rows} rows and "
                f"{places} places it must be one of {', '.join(map(str, dict.fromkeys(allowed[:4])))}."
            )
    loadings = loadings.reshape(len(loadings) if loadings.ndim > 1 else 1, -1, count)
    return Dynamics(
        transition,
        _matrix(step_cov),
        _matrix(initial_cov),
        jnp.broadcast_to(loadings, (rows, *loadings.shape[1:])),
        jnp.broadcast_to(mean, count),
    )


def _parts_in_full(rows: Rows, places: int, component: Component, p: Values) -> list[Part]:
    return [
        part._replace(dynamics=in_full(part.dynamics, len(rows.hours), places, component.name))
        for part in component.parts(p, rows)
    ]


def parts_of(model: Sum, parameters: Values, rows: Rows, places: int) -> list[Part]:
    """At σ² = 1, and in the order of a system: the shared parts first."""
    parts = each(model, parameters, partial(_parts_in_full, rows, places))
    return sorted(parts, key=lambda part: part.covariance is not None)


def _between_copies(part: Part, monitors: Monitors, centred: bool) -> Float[Array, "copies copies"]:
    if part.covariance is None:
        return jnp.ones((1, 1))
    return monitors.centred(part.covariance.among(monitors)) if centred else part.covariance.among(monitors)


def _loadings(parts: Sequence[Part], rows: int) -> Float[Array, "rows #sites states"]:
    each_part = [part.dynamics.loadings for part in parts]
    width = max((loadings.shape[1] for loadings in each_part), default=1)
    columns = [jnp.broadcast_to(loadings, (rows, width, loadings.shape[2])) for loadings in each_part]
    return jnp.concatenate([jnp.zeros((rows, width, 0)), *columns], axis=2)


def as_system(parts: Sequence[Part], monitors: Monitors, centred: bool = False) -> StateSpace:
    """From parts `in_full`, of which the shared ones come first. White ones are the observation noise.

    In a `centred` system, the fields are departures from the monitors' mean.
    """
    sites, rows = len(monitors.present), len(parts[0].dynamics.loadings)
    noise = [part.dynamics.step_cov * _between_copies(part, monitors, centred) for part in parts if part.white]
    parts = [part for part in parts if not part.white]
    # A system needs a state, so noise alone gets one that stays at 0.
    parts = parts or [Part(in_full(Dynamics([1.0], [0.0], [0.0], [0.0]), rows, 1, ""), None)]
    diagonal = all(part.dynamics.transition.ndim == 1 for part in parts)
    means, initial_covs, step_covs, moves = [], [], [], []
    for part in parts:
        dynamics, between = part.dynamics, _between_copies(part, monitors, centred)
        copies, independent = len(between), np.eye(len(between))
        means.append(jnp.repeat(dynamics.initial_mean, copies))
        initial_covs.append(jnp.kron(dynamics.initial_cov, independent if part.independent_start else between))
        step_covs.append(jnp.kron(dynamics.step_cov, between))
        moves.append(
            jnp.repeat(dynamics.transition, copies) if diagonal else jnp.kron(_matrix(dynamics.transition), independent)
        )
    shared = sum(part.covariance is None for part in parts)
    return StateSpace(
        initial_mean=jnp.concatenate(means),
        initial_cov=block_diag(*initial_covs),
        state_cov=block_diag(*step_covs),
        design=BlockDesign(_loadings(parts[:shared], rows), _loadings(parts[shared:], rows)),
        noise_cov=sum(noise, jnp.zeros((sites, sites)))[None],
        decay=jnp.concatenate(moves) if diagonal else None,
        transition=None if diagonal else block_diag(*moves),
    )


def paths(
    dynamics: Dynamics, first: Float[Array, "states copies"], steps: Float[Array, "rows states copies"]
) -> Float[Array, "rows states copies"]:
    """A part's states, forward from those before the first row."""
    transition = dynamics.transition.astype(steps.dtype)

    def advance(states: Array, step: Array) -> tuple[Array, Array]:
        states = step + (transition[:, None] * states if transition.ndim == 1 else transition @ states)
        return states, states

    return lax.scan(advance, first, steps)[1]


def signal(
    loadings: Float[Array, "rows #places states"], states: Float[Array, "rows states #places"]
) -> Float[Array, "rows #places"]:
    """What a part adds to the readings."""
    return jnp.sum(loadings.mT.astype(states.dtype) * states, axis=1)
