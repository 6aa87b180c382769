"""What can be measured: what agencies call it, its units, and how its days are judged."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdlm.errors import InputError
from jaxdlm.support.wording import quoted


class Standard(NamedTuple):
    """The level that a day's value should not exceed, in the pollutant's own units, and who set it.

    Attributes:
        step: to which a value is rounded, with halves up, before it is compared. 0 if its metric is truncated instead.
    """

    level: float
    name: str
    source: str
    step: float = 1


@dataclass(frozen=True)
class Pollutant:
    """A pollutant.

    Attributes:
        name: what jaxdlm calls it.
        title: its name in a sentence.
        spellings: a pattern for its names, in lower case without accents, with single spaces between words.
        aqs_codes: EPA's parameter codes.
        eea_code: its number in the EEA's vocabulary.
        spanish_code: its MAGNITUD in Spanish networks.
        micrograms_per_ppb: ug/m3 in 1 ppb at 20 degrees C and 1013 hPa, the European reference; None for particles.
        airdata_file: the name of its hourly and daily files at EPA AirData, if that is not its first parameter code.
        daily_metric: the metric by which its days are judged, which is also what its daily data are taken to hold.
        standard: the threshold for that metric, if there is one.
        other_standards: whose rounding applies if the user gives their level.
        local_peak: what smoke, dust or traffic can bring to one site alone. Screening calls nothing below it a spike.
        ppm_below: unlabelled readings that nearly all lie below this look like ppm.
    """

    name: str
    title: str
    spellings: str
    aqs_codes: tuple[str, ...]
    eea_code: str
    spanish_code: str
    micrograms_per_ppb: float | None = None
    ppm_below: float = 0.5
    airdata_file: str = ""
    daily_metric: str = "daily-mean"
    standard: Standard | None = None
    other_standards: tuple[Standard, ...] = ()
    local_peak: float = 0

    @property
    def daily_label(self) -> str:
        """Its daily metric in words."""
        return {"daily-mean": "daily mean", "daily-max": "daily maximum 1-hour mean"}.get(
            self.daily_metric, "daily maximum 8-hour mean"
        )

    def airdata_name(self, step: str, year: int) -> str:
        """The name of a year's file at EPA AirData."""
        return f"{'daily' if step == 'day' else 'hourly'}_{self.airdata_file or self.aqs_codes[0]}_{year}.zip"

    @property
    def units(self) -> str:
        """The units of a Network of this pollutant."""
        return "ug/m3" if self.micrograms_per_ppb is None else "ppb"

    def is_native(self, units: str) -> bool:
        """Whether readings in these units need no conversion between mass and volume."""
        return _SCALES[units][0] == self.units and " " not in units

    def convert(self, values: Float[np.ndarray, " readings"], units: str) -> Float[np.ndarray, " readings"]:
        """Readings in `units`, as readings in this pollutant's own. Rounding keeps 0.057 ppm at exactly 57 ppb."""
        family, scale = _SCALES[units]
        scaled = values if scale == 1 else np.round(values * scale, 9)
        if family == self.units:
            return scaled
        if self.micrograms_per_ppb is None:
            raise InputError(f"{self.name} is a mass of particles and cannot be in {units}. Give --units ug/m3.")
        return scaled / self.micrograms_per_ppb


