"""Time zones: their names, where they apply, and their standard time."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from importlib import resources
from zoneinfo import ZoneInfo, available_timezones

import tzfpy

from jaxdlm.readers.parsing.stamps import DAY, ZONE_HOURS, offset_minutes
from jaxdlm.readers.tables.table import CellError
from jaxdlm.support.wording import quoted


def fixed_zone(minutes: float) -> tzinfo:
    """The zone that is always this far ahead of UTC."""
    return timezone(timedelta(minutes=minutes))


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


@lru_cache(maxsize=1 << 10)
def parse_zone(text: str) -> tzinfo:
    """A zone written `America/Chicago`, `UTC`, `UTC-6`, `+05:30`, `-3.5` or `CST`. Abbreviations are fixed offsets."""
    name = text.strip().replace("−", "-")
    if name.upper() in ZONE_HOURS:
        return fixed_zone(60 * ZONE_HOURS[name.upper()])
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([+-]?(?:1[0-4]|0?\d)(?:\.\d+)?)", name, re.I):
        return fixed_zone(round(60 * float(found[1])))
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([+-]\d\d?:?\d\d)", name, re.I):
        return fixed_zone(offset_minutes(found[1]))
    if name.casefold() in _zone_names():
        return ZoneInfo(_zone_names()[name.casefold()])
    raise CellError(
        f"{quoted(text)} is not a time zone. Give a name such as America/Chicago, or an offset such as UTC-6."
    )


def zone_named_in(text: str) -> tzinfo | None:
    """The clock that a column name or a title names, as in `time_utc`, `Zeit (MEZ)` or `Times are UTC+1`."""
    found = re.search(r"(?:UTC|GMT)(?: ?[+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?(?!\d))?(?![a-z])|\bMEZ\b", text, re.I)
    return parse_zone(found[0]) if found else None


def is_utc(zone: tzinfo) -> bool:
    """Whether a zone is UTC itself, which says nothing of where a site is."""
    return zone.utcoffset(None) == timedelta(0)


def zone_name_at(latitude: float, longitude: float) -> str:
    """The zone of a place. The open sea has names that start with `Etc/`."""
    return tzfpy.get_tz(longitude, latitude) or "Etc/UTC"


@lru_cache(maxsize=1)
def _countries() -> dict[str, str]:
    lines = (resources.files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8").splitlines()
    return {fields[2]: fields[0] for fields in (line.split("\t") for line in lines if not line.startswith("#"))}


def country_of(zone: str) -> str:
    """The two-letter code of the country that a named zone is in, or nothing."""
    return _countries().get(zone, "")


@lru_cache(maxsize=1 << 14)
def country_at(latitude: float, longitude: float) -> str:
    """The two-letter code of a place's country, or nothing at sea or off the map."""
    return country_of(zone_name_at(latitude, longitude)) if abs(latitude) <= 90 and abs(longitude) <= 180 else ""


def same_clock(one: tzinfo, other: tzinfo) -> bool:
    """Whether two zones keep the same time in winter and in summer."""
    return all(
        one.utcoffset(moment) == other.utcoffset(moment) for moment in (datetime(2015, 1, 1), datetime(2015, 7, 1))
    )


def standard_offset(zone: tzinfo, when: int) -> int:
    """Minutes by which a zone's standard time is ahead of UTC, around a time in seconds since 1970.

    This is the smaller of its winter and summer offsets, which also holds for Ireland, where the law calls summer
    time the standard.
    """
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    moments = (epoch + timedelta(seconds=when + days * DAY) for days in (0, -91, -182, -273))
    return min((moment.astimezone(zone).utcoffset() or timedelta(0)) // timedelta(minutes=1) for moment in moments)


def offset_label(minutes: int) -> str:
    """`UTC`, `UTC-6` or `UTC+5:30`."""
    hours, rest = divmod(abs(minutes), 60)
    return "UTC" if not minutes else f"UTC{'-' if minutes < 0 else '+'}{hours}{f':{rest:02}' if rest else ''}"
