"""Noticing readings that cannot be right, and saying where and when they are."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool

from jaxdlm.network import faults
from jaxdlm.network.faults import Episode
from jaxdlm.network.neighbours import Grid, around, nearest_sites, quantiles
from jaxdlm.network.network import Network
from jaxdlm.support.wording import counted, listed, printable

FINDING = "Suspect: "
IMPLAUSIBLE_OZONE_PPB = 600
_EPISODES_NAMED = 3


@dataclass(frozen=True, eq=False)
class Screening:
    """What screening found.

    Attributes:
        suspect: True for each reading that is implausible.
        findings: a sentence for each site and kind of fault, which names the times. Each starts with `FINDING`.
        warnings: doubts about the whole network, which mark no reading.
    """

    suspect: Bool[np.ndarray, "hours sites"]
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def verdict(self, dropped: bool = False) -> str:
        """One sentence on how many readings are suspect and what became of them, or nothing if there are none."""
        if not self.suspect.any():
            return ""
        found = f"{counted(self.suspect.sum(), 'suspect reading')} at {counted(self.suspect.any(axis=0).sum(), 'site')}"
        return f"Dropped {found}, as --suspect asks." if dropped else f"Kept {found}; --suspect drop leaves them out."

    def without_suspects(self, network: Network) -> Network:
        """The network with NaN for its suspect readings."""
        return replace(network, values=np.where(self.suspect, np.nan, network.values))


def _single(network: Network) -> Grid:
    """The readings in single precision, which halves the time. Those that could overflow it are cut down."""
    return np.clip(network.values, -1e8, 1e8).astype(np.float32)


def _night_peak(network: Network) -> tuple[str, ...]:
    """A warning if the network's mean daily cycle is strong and peaks outside the hours when sunlight makes ozone."""
    hourly, hour_of_day = faults.mean_of_present(_single(network), axis=1), network.times.hour.to_numpy()
    heard = ~np.isnan(hourly)
    counts = np.bincount(hour_of_day[heard], minlength=24)
    if np.count_nonzero(counts >= 2) < 20:
        return ()
    hours = np.flatnonzero(counts)
    cycle = np.bincount(hour_of_day[heard], hourly[heard], minlength=24)[hours] / counts[hours]
    harmonic = 2 * np.mean((cycle - cycle.mean()) * np.exp(2j * np.pi * hours / 24))
    peak = np.angle(harmonic) * 24 / (2 * np.pi) % 24
    noise = np.std(np.diff(hourly[heard])) / np.sqrt(heard.sum())
    if 8.5 < peak < 18.5 or abs(harmonic) <= max(0.15 * cycle.mean(), 4 * noise):
        return ()
    return (
        f"The network's ozone peaks at night, around {round(peak) % 24:02}:00, and sunlight usually makes it peak in "
        "the afternoon. If the stamps are in UTC or another zone, say so with --timezone. Mountain tops, and cities in "
        "winter, can truly peak at night.",
    )


def _scale(ratio: float) -> str:
    return f"reads {ratio:.2g} times as much as its neighbours"


def _shift(lag: float) -> str:
    return f"runs {counted(abs(round(lag)), 'hour')} {'behind' if lag > 0 else 'ahead of'} its neighbours"


class _Findings:
    """Gathers episodes, and takes their readings out of `values` so that later tests do not count them again."""

    def __init__(self, network: Network) -> None:
        self.network, self.values = network, _single(network)
        self.sentences: list[str] = []

    def add(self, episodes: Sequence[Episode], describe: Callable[[float], str], advice: str = "") -> None:
        by_site, times = defaultdict(list), self.network.times
        for site, first, stop, size in episodes:
            hours = first + np.flatnonzero(~np.isnan(self.values[first:stop, site]))
            self.values[hours, site] = np.nan
            start, end = (f"{times[hour]:%Y-%m-%dT%H:%M}" for hour in hours[[0, -1]])
            when = f"at {start}" if start == end else f"from {start} to {end}"
            by_site[site].append((len(hours), size, f"{describe(size)} {when}"))
        for site, cases in sorted(by_site.items(), key=lambda item: -sum(case[0] for case in item[1])):
            named = listed((text for *_, text in sorted(cases, reverse=True)), _EPISODES_NAMED)
            readings = counted(sum(case[0] for case in cases), "reading")
            self.sentences.append(printable(f"{FINDING}{self.network.sites.index[site]} {named} ({readings}).{advice}"))


def screen(network: Network) -> Screening:
    """Look for stuck runs, spikes that no neighbour shares, and sites out of step in scale or in their daily cycle.

    Each site is compared with its eight nearest. Scale and daily cycle need at least three sites, and the daily cycle
    is judged only for ozone. The network is not changed.
    """
    readings, ozone, units = _single(network)[network.mask], network.pollutant == "ozone", network.units
    if not len(readings):
        return Screening(network.mask)
    low, middle, high = np.quantile(readings, [0.1, 0.5, 0.9])
    spread = max(high - low, 0.5 * abs(middle), 40 if ozone else 10)
    # Ozone is made in the air and is smooth. Pollutants that are emitted have real local peaks, and real contrasts.
    factor, least, ceiling = (1.6, 20, IMPLAUSIBLE_OZONE_PPB) if ozone else (30, 0, np.inf)
    found, nearest = _Findings(network), nearest_sites(network.sites)
    others = around(found.values, nearest)
    found.add(faults.stuck_runs(found.values, others, spread), lambda value: f"is stuck at {value:.4g} {units}")
    if len(network.sites) >= 3:
        if ozone:  # first, because a wrong clock also lowers a site's afternoons
            found.add(faults.shifted_clocks(found.values, others), _shift, " Check its clock, which may be UTC.")
        found.add(faults.wrong_scales(found.values, others, factor, least), _scale, " Check its units.")
    if found.sentences:
        others = around(found.values, nearest)
    low, high = quantiles(found.values.T, 0.1, 0.9)
    margin = (0.7 if ozone else 5) * np.fmax(spread, high - low).astype(np.float32)
    found.add(faults.spikes(found.values, others, margin, ceiling), lambda top: f"spikes to {top:.4g} {units}")
    if ozone:
        found.add(faults.dips(found.values, others, margin), lambda bottom: f"dips to {bottom:.4g} {units}")
    suspect = network.mask & np.isnan(found.values)
    return Screening(suspect, tuple(found.sentences), _night_peak(network) if ozone else ())