# Longer names come before those they contain: "nitrogen oxides as nitrogen dioxide" is NOx.
MASS_UNITS = ("ug/m3", "mg/m3")
POLLUTANTS = (
    Pollutant(
        "ozone",
        "ozone",
        "o3|ozone|ozono|ozon",
        ("44201",),
        "7",
        "14",
        1.9957,
        daily_metric="mda8",
        standard=Standard(70, "the US standard", "40 CFR 50.19", step=0),
    ),
    Pollutant(
        "nox",
        "NOx",
        "nox(?: as no2)?|nitrogen oxides(?: as nitrogen dioxide)?|oxides of nitrogen|oxidos de nitrogeno|"
        "oxydes d azote|stick(?:stoff)?oxide",
        ("42603",),
        "9",
        "12",
        1.9125,
        airdata_file="NONOxNOy",
        local_peak=900,
    ),
    Pollutant(
        "no2",
        "NO2",
        "no2|nitrogen dioxide|dioxido de nitrogeno|dioxyde d azote|stickstoffdioxid",
        ("42602",),
        "8",
        "8",
        1.9125,
        daily_metric="daily-max",
        standard=Standard(100, "the US standard", "40 CFR 50.11"),
        local_peak=200,
    ),
    Pollutant(
        "so2",
        "SO2",
        "so2|sul(?:ph|f)ur dioxide|dioxido de azufre|dioxyde de soufre|schwefeldioxid",
        ("42401",),
        "1",
        "1",
        2.6609,
        daily_metric="daily-max",
        standard=Standard(75, "the US standard", "40 CFR 50.17"),
        local_peak=500,
    ),
    Pollutant(
        "pm2.5",
        "PM2.5",
        "pm ?2 ?5(?: particulate matter)?",
        ("88101", "88502"),
        "6001",
        "9",
        standard=Standard(35, "the US standard", "40 CFR 50.20"),
        local_peak=700,
    ),
    Pollutant(
        "pm10",
        "PM10",
        "pm ?10(?: particulate matter)?",
        ("81102",),
        "5",
        "10",
        standard=Standard(50, "the EU limit value", "Directive 2008/50/EC, Annex XI"),
        other_standards=(Standard(150, "the US standard", "40 CFR 50, Appendix K", step=10),),
        local_peak=900,
    ),
    Pollutant(
        "no",
        "NO",
        "^no$|nitric oxide|nitrogen monoxide|monoxido de nitrogeno|monoxyde d azote|stickstoffmonoxid",
        ("42601",),
        "38",
        "7",
        1.2473,
        airdata_file="NONOxNOy",
        local_peak=900,
    ),
    Pollutant(
        "co",
        "CO",
        "^co$|carbon monoxide|monoxido de carbono|monoxyde de carbone|kohlen(?:stoff)?monoxid",
        ("42101",),
        "10",
        "6",
        1.1642,
        ppm_below=20,
        daily_metric="mda8-eu",
        standard=Standard(9000, "the US standard", "40 CFR 50.8", step=1000),
        local_peak=20_000,
    ),
)

_SCALES = {
    "ppb": ("ppb", 1),
    "ppm": ("ppb", 1000),
    "pphm": ("ppb", 10),
    "ppt": ("ppb", 0.001),
    # The mass of the nitrogen or sulphur alone, of which each molecule has one atom, at 20 degrees C and 1013 hPa.
    "ug N/m3": ("ppb", 24.055 / 14.007),
    "ug S/m3": ("ppb", 24.055 / 32.06),
    "ug/m3": ("ug/m3", 1),
    "mg/m3": ("ug/m3", 1000),
}
_PER_CUBIC_METRE = r"g ?(?:per )?m ?3"
_UNIT_SPELLINGS = {
    "ppb": r"ppbv?|parts per billion|nmol mol(?: 1)?",
    "ppm": r"ppmv?|parts per million|umol mol(?: 1)?",
    "pphm": r"pphm|parts per hundred million",
    "ppt": r"pptv|parts per trillion|pmol mol(?: 1)?",
    "ug N/m3": r"ug ?n m ?3",
    "ug S/m3": r"ug ?s m ?3",
    "ug/m3": rf"(?:a?u|mc|micro|mikro)?{_PER_CUBIC_METRE}|microgram\w* (?:per )?cubic met\w+",
    "mg/m3": rf"m{_PER_CUBIC_METRE}|milligram\w* (?:per )?cubic met\w+",
}
_UNITS = {units: re.compile(rf"\b(?:{pattern})\b") for units, pattern in _UNIT_SPELLINGS.items()}
_OTHER_UNITS = re.compile(
    r"[°º] ?[CF]?|℃|deg(rees?)?[ _.]?([CF]|celsius|compass|fahrenheit)?|celsius|kelvin|%( ?[rh]{2})?|percent.*|[hk]pa|"
    r"m(illi)?bars?|mm ?hg|m/s|m ?s-1|km/h|mph|knots|w/m[2²]|w m-2|mm",
    re.I,
)


