import jax
import numpy as np

import jaxdlm
from jaxdlm import core
from jaxdlm.inference.lanes import stack, take
from jaxdlm.inference.modes import anchored


def test_large_products_are_right_on_several_devices(real_data):
    """At a correct anchor, the estimate of the likelihood does not depend on the auxiliary draws."""
    folder = real_data / "networks" / "eastern-us-2024"
    problem = core.problem(jaxdlm.read(folder / "observations.csv.gz", sites=folder / "sites.csv"), fix={"sigma2": 0.3})
    centre = np.asarray(problem.centre())
    assert jax.device_count() > 1
    problem = take(anchored(stack([problem]), centre[None]), 0)
    gram = problem.anchor[0].gram
    np.testing.assert_allclose(gram, gram.T, atol=1e-7)
    draws = np.random.default_rng(0).normal(size=(3, problem.auxiliary_size))
    assert np.ptp([core.marginal_init(problem, centre, auxiliary).log_density for auxiliary in draws]) < 1e-4
