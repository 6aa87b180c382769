"""The cells of readings: their numbers, missing-value codes and validity flags."""

import math
import re

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdlm.errors import InputError
from jaxdlm.readers.layouts.channel import INVALID, SEVERAL, VALID, Channel
from jaxdlm.readers.parsing.cells import decimal_mark, holds_text, is_missing_code, number
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import CellError, Chunk, Table
from jaxdlm.support.wording import listed, quoted

# The number of each sentence and item that can be said of a reading.
Remarks = dict[tuple[str, str], int]
_MISSING = "Treated {count} with a missing-value code as missing: {items}."
_DROPPED = "Dropped {count} by the validity flag: {items}."
_KEPT = "Kept {count} with a flag, which --drop-flag would leave out: {items}."
_FEW_CODES = 3


def _verdicts(
    chunk: Chunk, channel: Channel, request: Request, remarks: Remarks
) -> tuple[Bool[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Which rows are flagged invalid, and the number of the remark on each."""

    def verdict(flag: str, veto: str) -> tuple[bool, int]:
        meaning = (
            INVALID if veto or {flag, *flag.split(SEVERAL)} & {*request.drop_flags} else channel.flag_meaning(flag)
        )
        if meaning == VALID:
            return False, 0
        remark = (_DROPPED, quoted(veto or flag)) if meaning == INVALID else (_KEPT, f"{quoted(flag)} ({meaning})")
        return meaning == INVALID, remarks.setdefault(remark, len(remarks))

    codes, flags = chunk.distinct(channel.flag, channel.veto)
    invalid, numbers = np.array([verdict(*pair) for pair in flags], dtype=np.int32)[codes].T
    return invalid.astype(bool), numbers


def _remedy(faults: dict[str, str], cells: list[str], name: str) -> str:
    """`--missing-code` suits a few codes among numbers, and neither a column of text nor numbers with a suffix."""
    first = next(iter(faults))
    if "--missing-code" not in faults[first] or len(faults) <= _FEW_CODES and not holds_text(cells * (len(cells) > 3)):
        return faults[first]
    if holds_text(cells):
        return (
            f"{quoted(first)} is not a number, nor is most of the column {quoted(name)}. Name the column of readings "
            "with --column value=NAME."
        )
    marks = listed(dict.fromkeys(quoted(re.sub(r"[-+]?[\d.,]+", "", text).strip()) for text in faults))
    return (
        f"{quoted(first)} is not a number, and {len(faults) - 1:,} other cells have marks too ({marks}). Move the "
        "marks to a column called flag or unit."
    )


def readings(
    chunk: Chunk, channel: Channel, table: Table, request: Request, remarks: Remarks
) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Each row's reading, NaN if it is missing or invalid, and the number of the remark on it."""
    codes, texts = chunk.cells(channel.value)
    mark = decimal_mark(texts, table.decimal_comma)
    impossible = (999, 999.9) if request.pollutant.name == "ozone" else ()
    invalid, flagged = _verdicts(chunk, channel, request, remarks)
    values, missing, faults = np.full(len(texts), math.nan), np.zeros(len(texts), np.int32), {}
    for code, text in enumerate(texts):
        try:
            value = math.nan if request.marks_gap(text) else number(text, mark)
        except CellError as error:
            faults[code] = str(error)
            continue
        if value > -99 and value not in impossible and not is_missing_code(value):
            values[code] = value
        elif text:
            missing[code] = remarks.setdefault((_MISSING, quoted(text)), len(remarks))
    # What a row that is flagged invalid holds does not matter.
    if faults and len(rows := np.flatnonzero(np.isin(codes, list(faults)) & ~invalid)):
        unread = {texts[code]: faults[code] for code in codes[rows].tolist()}
        cells = [texts[code] for code in codes[:1000]]
        raise InputError(f"{chunk.place(rows[0])}: {_remedy(unread, cells, channel.value.of(table.header))}")
    coded = (missing > 0) | np.array([not text for text in texts])
    return np.where(invalid, np.nan, values[codes]), np.where(coded[codes], missing[codes], flagged)
