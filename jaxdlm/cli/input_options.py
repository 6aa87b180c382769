"""The DATA argument and the input flags, written once for every command that reads a network."""

import functools
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdlm.cli.flags import panel, require_not_an_input, with_flags
from jaxdlm.errors import InputError, JaxdlmWarning

if TYPE_CHECKING:
    from jaxdlm.network.network import Network


_input, _settling = panel("Input"), panel("Input that is not clear")
Start = Annotated[str | None, _input("--start", "DATE", "First date or hour to keep, like 2013-05-15.")]
End = Annotated[str | None, _input("--end", "DATE", "Last date or hour to keep, inclusive.")]
Box = Annotated[str | None, _input("--bbox", "W,S,E,N", "Keep the sites in this box, in degrees.")]
Pollutant = Annotated[
    str | None, _input("--pollutant", "NAME", "ozone (the default), no2, no, nox, so2, co, pm10 or pm2.5.")
]
Step = Annotated[
    str | None, _input("--step", "hour|day", "day for daily values, such as MDA8 or 24-hour means; hour by default.")
]


def _ids(lists: list[str] | None) -> list[str] | None:
    return [site for ids in lists for site in ids.split(",")] if lists else None


def _columns(pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or ():
        if not all(pair.partition("=")):
            raise InputError(f"--column {pair!r} must be ROLE=NAME, like --column site=Monitor.")
    return {role.strip(): name for role, _, name in (pair.partition("=") for pair in pairs or ())}


def read_network(
    data: Annotated[
        list[str],
        typer.Argument(
            metavar="DATA",
            help="Files or folders of readings: CSV, zip, Excel, Parquet, JSON, netCDF or NASA Ames. Or a saved run.",
        ),
    ],
    sites: Annotated[
        str | None, _input("--sites", "FILE", "Table of site,latitude,longitude or site,x_km,y_km.")
    ] = None,
    start: Start = None,
    end: End = None,
    only: Annotated[list[str] | None, _input("--only", "ID,ID", "Keep only these sites.")] = None,
    exclude: Annotated[list[str] | None, _input("--exclude", "ID,ID", "Leave out these sites.")] = None,
    bbox: Box = None,
    pollutant: Pollutant = None,
    step: Step = None,
    units: Annotated[str | None, _input("--units", "UNITS", "ppb, ppm or ug/m3, for data that state none.")] = None,
    timezone: Annotated[
        str | None,
        _input(
            "--timezone",
            "ZONE",
            "Like America/Chicago or UTC-6: the zone of stamps that state none. stamps=ZONE overrules the file.",
        ),
    ] = None,
    stamp: Annotated[str | None, _input("--stamp", "start|end", "Whether a stamp starts or ends its hour.")] = None,
    covariate: Annotated[
        list[str] | None, _input("--covariate", "NAME", "A column of the data or sites to keep. Repeatable.")
    ] = None,
    category: Annotated[
        list[str] | None, _input("--category", "NAME", "A covariate whose numbers are codes of classes. Repeatable.")
    ] = None,
    suspect: Annotated[
        str, _input("--suspect", "keep|drop", "What to do with implausible readings; keep by default. Both name them.")
    ] = "keep",
    column: Annotated[
        list[str] | None,
        _settling("--column", "ROLE=NAME", "Name the column of time, hour, site, value, latitude, ... Repeatable."),
    ] = None,
    site_name: Annotated[str | None, _settling("--site-name", "ID", "The id, if all readings are of one site.")] = None,
    date_order: Annotated[str | None, _settling("--date-order", "ORDER", "dmy, mdy or ymd, for 01/02/24.")] = None,
    missing_code: Annotated[
        list[str] | None, _settling("--missing-code", "TEXT", "Another value or mark that means a gap. Repeatable.")
    ] = None,
    drop_flag: Annotated[
        list[str] | None, _settling("--drop-flag", "FLAG", "Drop readings with this validity flag. Repeatable.")
    ] = None,
    duplicates: Annotated[
        str | None, _settling("--duplicates", "RULE", "mean, first or last of conflicting readings.")
    ] = None,
    coordinates: Annotated[
        str | None, _settling("--coordinates", "HOW", "swapped or as-given, if latitude and longitude look swapped.")
    ] = None,
    encoding: Annotated[
        str | None, _settling("--encoding", "NAME", "Of text that is not Unicode, like cp949, big5 or cp1250.")
    ] = None,
    wide: Annotated[bool, _settling("--wide", "", "Each column of numbers is a site.")] = False,
) -> "Network":
    """Read the network that the flags describe."""
    from jaxdlm.readers.reading import read

    return quietly(read)(
        data,
        sites=sites,
        start=start,
        end=end,
        only=_ids(only),
        exclude=_ids(exclude),
        bbox=bbox,
        pollutant=pollutant,
        units=units,
        timezone=timezone,
        stamp=stamp,
        covariates=covariate or (),
        columns=_columns(column),
        site_name=site_name,
        date_order=date_order,
        missing_codes=missing_code or (),
        drop_flags=drop_flag or (),
        duplicates=duplicates,
        coordinates=coordinates,
        categories=category or (),
        suspect=suspect,
        step=step,
        encoding=encoding,
        wide=wide,
    )


def quietly(read: Callable[..., "Network"]) -> Callable[..., "Network"]:
    """A reader that leaves its warnings in the network's notes, for `show_warnings` to print after the summary."""

    def quiet(*arguments: Any, **options: Any) -> "Network":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxdlmWarning)
            return read(*arguments, **options)

    return quiet


def show_warnings(network: "Network") -> None:
    """Print the reader's warnings on standard error."""
    from jaxdlm.readers.summary import warnings_of

    for warning in warnings_of(network):
        typer.echo(warning, err=True)


def announce(network: "Network") -> "Network":
    """Summarise it on standard error."""
    from jaxdlm.readers.summary import short_summary

    typer.echo(short_summary(network), err=True)
    show_warnings(network)
    return network


def read_companion(read: "functools.partial[Network]", pollutant: str, network: "Network") -> "Network":
    """Another pollutant of the same files, without the flags that are about the network's own."""
    from jaxdlm.network.geometry import coordinate_names
    from jaxdlm.network.pollutants import find_pollutant
    from jaxdlm.readers.from_run import run_among

    given = read.keywords
    sites = None if run_among(given["data"]) else network.sites[list(coordinate_names(network.sites))]
    units = given["units"] if find_pollutant(pollutant).units == network.units else None
    columns = [pair for pair in given["column"] or () if pair.partition("=")[0].strip() != "value"]
    unset = dict.fromkeys(("covariate", "category", "only", "exclude"))
    try:
        return read(pollutant=pollutant, step=network.step, sites=sites, units=units, column=columns, **unset)
    except InputError as error:
        raise InputError(f"For --with {pollutant}: {error}") from None


def with_reader(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `read` parameter by DATA and the input flags. Calling `read()` gives the network."""
    return _with_flags(command, "read", lambda read: read)


def with_network(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `network` parameter by DATA and the input flags, and summarise it on standard error."""
    return _with_flags(command, "network", lambda read: announce(read()))


def _with_flags(command: Callable[..., None], name: str, supply: Callable[..., Any]) -> Callable[..., None]:
    def checked(given: dict[str, Any], others: dict[str, Any]) -> Any:
        require_not_an_input(others.get("out"), [*given["data"], given.get("sites"), others.get("config")])
        return supply(functools.partial(read_network, **given))

    return with_flags(command, name, read_network, checked)
