"""Whole fits: the gain from a second core."""

import time
import warnings

import jaxdlm


def sampling_seconds(model: str, draws: int) -> float:
    """Four chains on a simulated season at 10 sites, timed from the end of their first iteration."""
    marks: dict[int, float] = {}

    def mark(stage: str, done: int, total: int | None) -> None:
        if stage == "Sampling":
            marks[done] = time.perf_counter()

    with warnings.catch_warnings(action="ignore"):
        jaxdlm.fit(
            jaxdlm.simulate(10, 120, model=model), model=model, warmup=0, draws=1 + draws, check=False, progress=mark
        )
    return marks[1 + draws] - marks[1]
