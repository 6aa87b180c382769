"""Where the gaps are, arranged ahead of time so that the banded engine works at fixed shapes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import jax
import numpy as np
from jaxtyping import Array, Bool, Int

CHUNK_HOURS = 12
_MOST_WIDTHS = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GapLayout:
    """The hours that have any reading, in order, padded to whole chunks and one hour more.

    Each chunk gets one of a few widths, its number of slots for missing values, so that an hour when nearly every
    site is missing slows its own chunk and no other.

    Attributes:
        hour: position in the series of each kept hour.
        real: False for padding.
        observed: the mask at the kept hours.
        missing: the sites missing at each kept hour, then -1.
        widths: the widths in use.
        chunk_width: for each chunk, its index into `widths`.
    """

    hour: Int[Array | np.ndarray, "kept"]
    real: Bool[Array | np.ndarray, "kept"]
    observed: Bool[Array | np.ndarray, "kept sites"]
    missing: Int[Array | np.ndarray, "kept width"]
    widths: tuple[int, ...] = field(metadata={"static": True})
    chunk_width: tuple[int, ...] = field(metadata={"static": True})


def missing_sites(gaps: Bool[np.ndarray, "hours sites"], width: int) -> Int[np.ndarray, "hours width"]:
    """The sites that are missing at each hour, then -1."""
    first = np.argsort(~gaps, axis=1, kind="stable")[:, :width]
    return np.where(np.take_along_axis(gaps, first, axis=1), first, -1)


def _choose_widths(needed: Int[np.ndarray, "chunks"], states: int) -> tuple[int, ...]:
    """The few widths that make the factorisation cheapest. Each costs compilation, so it must save a tenth."""
    widest = int(needed.max())
    candidates = sorted({int(width) for width in np.quantile(needed, np.linspace(0, 1, 41), method="lower")} - {widest})

    def cost(widths: tuple[int, ...]) -> float:
        size = states + np.array(widths)[np.searchsorted(widths, needed)]
        return float(np.sum(500 + size**2.0 + size**3.0 / 50)) * 1.1 ** len(widths)

    return min(((*some, widest) for k in range(_MOST_WIDTHS) for some in combinations(candidates, k)), key=cost)


def gap_layouts(masks: Sequence[Bool[np.ndarray, "hours sites"]], states: int) -> list[GapLayout]:
    """One layout a mask, all with the same shapes so that they can be stacked."""
    kept = [np.flatnonzero(mask.any(axis=1)) for mask in masks]
    chunks = max(1, -(-max(map(len, kept)) // CHUNK_HOURS))
    length = chunks * CHUNK_HOURS + 1
    hours = [np.pad(hour, (0, length - len(hour))) for hour in kept]
    reals = [np.arange(length) < len(hour) for hour in kept]
    absent = [~mask[hour] & real[:, None] for mask, hour, real in zip(masks, hours, reals, strict=True)]

    # A chunk is coupled to the first hour of the next, so that hour must fit in it too.
    counts = np.max([gaps.sum(axis=1) for gaps in absent], axis=0)
    needed = np.maximum(counts[:-1].reshape(chunks, -1).max(axis=1), counts[CHUNK_HOURS::CHUNK_HOURS])
    widths = _choose_widths(needed, states)
    chunk_width = tuple(np.searchsorted(widths, needed).tolist())

    return [
        GapLayout(hour, real, ~gaps & real[:, None], missing_sites(gaps, widths[-1]), widths, chunk_width)
        for hour, real, gaps in zip(hours, reals, absent, strict=True)
    ]
