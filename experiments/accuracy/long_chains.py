"""How far the default fit's normal approximation is from long chains on the same likelihood, as a Markdown table."""

import numpy as np
import pandas as pd

import jaxdlm
from experiments.accuracy.networks import for_each_city

DRAWS, SAMPLES = 500, 2000


def _width(table: pd.DataFrame) -> pd.Series:
    return table["q0.975"] - table["q0.025"]


def agreement(network: jaxdlm.Network) -> dict[str, str]:
    """Of the parameters, and of hourly predictions at three places. Shifts are in the chains' standard deviations."""
    runs = [jaxdlm.fit(network, check=False), jaxdlm.fit(network, draws=DRAWS, check=False)]
    quick, chains = (run.summary() for run in runs)
    means, sds = (getattr(runs[1].posterior, name)().to_pandas()[chains.index] for name in ("mean", "std"))
    shifts = np.abs(runs[0].posterior.mean().to_pandas()[chains.index] - means) / sds
    widths = _width(quick) / _width(chains)
    points = network.sites.quantile([0.25, 0.5, 0.75]).add(0.01).set_axis(list("abc")).rename_axis("site")
    near, far = (run.predict(points, samples=SAMPLES) for run in runs)
    return {
        "Chains' least ESS": f"{chains['ess_bulk'].min():.0f}",
        "Parameters' means, median and largest shift": f"{shifts.median():.2f}, {shifts.max():.2f}",
        "Their 95% intervals, relative width": f"{widths.min():.2f} to {widths.max():.2f}",
        "Predictive means, RMS shift": f"{np.sqrt(np.mean(((near['mean'] - far['mean']) / far['sd']) ** 2)):.3f}",
        "Their intervals, relative width": f"{_width(near).sum() / _width(far).sum():.3f}",
    }


if __name__ == "__main__":
    for_each_city(agreement, "python -m experiments.accuracy.long_chains", __doc__)
