"""What low-cost sensors add, in California and on real ozone networks whose monitors are partly degraded."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

import jaxdlm
from experiments.accuracy.networks import CITIES, Case, markdown, read_case


def degraded(network: jaxdlm.Network, pure_noise: bool) -> jaxdlm.Network:
    """Every third monitor gets a gain, an offset, white and slow noise, and spikes. Or it reads only noise."""
    rng, shape = np.random.default_rng(0), network.values.shape
    slow = signal.lfilter([3 * np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=shape), axis=0)
    read = rng.lognormal(-0.15, 0.2, shape[1]) * network.values + rng.normal(4, 5, shape[1]) + rng.normal(slow, 4)
    read = rng.normal(35, 12, shape) if pure_noise else np.where(rng.uniform(size=shape) < 0.002, 3000, read)
    sensors = np.arange(shape[1]) % 3 == 1
    sites = network.sites.assign(instrument=np.where(sensors, "sensor", "reference"))
    return replace(network, values=np.where(sensors, read, network.values), sites=sites)


def scores(network: jaxdlm.Network) -> dict[str, str]:
    """By 4 folds of the reference monitors. Ratios are to the same model without the sensors."""
    found = jaxdlm.validate(network, folds=4, hidden_hours=False, instrument="instrument", reference="reference")
    table = found.summary()
    tasks = table.index.unique("task")
    ours, alone = (table.xs(method, level="method") for method in ("model", "without-sensors"))
    ratios = ours / alone
    return {
        "CRPS": f"{ours['crps'].iloc[0]:.2f}",
        "Over that without sensors": " / ".join(f"{ratios.loc[task, 'crps']:.3f}" for task in tasks),
        "Width, likewise": f"{ratios['width95'].iloc[0]:.3f}",
        "Coverage (%)": " / ".join(f"{100 * ours.loc[task, 'cover95']:.1f}" for task in tasks),
    }


def main() -> None:
    """Print one table. Where a cell has two figures, they are hourly and of the MDA8."""
    parser = argparse.ArgumentParser(prog="python -m experiments.accuracy.sensors", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds networks/ and fusion/")
    parser.add_argument("--networks", nargs="+", default=[*CITIES, "sao-paulo-2018"])
    arguments = parser.parse_args()
    jaxdlm.use_devices()
    rows = {}
    for name in arguments.networks:
        for label, pure_noise in (("degraded", False), ("pure noise", True)):
            rows[f"{name}, {label}"] = scores(degraded(read_case(Case(name), arguments.data / "networks"), pure_noise))
    folder = arguments.data / "fusion" / "california-purpleair-2020"
    options = {"pollutant": "pm2.5", "units": "ug/m3", "step": "day", "categories": "instrument"}
    network = jaxdlm.read(folder / "observations.csv.gz", sites=folder / "sites.csv", **options)  # type: ignore[arg-type]
    print(markdown({folder.name: scores(network)} | rows))


if __name__ == "__main__":
    main()
