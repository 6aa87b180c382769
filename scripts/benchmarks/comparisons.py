"""Time jaxdlm beside its peers, on the same model and data in float64. Run it on an otherwise idle machine."""

import argparse
import math
import platform
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path

import jaxdlm
from benchmarks import fits, ours, peers
from benchmarks.measuring import Timing, Work, apart, time_calls
from benchmarks.ours import Case

Tools = Mapping[str, Callable[[Case], Work]]


def _time_all(tools: Tools, case: Case, fewest: int) -> dict[str, Timing]:
    return {name: time_calls(tool(case), fewest) for name, tool in tools.items()}


def _compare(title: str, tools: Tools, case: Case, fewest: int = 3) -> dict[str, Timing]:
    """Each library gets a process, and one core. Whatever returns a likelihood must agree."""
    print(f"\n{title}, {case.sites} sites x {case.hours:,} hours, {'5% missing' if case.gaps else 'complete'}")
    timings: dict[str, Timing] = {}
    for library in dict.fromkeys(name.split(",")[0] for name in tools):
        timings |= apart(
            _time_all, {name: tool for name, tool in tools.items() if name.startswith(library)}, case, fewest
        )
    values = [timing.value for timing in timings.values() if timing.value is not None]
    if not all(math.isclose(value, values[0], rel_tol=1e-7) for value in values):
        raise SystemExit(f"The likelihoods disagree, so the times mean nothing: {timings}")
    for name, timing in timings.items():
        print(f"  {name:30}{timing}", flush=True)
    return timings


def _fastest_peer(timings: dict[str, Timing]) -> float:
    return min(timing.median for name, timing in timings.items() if not name.startswith("jaxdlm"))


def _ratio(what: str, ratio: float) -> None:
    print(f"  => {what}: {ratio:,.2f}x", flush=True)


def _against_peers(arguments: argparse.Namespace) -> None:
    for sites in arguments.sites:
        complete, with_gaps = Case(sites, arguments.hours, False), Case(sites, arguments.hours, True)
        likelihoods = _compare("Likelihood", {"jaxdlm": ours.likelihood, **peers.LIKELIHOODS}, complete)
        _ratio("faster than the fastest peer", _fastest_peer(likelihoods) / likelihoods["jaxdlm"].median)
        draws = _compare("State draw, as the paper's sampler makes it after imputing", peers.STATE_DRAWS, complete)
        sweep = _compare("Whole sweep", {"jaxdlm": ours.sweep}, with_gaps)["jaxdlm"].median
        _ratio(
            "faster than the peers' best two likelihoods and state draw",
            (2 * _fastest_peer(likelihoods) + _fastest_peer(draws)) / sweep,
        )
    tools = {
        "jaxdlm": ours.likelihood,
        "jaxdlm, parallel in time": ours.parallel_likelihood,
        **peers.LIKELIHOODS_WITH_GAPS,
    }
    timings = _compare("Likelihood", tools, Case(arguments.sites[0], arguments.hours, True))
    _ratio("scan engine, faster than the fastest peer", _fastest_peer(timings) / timings["jaxdlm"].median)


def _growth(arguments: argparse.Namespace) -> None:
    tools = {
        "jaxdlm sweep": ours.sweep,
        "jaxdlm scan": ours.likelihood,
        "jaxdlm stationary": ours.stationary_likelihood,
    }
    short, long = (_compare("Growth", tools, Case(arguments.sites[0], k * arguments.hours, True)) for k in (1, 10))
    for name in tools:
        _ratio(f"{name}, time for ten times the hours", long[name].median / short[name].median)
        _ratio(f"{name}, memory for ten times the hours", long[name].peak / short[name].peak)
    for sites in arguments.sites[1:]:
        _compare("Growth", tools, Case(sites, arguments.hours, True))


def _large(arguments: argparse.Namespace) -> None:
    tools = {
        "jaxdlm sweep": ours.sweep,
        "jaxdlm scan": ours.likelihood,
        "jaxdlm state draw by scan": ours.scan_state_draw,
        "jaxdlm stationary": ours.stationary_likelihood,
    }
    seconds = {
        name: timing.median for name, timing in _compare("Large", tools, Case(274, arguments.hours, True), 1).items()
    }
    on_scan = 2 * seconds["jaxdlm scan"] + seconds["jaxdlm state draw by scan"]
    _ratio("sweep, faster than two likelihoods and a state draw on the scan engine", on_scan / seconds["jaxdlm sweep"])


def _cores(arguments: argparse.Namespace) -> None:
    for model, draws in (("paper", 600), ("stationary", 200)):
        one, two = (apart(fits.sampling_seconds, model, draws, cores=cores) for cores in (1, 2))
        print(f"\nFour chains of the {model} model, {draws} iterations: {one:.1f} s on one core, {two:.1f} s on two")
        _ratio("gain from the second core", one / two)


def _against_nuts(arguments: argparse.Namespace) -> None:
    if arguments.data is None:
        print("\nSkipped the comparison with NUTS, which needs --data.")
        return
    seconds, ess, r_hat, positions = apart(fits.default_fit, arguments.data, cores=2)
    print(
        f"\nDefault fit on two cores, compilation included: {seconds:.0f} s, smallest ESS {ess:.0f}, largest R-hat {r_hat:.3f}"
    )
    each, gradients = apart(fits.nuts_seconds_a_draw, arguments.data, positions, 3)
    print(
        f"NUTS over a plain Kalman filter on one core, already tuned and compiled: {each:.1f} s and {gradients:.1f} gradients a draw"
    )
    _ratio(
        "more effective draws a second, if NUTS ran on two cores and all its draws were independent",
        ess / seconds / (2 / each),
    )


_PARTS = {"peers": _against_peers, "growth": _growth, "cores": _cores, "nuts": _against_nuts, "large": _large}


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=list(_PARTS), default=list(_PARTS)[:-1], help="default: all but large"
    )
    parser.add_argument("--sites", nargs="+", type=int, default=[10, 50])
    parser.add_argument("--hours", type=int, default=2880)
    parser.add_argument(
        "--data", type=Path, help="a folder with observations.csv[.gz] and sites.csv, for the part nuts"
    )
    arguments = parser.parse_args()
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "statsmodels", "dynamax", "cuthbert", "numpyro"))
    print(
        f"{apart(jaxdlm.use_devices, cores=None)} ({platform.machine()}), Python {platform.python_version()}, {versions}"
    )
    print("Times are medians, with quartiles. Peak memory is that of the whole process.")
    for part in arguments.parts:
        _PARTS[part](arguments)
