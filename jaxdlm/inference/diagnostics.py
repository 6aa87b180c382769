"""Whether chains can be trusted: rank-normalised split R-hat, and bulk and tail effective sample sizes.

They are ArviZ's, in NumPy. Blackjax's would compile for each length of chain, in every command that opens a run.

References:
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding, and localization: an improved
    R-hat for assessing convergence of MCMC, Bayesian Analysis 16.
"""

import numpy as np
from jaxtyping import Float

RHAT_LIMIT = 1.01
ESS_WANTED = 400
_FEWEST_DRAWS = 8


def diagnose(draws: Float[np.ndarray, "chains draws quantities"]) -> Float[np.ndarray, "3 quantities"]:
    """R-hat, bulk ESS and tail ESS, or NaN if there are too few draws to tell, or they never move."""
    if draws.shape[1] < _FEWEST_DRAWS or draws.shape[2] == 0:
        return np.full((3, draws.shape[2]), np.nan)
    from arviz_stats.base import array_stats  # It imports scipy.signal, which most predictions need not wait for.

    chains = np.moveaxis(draws, 2, 0)
    # ArviZ wants two chains, so a lone one is compared with itself by halves.
    compared = chains if len(draws) > 1 else chains[..., draws.shape[1] % 2 :].reshape(len(chains), 2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = array_stats.rhat(compared)
        sizes = array_stats.ess(chains, method="bulk"), array_stats.ess(chains, method="tail", prob=(0.05, 0.95))
    return np.where(np.isnan(r_hat), np.nan, [r_hat, *sizes])
