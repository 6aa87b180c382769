import gc
import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The older code generator, which the package picks too, compiles in half the time. Each worker has one core, so it
# compiles in one part.
QUICK_TO_COMPILE = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"


def pytest_configure(config):
    """Two CPU devices, float64, and one compilation cache for all tests and the commands that they start."""
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "compiled"))
    import jax
    import jaxlib.version

    import jaxdlm

    if jaxlib.version.__version_info__ < (0, 11):
        os.environ.setdefault("XLA_FLAGS", QUICK_TO_COMPILE)
    # As in the command line: importing and tracing make many lasting objects, which are slow to collect.
    gc.set_threshold(50_000)
    jaxdlm.use_devices(2)
    jax.config.update("jax_enable_x64", True)


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers end together on quick ones.

    test_linalg.py clears JAX's caches, so it follows the tests that would have to trace again.
    """
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (item.path not in slow, item.path.name == "test_linalg.py"))


def coarsen_maps(patch, samples=25):
    patch.setattr("jaxdlm.report.estimates._MOST_BLOCKS", 2)
    patch.setattr("jaxdlm.report.estimates._sample_count", lambda network: samples)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Applies a test's markers, which pyproject.toml explains, to it and to the fixtures that it sets up.

    Most tests spend their time compiling. Two devices add half to that, and optimising doubles it.
    """
    import jax

    marks = {mark.name for mark in item.iter_markers()}
    jax.config.update("jax_disable_most_optimizations", "optimised" not in marks)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str("optimised" not in marks))
        if "two_devices" not in marks:
            first = jax.devices()[:1]
            patch.setattr(jax, "devices", lambda *_: first)
        if "few_points" in marks:
            patch.setattr("jaxdlm.prediction.field.BLOCK_POINTS", 8)
        if "coarse_maps" in marks:
            coarsen_maps(patch)
        return (yield)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("JAXDLM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXDLM_DATA to the folder of real data")
    return Path(folder)
