"""From whatever the user has to a Network."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, tzinfo
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.network.network import STEP_HOURS, Network
from jaxdlm.network.pollutants import find_pollutant
from jaxdlm.network.screening import screen
from jaxdlm.readers import request as options
from jaxdlm.readers.from_run import read_run, run_among
from jaxdlm.readers.layouts import plan_for, roles_served
from jaxdlm.readers.layouts.channel import Plan
from jaxdlm.readers.layouts.headings import restacked
from jaxdlm.readers.notes import WARNING, Notes
from jaxdlm.readers.parsing.cells import loose_id
from jaxdlm.readers.parsing.stamps import DATE_ORDERS, label
from jaxdlm.readers.request import Request
from jaxdlm.readers.series.assembling import assemble
from jaxdlm.readers.series.clock import Clock
from jaxdlm.readers.series.collecting import Collector
from jaxdlm.readers.series.daily import DailyAverager, daily_pieces
from jaxdlm.readers.series.hourly import Averager, count_remarks, hourly_pieces
from jaxdlm.readers.series.placing import chosen_sites, place_sites
from jaxdlm.readers.series.units import convert_units
from jaxdlm.readers.sites import SiteList, as_classes, is_site_table, load_site_list, site_list
from jaxdlm.readers.tables.sources import tables_in
from jaxdlm.readers.tables.table import NoReadings, OtherPollutant, Table
from jaxdlm.support.wording import counted, listed, quoted

if TYPE_CHECKING:
    import xarray

_NO_READING = "Dropped {count} with no valid reading: {items}."
Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | xarray.Dataset | xarray.DataArray"


def read(
    data: "Source | Iterable[Source]",
    *,
    sites: str | os.PathLike[str] | pd.DataFrame | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    only: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    bbox: str | Sequence[float] | None = None,
    pollutant: str | None = None,
    units: str | None = None,
    timezone: str | tzinfo | None = None,
    stamp: str | None = None,
    covariates: str | Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    site_name: str | None = None,
    date_order: str | None = None,
    missing_codes: str | float | Iterable[str | float] = (),
    drop_flags: str | Iterable[str] = (),
    duplicates: str | None = None,
    coordinates: str | None = None,
    categories: str | Iterable[str] = (),
    suspect: str = "keep",
    step: str | None = None,
    encoding: str | None = None,
    wide: bool = False,
) -> Network:
    """Read hourly readings onto one local standard clock, stamped at the start of the hour, or read daily values.

    Agencies' files and usual tables are recognised from their contents. `Network.notes` says what was converted,
    merged and dropped, and which readings look wrong. Doubts about the units or the clock are also raised as
    `JaxdlmWarning`.

    Args:
        data: a file, a folder, a DataFrame or an xarray object, or a list of them. A run file gives the
            readings, sites and covariates that it holds, and takes only the arguments that select from them.
        sites: a file or DataFrame of `site, latitude, longitude` (or `x_km, y_km`). It also sets the sites' order.
        start: the first date or hour to keep, in local standard time.
        end: the last hour to keep; a date means through its last hour.
        only: the sites to keep.
        exclude: sites to leave out.
        bbox: keep sites within west, south, east, north, in degrees.
        pollutant: `ozone` (the default), `no2`, `no`, `nox`, `so2`, `co`, `pm10` or `pm2.5`.
        units: `ppb`, `ppm`, `ug/m3` or `mg/m3`, for readings whose units the data do not state.
        timezone: the zone of stamps that state none, such as `America/Chicago` (with daylight saving) or `UTC-6`.
            Its standard time becomes the network's clock. `stamps=ZONE` also overrules a clock that the file names.
        stamp: whether a stamp is the `start` or the `end` of its hour.
        covariates: columns of the data or of `sites` to keep as covariates. Text, such as a site's type, gives a
            categorical column of `Network.sites`.
        columns: names of columns that are not recognised, by role, such as `{"site": "Monitor", "value": "Obs"}`.
        site_name: the id to give the readings, if all are of one site.
        date_order: `dmy`, `mdy` or `ymd`, for dates such as 01/02/24.
        missing_codes: further values that mark a gap, or marks that do so beside a number.
        drop_flags: further validity flags whose readings are dropped.
        duplicates: `mean`, `first` or `last` of conflicting readings for one site and time.
        coordinates: `swapped` to exchange latitude and longitude, or `as-given` to accept ones that look swapped.
        categories: further covariates, whose cells are classes even if they are numbers, such as land cover codes.
        suspect: `keep` or `drop` the readings that screening finds implausible. The notes name them either way.
        step: `hour` (the default), or `day` for daily values such as MDA8 or 24-hour means. Neither is made from the
            other.
        encoding: the encoding of text files that are not Unicode, such as `cp949` or `big5`.
        wide: whether each column of numbers is a site, in a table whose headings do not show it.

    Returns:
        The readings, sites and covariates.

    Raises:
        InputError: if the data cannot be read, or could be read in two ways. The message names the remedy.
    """
    first, last = options.period(start, end)
    if only is not None and not (only := options.texts(only, split=True)):
        raise InputError("--only names no site. Give ids, or leave it out to keep all.")
    request = Request(
        pollutant=find_pollutant("ozone" if pollutant is None else pollutant),
        first=first,
        last=last,
        only=options.texts(only),
        exclude=options.texts(exclude, split=True),
        bbox=options.box(bbox),
        units=options.stated_units(units),
        zone=options.stated_zone(timezone),
        stamp=options.choice("--stamp", stamp, ("start", "end")),
        covariates=options.texts([*options.texts(covariates), *options.texts(categories)]),
        categories=options.texts(categories),
        zone_of_stamps=str(timezone).startswith(options.STAMPS_IN),
        columns=options.named_columns(columns),
        site_name=str(site_name or ""),
        date_order=options.choice("--date-order", date_order, DATE_ORDERS),
        missing_codes=options.texts(missing_codes),
        drop_flags=options.texts(drop_flags),
        duplicates=options.choice("--duplicates", duplicates, ("mean", "first", "last")),
        coordinates=options.choice("--coordinates", coordinates, ("swapped", "as-given")),
        step=options.choice("--step", step, tuple(STEP_HOURS)) or "hour",
        encoding=options.stated_encoding(encoding),
        wide=bool(wide),
    )
    for name in {"time", "site", "latitude", "longitude", "x_km", "y_km", request.pollutant.name} & {
        *request.covariates
    }:
        raise InputError(f"{name} cannot be a covariate under its own name. Copy it to a column with another name.")
    drop = options.choice("--suspect", suspect, ("keep", "drop")) == "drop"
    notes = Notes()
    try:
        if run := run_among(data):
            network = read_run(run, request, {"sites": sites, "pollutant": pollutant, "step": step})
        else:
            given = None if sites is None else load_site_list(sites, request)
            network = _network(*_collect(data, given, request, notes), request, notes)
        network = _screened(network, drop)
    except InputError as error:
        if not notes.doubts:
            raise
        raise InputError(" ".join([str(error), *notes.doubts.values()])) from None
    for note in network.notes:
        if note.startswith(WARNING):
            warnings.warn(note.removeprefix(WARNING), JaxdlmWarning, stacklevel=2)
    return network


def _screened(network: Network, drop: bool) -> Network:
    """The network with screening's findings among its notes, and if asked, without the suspect readings."""
    found = screen(network)
    notes = [*network.notes, *(WARNING + doubt for doubt in found.warnings)]
    if found.findings:
        notes += filter(None, [found.verdict(dropped=drop), *found.findings])
    if drop:
        network = found.without_suspects(network)
        if not (heard := network.mask.any(axis=0)).any():
            raise InputError(f"--suspect drop leaves no reading. {found.findings[0]} Check the file.")
        if not heard.all():
            emptied = network.sites.index[~heard]
            notes.append(f"Dropped {counted(len(emptied), 'site')} with only suspect readings: {listed(emptied)}.")
            network = network.select(network.sites.index[heard])
    return replace(network, notes=tuple(dict.fromkeys(notes)))


