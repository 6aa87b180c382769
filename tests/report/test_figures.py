import datetime
from dataclasses import replace

import numpy as np
import pytest
import shapely
import xarray as xr

import jaxdlm
from jaxdlm import report
from jaxdlm.network.geometry import distances_km
from jaxdlm.network.instruments import with_instruments
from jaxdlm.report.area import Area
from jaxdlm.report.maps import spread_range
from jaxdlm.report.outlines import outlines_in
from jaxdlm.runs.run import fitted_of
from tests.report import runs


def test_the_second_map_is_the_uncertainty_of_the_mean_and_not_of_a_day(predictions):
    figure = report.plot_maps(runs.run(runs.network(hours=17 * 24, planar=True)))
    mean, sd = (axes.collections[0].get_array().compressed() for axes in figure.axes[:2])
    (draws,) = predictions
    np.testing.assert_allclose(mean, draws.values.mean(axis=(0, 1)))
    assert sd.mean() == pytest.approx(8 / np.sqrt(draws.shape[1]), rel=0.02)
    assert figure.axes[0].get_xlabel() == "x (km)"
    assert figure.canvas.manager is None


@pytest.mark.parametrize("count, in_line", [(2, False), (2, True), (482, False)])
def test_the_grid_is_modest_and_reaches_every_monitor(predictions, count, in_line):
    network = runs.network(count, hours=48)
    network = replace(network, sites=network.sites.assign(latitude=41.0)) if in_line else network
    report.plot_maps(runs.run(network))
    cells = predictions[0].points
    spacing = np.sort(distances_km(cells[:1], cells)[0])[1]
    assert 200 < len(cells) <= 2048 and cells["latitude"].nunique() > 5
    assert distances_km(network.sites, cells).min(axis=1).max() < spacing


def test_monitors_are_mapped_where_a_grid_lacks_covariates(predictions):
    network = runs.network()
    figure = report.plot_maps(runs.run(replace(network, covariates={"heat": network.values / 2})))
    dots = figure.axes[0].collections[0]
    np.testing.assert_allclose(dots.get_offsets(), network.sites[["longitude", "latitude"]])
    np.testing.assert_allclose(dots.get_array(), predictions[0].values.mean(axis=(0, 1)))


def test_rasters_give_a_run_with_covariates_a_grid(predictions):
    network, axis = runs.network(planar=True), np.arange(-50.0, 150, 10)
    height = xr.DataArray(np.add.outer(axis, 0 * axis), {"y": axis, "x": axis})
    run = runs.run(replace(network, sites=network.sites.assign(height=network.sites["y_km"])))
    with pytest.warns(jaxdlm.JaxdlmWarning, match="outside the fitted range"):
        figure = report.plot_maps(run, rasters={"height": height})
    assert figure.axes[0].collections[0].get_array().count() == len(predictions[0].points) > 200


@pytest.mark.parametrize(
    "kind, place",
    [("shore", (-87.61, 41.89)), ("state", (-87.525, 41.5)), ("country", (-100, 49)), ("shore", (180.0, -16.17))],
    ids=["Chicago's lake front", "Illinois and Indiana", "the 49th parallel", "Fiji, on the 180th meridian"],
)
def test_the_packaged_outlines_pass_through_known_places(kind, place):
    lines = outlines_in(np.add(place, [[-1, -1], [1, 1]]))[kind]
    assert shapely.MultiLineString(lines).distance(shapely.Point(place)) < 0.03


@pytest.mark.parametrize(
    "place, wet",
    [((-87.3, 42.2), True), ((-88, 41.8), False), ((-1.5, 44), True), ((179.5, 67), False), ((180.3, -17.6), True)],
    ids=["Lake Michigan", "west of Chicago", "the Bay of Biscay", "Chukotka", "the Koro Sea"],
)
def test_water_is_where_it_should_be(place, wet):
    rings = map(shapely.LinearRing, outlines_in(np.add(place, [[-1, -1], [1, 1]]))["water"])
    winding = sum((1 if ring.is_ccw else -1) * shapely.Polygon(ring).contains(shapely.Point(place)) for ring in rings)
    assert winding == wet


def test_no_shore_runs_along_the_180th_meridian():
    assert outlines_in(np.array([[179.5, 66.9], [180.5, 67.5]]))["shore"] == []


def test_one_wild_cell_does_not_set_the_colours_of_the_uncertainty():
    low, high = spread_range(np.append(np.linspace(1, 3, 500), 80))
    assert (low, high) == pytest.approx((1, 3), abs=0.03)


def test_smoothing_keeps_a_slope_and_blank_cells():
    cells = Area(runs.network(30, planar=True).sites).cells(500)
    slope = cells.points["x_km"].to_numpy() + 2 * cells.points["y_km"].to_numpy()
    assert np.median(np.abs(cells.smoothed(slope) - slope)) < 0.05 * cells.km
    level = np.where(np.arange(len(slope)) % 7, 3.0, np.nan)
    np.testing.assert_allclose(cells.smoothed(level), level)


