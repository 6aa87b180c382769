"""Which sites are in the network, in what order, and where."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdlm.errors import InputError
from jaxdlm.network.geometry import GEOGRAPHIC, PLANAR
from jaxdlm.readers.notes import Notes
from jaxdlm.readers.parsing.cells import loose_id, match_ids
from jaxdlm.readers.request import Request
from jaxdlm.readers.series.piece import Piece
from jaxdlm.readers.series.positions import position_in_rows, require_on_earth, require_unswapped
from jaxdlm.readers.sites import SiteList
from jaxdlm.support import limits
from jaxdlm.support.wording import counted, listed, quoted


def _resolved(flag: str, given: Sequence[str], seen: Sequence[str], listed_too: Sequence[str]) -> set[str]:
    """The ids in the data that `--only` or `--exclude` means."""
    matches = match_ids(given, seen)
    if unknown := [site for site in given if site not in matches and site not in listed_too]:
        raise InputError(
            f"Unknown site {listed(map(quoted, unknown))} in {flag}. The ids are {listed(sorted(seen), 8)}."
        )
    return set(matches.values())


def _merge_spellings(sites: dict[str, list[Piece]], listed_ids: set[str], notes: Notes) -> None:
    """Ids that differ only in case, spacing or zeros are one site, unless a time, position or list tells them apart."""
    alike = defaultdict(list)
    for site in sites:
        alike[loose_id(site)].append(site)
    for spellings in (spellings for spellings in alike.values() if len(spellings) > 1):
        times = [np.unique(np.concatenate([piece.records["time"] for piece in sites[site]])) for site in spellings]
        places = {str(piece.place) for site in spellings for piece in sites[site]}
        overlap = len(np.unique(np.concatenate(times))) < sum(map(len, times))
        if overlap or len(places) > 1 or len(listed_ids.intersection(spellings)) > 1:
            continue
        usual = max(spellings, key=lambda site: (site in listed_ids, len(times[spellings.index(site)])))
        for site in (site for site in spellings if site != usual):
            for piece in sites[site]:
                piece.site = usual
            sites[usual] += sites.pop(site)
            notes.count("Merged {count} with a site spelled nearly the same: {items}.", "id", item=f"{site} as {usual}")


def chosen_sites(
    pieces: Sequence[Piece], seen: Sequence[str], site_list: SiteList | None, request: Request, notes: Notes
) -> dict[str, list[Piece]]:
    """The pieces of each site that `--only` and `--exclude` leave, sorted by id."""
    named = [*request.only, *request.exclude]
    listed_too = list(site_list.frame(named)[0].index) if site_list and named else []
    only = _resolved("--only", request.only, seen, listed_too)
    excluded = _resolved("--exclude", request.exclude, seen, listed_too)
    left_out = {site for site in seen if site in excluded or (request.only and site not in only)}
    if left_out and len(left_out) == len(seen):
        raise InputError("--only and --exclude leave no site with readings. Keep at least one.")
    notes.count("Left out {count} as asked.", "site", len(left_out))
    sites = defaultdict(list)
    for piece in pieces:
        if piece.site in left_out:
            continue
        if piece.site:
            sites[piece.site].append(piece)
        elif (valued := ~np.isnan(piece.records["value"])).any():
            raise InputError(
                f"{piece.where(int(np.argmax(valued)))}: a reading has no site. Fill it in, or remove the row."
            )
    _merge_spellings(sites, set(site_list.frame(list(sites))[0].index) if site_list else set(), notes)
    return dict(sorted(sites.items()))


def place_sites(
    sites: dict[str, list[Piece]], site_list: SiteList | None, request: Request, notes: Notes
) -> tuple[dict[str, list[Piece]], pd.DataFrame]:
    """The sites inside `--bbox` and their table. A list of sites gives its order, spellings and coordinates."""
    if site_list:
        table, where = site_list.frame(list(sites))
        names = site_list.coordinate_names
        for site, spelling in match_ids(list(sites), list(table.index)).items():
            if site != spelling:
                sentence = "Matched {count} to the list of sites under another spelling: {items}."
                notes.count(sentence, "id", item=f"{site} as {spelling}")
                sites[spelling] = sites.pop(site)
                for piece in sites[spelling]:
                    piece.site = spelling
    else:
        places = [piece.place for pieces in sites.values() for piece in pieces]
        planar = all(math.isnan(place[0]) for place in places) and not all(math.isnan(place[2]) for place in places)
        names, where = PLANAR if planar else GEOGRAPHIC, {}
        table = pd.DataFrame(columns=list(names), dtype=float)
    table = table.reindex(pd.Index([*table.index, *(site for site in sites if site not in table.index)], name="site"))
    positions = table[list(names)].to_numpy(copy=True)
    for row in np.flatnonzero(np.isnan(positions).any(axis=1)):
        site = table.index[row]
        positions[row], where[site] = position_in_rows(sites[site], names, notes)
    table[list(names)] = positions
    require_on_earth(table, where)
    if not request.coordinates:
        require_unswapped(table, where)
    if request.bbox:
        if names == PLANAR or np.isnan(positions).all():
            raise InputError("--bbox needs the sites' latitude and longitude. Give them with --sites FILE.")
        table = table[np.array([request.in_box(*position) for position in positions])]
    if len(table) > limits.MAX_SITES:
        raise InputError(
            f"The data have {counted(len(table), 'site')}, and the limit is {limits.MAX_SITES:,}. "
            "Choose a region with --bbox or --only."
        )
    return {site: sites[site] for site in table.index}, table
