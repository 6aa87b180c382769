"""Other ways to predict between monitors, all on the square roots of the readings."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.spatial import Delaunay, QhullError
from scipy.spatial.distance import cdist

from jaxdlm.network.faults import mean_of_present

Values = Float[np.ndarray, "times sites"]

_GP_NEIGHBOURS, _GP_READINGS, _GP_BLOCKS = 20, 6_000, 4
_TREE_NEIGHBOURS, _TREE_FOLDS = 5, 3
_TREES = {"learning_rate": 0.1, "num_leaves": 31, "feature_fraction": 0.7, "seed": 0, "verbose": -1}


class Task(NamedTuple):
    """Positions are in km on a plane.

    Attributes:
        clock: each time's hour of day, or 0 for days.
        modelled: a chemical model's values at the sites and at the places.
    """

    values: Values
    sites: Float[np.ndarray, "sites 2"]
    places: Float[np.ndarray, "places 2"]
    clock: Int[np.ndarray, "times"]
    modelled: tuple[Values, Float[np.ndarray, "times places"]] | None = None


class Prediction(NamedTuple):
    """A draw is `mean + scale * shock`, with shocks that are standard normal unless some are given to draw from."""

    mean: Float[np.ndarray, "times places"]
    scale: Float[np.ndarray, "times places"]
    shocks: Float[np.ndarray, "count"] | None = None


def _network_mean(values: Values) -> Float[np.ndarray, "times 1"]:
    """Of the sites' departures from their own means, so that a gap at a high site does not lower it."""
    offsets = np.nan_to_num(mean_of_present(values - mean_of_present(values, 1)[:, None]))
    return pd.Series(mean_of_present(values - offsets, 1)).interpolate(limit_direction="both").to_numpy()[:, None]


def gaussian_process(task: Task) -> Prediction:
    """GPBoost's space-time Matérn process with a nugget, in the form that scored best in Chicago for days or for hours.

    Days are taken as they are. Hours are departures from each hour's mean, scaled by their spread at that hour of the
    day, and each site's mean departure goes to a second process in space alone.
    """
    import gpboost

    if not task.clock.any():
        mean, variance = _in_space_and_time(task, task.values - np.nanmean(task.values))
        return Prediction(np.nanmean(task.values) + mean, np.sqrt(variance))
    level = _network_mean(task.values)
    squares = pd.Series(mean_of_present((task.values - level) ** 2, 1))
    spread = np.sqrt(squares.groupby(task.clock).transform("mean").to_numpy())[:, None]
    anomalies = (task.values - level) / spread
    lasting = np.nan_to_num(mean_of_present(anomalies))
    in_space = gpboost.GPModel(gp_coords=task.sites, cov_function="exponential").fit(lasting)
    usual = in_space.predict(gp_coords_pred=task.places, predict_var=True)
    mean, variance = _in_space_and_time(task, anomalies - lasting)
    return Prediction(level + spread * (usual["mu"] + mean), spread * np.sqrt(usual["var"] + variance))


