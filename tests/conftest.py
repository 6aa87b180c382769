import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    """Two CPU devices, float64, and one compilation cache for all tests and the commands that they start."""
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "compiled"))
    import jax
    import jaxlib.version

    import jaxdlm

    # The package picks this code generator for its own programs. It also compiles the tests' in half the time.
    if jaxlib.version.__version_info__ < (0, 11):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
    jaxdlm.use_devices(2)
    jax.config.update("jax_enable_x64", True)


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers end together on quick ones."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most tests spend their time compiling. That takes half as long again for two devices, and twice if optimised."""
    import jax

    from jaxdlm.inference import batching

    plain = item.get_closest_marker("optimised") is None
    jax.config.update("jax_disable_most_optimizations", plain)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(plain)
    count = 1 if item.get_closest_marker("two_devices") is None else 2
    batching.devices = lambda: jax.devices()[:count]


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("JAXDLM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXDLM_DATA to the folder of real data")
    return Path(folder)
