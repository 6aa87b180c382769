"""From windows of readings to the stationary model's problems, and the model's registration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxdlm.models.base import ANCHOR_ROWS, Model, ModelSettings, Parameter, Window, common_fields, padded
from jaxdlm.models.covariates import Columns, covariate_names, parameter_name
from jaxdlm.models.daily import hours_of_day
from jaxdlm.models.kernels import KERNELS
from jaxdlm.models.priors import LogNormal, Normal, Prior
from jaxdlm.models.stationary import derived, regional, sizes, thinning
from jaxdlm.models.stationary.activity import RunningActivity, log_activity
from jaxdlm.models.stationary.basis import SlowBasis
from jaxdlm.models.stationary.effects import Covariates
from jaxdlm.models.stationary.model import Hourly, StationaryProblem
from jaxdlm.models.stationary.parameters import EXAMPLE, NO_CYCLE, PARAMETERS, WITH_COVARIATES, default_priors
from jaxdlm.models.stationary.snapshots import Snapshots
from jaxdlm.network.network import Network
from jaxdlm.statespace.banded.gap_layout import GapLayout, gap_layouts
from jaxdlm.support.wording import counted, listed

# A monitor whose nugget is this many times the usual is named.
_NOISY_WEIGHT = 6.0


def _parameters(network: Network) -> dict[str, Parameter]:
    columns, names = Columns.of(network), covariate_names(network)
    slopes = {
        parameter_name("slope", name): Parameter(f"change with one standard deviation of {name}", "transformed", "real")
        for name in (*columns.amounts, *columns.hourly)
    }
    moving = {
        parameter_name("moving_sd", name): Parameter(
            f"how much the effect of {name} moves from hour to hour", "× σ", "size", neutral=0.0
        )
        for name in names
    }
    found = PARAMETERS | slopes | moving | (WITH_COVARIATES if names else {})
    return {name: own for name, own in found.items() if network.step == "hour" or name not in NO_CYCLE}


def _priors(network: Network, found: xr.Dataset, settings: ModelSettings | None) -> dict[str, Prior]:
    """A slope's prior is as wide as its covariate is relevant, unless the user changes it."""
    priors = default_priors(float(found["variance"]), float(found["spacing_km"]), network.step)
    for column, name in enumerate(Columns.of(network).owners):
        slope = parameter_name("slope", name)
        wide = settings is None or slope in settings.priors
        priors[slope] = Normal(0.0, float(found["variance"] ** 0.5 if wide else found["slope_prior_sd"][column]))
        priors[parameter_name("moving_sd", name)] = LogNormal(0.15, 0.8)
    return priors


def _covariates(window: Window, hours: int, sites: int) -> Covariates:
    constant, hourly = derived.standardised(window.network, window.derived)
    hourly = hourly.swapaxes(1, 2)
    own = window.derived
    return Covariates(
        padded(constant, sites),
        padded(hourly, hours, None, sites),
        padded(hourly.mean(axis=2, keepdims=True), hours),
        own["covariate_centre"].values,
        own["covariate_sd"].values,
        own["level_prior_ratio"].values,
        own["cycle_prior_ratio"].values,
        own["lasting_share"].values,
        np.asarray(padded(window.network.mask, hours).any(axis=1)),
        Columns.of(window.network),
    )


def _problem(window: Window, fields: dict, layout: GapLayout, patterns: int, kernel: str) -> StationaryProblem:
    hours, sites = fields["values"].shape
    own: dict[str, Any] = {str(name): array.values for name, array in window.derived.items()}
    series = (own[name][np.minimum(np.arange(hours), len(own[name]) - 1)] for name in Hourly._fields[1:])
    held = {name: np.asarray(value) for name, value in NO_CYCLE.items() if window.network.step == "day"}
    return StationaryProblem(
        **fields | {"fixed": fields["fixed"] | held},
        hourly=Hourly(hours_of_day(window.network, hours), *series),
        baseline=own["baseline"],
        shapes=own["shapes"],
        slow=SlowBasis(
            own["slow_range_km"], padded(own["slow_offset"], sites), padded(own["slow_projection"], sites, patterns)
        ),
        noise_weight=padded(own["noise_weight"], sites, fill=1.0),
        site_weight=padded(own["site_weight"], sites, fill=1.0),
        place_spread=own["place_spread"],
        snapshots=Snapshots(*(own[f"snapshot_{name}"] for name in Snapshots._fields)),
        covariates=_covariates(window, hours, sites),
        layout=layout,
        kernel=kernel,
        step_hours=window.network.step_hours,
    )


