"""What the monitors' history gains in gaps of 6 and of 48 hours, as a Markdown table."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

import jaxdlm
from experiments.accuracy.networks import for_each_city

LENGTHS = (48, 6)
_HIDDEN_SHARE = 0.03


def hidden_gaps(mask: Bool[np.ndarray, "hours sites"]) -> Int[np.ndarray, "hours sites"]:
    """The length of the gap that each reading is hidden in, or 0. No two gaps of a site touch."""
    (hours, sites), lengths, rng = mask.shape, np.zeros(mask.shape, int), np.random.default_rng(0)
    for length in LENGTHS:
        count = round(_HIDDEN_SHARE * mask.size / length)
        for first, site in zip(rng.integers(1, hours - length, count), rng.integers(sites, size=count), strict=True):
            if not lengths[first - 1 : first + length + 1, site].any():
                lengths[first : first + length, site] = length
    return lengths * mask


def scores(network: jaxdlm.Network) -> dict[str, str]:
    """Of the default fill, and of the same without the history."""
    lengths, found = hidden_gaps(network.mask), {}
    given = replace(network, values=np.where(lengths > 0, np.nan, network.values))
    for method, switch in (("with history", 1), ("without", 0)):
        table = jaxdlm.fit(given, fix={"monitor_history": switch}, check=False).fill()
        table = table.assign(truth=network.values.T.ravel())
        for length in sorted(LENGTHS):
            own = table[lengths.T.ravel() == length]
            rmse = np.sqrt(np.mean((own["mean"] - own["truth"]) ** 2))
            covered = own["truth"].between(own["q0.025"], own["q0.975"]).mean()
            found[f"{length} h, {method}"] = f"{rmse:.2f} ({covered:.1%})"
    return found


if __name__ == "__main__":
    for_each_city(scores, "python -m experiments.accuracy.gaps", __doc__)
