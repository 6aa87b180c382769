"""Putting sensors on the reference monitors' scale, and setting aside what no neighbour bears out.

On the model's scale a sensor reads shift + gain · (what a reference monitor would), plus its own errors. The shift is
its class's: its own offset is one of those errors, so the model weighs it against the place's lasting effect.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdlm.dlm.daily import hours_of_day, mean_days, row_means
from jaxdlm.models.stationary.estimates import Calibration, StationaryWindow
from jaxdlm.models.stationary.leave_one_out import Covariances, Errors, Values, by_tiles, in_tiles, leave_one_out
from jaxdlm.models.stationary.regression import hourly_effects
from jaxdlm.models.stationary.sensors import noise as sensor_noise
from jaxdlm.network.neighbours import around, nearest_sites
from jaxdlm.network.network import Network
from jaxdlm.support.wording import counted, listed

# A spike is so many times the usual error, and so many times that of the sensor's neighbours.
_SPIKE, _MOST_PASSES = 7.0, 4
# A sensor whose changes have less correlation than this with its neighbours' is not used.
LEAST_CORRELATION = 0.3
_MOST_GAIN = 5.0
# The sampling error of a gain is found from so many stretches of the period.
_STRETCHES = 8


def uncalibrated(network: Network) -> Calibration | None:
    """What a network with sensors starts from."""
    if not network.instrument:
        return None
    return Calibration(np.ones(len(network.sites)), np.zeros(len(network.sites)), sensor_noise.first_guess(network))


def _of(window: StationaryWindow) -> Calibration:
    assert window.estimates.calibration is not None
    return window.estimates.calibration


def unused(window: StationaryWindow) -> Bool[np.ndarray, "sites"]:
    """The sensors that have no reading left."""
    return window.network.is_sensor & ~window.network.mask.any(axis=0)


def present(window: StationaryWindow) -> Bool[np.ndarray, "sites"]:
    """The model is as if the unused sensors were not there, unless that would leave a tile without a contrast."""
    used, members = np.append(~unused(window), False), window.estimates.tiling.tile_sites
    used[members[used[members].sum(axis=1) < 2]] = True
    return used[:-1]


def _without(window: StationaryWindow, cells: Bool[np.ndarray, "rows sites"]) -> StationaryWindow:
    network, preparation = window.network, window.preparation
    return window._replace(
        network=replace(network, values=np.where(cells, np.nan, network.values)),
        preparation=preparation._replace(set_aside=preparation.set_aside | (cells & network.mask)),
    )


def _rescaled(
    window: StationaryWindow, gain: Float[np.ndarray, "sites"], shift: Float[np.ndarray, "sites"]
) -> StationaryWindow:
    """With a further gain and shift taken out."""
    network, before = window.network, _of(window)
    total = before._replace(
        sensor_gain=before.sensor_gain * gain, sensor_shift=before.sensor_shift + before.sensor_gain * shift
    )
    network = replace(network, values=(network.values - shift) / gain)
    return window._replace(network=network).with_estimates(calibration=total)


def _spikes(errors: Errors, nearest: Int[np.ndarray, "sites neighbours"]) -> Bool[np.ndarray, "rows sites"]:
    """A spike spoils its neighbours' errors too, but its own is the greatest. Real smoke makes them all large."""
    sizes = np.abs(errors.standardised)
    if not (sizes > 0).any():
        return np.zeros(sizes.shape, bool)
    nearby = around(sizes.astype(np.float32), nearest)
    usual = np.fmax(np.nanquantile(sizes[sizes > 0], 0.8), nearby.lower_quartile)
    return (sizes > _SPIKE * usual) & ~(sizes < nearby.highest * (1 - 1e-6))


class _FittedLines(NamedTuple):
    """Of each site's changes on those that the others predict for it, with the mean days left out."""

    slope: Float[np.ndarray, "sites"]
    variance: Float[np.ndarray, "sites"]
    correlation: Float[np.ndarray, "sites"]


def _lines(window: StationaryWindow, errors: Errors) -> _FittedLines:
    clock, values = hours_of_day(window.network), np.where(np.isnan(errors.error), np.nan, window.network.values)
    own, predicted = (np.nan_to_num(one - mean_days(one, clock)[clock]) for one in (values, values - errors.error))
    spread = np.sum(predicted**2, axis=0) + 1e-12
    slope = np.sum(own * predicted, axis=0) / spread
    scores = [part.sum(axis=0) for part in np.array_split(predicted * (own - slope * predicted), _STRETCHES)]
    correlation = slope * np.sqrt(spread / (np.sum(own**2, axis=0) + 1e-12))
    return _FittedLines(slope, np.sum(np.square(scores), axis=0) / spread**2 + 1e-6, correlation)


