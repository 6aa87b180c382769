"""Time BayesNF on one fold of an hourly network, with the settings that its authors give for hourly air quality.

BayesNF needs an older JAX than jaxdlm does, so run this file in an environment of its own, which has only
`pip install bayesnf==0.1.3 jax==0.4.35 flax==0.10.2 optax==0.2.4 "pandas<3" "numpy<2.2" "orbax-checkpoint<0.9"`.
"""

import argparse
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd

MEMBERS, EPOCHS = 16, 4000
_SHORT, _LONG = 2, 12


def seconds_of(table: pd.DataFrame, epochs: int) -> float:
    """Of fitting one member of the ensemble."""
    from bayesnf.spatiotemporal import BayesianNeuralFieldMAP

    began, place = time.monotonic(), ["latitude", "longitude"]
    seasons = {"seasonality_periods": np.array([24, 168]), "num_seasonal_harmonics": np.array([4, 4])}
    columns = {"feature_cols": ["time", *place], "target_col": "ozone", "standardize": place}
    model = BayesianNeuralFieldMAP(width=512, depth=2, freq="h", timetype="index", **seasons, **columns)
    model.fit(table, jax.random.PRNGKey(0), ensemble_size=1, num_epochs=epochs, learning_rate=0.005)
    jax.block_until_ready(model.losses_)
    return time.monotonic() - began


def main() -> None:
    """The difference between two short fits leaves out compiling. A first fit warms the process up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds observations.csv.gz and sites.csv")
    folder = parser.parse_args().folder
    sites = pd.read_csv(folder / "sites.csv", dtype={"site": str}).sort_values("site", ignore_index=True)
    table = pd.read_csv(folder / "observations.csv.gz", dtype={"site": str}, parse_dates=["time"])
    table = table.dropna(subset="ozone").merge(sites[sites.index % 4 > 0])
    _, short, long = (seconds_of(table, epochs) for epochs in (1, _SHORT, _LONG))
    each = (long - short) / (_LONG - _SHORT)
    print(f"An epoch of one member over {len(table):,} readings takes {each:.2f} s.")
    print(f"So one member takes {EPOCHS * each / 3600:.1f} hours, and all {MEMBERS * EPOCHS * each / 3600:.0f}.")


if __name__ == "__main__":
    main()