def _in_space_and_time(task: Task, anomalies: Values) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances at the places. The covariance is estimated from a few blocks of time."""
    import gpboost

    times = np.arange(len(anomalies))

    def process(rows: np.ndarray) -> tuple[Any, np.ndarray]:
        when, where = np.nonzero(np.isfinite(anomalies) & rows[:, None])
        model = gpboost.GPModel(
            gp_coords=np.column_stack([when, task.sites[where]]),
            cov_function="matern_space_time",
            cov_fct_shape=0.5,
            gp_approx="vecchia",
            num_neighbors=_GP_NEIGHBOURS,
        )
        return model, anomalies[when, where]

    some, known = process(times * _GP_BLOCKS / len(times) % 1 < _GP_READINGS / np.isfinite(anomalies).sum())
    some.fit(known)
    whole, known = process(times >= 0)
    wanted = np.column_stack([times.repeat(len(task.places)), np.tile(task.places, (len(times), 1))])
    found = whole.predict(y=known, gp_coords_pred=wanted, cov_pars=np.ravel(some.get_cov_pars()), predict_var=True)
    return found["mu"].reshape(len(times), -1), found["var"].reshape(len(times), -1)


def _features(task: Task, place: Float[np.ndarray, "2"], others: Int[np.ndarray, "others"]) -> np.ndarray:
    """Of one place at every time, from some other sites. The first is their mean by inverse distance."""
    away = cdist(place[None], task.sites[others])[0]
    order = np.argsort(away)
    values, away = task.values[:, others[order]], away[order]
    level = _network_mean(values)
    anomalies = values - level

    def weighted(power: int) -> np.ndarray:
        weights = np.isfinite(values) / (away + 1) ** power
        return np.nansum(weights * anomalies, axis=1) / np.maximum(weights.sum(axis=1), 1e-300)

    near, base = np.argsort(np.isnan(values), axis=1, kind="stable")[:, :_TREE_NEIGHBOURS], pd.Series(weighted(1))
    nearest = np.take_along_axis(anomalies, near, axis=1) - base.to_numpy()[:, None]
    around = [base.shift(1), base.shift(-1), base.rolling(25, 1, center=True).mean()]
    spreads = [mean_of_present(own**2, 1) for own in (anomalies, nearest)]
    whole = [level, np.gradient(level[:, 0]), task.clock, *spreads]
    return np.column_stack([level[:, 0] + base, base, weighted(2) - base, nearest, *around, *whole, away[near[:, 0]]])


def _boosted(features: np.ndarray, target: np.ndarray, sites: np.ndarray) -> tuple[Any, np.ndarray]:
    """With as many trees as predict unseen sites best, and those predictions."""
    import lightgbm

    folds = [np.flatnonzero(sites % _TREE_FOLDS == fold) for fold in range(_TREE_FOLDS)]
    splits = [(np.setdiff1d(np.arange(len(target)), held), held) for held in folds]
    settings = _TREES | {"min_data_in_leaf": max(20, len(target) // 200)}
    stop, data = lightgbm.early_stopping(20, verbose=False), lightgbm.Dataset(features, target, free_raw_data=False)
    tried: Any = lightgbm.cv(settings, data, 500, folds=splits, callbacks=[stop], return_cvbooster=True)["cvbooster"]
    unseen = np.empty(len(target))
    for booster, held in zip(tried.boosters, folds, strict=True):
        unseen[held] = booster.predict(features[held], num_iteration=tried.best_iteration)
    return lightgbm.train(settings, data, max(tried.best_iteration, 1)), unseen


def trees(task: Task) -> Prediction:
    """LightGBM corrects the mean by inverse distance, and a second set of trees predicts the size of the error."""
    every, (when, where) = np.arange(len(task.sites)), np.nonzero(np.isfinite(task.values))
    features = np.stack([_features(task, place, np.delete(every, site)) for site, place in enumerate(task.sites)])
    features = features[where, when]
    errors = task.values[when, where] - features[:, 0]
    of_mean, unseen = _boosted(features, errors, where)
    of_size, sizes = _boosted(features, np.abs(errors - unseen), where)
    least = 0.2 * sizes.mean()
    wanted = np.stack([_features(task, place, every) for place in task.places], axis=1)
    correction, size = (own.predict(np.concatenate(wanted)).reshape(wanted.shape[:2]) for own in (of_mean, of_size))
    return Prediction(
        wanted[..., 0] + correction, np.maximum(size, least), (errors - unseen) / np.maximum(sizes, least)
    )


def voronoi_weights(sites: Float[np.ndarray, "sites 2"], place: Float[np.ndarray, "2"]) -> Float[np.ndarray, "sites"]:
    """By inverse squared distance, for the sites whose Voronoi cells would border the place's."""
    weights = 1 / np.maximum(np.sum((sites - place) ** 2, axis=1), 1e-6)
    try:
        starts, neighbours = Delaunay(np.vstack([place, sites])).vertex_neighbor_vertices
        if starts[1]:
            weights = weights * np.isin(np.arange(len(sites)), neighbours[: starts[1]] - 1)
    except QhullError:  # There is no triangle, so all count.
        pass
    return weights / weights.sum()


def evna(task: Task, additive: bool = False) -> Prediction:
    """The chemical model times the Voronoi neighbours' mean ratio of reading to model, or alone if none reports.

    The `additive` form, aVNA, adds their mean difference. Neither has intervals, so the draws take the errors
    that are made at the fitted sites when each is left out.
    """
    assert task.modelled is not None
    compare, correct = (np.subtract, np.add) if additive else (np.divide, np.multiply)
    biases = compare(task.values**2, task.modelled[0])

    def fused(modelled: np.ndarray, places: np.ndarray, left_out: bool) -> np.ndarray:
        found = modelled.copy()
        for time, place in np.argwhere(np.isfinite(modelled)):
            used = np.isfinite(biases[time]) & ~(left_out & (np.arange(len(task.sites)) == place))
            if used.any():
                bias = voronoi_weights(task.sites[used], places[place]) @ biases[time, used]
                found[time, place] = correct(found[time, place], bias)
        return np.sqrt(found.clip(0))

    errors = task.values - fused(task.modelled[0], task.sites, True)
    mean = fused(task.modelled[1], task.places, False)
    return Prediction(mean, np.ones_like(mean), errors[np.isfinite(errors)])
