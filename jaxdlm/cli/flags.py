"""Pieces of argument handling that commands share."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from jaxdlm.errors import InputError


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
            same = Path(path).samefile(str(out))
        except OSError:
            continue
        if same:
            raise InputError(f"--out {out} is also an input, and would be lost. Give another name.")
