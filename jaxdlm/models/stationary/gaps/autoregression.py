"""How the monitors move together, as learned from their own history. It fills their gaps better than distance can.

A monitor's transformed reading is its mean day, plus an offset that drifts over weeks, plus an anomaly. The anomalies
follow a vector autoregression whose coefficients change somewhat with the time of day, and with whether the whole
network is rising or falling. Each hour has a scale. Other pollutants' series at the same sites are further
columns. `estimation` estimates all of this.

Three lags say little about changes over days and more, so in a gap those come from a draw of the main model.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft, linalg

from jaxdlm.models.stationary.leave_one_out import Values
from jaxdlm.network.network import Network
from jaxdlm.statespace.autoregression import Gaps, VectorAutoregression

LAGS = 3
# The width of the Gaussian window that separates a gap's slow changes from its fast ones.
_SLOW_HOURS = 48
# The standard deviation and the hourly persistence of the log of the error in an hour's scale.
_SCALE_ERROR, _SCALE_ERROR_PERSISTENCE = 0.3, 0.9


class History(NamedTuple):
    """The estimated autoregression.

    Attributes:
        expected: each monitor's mean day plus its offset.
        widening: what multiplies the errors of draws.
        monitor: which columns of `series_of` it describes.
    """

    expected: Float[np.ndarray, "reading_hour series"]
    model: VectorAutoregression
    widening: float = 1.0
    monitor: Int[np.ndarray, "series"] = np.zeros(0, int)


class Filler:
    """The autoregression's draws of the gaps in some readings.

    Attributes:
        mean: the readings, with the mean in each gap.
    """

    def __init__(self, history: History, values: Values) -> None:
        self._history, self.gaps = history, Gaps(history.model, from_rest(values - history.expected))
        self.mean = history.expected + self.gaps.completed[LAGS:]
        self._hour = np.nonzero(np.isnan(values))[0]

    def errors(self, count: int, rng: np.random.Generator) -> Float[np.ndarray, "draws gaps"]:
        """Draws less the mean, in the order of time and then of site."""
        scale = np.exp(_SCALE_ERROR * wandering(rng, (count, len(self.mean)), _SCALE_ERROR_PERSISTENCE))
        errors = self.gaps.errors(rng.standard_normal((count, len(self._hour))))
        return self._history.widening * scale[:, self._hour] * errors


def slow_part(values: Values) -> Values:
    """The running mean, and the running daily cycle's first three harmonics, whose window is twice as wide."""
    length = fft.next_fast_len(len(values) + 8 * _SLOW_HOURS, real=True)
    away = fft.rfftfreq(length)[:, None] - np.arange(4) / 24
    gain = np.exp(-2 * (np.pi * away * _SLOW_HOURS * np.array([1, 2, 2, 2])) ** 2).sum(axis=1, keepdims=True)
    return fft.irfft(gain * fft.rfft(values, length, axis=0), length, axis=0)[: len(values)]


def wandering(
    rng: np.random.Generator, shape: tuple[int, ...], persistence: float
) -> Float[np.ndarray, "*series steps"]:
    """Autoregressions of order one with the variance 1."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - persistence**2)
    band = np.tile([[1.0], [-persistence]], shape[-1])
    return linalg.lapack.dtbtrs(band, shocks.reshape(-1, shape[-1]).T, uplo="L")[0].T.reshape(shape)


def series_of(network: Network) -> Values:
    """A window's readings, and beside them the square roots of each companion's, scaled to the same spread."""
    roots = (np.sqrt(np.maximum(own, 0)) for own in network.companions.values())
    size = np.std(network.values[network.mask])
    scaled = (own * size / (np.std(np.append(own[np.isfinite(own)], 0)) + 1e-12) for own in roots)
    return np.hstack([network.values, *scaled])


def from_rest(anomalies: Values) -> Values:
    """With the rows of zeros from which the autoregression starts."""
    return np.pad(anomalies, ((LAGS, 0), (0, 0)))
