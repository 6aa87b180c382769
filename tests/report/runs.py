"""Runs and scores with made-up numbers, so that the report can be tested without sampling."""

import numpy as np
import pandas as pd
import xarray as xr

import jaxdlm
from jaxdlm.assessment.scores import LEVELS
from jaxdlm.assessment.validation.result import subject_of
from jaxdlm.models.fitted import Fitted
from jaxdlm.models.settings import resolve
from jaxdlm.models.windows import cut, plain
from jaxdlm.runs.contents import RunContents

AWKWARD = ["<script>document.title='ran'</script>", "=1+1", r"$\nonsense{$", 'a&b "c"']


def network(sites=6, hours=96, planar=False, **fields):
    """Readings that peak at 14:00, with the first site's first quarter missing. `sites` is a count or the ids."""
    ids = [f"S{number}" for number in range(sites)] if isinstance(sites, int) else sites
    rng = np.random.default_rng(0)
    cycle = 40 + 15 * np.cos(2 * np.pi * (np.arange(hours) - 14) / 24)
    values = cycle[:, None] + rng.normal(0, 0.3, (hours, len(ids)))
    values[: hours // 4, 0] = np.nan
    across = rng.uniform(size=(len(ids), 2))
    places, names = (80 * across, ["x_km", "y_km"]) if planar else (across + [41, -88], ["latitude", "longitude"])
    return jaxdlm.Network(values, pd.Timestamp("2020-06-01"), pd.DataFrame(places, ids, names), **fields)


def run(network, stuck=None, notes=(), check=None, **options):
    """Independent draws around 1, 2, 3... in successive windows. One chain of the parameter `stuck` is far off."""
    settings = resolve(network, {"chains": 4, "draws": 500, **options})
    starts, rng = [window.start for window in cut(network, settings)], np.random.default_rng(0)
    coords = {"window": 1 + np.arange(len(starts)), "window_start": ("window", starts)}
    posterior = xr.Dataset(coords=coords)
    for name, parameter in settings.kind.parameters(network).items():
        if name not in settings.fixed:
            draws = rng.normal(coords["window"], 0.1, (4, 500, len(starts)))
            draws[0] += name == stuck
            posterior[name] = (
                ("chain", "draw", "window"),
                draws,
                {"long_name": parameter.meaning, "units": parameter.unit},
            )
    posterior = posterior if settings.window_hours else posterior.isel(window=0, drop=True)
    derived = tuple(plain(part, settings).derived for part in cut(network, settings))
    return jaxdlm.Run(RunContents(Fitted(network, settings, derived, posterior, xr.Dataset(), notes=notes), check))


def validation(sites, crps=3.0, cover95=0.95, model="stationary", units="ppb", notes=(), drift=None, **subject):
    """Kriging's CRPS is 4, and its 95% intervals hold 90%. `drift` is a CRPS too. They are of the default `network`."""
    groups = [{"group": "overall"}, *({"group": "site", "site": site} for site in sites)]
    groups += [{"group": "week", "week": week} for week in (1, 2)]
    common = {"task": "hourly", "count": 100, "rmse": 6.0, "mae": 5.0, "bias": 0.1}
    common |= {f"cover{level}": level / 100 for level in LEVELS} | {f"width{level}": level / 4 for level in LEVELS}
    methods = [{"method": "model", "crps": crps, "cover95": cover95}, {"method": "kriging", "crps": 4, "cover95": 0.9}]
    methods += [{"method": "drift-kriging", "crps": drift, "cover95": 0.93}] * (drift is not None)
    scores = pd.DataFrame([common | method | group for method in methods for group in groups])
    subject = subject_of(network(), resolve(network(), {"model": model})) | subject
    return jaxdlm.Validation(scores.astype({"week": "Int64"}), model, units, (tuple(sites),), notes, subject)
