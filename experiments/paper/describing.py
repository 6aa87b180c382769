"""The paper's descriptions of its data and of its chains."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.linalg import solve_toeplitz
from scipy.signal import correlate, lombscargle

from experiments.paper.design import Design, distances_km
from jaxdlm import Network

_RELATIVES = 2
_LAGS = 30


def roots(network: Network) -> pd.DataFrame:
    """The square roots of the readings, a column a site."""
    return pd.DataFrame(np.sqrt(np.maximum(network.values, 0)), columns=network.sites.index)


def relatives(design: Design) -> pd.DataFrame:
    """The gauged sites nearest to each ungauged one, with the correlation of their square roots."""
    distances, labels = distances_km(design.ungauged.sites, design.gauged.sites), design.sites().set_index("site").label
    gauged, ungauged = roots(design.gauged), roots(design.ungauged)
    rows = [
        (site, labels[site], rank + 1, relative, labels[relative], away[column], ungauged[site].corr(gauged[relative]))
        for site, away in zip(ungauged, distances, strict=True)
        for rank, column in enumerate(np.argsort(away)[:_RELATIVES])
        for relative in [gauged.columns[column]]
    ]
    return pd.DataFrame(
        rows, columns=["site", "label", "rank", "relative", "relative_label", "distance_km", "correlation"]
    )


def periodogram(network: Network) -> pd.DataFrame:
    """The share of variance that one sinusoid explains at each Fourier period from 4 hours, averaged over sites.

    This is Lomb and Scargle's least-squares form, which needs no gap filled.
    """
    hours = len(network.values)
    periods = hours / np.arange(1, hours // 4 + 1)
    series = [values.dropna() for _, values in roots(network).items() if values.std() > 0]
    shares = [
        lombscargle(values.index.to_numpy(float), np.array(values - values.mean()), 2 * np.pi / periods, normalize=True)
        for values in series
    ]
    return pd.DataFrame({"period_hours": periods, "share": np.mean(shares, axis=0)})


def daily_cycle(network: Network) -> pd.DataFrame:
    """The mean reading at each hour of the day."""
    by_hour = pd.DataFrame(network.values).groupby(network.times.hour).mean().mean(axis=1)
    return pd.DataFrame({"hour": by_hour.index, "mean": by_hour})


def autocorrelations(chains: Float[np.ndarray, "chains draws"]) -> pd.DataFrame:
    """The ACF averaged over chains, and the PACF that Yule and Walker's equations give from it."""
    lags = np.arange(1, min(_LAGS, chains.shape[1] // 2) + 1)
    centred = chains - chains.mean(axis=1, keepdims=True)
    products = np.sum([correlate(chain, chain)[len(chain) - 1 :] for chain in centred], axis=0)
    acf = products / products[0]
    pacf = [solve_toeplitz(acf[:lag], acf[1 : lag + 1])[-1] for lag in lags]
    return pd.DataFrame({"lag": lags, "acf": acf[lags], "pacf": pacf})
