"""Hourly or daily readings of a monitoring network, on one clock."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import coordinate_names

STEP_HOURS = {"hour": 1, "day": 24}


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Readings at consecutive hours or days, with NaN where there is none.

    Attributes:
        values: one row a step and one column a site, in `units`.
        start: the start of the first hour, in local standard time, without a zone.
        sites: indexed by text id, with `latitude` and `longitude` (or `x_km` and `y_km`) and per-site covariates.
        covariates: covariates that vary by site and hour, each shaped like `values`.
        pollutant: what was measured.
        units: `ppb` for gases, `ug/m3` for particles.
        utc_offset_hours: local standard time minus UTC, where the input told.
        notes: one sentence for each thing that the reader converted, merged or dropped.
        step: `hour` or `day`. In a daily network, whatever is said here of an hour applies to a day.
        rasters: for each covariate that was read from a raster, what identifies that raster.
        instrument: in a fit with sensors, the column of `sites` that holds each one's class. It is no covariate.
        reference: the class that reads true.
        companions: other pollutants' readings that help to fill gaps, each shaped like `values`.
        original_units: those from which the reader converted the readings, if it did.
    """

    values: Float[np.ndarray, "hours sites"]
    start: pd.Timestamp
    sites: pd.DataFrame
    covariates: Mapping[str, Float[np.ndarray, "hours sites"]] = field(default_factory=dict)
    pollutant: str = "ozone"
    units: str = "ppb"
    utc_offset_hours: float | None = None
    notes: tuple[str, ...] = ()
    step: str = "hour"
    rasters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    instrument: str | None = None
    reference: str | None = None
    companions: Mapping[str, Float[np.ndarray, "hours sites"]] = field(default_factory=dict)
    original_units: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, dtype=float))
        object.__setattr__(self, "start", pd.Timestamp(self.start).as_unit("us"))
        object.__setattr__(self, "sites", self.sites.set_axis(self.sites.index.astype(str).rename("site")))
        if self.values.ndim != 2 or self.values.shape[1] != len(self.sites):
            raise InputError(f"values has shape {self.values.shape}, but must be (hours, {len(self.sites)} sites).")
        if np.isinf(self.values).any():
            raise InputError("values holds an infinite reading. Mark missing readings with NaN.")
        if self.start.tz is not None or self.start != self.start.floor("h"):
            raise InputError(f"start is {self.start}, but must be a whole hour of local standard time with no zone.")
        if self.step not in STEP_HOURS:
            raise InputError(f"step must be hour or day, not {self.step!r}.")
        if self.step == "day" and self.start.hour:
            raise InputError(f"start is {self.start}, but daily values must start at midnight.")
        if self.sites.index.has_duplicates:
            raise InputError(f"Site {self.sites.index[self.sites.index.duplicated()][0]} is listed twice.")
        for name, values in (*self.covariates.items(), *self.companions.items()):
            if np.shape(values) != self.values.shape:
                raise InputError(f"Covariate {name} has shape {np.shape(values)}, not {self.values.shape}.")

    def __repr__(self) -> str:
        hours, sites = self.values.shape
        return f"Network({sites} sites x {hours} {self.step}s from {self.start}, {1 - self.mask.mean():.1%} missing)"

    @property
    def mask(self) -> Bool[np.ndarray, "hours sites"]:
        """True where there is a reading."""
        return ~np.isnan(self.values)

    @property
    def is_sensor(self) -> Bool[np.ndarray, "sites"]:
        """True where the instrument is not of the reference class."""
        if self.instrument is None:
            return np.zeros(len(self.sites), bool)
        return (self.sites[self.instrument] != self.reference).to_numpy()

    @property
    def step_hours(self) -> int:
        """The length of a row's period."""
        return STEP_HOURS[self.step]

    @property
    def time_format(self) -> str:
        """How to write one of its times, for `strftime`."""
        return "%Y-%m-%d" if self.step == "day" else "%Y-%m-%dT%H:%M"

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of every row's period."""
        return pd.date_range(self.start, periods=len(self.values), freq="D" if self.step == "day" else "h", name="time")

    def select(self, sites: Iterable[str] | None = None, hours: slice = slice(None)) -> "Network":
        """The same network with only these sites, in this order, and this run of hours."""
        ids = list(self.sites.index if sites is None else sites)
        columns = self.sites.index.get_indexer(ids)
        if (columns < 0).any():
            unknown = ", ".join(str(site) for site, column in zip(ids, columns, strict=True) if column < 0)
            raise InputError(f"Unknown site {unknown}. The network's ids look like {', '.join(self.sites.index[:3])}.")
        first, last, step = hours.indices(len(self.values))
        if step != 1 or first >= last:
            raise InputError(f"hours must be a run of consecutive hours within the network's {len(self.values)}.")
        # As a category, a text covariate keeps the classes of the sites that are left out.
        texts = [name for name, own in self.sites.items() if pd.api.types.infer_dtype(own) == "string"]
        return mapped(
            self,
            lambda values: values[hours, columns],
            start=self.start + pd.Timedelta(hours=first * self.step_hours),
            sites=self.sites.astype(dict.fromkeys(texts, "category")).iloc[columns],
        )

    def to_frame(self) -> pd.DataFrame:
        """The tidy table `time, site, ozone`, sorted by time then site, with a row for missing readings too."""
        ordered = self.select(sorted(self.sites.index))
        index = pd.MultiIndex.from_product([ordered.times, ordered.sites.index])
        columns = {self.pollutant: ordered.values, **ordered.covariates}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index).reset_index()


def mapped(network: Network, function: Callable[[np.ndarray], np.ndarray], **changes: Any) -> Network:
    """With the function applied to the readings and to all that has their shape, and with any other changes."""
    tables: dict[str, Any] = {
        kind: {name: function(values) for name, values in getattr(network, kind).items()}
        for kind in ("covariates", "companions")
    }
    return replace(network, values=function(network.values), **tables, **changes)


def covariate_names(network: Network) -> list[str]:
    """Those of the sites, then the hourly ones."""
    others = (*coordinate_names(network.sites), network.instrument)
    return [*(name for name in network.sites.columns if name not in others), *network.covariates]


def is_category(network: Network, name: str) -> bool:
    """Whether a covariate holds classes, such as the type of site, and not amounts."""
    return name in network.sites and not pd.api.types.is_numeric_dtype(network.sites[name])
