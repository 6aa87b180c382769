"""Pieces of argument handling that commands share."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdlm.cli import terminal
from jaxdlm.errors import InputError
from jaxdlm.geo.files import split
from jaxdlm.geo.sources import files_of, source_of, without_options

if TYPE_CHECKING:
    from jaxdlm.network.network import Network

Raster = Annotated[
    list[str] | None,
    typer.Option(
        "--raster",
        metavar="NAME=FILE[:VARIABLE]",
        help="A covariate from a GeoTIFF or netCDF file, or from a folder or pattern of them. Repeatable. Options may "
        "follow, like FILE,clock=UTC-6: clock (a zone, or local), stamp (instant, start, middle or end), kind (amounts "
        "or classes) and nodata (a number, or none).",
        show_default=False,
    ),
]
Attach = Callable[["Network"], "Network"]


def with_flags(
    command: Callable[..., None],
    name: str,
    declaring: Callable[..., Any],
    supply: Callable[[dict[str, Any], dict[str, Any]], Any],
) -> Callable[..., None]:
    """Replace the parameter `name` of a command by the parameters of `declaring`.

    `supply` makes its value from the values of those flags and of the command's other arguments.
    """
    flags, own = inspect.signature(declaring).parameters, inspect.signature(command).parameters
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *flags.values())
        if parameter.name != name
    ]

    @functools.wraps(command)
    def flagged(**arguments: Any) -> None:
        given = {flag: arguments.pop(flag) for flag in flags if flag in arguments}
        command(**{name: supply(given, arguments)}, **arguments)

    flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flagged


def numbers(flag: str, text: str) -> list[float]:
    """A flag's numbers, separated by commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} must be a number, or numbers separated by commas, not {text!r}.") from None


def require_not_an_input(out: str | Path | None, inputs: Iterable[str | Path | None]) -> None:
    """Refuse to write over a file that the command reads."""
    for path in filter(None, inputs if out else ()):
        try:
            same = split(without_options(str(path))[0])[0].samefile(str(out))
        except OSError:
            continue
        if same:
            raise InputError(f"--out {out} is also an input, and would be lost. Give another name.")


def raster_files(pairs: list[str] | None, out: str | Path | None) -> dict[str, str]:
    """The values of `--raster` as the `rasters` that Python takes. None of them may be `out`."""
    files: dict[str, str] = {}
    for pair in pairs or ():
        name, _, file = pair.partition("=")
        if not (name.strip() and file):
            raise InputError(f"--raster {pair!r} must be NAME=FILE, like --raster elevation=elevation.tif.")
        if name.strip() in files:
            raise InputError(f"--raster gives {name!r} twice. Give each covariate one file.")
        files[name.strip()] = file
    require_not_an_input(out, [path for file in files.values() for path in files_of(source_of(file).what)[1]])
    return files


def panel(title: str) -> Callable[[str, str, str], Any]:
    """What declares an option in this panel of the help, from its flag, the name of its value and its description."""

    def option(flag: str, metavar: str, text: str) -> Any:
        return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=title, show_default=False)

    return option


_sensors = panel("Sensors")


def _attached_flags(
    raster: Raster = None,
    instrument: Annotated[
        str | None, _sensors("--instrument", "COLUMN", "Holds each site's class of instrument.")
    ] = None,
    reference: Annotated[str | None, _sensors("--reference", "VALUE", "The class that reads true.")] = None,
) -> None:
    """Declares the flags."""


def with_rasters(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the `attach` parameter of a command with input flags by the flags of rasters and sensors.

    `attach(network)` adds what they give.
    """

    def supply(given: dict[str, Any], others: dict[str, Any]) -> Attach:
        files, categories = raster_files(given["raster"], others.get("out")), others.get("category") or []
        # The reader would look for a column of that name.
        others["category"] = [name for name in (*categories, given["instrument"]) if name and name not in files]

        def attach(network: "Network") -> "Network":
            from jaxdlm.geo.covariates import attach_rasters
            from jaxdlm.network.instruments import with_instruments

            attached = attach_rasters(network, files, [name for name in categories if name in files])
            for note in attached.notes[len(network.notes) :]:
                terminal.notice(f"  {note}")
            return with_instruments(attached, given["instrument"], given["reference"])

        return attach

    return with_flags(command, "attach", _attached_flags, supply)
