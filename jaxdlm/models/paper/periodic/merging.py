"""Merging blocks of hours that share their matrices, for the day-periodic engine.

A block is a quadratic in the state x before it and the change δ over it (see `day_filter`). Merging two integrates out
the state between them, and log₂(blocks) levels of pairwise merges finish the job. Working with the change, not the end
state, avoids cancellation when the walks are slow.

Blocks are joined from the end backwards into a tail, which is a quadratic in x alone. Each level gives the tail its odd
block out. The matrices go first, and leave operators that do the same to any scores.

Every merge is one Gaussian integral. If a variable u has the precision LL′ and the score ηᵤ, and the precision between
it and the rest is Λᵤ, then with H = L⁻¹Λᵤ and the whitened score w = L⁻¹ηᵤ the rest is left with

    Λ − H′H,      η − H′w,      q − w′w,      logdet + log|LL′|.

Doing so for every second state at each level is block cyclic reduction: see Heller (1976), Some aspects of the cyclic
reduction algorithm for block tridiagonal linear systems, SIAM Journal on Numerical Analysis 13.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdlm.models.paper.periodic.day_filter import Form
from jaxdlm.statespace.linalg import cholesky, logdet_of, whiten
from jaxdlm.statespace.system import in_blocks

# After this many levels few blocks are left, and the others run on narrower arrays.
_WIDE_LEVELS = 2

Tail = Float[Array, "1 states"]


class Tree(NamedTuple):
    """How many blocks there are, and each level's operators."""

    blocks: Int[Array, ""]
    pairs: Float[Array, "levels states 3*states"]
    odd_ones: Float[Array, "levels states 2*states"]


def _eliminate(own: Array, coupling: Array, rest: Array, logdet: Array) -> tuple[Form, Array]:
    """Integrate out a variable with precision LL′. Also gives the operator [L′⁻¹, L⁻¹ coupling], for `_absorb`."""
    factor = cholesky(own)
    inverse = whiten(factor, jnp.eye(len(own)))
    white = inverse @ coupling
    return Form(rest - white.T @ white, logdet + logdet_of(factor)), jnp.hstack([inverse.T, white])


def _quarters(block: Form) -> tuple[Array, Array, Array]:
    """The parts of Λ among x, between x and δ, and among δ."""
    states = len(block.precision) // 2
    return block.precision[:states, :states], block.precision[:states, states:], block.precision[states:, states:]


def _double(block: Form) -> tuple[Form, Array]:
    """Merge a block with its like. With e the first's change, the second starts at x + e and changes by δ − e."""
    start, mixed, change = _quarters(block)
    own = start - mixed - mixed.T + 2 * change
    rest = jnp.block([[2 * start, mixed], [mixed.T, change]])
    return _eliminate(own, jnp.hstack([start, mixed - change]), rest, 2 * block.logdet)


def prepend_form(block: Form, tail: Form, used: Bool[Array, ""]) -> tuple[Form, Float[Array, "states 2*states"]]:
    """The tail starts at x + δ. If the block is not `used`, the operator is zero."""

    def prepend() -> tuple[Form, Array]:
        (start, mixed, change), later = _quarters(block), tail.precision
        return _eliminate(change + later, mixed.T + later, start + later, block.logdet + tail.logdet)

    return lax.cond(used, prepend, lambda: (tail, jnp.zeros_like(block.precision[: len(tail.precision)])))


def merge_forms(block: Form, tail: Form, count: Int[Array, ""], most: int) -> tuple[Form, Tree]:
    """Put `count` like blocks, which are at `most` so many, before the tail."""
    levels, states = max(most, 1).bit_length(), len(tail.precision)

    def level(carry: tuple[Form, Form], depth: Array) -> tuple[tuple[Form, Form], Any]:
        tail, odd_one = prepend_form(*carry, (count >> depth) % 2 == 1)
        block, pair = lax.cond(
            depth < levels - 1, _double, lambda top: (top, jnp.zeros((states, 3 * states))), carry[0]
        )
        return (block, tail), (pair, odd_one)

    (_, tail), operators = lax.scan(level, (block, tail), jnp.arange(levels))
    return tail, Tree(count, *operators)


def _absorb(operator: Array, own: Float[Array, "blocks states"], rest: Array, used: Array) -> tuple[Array, Array]:
    """What `_eliminate` does to η, and the whitened scores of the variables that it removes from `used` blocks."""
    white = own @ operator[:, : len(operator)] * used[:, None]
    return rest - white @ operator[:, len(operator) :], white


def prepend_score(
    operator: Float[Array, "states 2*states"], score: Float[Array, "1 2*states"], tail: Tail, used: Bool[Array, ""]
) -> tuple[Tail, Float[Array, "1 states"]]:
    """`prepend_form` for scores. Also gives the whitened score of δ."""
    start, change = jnp.split(score * used, 2, axis=1)
    return _absorb(operator, change + tail, start + tail, used[None])


def merge_scores(tree: Tree, scores: Float[Array, "blocks 2*states"], tail: Tail) -> tuple[Tail, list[Array]]:
    """`merge_forms` for scores. Also gives the whitened scores of all that is integrated out, with spare zeros."""
    (most, width), whites = scores.shape, []

    def level(carry: tuple[Array, Tail], now: tuple[Array, ...]) -> tuple[tuple[Array, Tail], Array]:
        (blocks, tail), (count, pair, odd_one) = carry, now
        tail, odd_white = prepend_score(odd_one, lax.dynamic_index_in_dim(blocks, count - 1), tail, count % 2 == 1)
        start, change, next_start, next_change = jnp.split(blocks.reshape(-1, 2 * width), 4, axis=1)
        rest, used = jnp.hstack([start + next_start, next_change]), jnp.arange(len(start)) < count // 2
        merged, white = _absorb(pair, change + next_start - next_change, rest, used)
        # Spare rows keep the shape fixed, which lets one compiled step serve several levels.
        return (jnp.pad(merged, ((0, len(merged)), (0, 0))), tail), jnp.vstack([white, odd_white])

    levels = (tree.blocks >> jnp.arange(len(tree.pairs)), tree.pairs, tree.odd_ones)
    for first, last in pairwise([0, *[_WIDE_LEVELS] * (most > 32), len(tree.pairs)]):
        scores = in_blocks(scores[: max(most >> first, 1)], 2).reshape(-1, width)
        (scores, tail), white = lax.scan(level, (scores, tail), tuple(part[first:last] for part in levels))
        whites.append(white)
    return tail, whites
