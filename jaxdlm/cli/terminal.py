"""Results go to standard output; progress and notices go to standard error."""

import logging.handlers
import os
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from jaxdlm.support.progress import Progress
from jaxdlm.support.time_left import TimeLeft, in_words
from jaxdlm.support.wording import printable

_LINE_SECONDS = 10.0
_WIDEST = 100


def in_a_job() -> bool:
    """Whether this is one of several processes."""
    return bool(os.environ.get("JAXDLM_COORDINATOR"))


def leads() -> bool:
    """Whether this process is the one that prints and writes."""
    return not in_a_job() or (os.environ.get("JAXDLM_PROCESS") or os.environ.get("SLURM_PROCID") or "0") == "0"


def notice(text: str, every_process: bool = False) -> None:
    """One line on standard error."""
    if every_process or leads():
        typer.echo(printable(text), err=True)


def result(text: str) -> None:
    """One line on standard output."""
    if leads():
        typer.echo(printable(text))


def is_watched() -> bool:
    """Whether this process's standard output is a terminal, and not a pipe or a file."""
    return leads() and sys.stdout.isatty()


def heading(text: str) -> None:
    """After a blank line, in bold unless `NO_COLOR` is set."""
    typer.echo()
    typer.secho(printable(text), bold=True, color=False if os.environ.get("NO_COLOR") else None)


def paragraph(text: str, bullet: bool = False) -> None:
    """Indented and wrapped to the terminal. An id is never broken, so that it can be copied."""
    width, first = min(shutil.get_terminal_size().columns, _WIDEST), "  - " if bullet else "  "
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    typer.echo(textwrap.fill(printable(text), width, break_long_words=False, break_on_hyphens=False, **indents))  # type: ignore[arg-type]


def aligned(rows: Sequence[Sequence[str]], labels: int) -> Iterator[str]:
    """The lines of a table. The first `labels` columns are text and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [
            cell.ljust(w) if i < labels else cell.rjust(w) for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        ]
        yield "  ".join(cells)


def number(value: float, form: str) -> str:
    """A dash where there is no number."""
    return "-" if value != value else format(value, form)


@contextmanager
def logged() -> Iterator[list[logging.LogRecord]]:
    """What the package logs meanwhile."""
    logger, handler = logging.getLogger("jaxdlm"), logging.handlers.BufferingHandler(sys.maxsize)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def start_devices() -> None:
    """Use the whole machine, and say what that is."""
    from jaxdlm.support.devices import use_devices

    notice(f"Running on {use_devices()}.")


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, a line for each stage and one every ten seconds."""
    estimate = TimeLeft()

    def left(stage: str, done: int, total: int | None) -> str:
        return in_words(estimate.update(stage, done, total, time.monotonic()))

    if sys.stderr.isatty() and leads():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, TimeElapsedColumn
        from rich.progress import Progress as Bar

        columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.fields[left]}")
        with Bar(*columns, console=Console(stderr=True), transient=True) as bar:

            def update(stage: str, done: int, total: int | None) -> None:
                if not bar.tasks or bar.tasks[0].description != stage:
                    for task in bar.task_ids:
                        bar.remove_task(task)
                    bar.add_task(stage, total=total, completed=done, left="")
                bar.update(bar.task_ids[0], total=total, completed=done, left=left(stage, done, total))

            yield update
        return
    began, shown, due = time.monotonic(), "", 0.0

    def line(stage: str, done: int, total: int | None) -> None:
        nonlocal shown, due
        elapsed, words = time.monotonic() - began, left(stage, done, total)
        if stage != shown or done == total or elapsed >= due:
            shown, due = stage, elapsed + _LINE_SECONDS
            count = f": {done:,} of {total:,}" if total else ""
            notice(f"[{elapsed:4.0f} s] {stage}{count}{f', {words}' if words else ''}")

    yield line
