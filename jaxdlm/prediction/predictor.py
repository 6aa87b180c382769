"""From a fitted run and a request to predictive draws, in bounded memory."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdlm.errors import InputError
from jaxdlm.inference.lanes import stack
from jaxdlm.models import MODELS, problems
from jaxdlm.models.base import Points, pad_hours
from jaxdlm.models.covariates import covariate_names, covariate_values
from jaxdlm.models.settings import Settings, choose
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.network import Network
from jaxdlm.prediction.covariates import hourly_covariates, require_site_covariates
from jaxdlm.prediction.metrics import METRICS, WHOLE_TOLERANCE, calendar
from jaxdlm.prediction.places import first_at_same_place, monitors_at
from jaxdlm.prediction.sampling import Reduction, Timeline, sample_metric
from jaxdlm.support.limits import MAX_HOURS, require_memory
from jaxdlm.support.precision import float64
from jaxdlm.support.progress import Progress

_BYTES_OF_DRAWS = 500_000_000
_BLOCK_POINTS = 128
_NOWHERE_KM = 1e12


def is_whole(network: Network) -> bool:
    """Whether a new reading would most likely be a whole number. Zeros are whole in any unit, so they have no say."""
    readings = network.values[network.mask & (network.values != 0)]
    return bool(2 * np.count_nonzero(np.abs(readings - np.round(readings)) < WHOLE_TOLERANCE) > len(readings))


def _extended(network: Network, ahead: int) -> Network:
    def extend(values: np.ndarray) -> np.ndarray:
        return np.pad(np.asarray(values, dtype=float), ((0, ahead), (0, 0)), constant_values=np.nan)

    covariates = {name: extend(values) for name, values in network.covariates.items()}
    return replace(network, values=extend(network.values), covariates=covariates)


class Predictor:
    """Draws of one metric at some points.

    Args:
        draws: of the sampled parameters.
        points: with any per-site covariates. None for the monitors.
        ahead: hours to forecast. If any, only the periods that they enter are kept.
        covariates: a table of hourly covariates for the points, and for monitors' hours that lack them.
        new_instruments: take points at a monitor's position for other instruments, not for that monitor.

    Attributes:
        times: the start of each period.
    """

    def __init__(
        self,
        network: Network,
        settings: Settings,
        draws: Mapping[str, Float[np.ndarray, "draws windows"]],
        points: pd.DataFrame | None,
        metric: str,
        ahead: int = 0,
        covariates: Any = None,
        new_instruments: bool = False,
    ) -> None:
        fitted = len(network.values)
        if fitted + ahead > MAX_HOURS:
            raise InputError(f"Forecasting {ahead:,} hours takes the series past the limit of {MAX_HOURS:,} hours.")
        self.points = network.sites if points is None else points
        self.metric = METRICS[choose("metric", metric, METRICS)]
        self._settings, self._names = settings, covariate_names(network)
        self._monitor = np.full(len(self.points), -1) if new_instruments else monitors_at(network.sites, self.points)
        self._slices = problems.window_slices(fitted, settings)
        self._slices[-1] = slice(self._slices[-1].start, fitted + ahead)
        self._network = _extended(network, ahead)
        hours = self._network.times
        periods = self.metric.computable(hours)
        periods = periods[self.metric.spans(hours)[1, periods] > (fitted if ahead else 0)]
        if len(periods) == 0:
            raise InputError(f"{ahead or fitted} hours are too few for the {self.metric.label}.")
        self.times, self._spans = self.metric.starts(hours)[periods], self.metric.spans(hours)[:, periods]
        require_site_covariates(network, self.points[self._monitor < 0])
        needed = slice(self._spans[0].min(), self._spans[1].max())
        self._network, self._hourly = hourly_covariates(
            self._network, self.points.index, self._monitor, covariates, needed
        )

        built = problems.build([self._network.select(hours=window) for window in self._slices], settings)
        length = len(built[0].values)
        rows = np.concatenate([index * length + np.arange(w.stop - w.start) for index, w in enumerate(self._slices)])
        self._timeline = Timeline(built, draws, rows, self._network.values, periods)
        self._reduction = Reduction(settings.transform, metric, calendar(hours, is_whole(network)))

    def uses_gap(self) -> Bool[np.ndarray, "periods sites"]:
        """Whether a period at a monitor draws on any hour without a reading."""
        gaps_before = np.pad(np.cumsum(~self._network.mask, axis=0), ((1, 0), (0, 0)))
        return gaps_before[self._spans[1]] > gaps_before[self._spans[0]]

    @float64
    def _block(self, chosen: Int[np.ndarray, "points"], size: int) -> Points:
        """Spare slots hold points that are far from everything."""
        points, spare = self.points.iloc[chosen], (0, size - len(chosen))
        hours = len(self._network.values) if self._hourly else 1
        hourly = {name: values[:, chosen] for name, values in self._hourly.items()}
        values = covariate_values(
            Network(np.zeros((hours, len(chosen))), self._network.start, points, hourly), self._names
        )
        length = len(self._timeline.problems[0].values)
        by_window = np.stack([pad_hours(values[window], length) if hourly else values for window in self._slices])
        return Points(
            jnp.asarray(
                np.pad(distances_km(self._network.sites, points), ((0, 0), spare), constant_values=_NOWHERE_KM)
            ),
            jnp.asarray(np.pad(distances_km(points, points), spare, constant_values=_NOWHERE_KM) * (1 - np.eye(size))),
            np.pad(by_window, ((0, 0), (0, 0), spare, (0, 0))),
        )

    def batches(
        self, part: slice, samples: int, seed: int, block_size: int = 0, blocks: int = 0
    ) -> Iterator[Float[np.ndarray, "draws periods points"]]:
        """Draws at a run of the points, a few at a time. Those that are not monitors go into this many blocks."""
        indices, monitor = np.arange(len(self.points))[part], self._monitor[part]
        free, at_monitors = indices[monitor < 0], bool((self._monitor >= 0).any())
        same = np.arange(len(free))
        if len(free) and not MODELS[self._settings.model].tells_apart(self._settings):
            same = first_at_same_place(self.points.iloc[free])
        distinct, slot = np.unique(same, return_inverse=True)
        columns = monitor.copy()
        columns[monitor < 0] = at_monitors * len(self._network.sites) + slot
        members = [free[distinct[k * block_size : (k + 1) * block_size]] for k in range(blocks)]
        stacked = stack([self._block(chosen, block_size) for chosen in members]) if members else None
        batches = sample_metric(self._timeline, self._reduction, stacked, at_monitors, samples, seed, int(indices[0]))
        while (batch := float64(next)(batches, None)) is not None:
            yield batch[..., columns]

    def passes(
        self, samples: int, seed: int, joint: bool, progress: Progress
    ) -> Iterator[tuple[slice, Float[np.ndarray, "draws periods points"]]]:
        """All draws, for as many points at a time as fit in a fixed amount of memory, or for all if `joint`.

        Every pass redraws the same states. The array is reused by the next pass.
        """
        total, free, each = len(self.points), int((self._monitor < 0).sum()), 8 * samples * len(self.times)
        size = total if joint else -(-total // -(-total * each // _BYTES_OF_DRAWS))
        blocks = min(free, 1) if joint else -(-min(size, free) // _BLOCK_POINTS)
        block_size = -(-min(size, free) // max(blocks, 1))
        require_memory(
            2 * size * each + 8 * block_size * (12 * block_size + 20 * len(self._network.values)),
            f"Keeping {samples:,} draws of {len(self.times):,} times at {size:,} points",
            "Use fewer points or --samples, a daily --metric, or no --keep-samples.",
        )
        draws, firsts = np.empty((samples, len(self.times), size)), range(0, total, size)
        for number, first in enumerate(firsts):
            part, done = slice(first, min(first + size, total)), 0
            progress("Predicting", number * samples, len(firsts) * samples)
            for batch in self.batches(part, samples, seed, block_size, blocks):
                draws[done : done + len(batch), :, : batch.shape[2]] = batch
                done += len(batch)
                progress("Predicting", number * samples + done, len(firsts) * samples)
            yield part, draws[..., : part.stop - first]

    def passes_over_gaps(
        self, samples: int, seed: int, progress: Progress
    ) -> Iterator[tuple[slice, Float[np.ndarray, "draws periods 1"]]]:
        """Like `passes` when the points are the monitors. Only the gaps vary, so one pass that keeps those will do."""
        gaps = self.uses_gap()
        require_memory(
            16 * samples * (gaps.sum() + len(gaps)), f"Keeping {samples:,} draws of the gaps", "Use fewer --samples."
        )
        kept: list[np.ndarray] = []
        progress("Predicting", 0, samples)
        for batch in self.batches(slice(None), samples, seed):
            kept.append(batch[:, gaps])
            progress("Predicting", sum(map(len, kept)), samples)
        in_gaps, (_, gap_sites) = np.concatenate(kept), np.nonzero(gaps)
        for site in range(gaps.shape[1]):
            draws = np.tile(batch[0, :, site], (samples, 1))
            draws[:, gaps[:, site]] = in_gaps[:, gap_sites == site]
            yield slice(site, site + 1), draws[..., None]
