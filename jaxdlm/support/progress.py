"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with the name of a stage, how much of it is done, and its total if that is known."""


def silent(stage: str, done: int, total: int | None) -> None:
    """Report to nobody."""


def prefixed(prefix: str, progress: Progress) -> Progress:
    """Report stages as parts of something larger."""
    return lambda stage, done, total: progress(f"{prefix}: {stage.lower()}", done, total)
