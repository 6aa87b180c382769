"""Covariates in the data's own rows, which may turn out to be numbers or classes such as `urban` and `rural`."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdlm.errors import InputError
from jaxdlm.readers.parsing.cells import class_label, covariate, decimal_mark, is_gap, stray_word
from jaxdlm.readers.request import Request
from jaxdlm.readers.series.piece import Piece
from jaxdlm.readers.tables.table import CellError, Chunk, Field, Table
from jaxdlm.support.wording import quoted


class Column(NamedTuple):
    """One covariate on a chunk's rows: as a number, and as an index into `labels`, or -1 for a gap."""

    numbers: Float[np.ndarray, " rows"]
    classes: Int[np.ndarray, " rows"]
    labels: list[str]


class CovariateCells:
    """Reads one covariate's cells, and keeps count of what they hold until all have been seen."""

    def __init__(self, name: str, request: Request) -> None:
        self.name, self.request = name, request
        self.seen, self.numbers, self.words = False, 0, 0
        self.first_word = self.first_garbled = ""

    def read(self, chunk: Chunk, field: Field, table: Table) -> Column:
        """The covariate on these rows. Words give NaN for now."""
        codes, texts = chunk.cells(field)
        mark, counts = decimal_mark(texts, table.decimal_comma), np.bincount(codes)
        numbers, labels = np.full(len(texts), math.nan), [class_label(text) for text in texts]
        for code, text in enumerate(texts):
            if self.request.marks_gap(text):
                labels[code] = ""
                continue
            try:
                numbers[code], garbled = covariate(text, mark), False
            except CellError:
                garbled = True
            if not math.isnan(numbers[code]):
                self.numbers += counts[code]
            elif not is_gap(text):
                self.words += counts[code]
                if not self.first_word or (garbled and not self.first_garbled):
                    fault = f"{chunk.place(int(np.argmax(codes == code)))}: {stray_word(text, self.name)}"
                    self.first_word, self.first_garbled = self.first_word or fault, fault * garbled
        classes = np.array([code if label else -1 for code, label in enumerate(labels)])
        return Column(numbers[codes], classes[codes], labels)

    def note_labels(self, piece: Piece, chunk: Chunk, column: Column, rows: Int[np.ndarray, " part"]) -> None:
        """Keep a piece's first few labels, which is enough to tell whether it has just one."""
        known = piece.labels.setdefault(self.name, {})
        if len(known) < 2:
            codes, firsts = np.unique(column.classes[rows], return_index=True)
            for code, first in list(zip(codes[codes >= 0], firsts[codes >= 0], strict=True))[:4]:
                known.setdefault(column.labels[code], chunk.place(rows[first]))

    def classes(self, sites: Mapping[str, Sequence[Piece]]) -> dict[str, str] | None:
        """Each site's class, or None for a number. In an hourly number, words such as `Calib` are gaps."""
        labels = {
            site: {label: place for piece in pieces for label, place in piece.labels.get(self.name, {}).items()}
            for site, pieces in sites.items()
        }
        changing = next((site for site, found in labels.items() if len(found) > 1), None)
        asked = self.name in self.request.categories
        if not asked and (self.numbers >= self.words or (changing is not None and self.numbers)):
            if fault := self.first_garbled or (changing is None and self.first_word):
                raise InputError(fault)
            return None
        if changing is not None:
            (one, first), (other, second) = list(labels[changing].items())[:2]
            raise InputError(
                f"{first} and {second} give site {quoted(changing)} the classes {quoted(one)} and {quoted(other)} of "
                f"{quoted(self.name)}. A class must be fixed for each site. Correct it, or choose another covariate."
            )
        return {site: label for site, found in labels.items() for label in found}
