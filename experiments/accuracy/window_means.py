"""How often `exposure`'s intervals for the mean MDA8 of 30 days cover that of a held-out monitor, as a Markdown table.

Each monitor is left out in one of four folds, and stands for a person who lives there. A network with fewer days gives
one shorter window. A window counts if the monitor has an MDA8 on 90% of its days, and both means are over those days.
"""

import warnings
from collections.abc import Iterator

import pandas as pd

import jaxdlm
from experiments.accuracy.networks import for_each_city

FOLDS, DAYS, COMPLETE = 4, 30, 0.9
# So that a held-out monitor which shares a position with a fitted one is not taken for it.
_ASIDE_DEGREES = 1e-5


def measured_days(network: jaxdlm.Network) -> pd.DataFrame:
    """A row for each site and day that has an MDA8 by the US rule, leaving aside its exceptions for high values."""
    hourly = pd.DataFrame(network.values // 1, network.times, network.sites.index)
    means = hourly[::-1].rolling(8, min_periods=6).mean()[::-1] // 1
    by_day = means[means.index.hour >= 7].resample("D")
    days = by_day.max().where(by_day.count() >= 13)[:-1]
    return days.rename_axis(index="start", columns="site").stack().dropna().rename("truth").reset_index()


def windows(network: jaxdlm.Network) -> Iterator[pd.DataFrame]:
    """For each fold, the held-out windows' exposure and truth."""
    days, ids = measured_days(network), sorted(network.sites.index)
    number = (days["start"] - days["start"].min()).dt.days
    days["person"] = days["site"] + "/" + (number // DAYS).astype(str)
    days = days[days.groupby("person")["truth"].transform("size") >= COMPLETE * min(DAYS, number.max() + 1)]
    days = days.sort_values(["person", "start"])
    unbroken = days.groupby("person")["start"].diff().dt.days.ne(1).cumsum()
    stays = days.groupby(unbroken).agg(
        **{name: (name, "first") for name in ("person", "site", "start")}, end=("start", "last")
    )
    stays = stays.reset_index(drop=True).join(network.sites + _ASIDE_DEGREES, on="site")
    truth = days.groupby("person")["truth"].mean()
    for fold in range(FOLDS):
        held = stays[stays["site"].isin(ids[fold::FOLDS])]
        others = network.select(network.sites.index.drop(ids[fold::FOLDS]))
        run = jaxdlm.fit(others, fix={"monitor_history": 0}, check=False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Some days have no estimate")
            yield run.exposure(held, metric="mda8", samples=400).join(truth, on="person")


def coverage(network: jaxdlm.Network) -> dict[str, str]:
    """The counts let networks be pooled."""
    table = pd.concat(windows(network))
    covered = table["truth"].between(table["q0.025"], table["q0.975"])
    return {
        "Windows": str(len(table)),
        "Covered": str(covered.sum()),
        "Coverage (%)": f"{100 * covered.mean():.1f}",
        "RMSE (ppb)": f"{((table['mean'] - table['truth']) ** 2).mean() ** 0.5:.1f}",
    }


if __name__ == "__main__":
    for_each_city(coverage, "python -m experiments.accuracy.window_means", __doc__)
