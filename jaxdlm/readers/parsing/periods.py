"""Averaging periods as people write them, in seconds."""

import re
from functools import lru_cache

from jaxdlm.network.pollutants import plain
from jaxdlm.readers.parsing.stamps import DAY, HOUR

_UNITS = {
    r"s|secs?|seconds?": 1,
    r"mn|mins?|minut\w*": 60,
    r"h|hrs?|hours?|hourly|horas?|heures?|stunden?\w*|std": HOUR,
    r"d|days?|dias?|jours?|tage?": DAY,
    r"w|weeks?": 7 * DAY,
    r"mo|months?": 30 * DAY,
    r"y|years?": 365 * DAY,
}
_ANY_UNIT = "|".join(_UNITS)
_NUMBERS = {"one": 1, "ein": 1, "una": 1, "une": 1, "half": 0.5, "eight": 8, "acht": 8, "ocho": 8, "huit": 8}
_COUNTED = re.compile(rf"\b(?:pt?)?([0-9]{{1,6}}|{'|'.join(_NUMBERS)}) ?({_ANY_UNIT})\b")
_ADJECTIVES = {
    r"hourly|horari[oa]s?|horaires?|stundlich\w*|(ein)?stunden(mittel|wert)\w*": HOUR,
    r"halbstund\w*": HOUR // 2,
    r"mda8|achtstund\w*|octohorari[oa]s?": 8 * HOUR,
    r"daily|diari[oa]s?|journali\w+|tages(mittel|max|wert)\w*": DAY,
    r"weekly": 7 * DAY,
    r"monthly|mensu[ae]l\w*|monats(mittel|wert)\w*": 30 * DAY,
    r"annual|yearly|jahres(mittel|wert)\w*": 365 * DAY,
}
# Ostluft's codes, which put the unit first.
_CODE = re.compile(r"(min|h|d|m|y)([0-9]{1,2})(?:gl)?")
_IN_SECONDS = (300, 600, 900, 1800, HOUR, 8 * HOUR, DAY)


def _length(unit: str) -> int:
    return next(seconds for pattern, seconds in _UNITS.items() if re.fullmatch(pattern, unit))


def periods_in(text: str) -> set[int]:
    """Every period that some words name, as in `8-hour running mean`, `PT15M` or `Tagesmittel`."""
    words = re.sub(r"\bpt([0-9]+)m\b", r"\1 min", plain(text))
    found = {int((_NUMBERS.get(count) or int(count)) * _length(unit)) for count, unit in _COUNTED.findall(words)}
    rest = _COUNTED.sub("", words)
    return found | {seconds for pattern, seconds in _ADJECTIVES.items() if re.search(rf"\b({pattern})\b", rest)}


def is_period(text: str) -> bool:
    """Whether a cell says nothing but a period, so that it needs no label to be taken for one."""
    words = re.sub(r"\bpt([0-9]+)m\b", r"\1 min", plain(text))
    rest = re.sub(rf"\b({'|'.join(_ADJECTIVES)})\b", "", _COUNTED.sub("", words))
    filler = (
        r"( |mean|averages?|avg|max\w*|run\w*|rolling|moving|blk|begin|end|hour|mittel\w*|gleitend\w*|media|moyenne)*"
    )
    return bool(_CODE.fullmatch(text) or (rest != words and len(rest) < 60 and re.fullmatch(filler, rest)))


@lru_cache(maxsize=1 << 10)
def duration_seconds(text: str) -> int:
    """The period in a cell that is known to hold one, such as `60`, `24-HR BLK AVG`, `h1` or `day`; 0 if not clear.

    A bare number is minutes, unless it makes sense only as hours or seconds. A bare 1 could be any of them.
    """
    if bare := re.fullmatch(r"([0-9]{1,6})(\.0)?", text):
        number = int(bare[1])
        return number * (0 if number == 1 else HOUR if number in (8, 24) else 1 if number in _IN_SECONDS else 60)
    if code := _CODE.fullmatch(text):
        return int(code[2]) * _length("mo" if code[1] == "m" else code[1])
    if stated := periods_in(text):
        return max(stated)
    unit = plain(text).partition(" ")[0]
    return _length(unit) if len(unit) > 1 and re.fullmatch(_ANY_UNIT, unit) else 0