@lru_cache(maxsize=1 << 14)
def plain(text: str) -> str:
    """Lower-case words without accents, markup or punctuation: `O<sub>3</sub> (µg/m³)` gives `o3 ug m3`."""
    letters = unicodedata.normalize("NFKD", re.sub(r"</?su[bp]>", "", text, flags=re.I)).casefold().replace("μ", "u")
    return " ".join(re.findall(r"[^\W_]+", "".join(letter for letter in letters if not unicodedata.combining(letter))))


def units_in(text: str) -> str:
    """The units that a text names, or nothing if it names none or several."""
    found = [units for units, pattern in _UNITS.items() if pattern.search(plain(text))]
    return found[0] if len(found) == 1 else ""


def is_units(text: str) -> bool:
    """Whether a cell says nothing but units, perhaps with their reference conditions in brackets."""
    return bool(units_in(text)) and not without_units(re.sub(r"(?<=.)\(.*\)", "", text))


def names_other_quantity(text: str) -> bool:
    """Whether a cell, or the brackets at its end, holds the units of a quantity such as temperature or wind speed."""
    return bool(_OTHER_UNITS.fullmatch(re.sub(r".*[(\[](.*)[)\]]$", r"\1", text).strip()))


def without_units(text: str) -> str:
    """The plain words of a text, less any units."""
    words = plain(text)
    for pattern in _UNITS.values():
        words = pattern.sub("", words)
    return " ".join(words.split())


@lru_cache(maxsize=1 << 14)
def split_pollutant(text: str) -> tuple[Pollutant | None, str]:
    """The pollutant that a text names, and its other words apart from units."""
    words = without_units(text.split("//")[0])
    for pollutant in POLLUTANTS:
        rest, found = re.subn(rf"\b(?:{pollutant.spellings})\b", "", words)
        if found:
            return pollutant, " ".join(rest.split())
    return None, words


def pollutant_name(text: str) -> str:
    """jaxdlm's name for what a cell of a pollutant column says, or the cell itself if it is something else."""
    for pollutant in POLLUTANTS:
        if plain(text).replace(" ", "") in pollutant.aqs_codes or text.endswith(f"/pollutant/{pollutant.eea_code}"):
            return pollutant.name
    named, rest = split_pollutant(text)
    return named.name if named and not is_derived(rest) else text


def is_pollutant(text: str) -> bool:
    """Whether a cell names a pollutant and no more, apart from units: `Ozone (O3)`, but not `Ozone Park`."""
    named, rest = split_pollutant(text)
    return named is not None and rest in ("", "conc", "concentration", "hourly", "mass", "1h")


def is_derived(words: str) -> bool:
    """Whether plain words beside a pollutant's name make it something other than its hourly concentration."""
    return bool(
        re.search(
            r"\b(aqi|index|indice|ica|iqa|nowcast|units?|unidad|unite|einheit|flags?|status|qc|qa|valid\w*|count|sd|std|"
            r"(3|8|24|eight) ?(h|hr|hour)s?|mda8|acht ?stunden\w*|rolling|running|moving|gleitend\w*|daily|tages\w+|"
            r"volatile)\b",
            words,
        )
    )


def find_pollutant(name: str) -> Pollutant:
    """The pollutant that the user asked for."""
    for pollutant in POLLUTANTS:
        if pollutant.name == pollutant_name(str(name)):
            return pollutant
    known = ", ".join(pollutant.name for pollutant in POLLUTANTS)
    raise InputError(f"--pollutant {quoted(str(name))} is not known. Give one of {known}.")


def pollutant_called(name: str) -> Pollutant:
    """A network's pollutant. One built by hand may hold something else, which has daily means and no standard."""
    known = (pollutant for pollutant in POLLUTANTS if pollutant.name == pollutant_name(name))
    return next(known, Pollutant(name, name, "", (), "", ""))
