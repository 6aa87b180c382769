"""Noticing readings that cannot be right, and saying where and when they are."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool

from jaxdlm.network import faults
from jaxdlm.network.faults import Episode
from jaxdlm.network.neighbours import Around, Grid, around, nearest_sites, quantiles
from jaxdlm.network.network import Network
from jaxdlm.network.pollutants import pollutant_called
from jaxdlm.support.wording import counted, listed, printable, significant

FINDING = "Suspect: "
IMPLAUSIBLE_OZONE_PPB = 600
# A fire can keep one site this many times above its neighbours, for this long. A wrong unit prefix gives 1,000 times.
_THICKEST_SMOKE, _LONGEST_SMOKE_DAYS = 300, 60
_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Screened:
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
    return np.clip(network.values, -1e8, 1e8, out=np.empty(network.values.shape, np.float32))


def _top_of_range(values: Grid) -> float:
    """The highest reading if several sites reach just that, as when a range ends at 500 ug/m3, or else infinity."""
    highest = np.nanmax(values)
    return float(highest) if np.count_nonzero((values == highest).any(axis=0)) > 1 else np.inf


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


# For each kind of fault, in the order of the findings: how to describe an episode of some size, and any advice.
_KINDS: dict[str, tuple[Callable[[float, str], str], str]] = {
    "clock": (
        lambda lag, _: f"runs {counted(abs(round(lag)), 'hour')} {'behind' if lag > 0 else 'ahead of'} its neighbours",
        " Check its clock, which may be UTC.",
    ),
    "scale": (lambda ratio, _: f"reads {significant(ratio, 2)} times as much as its neighbours", " Check its units."),
    "stuck": (lambda value, units: f"is stuck at {significant(value, 4)} {units}", ""),
    "spike": (lambda value, units: f"spikes to {significant(value, 4)} {units}", ""),
    "episode": (
        lambda value, units: f"alone reads up to {significant(value, 4)} {units}",
        " Smoke or dust can do that, so the readings are kept. If they are a fault, remove them.",
    ),
    "dip": (lambda value, units: f"dips to {significant(value, 4)} {units}", ""),
}


class _Findings:
    """Gathers episodes, and takes the suspect readings out of `values` so that later tests do not count them again."""

    def __init__(self, network: Network) -> None:
        self.network, self.values, self._times = network, _single(network), network.times
        self._nearest = nearest_sites(network.sites)
        self._episodes: dict[str, dict[int, list[Episode]]] = {kind: defaultdict(list) for kind in _KINDS}
        self._counts: Counter[tuple[str, int]] = Counter()
        self._in_episode = np.zeros_like(network.mask)

    def blocks(self) -> Iterator[tuple[int, Grid, Around]]:
        """Some sites at a time, to bound the memory: the first's column, their readings, and their neighbours'."""
        before, width = self.values.copy(), max(1, _CELLS_AT_ONCE // len(self.values))
        for first in range(0, len(self._nearest), width):
            yield first, self.values[:, first : first + width], around(before, self._nearest[first : first + width])

    def add(self, kind: str, first_site: int, episodes: Sequence[Episode]) -> None:
        for column, first, stop, size in episodes:
            site = first_site + column
            hours = first + np.flatnonzero(~np.isnan(self.values[first:stop, site]))
            if kind == "episode":
                hours = hours[~self._in_episode[hours, site]]
                self._in_episode[hours, site] = True
            else:
                self.values[hours, site] = np.nan
            if len(hours):
                self._episodes[kind][site].append(Episode(site, hours[0], hours[-1] + 1, size))
                self._counts[kind, site] += len(hours)

    def _when(self, episode: Episode) -> str:
        start, end = (
            self._times[hour].strftime(self.network.time_format) for hour in (episode.first, episode.stop - 1)
        )
        return f"{'on' if self.network.step == 'day' else 'at'} {start}" if start == end else f"from {start} to {end}"

    def sentences(self) -> Iterator[str]:
        """One for each kind and site, the worst first."""
        for kind, (describe, advice) in _KINDS.items():
            for site in [site for (other, site), _ in self._counts.most_common() if other == kind]:
                worst = sorted(self._episodes[kind][site], key=lambda one: (one.first - one.stop, -one.size))
                named = listed((f"{describe(one.size, self.network.units)} {self._when(one)}" for one in worst), 3)
                readings = counted(self._counts[kind, site], "reading")
                yield printable(f"{FINDING}{self.network.sites.index[site]} {named} ({readings}).{advice}")


def screen(network: Network) -> Screened:
    """Look for stuck runs, spikes that no neighbour shares, and sites out of step in scale or in their daily cycle.

    Each site is compared with its eight nearest. Scale and daily cycle need at least three sites, and the daily cycle
    is judged only for hourly ozone. Sensors and reference monitors are compared apart, and a sensor may have any scale.
    The network is not changed.
    """
    if not network.is_sensor.any():
        return _screen(network, sensors=False)
    suspect, parts = np.zeros_like(network.mask), []
    for sensors in (False, True):
        own = network.is_sensor == sensors
        parts.append(_screen(network.select(network.sites.index[own]), sensors))
        suspect[:, own] = parts[-1].suspect
    return Screened(suspect, parts[0].findings + parts[1].findings, parts[0].warnings)


def _may_be_smoke(high: Episode, per_day: int) -> bool:
    return 1 < high.size < _THICKEST_SMOKE and high.stop - high.first < _LONGEST_SMOKE_DAYS * per_day


def _screen(network: Network, sensors: bool) -> Screened:
    if not network.mask.any():
        return Screened(network.mask)
    found, ozone, several = _Findings(network), network.pollutant == "ozone", len(network.sites) >= 3
    has_cycle = ozone and network.step == "hour"
    low, middle, high = np.quantile(found.values[network.mask], [0.1, 0.5, 0.9])
    spread = max(high - low, 0.5 * abs(middle), 40 if ozone else 10)
    # Ozone is made in the air and is smooth. Pollutants that are emitted have real local peaks, and real contrasts.
    factor, least, spreads = (1.6, 20, 0.7) if ozone else (30, 0, 5)
    # A monitor's high reading that lasts may be an emergency, and discarding it would report clean air. A low-cost
    # sensor's is usually a fault.
    episodic, per_day = not (ozone or sensors), 24 // network.step_hours
    floor = pollutant_called(network.pollutant).local_peak
    top = np.inf if ozone else _top_of_range(found.values)
    for first, values, others in found.blocks():
        found.add("stuck", first, faults.stuck_runs(values, others, spread, top, episodic))
        if several and has_cycle:  # before the scale, because a wrong clock also lowers a site's afternoons
            found.add("clock", first, faults.shifted_clocks(values, others))
        if several and not sensors:
            for one in faults.wrong_scales(values, others, factor, least, per_day):
                if episodic and _may_be_smoke(one, per_day):
                    found.add("episode", first, [one._replace(size=np.nanmax(values[one.first : one.stop, one.site]))])
                else:
                    found.add("scale", first, [one])
    for first, values, others in found.blocks():
        low, high = quantiles(values.T, 0.1, 0.9)
        margin = spreads * np.fmax(spread, high - low).astype(np.float32)
        nearby = faults.highest_nearby(others)
        if not episodic or network.step == "hour":
            found.add("spike", first, faults.spikes(values, nearby, margin, floor, ratio=3 if episodic else 0))
        highs = faults.lone_highs(values, nearby, margin, floor, IMPLAUSIBLE_OZONE_PPB if ozone else np.inf)
        found.add("episode" if episodic else "spike", first, highs)
        if ozone:
            found.add("dip", first, faults.dips(values, others, margin))
    suspect = network.mask & np.isnan(found.values)
    return Screened(suspect, tuple(found.sentences()), _night_peak(network) if has_cycle else ())