def _require_named_columns(table: Table, sites: SiteList | None, request: Request) -> None:
    for role, name in request.columns.items():
        if not request.named(table.header, role) and not (sites and request.named(sites.table.header, role)):
            raise NoReadings(
                f"{table.name} has no column {quoted(name)} for --column {role}. Its columns are "
                f"{listed(map(quoted, filter(None, table.header)), 12)}."
            )


def _with_listed(request: Request, sites: SiteList | None) -> Request:
    """The request with the ids that the user has given, which show where a table names its sites."""
    ids = [field.of(cells) for field in sites.ids for _, cells in sites.rows] if sites else []
    return replace(request, listed=frozenset(map(loose_id, filter(None, [*ids, *request.only, *request.exclude]))))


def _collect(data: Any, sites: SiteList | None, request: Request, notes: Notes) -> tuple[Collector, SiteList | None]:
    """Go through the tables. One that makes no sense is passed over only in a folder, archive or workbook."""
    collector = Collector(request, notes, box_early=sites is None)
    reasons: list[NoReadings] = []
    doubtful: list[Plan] = []
    any_read = False
    request = _with_listed(request, sites)
    notes.doubt("encoding", sites.table.encoding_doubt if sites else "")
    for table, bundled in tables_in(data, request):
        try:
            if isinstance(table, NoReadings):
                raise table
            notes.doubt("encoding", table.encoding_doubt)
            if is_site_table(table, request):
                sites = sites or site_list(table, request)
                request = _with_listed(request, sites)
                remedy = "Give it with --sites, or if it has readings, give --column time=NAME --column value=NAME"
                reasons.append(NoReadings(f"{table.name} lists sites but no readings. {remedy}."))
                continue
            _require_named_columns(table, sites, request)
            table = restacked(table)
            plan = plan_for(table, request, notes)
            notes.count(f"Read {{items}} as {plan.layout}.", "table", item=table.name)
            notes.count(
                "Decoded {items} as Windows-1252, since it is not UTF-8; if names look wrong, give --encoding.",
                "table",
                table.legacy_text,
                table.name,
            )
            collector.add(table, plan)
            notes.say(roles_served(plan, table))
            doubtful += [plan] if plan.doubt else []
            for name in plan.unused:
                notes.count("Did not take {count} for a site: {items}.", "column", item=quoted(name))
            any_read = True
        except NoReadings as reason:
            if not bundled and not isinstance(reason, OtherPollutant):
                raise
            reasons.append(reason)
            notes.count("Passed over {count} without the readings: {items}.", "table", item=str(reason).split(". ")[0])
    if not any_read:
        reasons.sort(key=lambda reason: not isinstance(reason, OtherPollutant))
        raise InputError(str(reasons[0]) if reasons else "No data were given. Give at least one file.")
    # In a folder, the list of sites may have come after the tables that it settles.
    for plan in doubtful:
        if not any(request.lists(channel.site.convert()) for channel in plan.channels):
            notes.doubt("layout", plan.doubt)
    if collector.other_pollutants:
        notes.say(f"Left out the rows of {listed(sorted(collector.other_pollutants), 8)}.")
    if sites:
        notes.say(f"Read the sites from {sites.table.name}.")
    for name in (cells.name for cells in collector.covariates if not cells.seen):
        if not (sites and name in sites.numbers):
            raise InputError(
                f"Neither the data nor the sites have a column {quoted(name)} for --covariate. Check its name."
            )
    return collector, sites


