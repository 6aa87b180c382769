"""The sensors' own errors, which take the place of their nuggets.

A sensor's error is a sum of processes that last from one row to the whole period. Its class has a variance for each,
and the sensor has a weight that multiplies them. All are estimated by Fisher scoring, from each band's leave-one-out
errors.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import optimize

from jaxdlm.dlm.covariance import SensorErrors
from jaxdlm.dlm.problem import Parameters
from jaxdlm.dlm.processes import WHITE_NOISE, Process, autoregression, lasting
from jaxdlm.dlm.terms import Spatial
from jaxdlm.models.stationary.estimates import Calibration, StationaryWindow, Weights
from jaxdlm.network.network import Network
from jaxdlm.statespace import spectral

_CHANGING = (WHITE_NOISE, *(Process(float(np.exp(-1 / rows))) for rows in (3, 24, 300)))
# In units of σ²: where the estimates start, and what keeps two sensors at one position apart.
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.1, 1e-4
# A sensor's weights have as much prior information as this many readings, and this many lines of its mean day.
_PRIOR_READINGS, _PRIOR_LINES = 12.0, 3.0
_QUIETEST, _NOISIEST = 0.3, 1000.0
# A sensor stands at a real place, so it takes more than about so many to show that they have less than its nugget.
_PRIOR_SENSORS = 50


def processes(step_hours: int) -> tuple[Process, ...]:
    """Those that change, then an offset, and for hourly readings the first cycles of a mean day."""
    return *_CHANGING, *(lasting(order * np.pi / 12) for order in spectral.LINES[: None if step_hours == 1 else 1])


def terms(p: Parameters, step_hours: int, columns: int) -> tuple[Spatial, ...]:
    """The field that sensors share, and then each process of their own errors. Their offsets are shared in part too."""
    own = processes(step_hours)
    sizes = [p["sensor_sd"], *(p["sensor_site_sd"] * (number == len(_CHANGING)) for number in range(len(own)))]
    in_time, marks = (autoregression(p["sensor_hours"] / step_hours), *own), np.eye(len(own) + 1, len(own), -1)
    return tuple(
        Spatial(process, SensorErrors(sd**2, p["sensor_range_km"], 0.0, np.zeros(columns), process=mark))
        for process, sd, mark in zip(in_time, sizes, marks, strict=True)
    )


def classes_of(network: Network) -> Int[np.ndarray, "sites"]:
    """The number of each sensor's class, and −1 for a reference monitor."""
    return np.where(network.is_sensor, network.sites[network.instrument].cat.codes, -1)


def first_guess(network: Network) -> Float[np.ndarray, "sites processes"]:
    """Of each site's `class_noise`."""
    return network.is_sensor[:, None] * np.full(len(processes(network.step_hours)), _FIRST_VARIANCE)


def variances(calibration: Calibration, weights: Weights) -> Float[np.ndarray, "sites processes"]:
    """Of each process at each site, in units of σ²."""
    changing = np.arange(calibration.class_noise.shape[1]) < len(_CHANGING)
    return calibration.class_noise * np.where(changing, weights.noise_weight[:, None], weights.site_weight[:, None])


def reweighed(
    window: StationaryWindow,
    counts: Float[np.ndarray, "bands"],
    spectra: Float[np.ndarray, "bands components"],
    nuggets: Float[np.ndarray, "bands"],
    misfit: Float[np.ndarray, "bands sites"],
    precisions: Float[np.ndarray, "bands sites"],
) -> StationaryWindow:
    """With new variances for the classes, and new weights for the sensors.

    In a band, a sensor's squared error less the others' share estimates its own variance. `counts` weigh the bands.
    """
    network, calibration, weights = window.network, window.estimates.calibration, window.estimates.weights
    if calibration is None:
        return window
    noise, lasts, shared = weights.noise_weight.copy(), weights.site_weight.copy(), calibration.class_noise.copy()
    spectra = spectra[:, -shared.shape[1] :]
    classes, readings, split = classes_of(network), network.mask.sum(axis=0), len(_CHANGING)
    lines = spectra[:, split:].sum(axis=1) > 1
    own = spectra @ variances(calibration, weights).T
    estimates, information = own + (misfit - 1) / np.maximum(precisions, 1e-12), counts[:, None] * precisions**2
    for number in np.unique(classes[classes >= 0]):
        if not len(members := np.flatnonzero((classes == number) & (readings > 0))):
            continue
        seen, trust, usual = estimates[:, members], information[:, members], shared[members[0]]
        changing = spectra[~lines, :split] @ usual[:split]
        ratios = changing @ (trust * seen)[~lines] / (changing**2 @ trust[~lines])
        # Neighbours share their errors, so a full step would overshoot.
        ratios = np.sqrt(np.maximum(ratios, noise[members] / 10) * np.maximum(ratios, noise[members]))
        logs = np.log(ratios) - np.median(np.log(ratios))
        noise[members] = np.clip(
            np.exp(logs * readings[members] / (readings[members] + _PRIOR_READINGS)), _QUIETEST, _NOISIEST
        )
        squares = counts[lines] @ misfit[np.ix_(lines, members)] * lasts[members]
        sizes = np.where(lines[:, None], lasts[members], np.maximum(noise[members], ratios / np.median(ratios)))
        lasts[members] = np.minimum((_PRIOR_LINES + squares) / (_PRIOR_LINES + counts[lines].sum()), _NOISIEST)
        totals = np.sqrt(np.sum(trust * sizes**2, axis=1)) + 1e-12
        least = nuggets * _PRIOR_SENSORS / (_PRIOR_SENSORS + len(members))
        by_band = np.maximum(np.sum(trust * sizes * seen, axis=1) / totals**2, least)
        fitted = optimize.nnls(totals[:, None] * spectra, totals * by_band)[0]
        shared[classes == number] = np.maximum(fitted, np.maximum(usual / 10, _LEAST_VARIANCE))
    return window.with_estimates(weights=Weights(noise, lasts), calibration=calibration._replace(class_noise=shared))
