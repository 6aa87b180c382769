import os
import re
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr

import jaxdlm
from jaxdlm import InputError
from jaxdlm.inference import batching
from jaxdlm.models import windows
from jaxdlm.models.registry import EXAMPLES
from jaxdlm.models.settings import WARMUP, resolve
from jaxdlm.runs import checkpoint
from jaxdlm.runs.contents import RunContents
from jaxdlm.runs.run import fitted_of
from tests import reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxdlm.JaxdlmWarning")]
PAPER = {"model": "paper", "window": "3d", "draws": 150, "warmup": 150, "check": False}


@pytest.fixture(scope="module")
def paper_network():
    return jaxdlm.simulate(5, 7, model="paper")


@pytest.fixture(scope="module")
def paper_run(paper_network):
    return jaxdlm.fit(paper_network, **PAPER)


@pytest.mark.optimised
@pytest.mark.two_devices
def test_windows_include_a_short_last_one_and_tune_toward_half_accepted(paper_run):
    """600 iterations and the tuning give a rate an error of about 0.03, so false alarms are about 1 in 400."""
    assert dict(paper_run.posterior.sizes) == {"chain": 4, "draw": 150, "window": 3}
    assert list(paper_run.posterior["window_start"].dt.day) == [15, 18, 21]
    summary = paper_run.summary()
    assert summary.xs("range_km", level="parameter")["acceptance"].between(0.4, 0.6).all()
    assert (paper_run.sample_stats["step_size"].std("draw") < 1e-12).all()
    widths = (summary["q0.975"] - summary["q0.025"]).xs("sigma2", level="parameter")
    assert widths[3] > 1.3 * widths[2]
    assert any("not posterior intervals" in note for note in paper_run.notes)


@pytest.mark.optimised
@pytest.mark.two_devices
def test_a_short_last_window_has_the_posterior_that_it_has_alone(paper_network, paper_run):
    """With 100 effective draws the bounds are 3.5 standard errors or more, so false alarms are about 1 in 1,000."""
    last = paper_network.select(hours=slice(144, None))
    problem = jaxdlm.core.problem(last, model="paper", fix={"a1": 2.5, "a2": 9.8})
    grid = np.meshgrid(np.linspace(2, 6, 30), np.linspace(-2.5, 1, 30))
    logs = [part.ravel() for part in grid]
    density = np.array(
        [
            jaxdlm.core.log_likelihood(problem, {"range_km": np.exp(r), "sigma2": np.exp(s)})
            for r, s in zip(*logs, strict=True)
        ]
    )
    density += -logs[0] - 5 * np.exp(-logs[0]) - 2 * logs[1] - 0.01 * np.exp(-logs[1])
    weights = np.exp(density - density.max())
    for name, values in zip(("range_km", "sigma2"), logs, strict=True):
        mean, sd = np.average(values, weights=weights), np.cov(values, aweights=weights) ** 0.5
        draws = np.log(paper_run.posterior[name].sel(window=3))
        assert abs(draws.mean() - mean) < 0.4 * sd
        assert 0.75 < draws.std() / sd < 1.3


