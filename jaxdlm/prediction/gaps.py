"""Draws at the monitors from their own history, for a run that has learned one. Nothing here is compiled."""

import numpy as np
from jaxtyping import Float, Int

from jaxdlm.dlm.transforms import TRANSFORMS
from jaxdlm.models.model import Window
from jaxdlm.models.stationary.gaps.autoregression import Filler, History, series_of
from jaxdlm.prediction.field import Outputs
from jaxdlm.support.precision import float64


class HistoryDraws:
    """Draws of a metric at some monitors that have a history. The same seed gives the same draws at any of them."""

    def __init__(
        self, window: Window, history: History, monitors: Int[np.ndarray, "points"], series: Outputs, seed: int
    ) -> None:
        known = history.monitor
        values = series_of(window.network)[:, known]
        self._filler, self._gaps = Filler(history, values), np.isnan(values)
        self._cells = np.ix_(series.rows, np.searchsorted(known, monitors))
        self._readings, self._periods, self._informed = series.readings[:, monitors], series.kept, series.informed
        self._reduction, self._power, self._rng = (
            series.reduction,
            window.preparation.power,
            np.random.default_rng(seed),
        )

    @float64
    def draw(self) -> Float[np.ndarray, "periods points"]:
        """The next draw."""
        (transform, metric, calendar), filled = self._reduction, np.zeros(self._gaps.shape)
        drawn = self._filler.mean[self._gaps] + self._filler.errors(1, self._rng)[0]
        filled[self._gaps] = TRANSFORMS[transform].back(drawn, self._power)
        merged = np.where(np.isnan(self._readings), filled[self._cells], self._readings)
        merged[~self._informed] = np.nan
        return np.asarray(metric.compute(merged, calendar))[self._periods]
