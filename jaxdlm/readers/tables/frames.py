"""Tables whose cells have types: DataFrames, xarray objects, Parquet, JSON and spreadsheets.

Their cells become the text that a clean CSV would hold, so that one set of rules reads every source.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from datetime import date, time, timedelta
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow.parquet
import python_calamine

from jaxdlm.errors import InputError
from jaxdlm.network.pollutants import pollutant_name, units_in
from jaxdlm.readers.parsing.cells import shows_decimal_comma
from jaxdlm.readers.parsing.vocabulary import role_of
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.header import find_header
from jaxdlm.readers.tables.table import ENDING_ROWS, SAMPLE_ROWS, Cells, Chunk, NoReadings, Table, chunk_of_rows, padded
from jaxdlm.support.limits import require_memory
from jaxdlm.support.wording import listed, quoted

RUN_FORMAT = "jaxdlm run"

CHUNK_ROWS = 250_000


def as_text(value: Any) -> str:
    """A typed cell as text that loses nothing."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value)


def _cells(column: pd.Series) -> Cells:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists or mappings in the cells
        codes, distinct = pd.factorize(column.map(as_text))
    values = distinct.to_numpy() if distinct.dtype.kind == "f" else distinct
    return Cells(np.where(codes < 0, len(values), codes), [*map(as_text, values), ""])


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as columns, unless that only numbers the rows."""
    if frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index):
        return frame
    names = ["" if name is None else name for name in frame.index.names]
    index = frame.index.set_names(range(len(names))).to_frame(index=False).set_axis(names, axis=1)
    return pd.concat([index, frame.reset_index(drop=True).set_axis(list(frame.columns), axis=1)], axis=1)


def _table(name: str, stem: str, frames: Callable[[], Iterator[pd.DataFrame]]) -> Table:
    head = _flat(next(frames(), pd.DataFrame()).head(SAMPLE_ROWS))
    header = [" ".join(map(as_text, label)).strip() if isinstance(label, tuple) else as_text(label) for label in head]
    columns = [_cells(column) for _, column in head.items()]
    sample = [[cells.texts[cells.codes[row]] for cells in columns] for row in range(len(head))]
    zone = next((dtype.tz for dtype in head.dtypes if isinstance(dtype, pd.DatetimeTZDtype)), None)

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        before = 0
        for frame in map(_flat, frames()):
            cells = {column: _cells(frame.iloc[:, column]) for column in wanted}
            yield Chunk(f"{name}, row", before + 1 + np.arange(len(frame)), cells)
            before += len(frame)

    return Table(name, stem, header, sample, chunks, decimal_comma=shows_decimal_comma(sample), zone=zone)


def frame_table(name: str, stem: str, frame: pd.DataFrame) -> Table:
    """A DataFrame as a table."""
    starts = range(0, max(len(frame), 1), CHUNK_ROWS)
    return _table(name, stem, lambda: (frame.iloc[start : start + CHUNK_ROWS] for start in starts))


def parquet_table(name: str, stem: str, opener: Callable[[], Any]) -> Table:
    """A Parquet file as a table."""

    def frames() -> Iterator[pd.DataFrame]:
        with opener() as file:
            for batch in pyarrow.parquet.ParquetFile(file).iter_batches(CHUNK_ROWS):
                try:
                    frame = batch.to_pandas()
                except (ValueError, KeyError, TypeError) as error:  # what pandas stored about the columns is damaged
                    raise OSError(str(error)) from None
                yield frame

    return _table(name, stem, frames)


def xarray_table(name: str, stem: str, data: Any, request: Request) -> Table:
    """A Dataset or DataArray as a long table, with each variable's `units` attribute in its column's name."""
    dataset = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "value")
    variables = list(dataset.data_vars.values())
    if dataset.attrs.get("format") == RUN_FORMAT:
        raise NoReadings(f"{name} is a fitted run. To use its readings, give its path by itself.")
    if not variables:
        raise NoReadings(f"{name} has no variables at its top level. Give readings with dimensions time and site.")
    wanted = (request.pollutant.name, request.columns.get("value"))
    main = max(variables, key=lambda variable: (pollutant_name(str(variable.name)) in wanted, variable.ndim))
    if not main.ndim:
        raise NoReadings(f"{name} holds single numbers. Give readings with dimensions time and site.")
    dataset = dataset.drop_dims(set(dataset.dims) - set(main.dims))
    require_memory(16.0 * main.size * len(dataset.variables), f"Reading {name}", "Select fewer sites or hours first.")
    labels = {
        key: f"{key} ({units})"
        for key, variable in dataset.data_vars.items()
        if units_in(units := str(variable.attrs.get("units", "")))
    }
    if main.attrs.get("units") and main.name not in labels:
        dataset = dataset.assign(unit=str(main.attrs["units"]))
    frame = dataset.to_dataframe().reset_index()
    others = [dim for dim in main.dims if frame[dim].dtype.kind != "M" and not role_of(str(dim))]
    if len(others) == 1 and not any(role_of(str(column)) in ("site", "label") for column in frame):
        labels[others[0]] = "site"
    return frame_table(name, stem, frame.rename(columns=labels))


def json_table(name: str, stem: str, text: str) -> Table:
    """A list of records: bare, one a line, or in an envelope such as the AQS API's `Header` and `Data`."""
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not whole JSON ({error}). Download it again.") from None
    if isinstance(content, dict):
        envelope = {key.lower(): value for key, value in content.items()}
        content = next((envelope[key] for key in ("data", "results", "records", "body") if key in envelope), None)
        if not content and "header" in envelope:
            status = pd.json_normalize(envelope["header"]).filter(["status", "error"]).to_numpy().ravel()
            raise NoReadings(
                f"{name} holds no readings; its header says {quoted(listed(map(str, status)))}. Ask again."
            )
    if not content or not isinstance(content, list) or not all(isinstance(record, dict) for record in content):
        raise NoReadings(f"{name} holds no list of records. Give JSON with one object for each reading, or CSV.")
    return frame_table(name, stem, pd.json_normalize(content))


def sheet_tables(name: str, stem: str, file: IO[bytes], request: Request) -> Iterator[Table]:
    """Each sheet of a workbook that is not empty."""
    workbook = python_calamine.CalamineWorkbook.from_filelike(file)
    several = len(workbook.sheet_names) > 1
    for sheet in workbook.sheet_names:
        rows = [list(map(as_text, row)) for row in workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)]
        if any(map(any, rows)):
            yield _sheet_table(
                f"{name}, sheet {quoted(sheet)}" if several else name, sheet if several else stem, rows, request
            )


def _sheet_table(name: str, stem: str, rows: list[list[str]], request: Request) -> Table:
    at = find_header(rows[:SAMPLE_ROWS], request)[0]
    first = 0 if at is None else at + 1
    header = padded([] if at is None else rows[at], len(rows[0]))

    def chunks(columns: Sequence[int]) -> Iterator[Chunk]:
        yield chunk_of_rows(f"{name}, row", range(first + 1, len(rows) + 1), rows[first:], columns)

    sample = [row for row in rows[first : first + SAMPLE_ROWS] if any(row)]
    comma = shows_decimal_comma(sample)
    return Table(name, stem, header, sample, chunks, rows[: at or 0], comma, ending=rows[first:][-ENDING_ROWS:])
