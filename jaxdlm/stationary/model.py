"""From windows of readings to the stationary model's problems."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float, Int, PRNGKeyArray

from jaxdlm.dlm.component import Sum
from jaxdlm.dlm.covariance import Monitors
from jaxdlm.dlm.daily import hours_of_day, network_day
from jaxdlm.dlm.design import Columns
from jaxdlm.dlm.geometry import positions_of
from jaxdlm.dlm.kernels import KERNELS
from jaxdlm.dlm.model import Model, ModelSettings, Parameter, Plan, Window
from jaxdlm.dlm.priors import Prior
from jaxdlm.dlm.problem import Problem, Target, padded
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.instruments import references
from jaxdlm.network.network import Network
from jaxdlm.statespace.spectral import padded_rows
from jaxdlm.stationary import history_fit, learning, parameters, regression, sensors, tiles, volatility
from jaxdlm.stationary.components import Structure, default_sum
from jaxdlm.stationary.history import series_of, wandering
from jaxdlm.stationary.leave_one_out import generic_by_tiles
from jaxdlm.stationary.problem import StationaryProblem, weights_of
from jaxdlm.stationary.volatility import Volatility
from jaxdlm.stationary.whittle import GROUP_SITES
from jaxdlm.support.progress import Progress
from jaxdlm.support.wording import counted, listed, quoted

# The fewest missing rows that follow the readings, and that follow a forecast, which must not feel the first readings.
_PADDING, _PADDING_AHEAD = 48, 240
# A forecast is made from the latest rows alone if every monitor has so many readings in them.
RECENT_ROWS, _RECENT_READINGS = 480, 48
# Between monitors nearly all of the uncertainty is the place's own, so a few draws of the parameters and gaps serve.
_PARAMETER_DRAWS, _PARAMETER_DRAWS_IN_TILES = 25, 10
# A handful of sites would take several times as long if they were padded to a whole group.
_FEWEST_COLUMNS = 8
# A monitor whose nugget is this many times the usual is named.
_NOISY_WEIGHT = 6.0
NOISY = "Less weight went to monitors with far more noise of their own than is usual"
# In simulated networks: the standard deviations of the log of an hour's scale and of a monitor's weights.
_SIMULATED_SCALE, _SIMULATED_WEIGHT = 0.25, 0.4


def _with_history(window: Window) -> Window:
    network = window.network
    series, count = series_of(network), len(network.sites)
    if len(known := history_fit.well_known(series, count)) == 0:
        return window
    effects = padded(regression.hourly_effects(window), None, series.shape[1])[:, known]
    sites = network.sites.iloc[known % count]
    columns = history_fit.Series(distances_km(sites, sites), known // count)
    found = history_fit.learn(series[:, known] - effects, hours_of_day(network), columns)
    arrays = found._replace(expected=found.expected + effects).arrays()
    return window._replace(derived=window.derived.merge(arrays).assign(history_monitor=("history_site", known)))


def _on_history(windows: Sequence[Window]) -> Iterator[str]:
    network, known = windows[0].network, windows[0].derived.get("history_monitor") if len(windows) == 1 else None
    kinds = np.zeros(0, int) if known is None else known.values // len(network.sites)
    own, *others = np.bincount(kinds, minlength=1 + len(network.companions)).tolist()
    helping = {
        name: f"{name} at {counted(count, 'site')}"
        for name, count in zip(network.companions, others, strict=True)
        if count
    }
    if own:
        also = f", and with {listed(helping.values(), 8)}" * bool(helping)
        yield f"Gaps at {counted(own, 'monitor')} are filled from how they have moved together{also}."
    if idle := [name for name in network.companions if name not in helping]:
        yield (
            f"No use could be made of {listed(idle, 8)}. Other pollutants help through the monitors' history, which "
            "needs hourly readings, no --window, 28 days, and 50 hours for each series. Fit more days or fewer sites."
        )


def _with_first_scales(window: Window) -> Window:
    """Under a generic covariance. The size of the regional swings, over σ, sets the prior of the broad field."""
    columns, members = regression.at_monitors(window).columns, window.derived["tile_sites"].values
    covariances = generic_by_tiles(window.network.sites, columns, members)
    if window.network.instrument:
        window = sensors.calibrated(sensors.calibrated(window, covariances), covariances)
    window = volatility.estimated(window, covariances)
    swings, cycle = volatility.regional_swings(window)
    ratio = np.clip(swings / volatility.local_variance(window.derived) ** 0.5, 0.5, 10)
    return window._replace(
        derived=window.derived.assign(regional_ratio=ratio, log_regional_spread=("hour_of_day", cycle))
    )


class Stationary(Model):
    """The default model."""

    samplers = ("marginal",)
    kernels = tuple(KERNELS)
    transform = "power"
    example = parameters.EXAMPLE
    stationary = general = True

    def sum_of(self, network: Network, settings: ModelSettings) -> Sum:
        """Its components."""
        return default_sum(network.step, settings.kernel)

    def parameters(self, network: Network) -> dict[str, Parameter]:
        return parameters.parameters(network)

    def priors(self, network: Network, derived: xr.Dataset) -> dict[str, Prior]:
        return parameters.priors(network, derived)

    def columns(self, sites: int) -> int:
        return _FEWEST_COLUMNS if sites <= _FEWEST_COLUMNS else GROUP_SITES * math.ceil(sites / GROUP_SITES)

    def begin(self, window: Window) -> Window:
        network = window.network
        rows, sites = len(network.values) + volatility.FADING_ROWS, len(network.sites)
        neutral = {
            "baseline": ("hour_of_day", network_day(references(network).values, hours_of_day(network))),
            **regression.standardising(window),
            "hourly_slope": ("hourly_column", np.zeros(len(network.covariates))),
            "log_scale": ("hour", np.zeros(rows)),
            "log_scale_sd": ("hour", np.zeros(rows)),
            "log_regional_spread": ("hour_of_day", np.zeros(24)),
            "squared_errors": (("hour", "site"), np.full((rows, sites), np.nan, np.float32)),
            "noise_weight": ("site", np.ones(sites)),
            "site_weight": ("site", np.ones(sites)),
            "place_spread": ("part", np.zeros(2)),
        }
        layout = tiles.laid_out(positions_of(network.sites), self.columns(sites))
        layout = layout.merge(sensors.uncalibrated(window)) if network.instrument else layout
        return window._replace(derived=window.derived.assign(neutral).merge(layout))

    def learn(
        self, windows: Sequence[Window], settings: ModelSettings, progress: Progress
    ) -> tuple[Sequence[Window], Sequence[Target]]:
        fixed, network = settings.fixed, windows[0].network
        targets: Sequence[Target] = []
        if (
            network.instrument
            or fixed["hourly_scale"]
            or fixed["site_weights"]
            or self.parameters(network).keys() - fixed.keys()
        ):
            scaled = list(map(_with_first_scales, windows))
            windows, targets = learning.learn(scaled, partial(self.build, settings=settings), progress)
        else:
            windows = [learning.with_slopes(window, fixed) for window in windows]
        if fixed["monitor_history"] and network.step == "hour":
            windows = list(map(_with_history, windows))
        return windows, targets or self.build(windows, settings)

    def rederived(self, window: Window, sites: Int[np.ndarray, "kept"]) -> Window:
        derived = tiles.with_only(window.derived, sites)
        if "tile_covariance" in derived:
            return volatility.with_scales(window._replace(derived=derived))
        return window._replace(derived=derived)

    def continued(
        self, window: Window, held: xr.Dataset, settings: ModelSettings, sampled: Mapping[str, float]
    ) -> Window:
        network, fresh = self.begin(window)
        known, learned = held.sizes["site"], "tile_covariance" in held
        held = held.drop_vars([name for name in held if str(name).startswith("history_")]).drop_dims("hour")
        if known < len(network.sites):
            by_site = [name for name, own in held.items() if own.dims[:1] == ("site",) and name != "home_tile"]
            joined = xr.concat([held[by_site], fresh[by_site].isel(site=slice(known, None))], "site")
            held = held.drop_dims(["site", "tile"]).merge(joined)
        window = Window(network, held.merge(fresh.drop_vars(list(held), errors="ignore")))
        window = sensors.as_held(window, known) if network.instrument else window
        if learned and known < len(network.sites):
            window = learning.admitted(window, known, partial(self.build, settings=settings), sampled)
        if learned:
            covariances = window.derived["tile_covariance"].values
            window = volatility.with_scales(sensors.calibrated(window, covariances) if network.instrument else window)
        return _with_history(window) if settings.fixed["monitor_history"] and network.step == "hour" else window

    def _problem(self, window: Window, settings: ModelSettings, rows: int, sites: int) -> StationaryProblem:
        network, derived, fields = window.network, window.derived, self.common_fields(window, settings, rows, sites)
        covariates, clock = regression.at_monitors(window), hours_of_day(network, rows)
        weights = weights_of(window, sites) | {"present": padded(sensors.present(window), sites)}
        return StationaryProblem(
            **fields,
            clock=clock,
            baseline=derived["baseline"].values[clock],
            volatility=Volatility.of(window, rows, sites),
            monitors=Monitors(fields["distances"], padded(covariates.columns, sites), **weights),
            hourly=padded(covariates.hourly, rows, sites),
            standards=regression.Standards.of(window, rows),
            tiles=tiles.Tiles.of(derived, sites),
            outside=None,
            rounded=None,
            structure=Structure(
                self.sum_of(network, settings), network.step_hours, Columns.of(network), bool(network.instrument)
            ),
        )

    def build(
        self, windows: Sequence[Window], settings: ModelSettings, rounded: bool = True, padding: int = _PADDING
    ) -> list[StationaryProblem]:
        rows, sites = np.max([window.network.values.shape for window in windows], axis=0).tolist()
        found = [self._problem(one, settings, padded_rows(rows + padding), self.columns(sites)) for one in windows]
        if rounded:
            return found
        return [
            replace(self._problem(one, settings, rows, sites), rounded=own)
            for one, own in zip(windows, found, strict=True)
        ]

    def build_ahead(
        self, windows: Sequence[Window], settings: ModelSettings, first_needed: int
    ) -> tuple[int, Sequence[Problem]]:
        """The fields forget within weeks. An hourly covariate needs all the rows, over which it has its usual value."""
        (network, derived), first = windows[0], max(first_needed - RECENT_ROWS, 0)
        known = network.mask[first:].sum(axis=0) >= np.minimum(_RECENT_READINGS, network.mask.sum(axis=0))
        if len(windows) > 1 or network.covariates or not known.all():
            return 0, self.build(windows, settings, padding=_PADDING_AHEAD)
        rows = np.minimum(np.arange(first, len(network.values)), derived.sizes["hour"] - 1)
        recent = Window(network.select(hours=slice(first, None)), derived.isel(hour=rows))
        return first, self.build([recent], settings, padding=_PADDING_AHEAD)

    def plan(self, problems: Sequence[Any], reusable: bool) -> Plan:
        count = _PARAMETER_DRAWS if len(problems[0].tiles.members) == 1 else _PARAMETER_DRAWS_IN_TILES
        return super().plan(problems, reusable)._replace(parameter_draws=count, shared=reusable)

    def generate(self, key: PRNGKeyArray, problem: StationaryProblem) -> Float[np.ndarray, "rows sites"]:
        """The hours' scales and the monitors' weights are drawn too, around 1. Switches say how far they apply."""
        rng, (rows, sites) = np.random.default_rng(np.asarray(jax.random.key_data(key))), problem.values.shape
        log_scale = _SIMULATED_SCALE * wandering(rng, (rows,), float(problem.volatility.persistence))
        logs = _SIMULATED_WEIGHT * rng.standard_normal((2, sites))
        noise, lasting = np.exp(logs - logs.mean(axis=1, keepdims=True))
        problem = replace(
            problem,
            volatility=problem.volatility._replace(log_scale=log_scale - log_scale.mean()),
            monitors=problem.monitors._replace(noise_weight=noise, site_weight=lasting),
        )
        return np.asarray(jax.jit(StationaryProblem.simulate)(problem, key, problem.fixed))

    def remarks(self, windows: Sequence[Window], settings: ModelSettings) -> list[str]:
        ids, notes = windows[0].network.sites.index, []
        weights = (
            np.max([window.derived["noise_weight"] for window in windows], axis=0) ** settings.fixed["site_weights"]
            * ~windows[0].network.is_sensor
        )
        if len(noisy := np.flatnonzero(weights > _NOISY_WEIGHT)):
            named = [f"{ids[site]} ({weights[site]:.0f} times)" for site in noisy[np.argsort(-weights[noisy])]]
            notes.append(f"{NOISY}: {listed(named, 8)}.")
        exponents = np.array([window.derived["covariate_exponent"] for window in windows])
        for name, raised in zip(windows[0].network.covariates, (exponents != 1).any(axis=0), strict=True):
            notes += [f"The covariate {quoted(name)} was raised to the readings' power, which fits them better."] * int(
                raised
            )
        return [*notes, *_on_history(windows), *sensors.remarks(windows)]
