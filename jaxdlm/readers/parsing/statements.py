"""What column names, titles and footers say about the clock and the stamps."""

import re
from collections.abc import Iterable
from datetime import tzinfo

from jaxdlm.network.pollutants import plain
from jaxdlm.readers.parsing.zones import parse_zone, zone_named_in
from jaxdlm.readers.tables.table import CellError

_ENDING = re.compile(
    r"\b(hour ending|end of (the |each )?(hour|(averaging |measur\w+ )?(period|interval))|ending hour|end hour|"
    r"stundenende|fin de (l heure|la hora))\b"
)
# Standard time, summer time, and a zone that keeps both. Standard time alone matters only where it has one meaning.
_CIVIL = (
    ("CET|MEZ|HEC", "CEST|MESZ|HAEC", "Europe/Berlin"),
    ("GMT", "BST", "Europe/London"),
    ("WET", "WEST", "Europe/Lisbon"),
    ("EET", "EEST", "Europe/Athens"),
    ("EST", "EDT", "America/New_York"),
    ("CST", "CDT", "America/Chicago"),
    ("MST", "MDT", "America/Denver"),
    ("PST", "PDT", "America/Los_Angeles"),
)
_ALONE = re.compile(r"\b(CET|CEST|MESZ|EET|EEST|[ECMP]DT)\b|\b(?:Africa|America|Asia|Australia|Europe|Pacific)/[\w/]+")
_NOT_THE_DATA = re.compile(r"\b(export|generat|creat|download|print|retriev|updat|erstellt)", re.I)
_DENIAL = re.compile(r"\b(not?|never|without|nicht|ohne|keine?|subtract|add|convert|offset from)\b.*", re.I)


def says_ending(texts: Iterable[str]) -> bool:
    """Whether any text says that stamps end their period."""
    return any(_ENDING.search(plain(text)) for text in texts)


def says_daylight_saving(texts: Iterable[str]) -> bool:
    """Whether any text says that the stamps follow daylight saving."""
    words = r"\b(daylight sav\w+|dst|summer time|sommerzeit|heure d ete|horario de verano)\b"
    return any(re.search(words, plain(text)) and not _DENIAL.search(text) for text in texts)


def _clock_in(sentence: str) -> tzinfo | None:
    for standard, summer, zone in _CIVIL:
        if re.search(rf"\b({standard})\b", sentence) and re.search(rf"\b({summer})\b", sentence):
            return parse_zone(zone)
    if zone_named := zone_named_in(sentence):
        return zone_named
    try:
        return parse_zone(found[0]) if (found := _ALONE.search(sentence)) else None
    except CellError:
        return None


def stated_clock(texts: Iterable[str]) -> tzinfo | None:
    """The first clock that the texts name. A zone that belongs to one stamp, such as that of the export, is not one."""
    for sentence in (sentence for text in texts for sentence in re.split(r"(?<=[^\W\d]{4}|...\))\.\s", text)):
        stamped = re.search(r"(?<![-+\d])\d\d?:\d\d(:\d\d)?( [AP]M)?[ (]*(UTC|GMT|[A-Z]{2,3}[TZ])\b", sentence)
        dated = re.search(r"\d{4}", sentence) and _NOT_THE_DATA.search(sentence)
        if not stamped and not dated and (clock := _clock_in(_DENIAL.sub("", sentence))):
            return clock
    return None
