import re

import jax
import pytest

import jaxdlm
from jaxdlm.statespace import linalg
from tests import reference


@pytest.mark.slow
def test_no_batched_lapack_call_is_compiled_where_it_can_deadlock(monkeypatch):
    network = reference.small_network(168 * 2, 6)
    problem = jaxdlm.core.problem(network, model="paper", fix={"range_km": [20, 90]})

    def batched_calls(safe):
        monkeypatch.setattr(linalg, "batches_safely", lambda: safe)
        jax.clear_caches()
        sweep = jax.jit(jaxdlm.core.gibbs_sweep).lower(jax.random.key(0), jaxdlm.core.gibbs_init(problem), problem, 0.1)
        return [line for line in sweep.as_text().splitlines() if re.search(r"@lapack.*: \(tensor<\d+x\d+x\d+x", line)]

    assert batched_calls(safe=True)
    assert not batched_calls(safe=False)