@pytest.mark.optimised
@pytest.mark.two_devices
def test_the_seed_alone_decides_the_draws(paper_network, paper_run):
    same, other = (jaxdlm.fit(paper_network, **PAPER, seed=seed).posterior for seed in (0, 1))
    xr.testing.assert_identical(same, paper_run.posterior)
    assert not np.any(other["sigma2"] == paper_run.posterior["sigma2"])
    assert len(np.unique(paper_run.posterior["sigma2"][:, 0])) == 12


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs to run on one core")
def test_one_device_under_the_other_way_of_running_items_gives_the_same_draws(paper_run, tmp_path):
    """On one core, because there `vmap` is safe with every jaxlib."""
    script = f"""
import gc, os, sys
gc.disable()
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jaxdlm
jaxdlm.use_devices(1)
from jaxdlm.inference import batching
batching.vectorised = lambda light: {not batching.vectorised(True)}
jaxdlm.fit(jaxdlm.simulate(5, 7, model="paper"), **{PAPER | {"draws": 20}}).save(sys.argv[1])
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "run.nc"], check=True, capture_output=True, timeout=1200)
    first = paper_run.posterior.isel(draw=slice(20))
    xr.testing.assert_allclose(jaxdlm.load(tmp_path / "run.nc").posterior, first, rtol=1e-6)


def interrupt_once_sampling(stage, done, total):
    if stage == "Sampling" and done > 0:
        raise KeyboardInterrupt


@pytest.mark.optimised
@pytest.mark.two_devices
def test_resuming_gives_the_draws_of_an_unbroken_run_and_refuses_changes(paper_network, paper_run, tmp_path):
    path = tmp_path / "run.checkpoint"
    with pytest.raises(KeyboardInterrupt):
        jaxdlm.fit(paper_network, checkpoint=path, progress=interrupt_once_sampling, **PAPER)
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        jaxdlm.fit(paper_network, checkpoint=path, resume=True, **PAPER, seed=1)
    with pytest.raises(InputError, match="the data changed"):
        jaxdlm.fit(replace(paper_network, values=paper_network.values + 0.01), checkpoint=path, resume=True, **PAPER)
    counts = []
    run = jaxdlm.fit(paper_network, checkpoint=path, resume=True, progress=lambda *now: counts.append(now), **PAPER)
    assert ("Sampling", 0, 300) not in counts
    xr.testing.assert_identical(run.posterior, paper_run.posterior)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        jaxdlm.fit(paper_network, checkpoint=path, resume=True, **PAPER)


def test_an_unwritable_checkpoint_is_found_before_sampling(paper_network, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        jaxdlm.fit(
            paper_network, checkpoint=tmp_path / "no" / "file", progress=lambda *_: pytest.fail("began"), **PAPER
        )


@pytest.mark.optimised
@pytest.mark.two_devices
def test_unconverged_chains_are_reported_with_a_remedy(paper_network):
    with pytest.warns(jaxdlm.JaxdlmWarning, match=r"not converged: R-hat is .* in window \d.* --draws \d+"):
        jaxdlm.fit(paper_network, **PAPER | {"warmup": 0, "draws": 20})


def test_disagreeing_modes_are_reported_and_doubted_unless_negligible(monkeypatch):
    """With the 12-hour amplitudes centred on zero, a₂ and −a₂ both fit. A prior that leans to −a₂ evens them up."""
    truth = EXAMPLES["paper"] | {"initial_12h": 0.0, "a2": 20.0, "tau2_scale": 1.0}
    network = jaxdlm.simulate(4, 4, model="paper", fix=truth)
    fixed = {name: value for name, value in truth.items() if name not in ("a2", "range_km")}
    options = {"model": "paper", "sampler": "marginal", "fix": fixed, "draws": 20, "check": False}
    (note,) = jaxdlm.fit(network, priors={"a2": {"mean": 0, "sd": 30}}, **options).notes
    assert re.search(r"starts disagree: they ended in 2 modes, at a2 = \d.* a2 = -\d.* negligible", note)
    with pytest.warns(jaxdlm.JaxdlmWarning, match="starts disagree.* miss the rest"):
        jaxdlm.fit(network, priors={"a2": {"mean": -300, "sd": 30}}, **options)
    monkeypatch.setattr("jaxdlm.models.paper.model.PaperProblem.starts", 1)
    (note,) = jaxdlm.fit(network, priors={"a2": {"mean": -20, "sd": 30}}, **options).notes
    assert re.search(r"2 modes, at a2 = \d", note), "the only start is beside the lower mode"


@pytest.mark.parametrize("model", ["paper", "stationary"])
def test_sigma2_alone_has_its_conjugate_posterior(model):
    network = reference.small_network(24, 3)
    values = reference.STATIONARY_VALUES if model == "stationary" else EXAMPLES[model]
    fixed = {name: value for name, value in values.items() if name != "sigma2"}
    options = {"model": model, "fix": fixed, "transform": "sqrt"}
    draws = jaxdlm.fit(network, warmup=20, draws=500, check=False, **options).posterior["sigma2"].values.ravel()
    settings, grid = resolve(network, options), np.geomspace(0.01, 5, 300)
    (target,) = settings.kind.learn(windows.begin(network, settings), settings, lambda *_: None)[1]
    density = jax.jit(lambda own: own.evidence(own.fixed))(target).log_likelihood(grid)
    weights = np.exp(np.array(density) + target.priors["sigma2"].log_density(np.log(grid)))
    assert draws.mean() == pytest.approx(np.average(grid, weights=weights), rel=0.02)
    assert draws.var() == pytest.approx(np.cov(grid, aweights=weights, ddof=0), rel=0.15)


def moved(network, site, to):
    sites = network.sites.copy()
    sites.loc[site] = to
    return replace(network, sites=sites)


NETWORK = reference.small_network()


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        (NETWORK.select(["s1"]), {}, "at least 2 sites"),
        (moved(NETWORK, "s1", np.nan), {}, "No coordinates for site s1"),
        (moved(NETWORK, "s2", NETWORK.sites.loc["s0"]), {"model": "paper"}, "'s0' and 's2' are at the same point"),
        (
            moved(NETWORK, "s2", NETWORK.sites.loc["s0"]),
            {"fix": reference.PLAIN_VALUES | {"nugget": 0}},
            "at the same point",
        ),
        (replace(NETWORK, values=NETWORK.values * np.nan), {}, "no readings from 2021-06-01T05:00"),
        (replace(NETWORK, values=NETWORK.values * 0), {}, "no two different readings"),
        (replace(NETWORK, values=NETWORK.values - 30), {"transform": "log"}, "needs positive readings"),
        (replace(NETWORK, covariates={"heat": NETWORK.values}), {"model": "paper"}, "takes no covariates"),
        (replace(NETWORK, covariates={"heat": NETWORK.values * np.nan}), {}, "'heat' has no value at any hour"),
        (replace(NETWORK, sites=NETWORK.sites.assign(height=[1, 2, np.nan, 4])), {}, "no value for site 's2'"),
        (replace(NETWORK, sites=NETWORK.sites.assign(height=3.0)), {}, "same everywhere"),
        (NETWORK, {"chains": 1000, "draws": 10**6}, r"needs about [\d,.]+ GB"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(network, options, message):
    with pytest.raises(InputError, match=message):
        jaxdlm.fit(network, **options)


def test_negative_readings_are_counted_and_act_as_zero():
    values = NETWORK.values.copy()
    values[0, :2] = -2
    negative, zero = (replace(NETWORK, values=own) for own in (values, np.maximum(values, 0)))
    assert (
        "2 negative readings treated as zero under the square root."
        in jaxdlm.fit(negative, fix=reference.PLAIN_VALUES, transform="sqrt", check=False).notes
    )
    np.testing.assert_array_equal(jaxdlm.core.problem(negative).values, jaxdlm.core.problem(zero).values)


@pytest.mark.optimised
@pytest.mark.two_devices
def test_chains_stop_once_they_have_converged_and_a_resumed_fit_stops_there_too(paper_network, tmp_path, monkeypatch):
    options, path = {"model": "paper", "window": "3d", "check": False}, tmp_path / "run.checkpoint"
    stops, warmup = [200, 300, 450, 700, 1000, 1400, 2000], 150
    monkeypatch.setitem(WARMUP, "gibbs", warmup)
    at_stops, counts = {}, []

    def keep_those_at_stops(path, snapshot, identity):
        if snapshot.iteration - warmup in stops:
            at_stops[snapshot.iteration - warmup] = snapshot, identity

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "save", keep_those_at_stops)
        patch.setattr("jaxdlm.runs.fitting.time", SimpleNamespace(monotonic=lambda: 0.0))
        patch.setattr("jaxdlm.runs.fitting._CHECKPOINT_SECONDS", 0.0)
        run = jaxdlm.fit(paper_network, checkpoint=path, **options)
    assert run.doubts == () and run.posterior.sizes["draw"] == run.settings.draws in stops[1:]
    fewer = stops[stops.index(run.settings.draws) - 1]
    earlier = {"posterior": run.posterior.isel(draw=slice(fewer)), "settings": replace(run.settings, draws=fewer)}
    assert jaxdlm.Run(RunContents(replace(fitted_of(run), **earlier))).doubts != ()
    checkpoint.save(path, *at_stops[fewer])
    resumed = jaxdlm.fit(
        paper_network, checkpoint=path, resume=True, progress=lambda *now: counts.append(now), **options
    )
    assert next(done for stage, done, _ in counts if stage == "Sampling") == warmup + fewer
    xr.testing.assert_identical(resumed.posterior, run.posterior)
