"""Score the default model on three data sets that were kept back, as a Markdown table."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import jaxdlm
from experiments.accuracy.networks import markdown

BEIJING, ATLANTA = "beijing-multi-2016", "atlanta-cmaq-2003"
_FIRST_TEST_HOUR = pd.Timestamp("2015-01-11 12:00")


def read(data: Path, name: str) -> jaxdlm.Network:
    """Beijing's ozone, or Atlanta's daily PM2.5 with CMAQ's."""
    readings, sites = (data / "fusion" / name / file for file in ("observations.csv.gz", "sites.csv"))
    if name == BEIJING:
        return jaxdlm.read(readings, sites=sites, units="ppb", stamp="start")
    return jaxdlm.read(readings, sites=sites, pollutant="pm2.5", units="ug/m3", step="day", covariates=["cmaq"])


def by_folds(network: jaxdlm.Network) -> dict[str, str]:
    """Each task's CRPS by 4 folds, beside that of the best kriging."""
    scores = jaxdlm.validate(network, folds=4, hidden_hours=False).summary()
    parts = [
        f"{task}: {own['crps'].iloc[0]:.2f} against {own['crps'].iloc[1:].min():.2f}, "
        f"covering {own['cover95'].iloc[0]:.1%}"
        for task, own in scores.groupby("task", sort=False)
    ]
    return {"Score": "; ".join(parts)}


def unseen_sites(folder: Path) -> dict[str, str]:
    """The last 30% of the hours at the 9 test sites. The fit sees the 27 other sites, and only those hours."""
    sites = pd.read_csv(folder / "sites.csv", dtype={"site": str})
    network = jaxdlm.read(folder / "observations.csv.gz", sites=sites, pollutant="pm2.5", units="ug/m3", stamp="start")
    network = network.select(hours=slice(network.times.get_loc(_FIRST_TEST_HOUR), None))
    train, test = (network.select(sites["site"][sites["split"] == split]) for split in ("train", "test"))
    table, truth = jaxdlm.fit(train, check=False).predict(test.sites), test.values.T.ravel()
    table = table.assign(truth=truth).dropna(subset="truth")
    rmse, mae = np.sqrt(np.mean((table["mean"] - table["truth"]) ** 2)), np.mean(np.abs(table["q0.5"] - table["truth"]))
    covered = table["truth"].between(table["q0.025"], table["q0.975"]).mean()
    return {"Score": f"{len(table):,} readings: RMSE {rmse:.2f}, MAE {mae:.2f}, covering {covered:.1%}"}


def main() -> None:
    """Run all three."""
    parser = argparse.ArgumentParser(prog="python -m experiments.accuracy.held_back", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds fusion/ and benchmarks/")
    data = parser.parse_args().data
    jaxdlm.use_devices()
    rows = {name: by_folds(read(data, name)) for name in (BEIJING, ATLANTA)}
    print(markdown(rows | {"beijing-unseen-sites": unseen_sites(data / "benchmarks" / "beijing-unseen-sites")}))


if __name__ == "__main__":
    main()