def _nothing_left(collector: Collector, request: Request, notes: Notes, placed: bool) -> InputError:
    """Why no reading is left."""
    name, (earliest, latest) = request.pollutant.name, collector.span
    first = -np.inf if request.first is None else request.first
    last = np.inf if request.last is None else request.last
    if request.bbox and not placed and first <= latest and last >= earliest:
        return InputError(f"No site with {name} readings lies inside --bbox. Its order is west,south,east,north.")
    if request.first is not None or request.last is not None:
        return InputError(
            f"No data in the period: there is no valid {name} reading between --start and --end. The stamps run from "
            f"{label(int(earliest))} to {label(int(latest))}."
        )
    why = [note for note in notes.sentences() if note.startswith(("Read", "Treated", "Dropped", "Left"))]
    return InputError(f"No {name} reading is valid. {' '.join(why)} Check the file, or give --column value=NAME.")


def _network(collector: Collector, listing: SiteList | None, request: Request, notes: Notes) -> Network:
    daily = request.step == "day"
    of_step = daily_pieces if daily else hourly_pieces
    sites = chosen_sites(of_step(collector.pieces, notes), list(collector.sites_seen), listing, request, notes)
    collector.pieces = []
    remarks = list(collector.remarks)
    # Sites without readings go first, so that they have no say in the clock.
    silent = [site for site, pieces in sites.items() if not any(piece.has_readings for piece in pieces)]
    for site in silent:
        for piece in sites.pop(site):
            count_remarks(piece.records["remark"], remarks, notes)
        notes.count(_NO_READING, "site", item=site)
    if sites:
        sites, table = place_sites(sites, listing, request, notes)
    if not sites:
        raise _nothing_left(collector, request, notes, placed=bool(silent))
    if request.bbox:
        notes.say(f"Kept the {counted(len(sites), 'site')} inside the box, of {len(collector.sites_seen):,}.")
    original_units = convert_units([piece for pieces in sites.values() for piece in pieces], table, request, notes)
    for cells in collector.covariates:
        if (classes := cells.classes(sites)) is not None:
            known = table.get(cells.name, pd.Series(index=table.index)).astype(object)
            table[cells.name] = as_classes(pd.Series(classes, index=table.index, dtype=object).combine_first(known))
    # No clock moves a date, so there is nothing to say of it.
    clock = Clock(sites, table, request, Notes() if daily else notes)
    averager = (DailyAverager if daily else Averager)(clock, remarks, request, notes)
    series = {}
    for site in list(sites):
        instruments = averager.site(sites.pop(site))
        if any(not np.isnan(one.values[:, 0]).all() for one in instruments):
            series[site] = instruments
        else:
            notes.count(_NO_READING, "site", item=site)
    if not series:
        raise _nothing_left(collector, request, notes, placed=True)
    return replace(assemble(series, table, clock.offset, request, notes), original_units=original_units)
