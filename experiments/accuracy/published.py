"""Score the default model on three data sets that have published results on fixed splits."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import jaxdlm

Scores = dict[str, str]
# The levels of the quantile score that the papers on AQI-36 call CRPS.
LEVELS = np.round(np.arange(0.05, 1, 0.05), 2)


def _readings(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "observations.csv.gz", dtype={"site": str}, parse_dates=["time"])


def _sites(folder: Path, *covariates: str) -> pd.DataFrame:
    return pd.read_csv(folder / "sites.csv", dtype={"site": str})[["site", "latitude", "longitude", *covariates]]


def _scores(table: pd.DataFrame, truth: str) -> Scores:
    """RMSE is that of the mean and MAE that of the median, each being the best guess under its score."""
    covered = table[truth].between(table["q0.025"], table["q0.975"])
    return {
        "Readings": f"{len(table):,}",
        "RMSE": f"{np.sqrt(np.mean((table['mean'] - table[truth]) ** 2)):.2f}",
        "MAE": f"{np.mean(np.abs(table['q0.5'] - table[truth])):.2f}",
        "MAE of the mean": f"{np.mean(np.abs(table['mean'] - table[truth])):.2f}",
        "95% intervals cover (%)": f"{100 * covered.mean():.1f}",
    }


def normalised_crps(table: pd.DataFrame, truth: str) -> float:
    """Twice the quantile loss, averaged over the levels, summed over the readings and divided by their sum."""
    excess = table[[truth]].to_numpy() - table[[f"q{level:g}" for level in LEVELS]].to_numpy()
    return float(2 * np.mean(excess * (LEVELS - (excess < 0)), axis=1).sum() / table[truth].abs().sum())


def aqi36(data: Path) -> Scores:
    """Fill the gaps in Beijing's hourly PM2.5. The fit sees `pm25_given` alone, in all twelve months."""
    readings = _readings(data / "aqi36")
    given = readings[["time", "site", "pm25_given"]].rename(columns={"pm25_given": "pm2.5"})
    network = jaxdlm.read(given, sites=_sites(data / "aqi36"), pollutant="pm2.5", units="ug/m3", stamp="start")
    filled = jaxdlm.fit(network).fill(quantiles=[0.025, *LEVELS, 0.975])
    table = readings[readings["test"] == 1].merge(filled, on=["time", "site"], validate="1:1")
    return _scores(table, "pm25") | {"Normalised CRPS": f"{normalised_crps(table, 'pm25'):.4f}"}


def new_york(data: Path) -> Scores:
    """Predict daily ozone at the 8 test sites from the 20 others, with the peers' three covariates."""
    folder, covariates = data / "new-york-2006", ["max_temperature", "wind_speed", "rh"]
    readings, sites = _readings(folder), _sites(folder)
    train, test = (readings[readings["split"] == split].drop(columns="split") for split in ("train", "test"))
    network = jaxdlm.read(train, sites=sites, step="day", units="ppb", covariates=covariates)
    points = sites[sites["site"].isin(test["site"])]
    found = jaxdlm.fit(network).predict(points, covariates=test[["time", "site", *covariates]], samples=2000)
    return _scores(test.dropna(subset="ozone").merge(found, on=["time", "site"], validate="1:1"), "ozone")


def germany(data: Path, *covariates: str) -> Scores:
    """Predict daily PM10 at each site from the others, fitting again each time."""
    folder = data / "germany-2005"
    sites = _sites(folder, *covariates)
    network = jaxdlm.read(
        _readings(folder), sites=sites, pollutant="pm10", step="day", units="ug/m3", covariates=covariates
    )
    summary = jaxdlm.validate(network, folds=len(network.sites), hidden_hours=False).summary().loc["daily"]
    own = summary.loc["model"]
    return {
        "Readings": f"{own['count']:,.0f}",
        "RMSE": f"{own['rmse']:.2f}",
        "MAE of the mean": f"{own['mae']:.2f}",
        "95% intervals cover (%)": f"{100 * own['cover95']:.1f}",
    } | {f"RMSE of {method}": f"{rmse:.2f}" for method, rmse in summary["rmse"].drop("model").items()}


BENCHMARKS: dict[str, Callable[[Path], Scores]] = {
    "aqi36": aqi36,
    "new-york": new_york,
    "germany": germany,
    "germany+elevation": lambda data: germany(data, "elevation"),
}


def main() -> None:
    """Run the benchmarks that the command line names, and print each one's scores as it ends."""
    parser = argparse.ArgumentParser(prog="scripts/published", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds aqi36, new-york-2006 and germany-2005")
    parser.add_argument("--cases", nargs="+", choices=list(BENCHMARKS), default=list(BENCHMARKS))
    arguments = parser.parse_args()
    jaxdlm.use_devices()
    for name in arguments.cases:
        began = time.monotonic()
        try:
            scores = BENCHMARKS[name](arguments.data)
        except (jaxdlm.InputError, FileNotFoundError) as error:
            parser.error(str(error))
        lines = [f"  {score}: {value}" for score, value in scores.items()]
        print(name, *lines, f"  Time: {time.monotonic() - began:.0f} s", sep="\n", flush=True)


if __name__ == "__main__":
    main()