def _build(windows: Sequence[Window], settings: ModelSettings, rounded: bool) -> list[StationaryProblem]:
    hours, sites = np.max([window.network.values.shape for window in windows], axis=0).tolist()
    patterns = max(window.derived.sizes["pattern"] for window in windows)
    if rounded:
        hours, sites = sizes.padded_hours(hours, sites), sizes.padded_sites(sites)
        patterns = max(patterns, sizes.slow_patterns(sites))
    common = [common_fields(STATIONARY, window, settings, hours, sites) for window in windows]
    present = [np.arange(sites) < len(window.network.sites) for window in windows]
    layouts = gap_layouts([fields["mask"] for fields in common], present, regional.STATES + patterns)
    return [_problem(*own, patterns, settings.kernel) for own in zip(windows, common, layouts, strict=True)]


def _for_anchors(windows: Sequence[Window], built: Sequence[StationaryProblem]) -> Sequence[StationaryProblem]:
    """Only the layouts change, so the covariates stay centred over all the rows."""
    if ANCHOR_ROWS not in windows[0].derived:
        return built
    masks = [
        own.mask & np.isin(np.arange(len(own.mask)), window.derived[ANCHOR_ROWS])[:, None]
        for window, own in zip(windows, built, strict=True)
    ]
    states = regional.STATES + built[0].slow.projection.shape[1]
    layouts = gap_layouts(list(map(np.asarray, masks)), [np.asarray(own.layout.present) for own in built], states)
    return [replace(own, layout=layout) for own, layout in zip(built, layouts, strict=True)]


def _generate(
    key: PRNGKeyArray, problem: StationaryProblem, gaps: Bool[np.ndarray, "hours sites"]
) -> Float[np.ndarray, "hours sites"]:
    """Hour by hour, because each hour's activity follows from the readings before it. The problem's own is zero."""
    rest, field, spread = map(np.array, jax.jit(StationaryProblem.simulate_parts)(problem, key, problem.fixed))
    persistence, response = (float(problem.fixed[name]) for name in ("persistence", "spread_activity"))
    shocks = field - persistence * np.pad(field[:-1], ((1, 0), (0, 0)))
    running, local = RunningActivity(field.shape[1]), np.zeros(field.shape[1])
    for row, hour in enumerate(problem.hourly.clock):
        local = persistence * local + np.exp(response * log_activity(running.recent)) * shocks[row]
        rest[row] += spread[row] * local
        running.update(hour, np.where(gaps[row], np.nan, rest[row]))
    return rest


def _remarks(windows: Sequence[Window], settings: ModelSettings) -> list[str]:
    ids, step, notes = windows[0].network.sites.index, windows[0].network.step, []
    weights = np.max([window.derived["noise_weight"] for window in windows], axis=0) ** settings.fixed["site_weights"]
    if len(noisy := np.flatnonzero(weights > _NOISY_WEIGHT)):
        named = [f"{ids[site]} ({weights[site]:.0f} times)" for site in noisy[np.argsort(-weights[noisy])]]
        notes.append(
            f"Less weight went to monitors with far more noise of their own than is usual: {listed(named, 8)}."
        )
    if len(windows) == 1 and (known := windows[0].derived.sizes.get("history_site")):
        notes.append(f"Gaps at {counted(known, 'monitor')} are filled from how they have moved together.")
    if (shapes := sizes.daily_shapes(len(ids), step)) < sizes.daily_shapes(0, step):
        notes.append(
            f"With {len(ids):,} sites, the lasting differences between sites use {shapes} daily shapes in place of "
            f"{sizes.daily_shapes(0)}, for speed."
        )
    return notes


STATIONARY = Model(
    parameters=_parameters,
    samplers=("marginal",),
    kernels=tuple(KERNELS),
    transform="power",
    takes_covariates=True,
    parallel_in_time=False,
    stationary=True,
    has_nugget=lambda settings: settings.fixed.get("nugget") != 0 and settings.fixed.get("site_nugget") != 0,
    work_values=lambda sites, hours, settings: 200 * sites**2 + 60 * sites * hours,
    example=EXAMPLE,
    priors=_priors,
    plain=lambda network: derived.plain(
        network, sizes.daily_shapes(len(network.sites), network.step), sizes.slow_patterns(len(network.sites))
    ),
    takes_days=True,
    robust=lambda settings: settings.fixed["site_weights"] != 0,
    padded_sites=sizes.padded_sites,
    costly_hours=thinning.costly_hours,
    subsample=thinning.subsample,
    shortcuts=thinning.shortcuts,
    for_anchors=_for_anchors,
    derive=derived.derive,
    continued=derived.continued,
    restricted=derived.restricted,
    build=_build,
    generate=_generate,
    remarks=_remarks,
)
