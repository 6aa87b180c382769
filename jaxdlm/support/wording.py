"""Pieces of messages and notes that hold the user's own text."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a terminal shows them rather than obeys them."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(text: str) -> str:
    """A cell as a message shows it."""
    return f"'{printable(text if len(text) <= 60 else text[:57] + '...')}'"


def counted(number: int, noun: str, plural: str = "") -> str:
    """`1 site` or `1,200 sites`."""
    return f"{number:,} {noun if number == 1 else plural or noun + ('es' if noun.endswith('s') else 's')}"


def significant(value: float, digits: int = 3) -> str:
    """To so many significant digits, like `0.0012`. From 1,000 up every whole digit is kept, as in `18,432`."""
    if abs(value) >= 999.5:
        return f"{value:,.0f}"
    return f"{float(f'{value:.{digits}g}'):,.15g}"


def listed(items: Iterable[str], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    every = list(items)
    shown = ", ".join(printable(item[:120]) for item in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def units_label(units: str) -> str:
    """Units as they are printed."""
    return units.replace("ug/m3", "µg/m³")