def _with_class_lines(window: StationaryWindow, covariances: Covariances, effects: Values) -> StationaryWindow:
    """Each class gets the line that generalised least squares gives, in each tile, for its contrast with the others.

    The line is taken against the tile's mean, because a sensor's own readings hold its noise.
    """
    network, classes = window.network, sensor_noise.classes_of(window.network)
    numbers, centre = np.unique(classes[classes >= 0]), np.nanmean(network.values)
    marks, centred = classes == numbers[:, None], network.values - centre
    series = [centred - effects, *(mark * part for mark in marks for part in (0 * centred + 1, centred))]
    sums = np.zeros((2 * len(numbers), len(series)))
    for sites, covariance, at_home in in_tiles(covariances, *window.estimates.tiling):
        signal = np.nan_to_num(np.hstack([np.ones((len(centred), 1)), row_means(centred[:, sites])]))
        for column, own in enumerate(series):
            found = leave_one_out(own[:, sites], covariance)
            sums[:, column] += (
                at_home.mean() * (marks[:, sites] @ np.nan_to_num(found.error * found.precision).T @ signal).ravel()
            )
    # The ridge keeps the line of a class that shares no hour and tile with a reference monitor.
    changes = -np.linalg.solve(sums[:, 1:] + np.diag(np.tile([1 / np.nanvar(centred), 1.0], len(numbers))), sums[:, 0])
    gain, shift = np.ones(len(classes)), np.zeros(len(classes))
    for mark, (level, slope) in zip(marks, changes.reshape(-1, 2), strict=True):
        gain[mark] = 1 / np.clip(1 + slope, 1 / _MOST_GAIN, _MOST_GAIN)
        shift[mark] = centre - gain[mark] * (centre + level)
    return _rescaled(window, gain, shift)


def _with_own_gains(window: StationaryWindow, lines: _FittedLines) -> StationaryWindow:
    """Shrunk toward the class's. Places differ in their slopes too, by as much as the reference monitors show."""
    network, held = window.network, np.log(_of(window).sensor_gain)
    classes, known = sensor_noise.classes_of(network), lines.correlation >= LEAST_CORRELATION
    logs, changes = np.log(np.clip(lines.slope, 1 / _MOST_GAIN, _MOST_GAIN)), np.zeros(len(held))
    true = logs[known & ~network.is_sensor]
    variances = lines.variance / np.exp(2 * logs) + (np.sum(np.minimum(true**2, 0.04)) + 0.05**2) / (len(true) + 1)
    for number in np.unique(classes[known & network.is_sensor]):
        members = known & (classes == number)
        whole = (held + logs)[members] - np.mean((held + logs)[members])
        spread = max(np.mean(whole**2) - np.median(variances[members]), 0.02**2)
        changes[members] = whole * spread / (spread + variances[members]) - held[members] + held[members].mean()
    gain = np.exp(changes)
    return _rescaled(
        window, gain, (1 - gain) * np.nan_to_num(mean_days(network.values, np.zeros(len(network.values), int))[0])
    )


def calibrated(window: StationaryWindow, covariances: Covariances) -> StationaryWindow:
    """One step toward the calibration, from the leave-one-out errors under these covariances within the tiles."""
    if window.estimates.calibration is None:
        return window
    sensors, effects, nearest = window.network.is_sensor, hourly_effects(window), nearest_sites(window.network.sites)

    def errors_of(values: Values) -> Errors:
        return by_tiles(values, covariances, *window.estimates.tiling)

    found = errors_of(window.network.values - effects)
    for _ in range(_MOST_PASSES):
        if not (spikes := _spikes(found, nearest) & sensors).any():
            break
        window = _without(window, spikes)
        found = errors_of(window.network.values - effects)
    lines = _lines(window, found)
    window = _without(window, np.broadcast_to(sensors & (lines.correlation < LEAST_CORRELATION), effects.shape))
    window = _with_own_gains(window, lines)
    return _with_class_lines(window, covariances, effects)


def applied(window: StationaryWindow) -> StationaryWindow:
    """From uncalibrated readings, with the window's calibration taken out of them."""
    if (line := window.estimates.calibration) is None:
        return window
    values = (window.network.values - line.sensor_shift) / line.sensor_gain
    return window._replace(network=replace(window.network, values=values))


def with_new_sites(held: Calibration, network: Network) -> Calibration:
    """A sensor after the sites that it knows starts as the usual one of its class."""
    known, classes, fresh = len(held.sensor_gain), sensor_noise.classes_of(network), uncalibrated(network)
    assert fresh is not None
    for extended, values in zip(fresh, held, strict=True):
        extended[:known] = values
        for number in np.intersect1d(classes[:known], classes[known:]):
            extended[known:][classes[known:] == number] = np.median(values[classes[:known] == number], axis=0)
    return fresh


def remarks(windows: Sequence[StationaryWindow]) -> Iterator[str]:
    """What became of the sensors."""
    network, idle = windows[0].network, np.all([unused(window) for window in windows], axis=0)
    if used := int(np.sum(network.is_sensor & ~idle)):
        true = counted(int(np.sum(~network.is_sensor)), "reference monitor")
        yield f"The model calibrated {counted(used, 'sensor')} against {true}, and predicts what those would read."
    if idle.any():
        count, named = counted(int(idle.sum()), "sensor"), listed(network.sites.index[idle], 8)
        yield f"No use was made of {count} that did not follow the others: {named}."
