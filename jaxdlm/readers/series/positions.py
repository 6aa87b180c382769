"""Checks on where sites are said to be."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import GEOGRAPHIC, PLANAR, distances_km
from jaxdlm.readers.notes import Notes
from jaxdlm.readers.parsing.zones import zone_name_at
from jaxdlm.readers.series.piece import Piece
from jaxdlm.support.wording import quoted

SAME_SITE_KM = 1.0
_SWAP = "Correct them, or give --coordinates swapped"


def _on_land(latitude: float, longitude: float) -> bool:
    """Whether a place is in some country or its waters."""
    return -60 < latitude < 84 and not zone_name_at(latitude, longitude).startswith("Etc/")


def require_on_earth(sites: pd.DataFrame, where: Mapping[str, str], remedy_for_swap: str = _SWAP) -> None:
    """Refuse degrees that are out of range."""
    if "latitude" not in sites:
        return
    for site, row in sites[(sites["latitude"].abs() > 90) | (sites["longitude"].abs() > 180)].head(1).iterrows():
        latitude, longitude = row["latitude"], row["longitude"]
        if abs(longitude) <= 90 and abs(latitude) <= 180:
            remedy = f"Latitude and longitude look swapped. {remedy_for_swap}."
        else:
            remedy = "Give degrees within 90 and 180 either side of 0, or kilometres as x_km and y_km."
        raise InputError(
            f"{where[site]}: site {quoted(site)} is out of range at latitude {latitude:g}, "
            f"longitude {longitude:g}. {remedy}"
        )


def require_unswapped(sites: pd.DataFrame, where: Mapping[str, str]) -> None:
    """Refuse a network that is at sea or in Antarctica but on land when swapped, or one swapped site among the rest."""
    if "latitude" not in sites:
        return
    placed = sites[list(GEOGRAPHIC)].dropna()
    some = placed.to_numpy()[:: len(placed) // 50 + 1]
    if not len(some):
        return
    swapped = np.zeros(len(placed), dtype=bool)
    if all(_on_land(east, north) for north, east in some) and np.mean([_on_land(*place) for place in some]) < 0.5:
        swapped, why = ~swapped, "puts the network at sea or in Antarctica"
    elif len(placed) > 2:
        centre, turned = placed.median().to_frame().T, placed.set_axis(list(GEOGRAPHIC[::-1]), axis=1)
        as_given, other_way = (distances_km(table, centre)[:, 0] for table in (placed, turned))
        swapped, why = (as_given > 1000) & (other_way < as_given / 10), "is far from the other sites"
    if swapped.any():
        site = placed.index[np.argmax(swapped)]
        raise InputError(
            f"{where[site]}: latitude {placed.at[site, 'latitude']:g}, longitude {placed.at[site, 'longitude']:g} for "
            f"site {quoted(site)} {why}; latitude and longitude look swapped. "
            f"{_SWAP if swapped.all() else 'Correct them'}, or --coordinates as-given if they are right."
        )


def position_in_rows(pieces: Sequence[Piece], names: tuple[str, str], notes: Notes) -> tuple[list[float], str]:
    """A site's coordinates as its own rows give them, and where. Its first position stands for others nearby."""
    part = slice(2, 4) if names == PLANAR else slice(0, 2)
    placed = {piece.place[part]: piece for piece in reversed(pieces) if not math.isnan(sum(piece.place[part]))}
    if not placed:
        return [math.nan, math.nan], ""
    first = next(piece for piece in pieces if piece.place[part] in placed)
    if len(placed) > 1:
        table = pd.DataFrame([first.place[part], *placed], columns=list(names))
        apart = distances_km(table[:1], table[1:])[0]
        if apart.max() > SAME_SITE_KM:
            raise InputError(
                f"{first.where()} and {list(placed.values())[np.argmax(apart)].where()} put site "
                f"{quoted(first.site)} at places {apart.max():,.1f} km apart. If they are two sites, tell them apart "
                "with --column site=NAME+NAME; if one, give its position with --sites FILE."
            )
        notes.count("Took the first of several nearby positions for {count}: {items}.", "site", item=first.site)
    return list(first.place[part]), first.where()
