"""Tables as CSV."""

import os
import re
from typing import IO

import numpy as np
import pandas as pd

from jaxdlm.atomic import make_folder, replacing
from jaxdlm.data.network import Network

# A spreadsheet runs a cell that starts with one of these. An apostrophe in front keeps it text. Text that already
# starts with apostrophes before such a character gains one more, so that taking one off always gives the original.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard(text: str) -> str:
    """The text as a cell that no spreadsheet takes for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(cell: str) -> str:
    """The inverse of `guard`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _cells(column: pd.Series) -> pd.Series | np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        texts = list(distinct.strftime("%Y-%m-%dT%H:%M"))
    else:
        texts = [guard(value) if isinstance(value, str) else str(value) for value in distinct]
    return np.array([*texts, ""], dtype=object)[codes]


def write_csv(frame: pd.DataFrame, file: IO[str], header: bool = True) -> None:
    """Write the columns of a table, without its index, to a text file opened with `newline=""`.

    Timestamps become `2013-05-15T00:00`, `datetime.date` objects `2013-05-15`, and missing values empty cells.
    """
    cells = pd.DataFrame({guard(str(name)): _cells(column) for name, column in frame.items()})
    cells.to_csv(file, header=header, index=False, lineterminator="\n")


def write_network(network: Network, folder: str | os.PathLike[str]) -> None:
    """Write `observations.csv` and `sites.csv`. Neither replaces an earlier file until both are whole."""
    target = make_folder(folder)
    with replacing(target / "observations.csv") as observations, replacing(target / "sites.csv") as sites:
        for path, table in ((observations, network.to_frame()), (sites, network.sites.reset_index())):
            with path.open("w", encoding="utf-8", newline="") as file:
                write_csv(table, file)
