"""From files to a Network."""

from typing import Any

import pandas as pd

from jaxdlm.data.network import Network
from jaxdlm.data.sites import read_sites


def read(data: Any, *, sites: Any, start: Any = None, end: Any = None) -> Network:
    """Read a tidy `time,site,ozone` table and its sites."""
    table = data if isinstance(data, pd.DataFrame) else pd.read_csv(data, dtype={"site": str}, parse_dates=["time"])
    places = read_sites(sites)
    wide = table.pivot(index="time", columns="site", values="ozone").asfreq("h").loc[start:end, places.index]
    return Network(wide.to_numpy(), wide.index[0], places)
