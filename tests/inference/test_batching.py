import subprocess
import sys

import numpy as np
import pytest

import jaxdlm
from jaxdlm.inference.batching import Batch, device_count
from jaxdlm.models import windows
from jaxdlm.models.settings import resolve
from jaxdlm.statespace import spectral, spectral_gaps
from tests import reference


@pytest.mark.parametrize("vectorise", [False, True])
def test_four_items_on_many_devices_run_four_times_and_are_traced_once(vectorise):
    script = f"""
import jax, jaxdlm, numpy as np
jaxdlm.use_devices(16, cache=False)
from jaxdlm.inference import batching
batching.vectorised = lambda light: {vectorise}
ran, traces = [], []
def item(shared, own):
    traces.append(own)
    jax.debug.callback(lambda number: ran.append(int(number)), own)
    return shared + own
many = batching.Batch(np.int32(10))
results = many(item, np.arange(4)).tolist()
jax.effects_barrier()
assert (results, sorted(ran), batching.items_at_once(4, False)) == ([10, 11, 12, 13], [0, 1, 2, 3], 4), ran
ran.clear()
results = np.concatenate(list(many.rounds(item, np.arange(19)))).tolist()
jax.effects_barrier()
assert (results, sorted(ran), len(traces)) == (list(range(10, 29)), list(range(19)), 1), (ran, traces)
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=1200)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.two_devices
def test_large_products_are_right_on_several_devices(real_data):
    """A network of this size once got a wrong block of a product from XLA, and only with several devices."""
    folder = real_data / "networks" / "eastern-us-2024"
    network = jaxdlm.read(folder / "observations.csv.gz", sites=folder / "sites.csv")
    settings = resolve(network, {"fix": reference.STATIONARY_VALUES})
    (problem,) = settings.kind.build(windows.begin(network, settings), settings)

    def factors(problem, _):
        model = problem.circular(problem.fixed)
        return model.covariances, spectral_gaps.factorise(model).precisions

    assert device_count() > 1
    covariances, precisions = Batch(problem)(factors, np.arange(2))
    centring = np.eye(512) - spectral.completion(problem.monitors.present)
    assert np.abs(covariances[:, ::5] @ precisions[:, ::5] - centring).max() < 1e-6
