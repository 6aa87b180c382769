"""`jaxdlm inspect`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxdlm.cli.input_options import show_warnings, with_reader

if TYPE_CHECKING:
    from jaxdlm.network.network import Network


@with_reader
def inspect(
    read: Callable[[], "Network"],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the tidy table here, as .csv, .csv.gz, .parquet or .nc.")
    ] = None,
) -> None:
    """Say what was read, converted, merged and dropped, which readings look wrong, and how complete each site is."""
    from jaxdlm.readers.summary import short_summary, site_summary
    from jaxdlm.readers.writing import require_tidy_path, write_tidy
    from jaxdlm.support.wording import printable

    if out:
        require_tidy_path(out)
    network = read()
    if out:
        write_tidy(network, out)
    typer.echo(f"{short_summary(network, every_finding=True)}\n\n{site_summary(network)}")
    show_warnings(network)
    if out:
        typer.echo(printable(f"Wrote {out}"), err=True)
