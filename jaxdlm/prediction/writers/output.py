"""Predictions as a table or a file, written a run of points at a time."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import coordinate_names
from jaxdlm.prediction.writers.account import Account
from jaxdlm.prediction.writers.layout import Layout, Piece
from jaxdlm.prediction.writers.netcdf import write_netcdf
from jaxdlm.prediction.writers.sidecars import remove_sidecars
from jaxdlm.readers.writing import TIDY_SUFFIXES, write_csv_parts
from jaxdlm.support.atomic import replacing, require_writable
from jaxdlm.support.limits import require_memory

GEOTIFF_SUFFIXES, _TABLE_SUFFIXES = (".tif", ".tiff"), (".csv", ".csv.gz", ".parquet")


def _time_labels(layout: Layout, form: Literal["frame", "parquet", "csv"]) -> pd.Index:
    """A local day starts within a day of UTC, so in UTC it is labelled by that instant and not by a date."""
    if layout.utc is not None:
        instants = layout.utc.to_utc(layout.times).tz_localize("UTC")
        return instants.strftime("%Y-%m-%dT%H:%MZ") if form == "csv" else instants
    return layout.times if form == "frame" or not layout.dated else pd.Index(layout.times.date)


def _frames(
    layout: Layout, pieces: Iterable[Piece], form: Literal["frame", "parquet", "csv"]
) -> Iterator[pd.DataFrame]:
    times = _time_labels(layout, form)
    for part, columns in pieces:
        points = layout.points.iloc[part]
        rows = np.tile(np.arange(len(times)), len(points))
        table: dict[str, Any] = {"time": times[rows], "site": points.index.repeat(len(times))}
        table |= {name: values.T.ravel() for name, values in columns.items() if name != "samples"}
        if layout.grid:
            table |= {name: points[name].to_numpy().repeat(len(times)) for name in coordinate_names(points)}
        table |= {name: values[rows] for name, values in layout.metric.labels(layout.ends).items()}
        table |= {f"sample{number}": draw.T.ravel() for number, draw in enumerate(columns.get("samples", ()))}
        yield pd.DataFrame(table)


def as_table(layout: Layout, pieces: Iterable[Piece]) -> pd.DataFrame:
    """One row for each point and time, in the order of the points and then of time."""
    return pd.concat(_frames(layout, pieces, "frame"), ignore_index=True)


def _write_parquet(frames: Iterator[pd.DataFrame], path: Path) -> None:
    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def require_format(out: str | os.PathLike[str] | None, grid: bool, keep_samples: bool) -> None:
    """Find out, before any long work, whether the result can be written to `out`."""
    if out is None:
        return
    name = Path(out).name.lower()
    if not name.endswith((*TIDY_SUFFIXES, *GEOTIFF_SUFFIXES)):
        endings = ", ".join(TIDY_SUFFIXES)
        raise InputError(f"Cannot tell a format from the name {out}. End it with one of {endings}, or .tif for a grid.")
    if name.endswith(GEOTIFF_SUFFIXES) and not grid:
        raise InputError(f"{out} would be a GeoTIFF, which holds only a grid. Give --grid KM, or write .csv or .nc.")
    if name.endswith(GEOTIFF_SUFFIXES) and keep_samples:
        raise InputError(f"{out} would be a GeoTIFF, which has no room for --keep-samples. Write .nc instead.")
    require_writable(Path(out))


def write(layout: Layout, pieces: Iterable[Piece], out: str | os.PathLike[str]) -> None:
    """Write atomically, in the format that the extension names."""
    path = Path(out)
    if path.suffix.lower() in GEOTIFF_SUFFIXES:
        from jaxdlm.prediction.writers.geotiff import write_geotiffs

        write_geotiffs(layout, pieces, path)
        return
    with replacing(path) as partial:
        if path.suffix.lower() == ".nc":
            write_netcdf(layout, pieces, partial)
        else:
            form: Literal["parquet", "csv"] = "parquet" if path.suffix.lower() == ".parquet" else "csv"
            _write_frames(_frames(layout, pieces, form), path.suffix.lower(), partial)
    if path.suffix.lower() == ".nc":
        remove_sidecars(path)


def require_table_format(out: str | os.PathLike[str] | None) -> None:
    """Likewise for a table that is not by place and time."""
    if out is not None:
        if not Path(out).name.lower().endswith(_TABLE_SUFFIXES):
            raise InputError(
                f"Cannot write this table as {out}. End the name with one of {', '.join(_TABLE_SUFFIXES)}."
            )
        require_writable(Path(out))


def _write_frames(frames: Iterator[pd.DataFrame], suffix: str, path: Path) -> None:
    if suffix == ".parquet":
        _write_parquet(frames, path)
    else:
        write_csv_parts(frames, path, compressed=suffix == ".gz")


def deliver_table(frames: Iterator[pd.DataFrame], out: str | os.PathLike[str] | None) -> pd.DataFrame | None:
    """Runs of rows as one table, or to a file. There a column `date` has no time of day."""
    if out is None:
        return pd.concat(frames, ignore_index=True)
    dated = (frame.assign(date=frame["date"].dt.date) if "date" in frame else frame for frame in frames)
    with replacing(Path(out)) as partial:
        _write_frames(dated, Path(out).suffix.lower(), partial)
    return None


def require_room(layout: Layout, columns: int, out: str | os.PathLike[str] | None) -> None:
    """Refuse, before any long work, a table that is too large to return. Joining its parts holds it twice."""
    if out is None:
        rows = len(layout.points) * len(layout.times)
        require_memory(
            2 * 8 * rows * (columns + 3 + 2 * bool(layout.grid)),
            f"A table of {rows:,} rows",
            "Give out= to write it to a file in parts, or ask for a daily metric, fewer places, or start and end.",
        )


def deliver(layout: Layout, pieces: Iterable[Piece], out: str | os.PathLike[str] | None) -> pd.DataFrame | None:
    """As a table, or to a file if one is named."""
    if out is None:
        return as_table(layout, pieces)
    write(layout, Account(layout.network, layout.metric).of_places(layout, pieces), out)
    return None
