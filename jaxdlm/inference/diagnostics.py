"""Whether chains can be trusted: rank-normalised split R-hat, and bulk and tail effective sample sizes.

They are computed with NumPy, because a fit looks at chains of several lengths and every command looks at the saved
ones, and JAX would compile for two seconds each time.

References:
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding, and localization: an improved
    R-hat for assessing convergence of MCMC, Bayesian Analysis 16.
"""

import numpy as np
from jaxtyping import Float
from scipy import special

RHAT_LIMIT = 1.01
ESS_WANTED = 400
_FEWEST_DRAWS = 8

Chains = Float[np.ndarray, "chains draws"]


def _split(chains: Chains) -> Chains:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Chains) -> Chains:
    """Ties, which rejected proposals make, share their mean rank."""
    _, which, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[which].reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: Chains) -> tuple[float, float]:
    """Within the chains, and overall."""
    within, draws = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (draws - 1) / draws + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Chains) -> float:
    within, overall = _variances(_normal_scores(chains))
    return np.sqrt(overall / within)


def _effective_size(chains: Chains) -> float:
    """Autocorrelations are summed in pairs, while those stay positive and never rise (Geyer's initial sequence)."""
    draws, (within, overall) = chains.shape[1], _variances(chains)
    spectra = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * draws)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectra.mean(axis=0))[:draws] / draws) / overall
    correlations[0] = 1.0
    pairs = correlations[: draws // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return chains.size / np.maximum(time, 1 / np.log10(chains.size))


def _diagnose(chains: Chains) -> tuple[float, float, float]:
    halves = _split(chains)
    r_hat = np.maximum(_r_hat(halves), _r_hat(np.abs(halves - np.median(halves))))
    tails = [_effective_size(1.0 * (halves <= bound)) for bound in np.quantile(chains, [0.05, 0.95])]
    return r_hat, _effective_size(_normal_scores(halves)), np.min(tails)


def diagnose(draws: Float[np.ndarray, "chains draws quantities"]) -> Float[np.ndarray, "3 quantities"]:
    """R-hat, bulk ESS and tail ESS, or NaN if there are too few draws to tell, or they never move."""
    if draws.shape[1] < _FEWEST_DRAWS or draws.shape[2] == 0:
        return np.full((3, draws.shape[2]), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.transpose([_diagnose(chains) for chains in np.moveaxis(draws, 2, 0)])
