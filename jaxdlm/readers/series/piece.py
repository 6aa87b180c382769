"""Readings as they were found, before their units, clock and duplicates are settled."""

from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

import numpy as np
from jaxtyping import Shaped

from jaxdlm.readers.layouts.channel import Channel
from jaxdlm.readers.series.rows import HoursSeen
from jaxdlm.readers.tables.table import Table


@dataclass(eq=False)
class Piece:
    """The rows of one table that share a site, an instrument, units and a position.

    Attributes:
        origin: with a line number, where a row is.
        duration: the stated length of a reading in seconds, or 0.
        place: latitude, longitude, x and y, NaN where not given.
        starts_before: the time in UTC before which stamps start their period, where later ones end it, or 0.
        table: where to find the rows again; `used` is the columns of it that were read.
        labels: for each covariate, the first few labels in its cells and where they stand.
        parts: records with `time`, `offset`, `value`, `remark`, `line` and `covariates`, in the table's order.
    """

    origin: str
    site: str
    instrument: str
    unit: str
    duration: int
    zone: tzinfo | None
    place: tuple[float, ...]
    channel: Channel
    hours: HoursSeen
    starts_before: int
    table: Table
    used: set[int]
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    parts: list[Shaped[np.ndarray, " _rows"]] = field(default_factory=list)

    @cached_property
    def records(self) -> Shaped[np.ndarray, " rows"]:
        """All the parts as one array. Ask only when the table has been read."""
        parts, self.parts = self.parts, []
        return np.concatenate(parts)

    @property
    def has_readings(self) -> bool:
        """Whether any reading is valid."""
        return not np.isnan(self.records["value"]).all()

    def where(self, row: int = 0) -> str:
        """Where a record came from, for a message."""
        return f"{self.origin} {self.records['line'][row]}"