@pytest.mark.parametrize(
    "options, metric, period, heading",
    [
        ({"date": "2020-06-02"}, "mda8", 0, "2 Jun 2020"),
        ({"date": datetime.date(2020, 6, 3), "metric": "daily-max"}, "daily-max", 0, "3 Jun 2020"),
        ({"date": "2020-06-02 15:30"}, "hourly", 15, "2 Jun 2020 15:00"),
        ({"metric": "daily-mean"}, "daily-mean", slice(None), "mean of the"),
    ],
)
def test_one_call_maps_a_date_or_a_metric(predictions, options, metric, period, heading):
    figure = report.plot_maps(runs.run(runs.network(planar=True)), exceed=52, **options)
    (draws,) = predictions
    chosen = draws.values[:, period].reshape(len(draws), -1, draws.shape[2]).mean(axis=1)
    mean, _, chance = (axes.collections[0].get_array().compressed() for axes in figure.axes[:3])
    assert draws.metric == metric and heading in " ".join(figure.axes[0].get_title("left").split())
    np.testing.assert_allclose(mean, chosen.mean(axis=0))
    assert chance.mean() == pytest.approx(np.mean(chosen > 52), abs=0.03)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"date": "02/06/2020"}, "must be like 2013-07-18"),
        ({"date": 20200602}, "must be like 2013-07-18"),
        ({"date": "2020-06-02T12:00Z"}, "local standard time"),
        ({"date": "2020-07-02"}, "outside the days that can be predicted, 2020-06-01 to 2020-06-04"),
        ({"date": "2020-06-02", "metric": "hourly"}, "needs its time of day"),
        ({"metric": "mda9"}, "mda9"),
    ],
)
def test_a_map_of_what_the_run_lacks_is_refused(predictions, options, cause):
    with pytest.raises(jaxdlm.InputError, match=cause):
        report.plot_maps(runs.run(runs.network()), **options)
    assert predictions == []


def test_a_boundary_is_drawn_where_it_lies_or_refused(predictions):
    run, corners = runs.run(runs.network()), (-87.8, 41.2, -87.4, 41.6)
    (drawn,) = (
        own
        for own in report.plot_maps(run, boundary=shapely.box(*corners)).axes[0].patches
        if own.get_label() == "boundary"
    )
    np.testing.assert_allclose(drawn.get_path().get_extents().extents, corners)
    with pytest.raises(jaxdlm.InputError, match="wholly outside"):
        report.plot_maps(run, boundary=shapely.box(87, 41, 88, 42))


def test_series_show_the_named_monitors(predictions):
    run = runs.run(runs.network())
    (axes,) = report.plot_series(run, ["S3"]).axes
    np.testing.assert_array_equal(axes.lines[-1].get_ydata(), run.network.values[:, 3])
    np.testing.assert_allclose(axes.lines[0].get_ydata(), np.median(predictions[0].values[..., 0], axis=0))
    with pytest.raises(jaxdlm.InputError, match="Unknown site S9"):
        report.plot_series(run, ["S9"])


def test_the_daily_cycle_follows_the_clock_and_not_the_rows():
    run = runs.run(runs.network().select(hours=slice(5, None)))
    hours, means = report.plot_daily_cycle(run).axes[0].lines[0].get_data()
    assert hours[np.argmax(means)] == 14


def test_completeness_shows_the_gap():
    run = runs.run(runs.network(hours=12 * 24))
    shares = report.plot_completeness(run).axes[0].images[0].get_array()
    assert shares[0].tolist() == [0] * 3 + [100] * 9 and (shares[1:] == 100).all()
    assert report.plot_sites(run).axes[0].collections[0].get_array().tolist() == [75] + [100] * 5


def test_monitors_are_drawn_larger_than_sensors_and_over_them():
    network = runs.network()
    network = replace(network, sites=network.sites.assign(kind=["true", "cheap", "cheap", "true", "true", "cheap"]))
    (drawn,) = report.plot_sites(runs.run(with_instruments(network, "kind", "true"))).axes[0].collections
    assert drawn.get_array().tolist() == [100, 100, 100, 75, 100, 100]
    assert drawn.get_sizes()[:3].max() < drawn.get_sizes()[3:].min()


def test_windows_and_the_worst_chains():
    run = runs.run(runs.network(hours=3 * 168), stuck="a2", model="paper", window="7d")
    np.testing.assert_allclose(report.plot_windows(run).axes[0].lines[0].get_ydata(), [1, 2, 3], atol=0.02)
    assert report.plot_chains(run).axes[0].get_title("left").startswith("a2, window")
    with pytest.raises(jaxdlm.InputError, match="--window"):
        report.plot_windows(runs.run(run.network, model="paper"))


def test_validation_puts_kriging_across_and_the_model_up():
    by_site = report.plot_validation(runs.validation(["A", "B"], crps=3.0)).axes[1]
    assert by_site.lines[-1].get_xydata().tolist() == [[4, 3], [4, 3]]


def test_the_season_shows_the_stored_scales_and_a_reach_that_follows_the_readings():
    network, rng = runs.network(12, hours=2 * 168, planar=True), np.random.default_rng(0)
    d = distances_km(network.sites, network.sites)
    weeks = [rng.multivariate_normal(np.zeros(12), np.exp(-d / range_km), 168) for range_km in (5, 100)]
    run = runs.run(replace(network, values=40 + 3 * np.vstack(weeks)))
    fitted_of(run).derived[0].estimates.scales.log_scale[100] = np.log(2.5)
    above, below = report.plot_season(run).axes
    assert above.lines[0].get_ydata()[99:102].tolist() == pytest.approx([1, 2.5, 1])
    short, long = below.lines[0].get_ydata()
    assert long > 3 * short
    with pytest.raises(jaxdlm.InputError, match="no scale for each hour"):
        report.plot_season(runs.run(network, model="paper"))
