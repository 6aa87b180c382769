"""Putting every piece into the pollutant's own units."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdlm.errors import InputError
from jaxdlm.network.pollutants import MASS_UNITS, names_other_quantity, units_in
from jaxdlm.readers.notes import Notes
from jaxdlm.readers.parsing.zones import country_at, country_of
from jaxdlm.readers.request import Request
from jaxdlm.readers.series.piece import Piece
from jaxdlm.support.wording import quoted

# Where agencies usually publish gases by volume.
_PPB_COUNTRIES = {"US", "PR", "VI", "GU", "CA", "MX", "JP", "KR", "TW", "TH", "MY", "AU", "CL"}


def _refuse_ppm(pieces: Sequence[Piece], request: Request) -> None:
    """Refuse unlabelled readings too small for ppb: a whole table's, or for ozone a day or more of one site's."""
    pollutant, by_table = request.pollutant, defaultdict(list)
    for piece in pieces:
        by_table[piece.origin].append(piece)
    alone = [[piece] for piece in pieces if pollutant.name == "ozone" and (piece.records["value"] > 0).sum() >= 24]
    for group in (*by_table.values(), *alone):
        above = sum(np.count_nonzero(piece.records["value"] >= pollutant.ppm_below) for piece in group)
        positive = sum(np.count_nonzero(piece.records["value"] > 0) for piece in group)
        if above < 0.05 * positive:
            piece = next(piece for piece in group if (piece.records["value"] > 0).any())
            row = int(np.argmax(piece.records["value"] > 0))
            raise InputError(
                f"{piece.where(row)}: readings such as {piece.records['value'][row]:g} at site {quoted(piece.site)} "
                "have no stated units and look like ppm. Give --units ppm, or --units ppb if they are that small."
            )


def _doubt_ppb(pieces: Sequence[Piece], places: pd.DataFrame, request: Request, notes: Notes) -> None:
    """Warn of unlabelled readings taken as ppb where mass is the custom, or where nothing says what the custom is."""
    for piece in {piece.site: piece for piece in pieces}.values():
        place = places.loc[piece.site]
        country = country_at(place.get("latitude", np.nan), place.get("longitude", np.nan))
        country = country or country_of(str(request.zone or piece.channel.clock or piece.zone))
        tidy = piece.table.header[:3] == ["time", "site", request.pollutant.name]
        if country not in _PPB_COUNTRIES and (country or not tidy):
            mass = "mg/m3" if request.pollutant.name == "co" else "ug/m3"
            where = "agencies in the sites' country publish" if country else "most countries publish"
            notes.warn(
                f"No units were stated, so readings were taken as ppb, but {where} {mass}. Give --units {mass} or "
                "--units ppb."
            )
            return


def convert_units(pieces: Sequence[Piece], places: pd.DataFrame, request: Request, notes: Notes) -> str | None:
    """Convert the pieces' values in place. Units that a file states hold; `--units` is for files that state none.

    Returns:
        The units that were converted from, if any. Of several, one of mass.
    """
    pollutant, original = request.pollutant, None
    measured = [piece for piece in pieces if piece.has_readings]
    if not request.units and pollutant.units == "ppb":
        _refuse_ppm([piece for piece in measured if not piece.unit], request)
        _doubt_ppb([piece for piece in measured if not piece.unit], places, request, notes)
    for piece in measured:
        stated = units_in(piece.unit)
        if names_other_quantity(piece.unit) and not request.units:
            raise InputError(
                f"{piece.where()}: {quoted(piece.unit)} is not a unit of {pollutant.name}. Check that the file holds "
                f"{pollutant.name}, and name its column with --column value=NAME or that of its units with --column "
                "unit=NAME."
            )
        if piece.unit and not stated and not request.units:
            raise InputError(
                f"{piece.where()}: the units {quoted(piece.unit)} are not known. Say what they are with --units ppb, "
                "ppm or ug/m3."
            )
        units = stated or request.units or pollutant.units
        if not stated and not request.units:
            notes.say(f"No units were stated, so readings were taken as {units}; --units says otherwise.")
        elif request.units and units != request.units:
            notes.say(
                f"Kept to the {units} that the data state; --units {request.units} is only for data that state none."
            )
        piece.records["value"] = pollutant.convert(piece.records["value"], units)
        if units != pollutant.units:
            by_mass = units in MASS_UNITS and pollutant.units == "ppb"
            rate = f" at {pollutant.micrograms_per_ppb} ug/m3 to 1 ppb (20 C, 1013 hPa)" if by_mass else ""
            notes.say(f"Converted {units} to {pollutant.units}{rate}.")
            original = original if original in MASS_UNITS else units
    return original
