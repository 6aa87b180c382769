"""NILU's EBAS, which holds EMEP's and GAW's data. Each reading has up to five flags of three digits, as `0.456999`."""

from dataclasses import replace

from jaxdlm.readers.layouts.channel import INVALID, SEVERAL, VALID, Plan
from jaxdlm.readers.layouts.common import describe, named
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.nasa_ames import HEADER
from jaxdlm.readers.tables.table import Field, Table

# The flags that EBAS classes as invalid, missing or hidden.
_INVALID = {
    251, 256, 259, 260, 277, 278, 389, 391, 393, 395, 451, 452, 456, 459, 460, 471, 477, 478, 530, 533, 534, 540, 541,
    549, 565, 566, 567, 568, 578, 591, 593, 599, 620, 635, 641, 646, 658, 659, 663, 664, 666, 669, 670, 677, 681, 682,
    683, 684, 685, 699, 701, 750, 783, 784, 799, 890, 899, 900, 980, 990, 999,
}  # fmt: skip
_CHECKED_AND_VALID = 100


def _flags(cell: str) -> str:
    digits = cell.partition(".")[2]
    return SEVERAL.join(flag for at in range(0, len(digits), 3) if (flag := digits[at : at + 3]) != "000")


def _meaning(flags: str) -> str:
    numbers = set(map(int, filter(None, flags.split(SEVERAL))))
    if numbers & _INVALID and _CHECKED_AND_VALID not in numbers:
        return INVALID
    return "valid in EBAS" if numbers else VALID


def plan(table: Table, request: Request) -> Plan | None:
    """The table that a NASA Ames file unfolds into."""
    if tuple(table.header) != HEADER:
        return None
    flag = Field(named(table, "numflag").columns, _flags)
    channel = replace(
        describe(table, request), value=named(table, "value"), flag=flag, flag_meaning=_meaning, veto=Field()
    )
    return Plan("EBAS NASA Ames", [channel])
