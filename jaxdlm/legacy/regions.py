"""Means over regions from a run of format 1 or 2, which leave the nugget out.

All of a region's points are in one block, so its draws are joint, and small regions share blocks.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.geo.covariates import RasterCovariate
from jaxdlm.legacy.field import LegacyField
from jaxdlm.legacy.kriging import Points
from jaxdlm.network.network import Network
from jaxdlm.prediction.predictor import Predictor
from jaxdlm.prediction.quadrature import MOST_POINTS, USUAL_MOST_POINTS, point_counts
from jaxdlm.prediction.regions import RegionPredictor

_BLOCK_POINTS = (32, USUAL_MOST_POINTS, 256, MOST_POINTS)
# Each point is lifted this far into a dimension of its own, so that none coincides with another or with a monitor.
_APART_KM = 1e-3
# Joint draws take time in proportion to the square of the number of points.
_FEWEST_POINTS, _JOINT_POINTS, _MOST_JOINT_REGIONS = 4, 1024, 4096


def _packed(counts: Int[np.ndarray, "regions"], room: int) -> list[list[int]]:
    """Regions in blocks of so many points, by first fit in order of size. A larger region has a block to itself."""
    blocks: list[list[int]] = []
    spare = np.full(len(counts), room)
    for region in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        block = int(np.argmax(spare >= min(counts[region], room)))
        blocks += [[]] * (block == len(blocks))
        blocks[block].append(region)
        spare[block] -= counts[region]
    return blocks


def _lifted(block: Points) -> Points:
    among = np.hypot(np.asarray(block.among), _APART_KM * 2**0.5) * (1 - np.eye(block.to_monitors.shape[1]))
    return Points(np.hypot(block.to_monitors, _APART_KM), among, block.covariates, own_noise=0.0)


class LegacyRegionPredictor(RegionPredictor):
    """If draws are to be `joint` across regions, each may get fewer points."""

    def __init__(
        self,
        network: Network,
        regions: pd.Series,
        weights: Any,
        rasters: Mapping[str, RasterCovariate],
        at_points: Callable[[pd.DataFrame], Predictor],
        joint: bool,
        has_nugget: bool,
    ) -> None:
        if joint and len(regions) > _MOST_JOINT_REGIONS:
            raise InputError(
                f"A run from jaxdlm 0.1 can draw at most {_MOST_JOINT_REGIONS:,} regions jointly, not "
                f"{len(regions):,}. Fit it again, or use fewer regions or no --keep-samples."
            )
        counts = point_counts(regions, network.sites, _FEWEST_POINTS)
        if joint and counts.sum() > _JOINT_POINTS:
            counts = 1 + np.floor((counts - 1) * max(_JOINT_POINTS - len(counts), 0) / (counts - 1).sum())
        super().__init__(network, regions, weights, rasters, at_points, counts)
        self._joint = joint
        if has_nugget:
            warnings.warn(
                "This run is from jaxdlm 0.1, whose regional means leave out the variation over short "
                "distances. They are too low, most of all for daily maxima, counts of days and skewed pollutants. "
                "Fit it again to have them right.",
                JaxdlmWarning,
                stacklevel=2,
            )

    def _edges(self, bytes_each: float) -> list[int]:
        return [0, len(self.points)] if self._joint else super()._edges(bytes_each)

    def _size(self, points: int) -> int:
        least = min(len(self._rule.points), USUAL_MOST_POINTS)
        return next((size for size in _BLOCK_POINTS if size >= max(points, least)), 256 * math.ceil(points / 256))

    def _draw(
        self, part: slice, draws: np.ndarray, seed: int, threshold: float | None, advance: Callable[[float], None]
    ) -> None:
        predictor, field, blocks = self._predictor, self._predictor.field, []
        assert isinstance(field, LegacyField)
        counts, firsts = self._counts[part], np.searchsorted(self._rule.region, np.arange(part.start, part.stop))
        for pack in _packed(counts, counts.sum() if self._joint else USUAL_MOST_POINTS):
            group = np.concatenate([firsts[own] + np.arange(counts[own]) for own in pack])
            places, gaps = predictor.places(group, predictor.timeline)
            weights = self._rule.weights[group] * (1.0 if gaps is None else ~gaps)
            starts = np.flatnonzero(np.diff(self._rule.region[group], prepend=-1))
            blocks.append((pack, _lifted(field.block(places, self._size(len(group)), joint=True)), weights, starts))
        draws[..., counts == 0], done = np.nan, 0
        for draws_at in field.rounds(predictor.outputs(predictor.timeline), draws.shape[1], seed) if blocks else ():
            for pack, block, weights, starts in blocks:
                values, total = draws_at(block)[..., : weights.shape[-1]], np.add.reduceat(weights, starts, axis=-1)
                for means, own in zip(draws, (values, values > (threshold or 0)), strict=False):
                    sums = np.add.reduceat(own * weights, starts, axis=-1)
                    means[done : done + len(values)][..., pack] = sums / np.where(total > 0, total, np.nan)
            done += len(values)
            advance(done)
