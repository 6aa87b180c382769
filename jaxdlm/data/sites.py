"""Tables of sites and of prediction points."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxdlm.data.geometry import coordinate_names


def read_sites(source: Any, covariates: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table of sites from a path or a DataFrame."""
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={"site": str})
    table = table.set_index("site") if "site" in table else table
    table = table.set_axis(table.index.astype(str).rename("site"))
    return table[[*coordinate_names(table), *covariates]].astype(float)
