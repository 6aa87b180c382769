"""`jaxdlm download`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from jaxdlm.cli.input_options import Box, End, Pollutant, Start, Step, quietly, show_warnings

LINE_EVERY_BYTES = 10**7


@contextmanager
def _progress(year: int) -> Iterator[Callable[[int, int | None], None]]:
    """A bar on a terminal. Elsewhere, a line at the start, at the end and every 10 MB."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    if console.is_terminal:
        columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task(f"Reading {year}", total=None)
            yield lambda done, total: bar.update(
                task, completed=done, total=total, description=f"{'Reading' if done == total else 'Downloading'} {year}"
            )
        return
    shown = 0

    def line(done: int, total: int | None) -> None:
        nonlocal shown
        if done in (0, total) or done - shown >= LINE_EVERY_BYTES:
            shown = done
            typer.echo(f"Downloading {year}: {done / 1e6:.1f}{f' of {total / 1e6:.1f}' if total else ''} MB", err=True)

    yield line


def download(
    year: Annotated[int, typer.Option(metavar="Y", help="The year, from 1980 on.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for observations.csv and sites.csv.")],
    pollutant: Pollutant = None,
    step: Step = None,
    bbox: Box = None,
    start: Start = None,
    end: End = None,
    cache: Annotated[
        Path | None, typer.Option(metavar="DIR", envvar="JAXDLM_CACHE", help="Where the year's zip is kept.")
    ] = None,
    base_url: Annotated[
        str | None, typer.Option(metavar="URL", envvar="JAXDLM_AIRDATA_URL", help="A mirror of AirData's folder.")
    ] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Fetch the year even if it is in the cache.")] = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for the server.")] = 60.0,
    retries: Annotated[int, typer.Option(metavar="N", help="Further attempts after the first.")] = 3,
) -> None:
    """Fetch a year of hourly or daily readings from US EPA AirData, and write tidy files for a box and period."""
    from jaxdlm.readers import download as airdata
    from jaxdlm.readers.summary import short_summary
    from jaxdlm.support.wording import printable

    try:
        with _progress(year) as progress:
            network = quietly(airdata.download)(
                year,
                out,
                bbox=bbox,
                start=start,
                end=end,
                base_url=airdata.AIRDATA_URL if base_url is None else base_url,
                cache=cache,
                refresh=refresh,
                timeout=timeout,
                retries=retries,
                progress=progress,
                pollutant=pollutant or "ozone",
                step=step or "hour",
            )
    except ConnectionError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None
    typer.echo(short_summary(network), err=True)
    show_warnings(network)
    typer.echo("\n".join(printable(f"Wrote {out / name}") for name in ("observations.csv", "sites.csv")))
