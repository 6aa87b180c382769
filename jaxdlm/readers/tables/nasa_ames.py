"""NASA Ames 1001 files, as EBAS writes them, unfolded into a row for each period and measured variable."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from jaxdlm.errors import InputError
from jaxdlm.network.pollutants import pollutant_name, units_in
from jaxdlm.readers.request import Request
from jaxdlm.readers.tables.table import SAMPLE_ROWS, Chunk, Table, chunk_of_rows
from jaxdlm.support.wording import quoted

FIRST_LINE = re.compile(r"\s*\d+[ \t]+1001[ \t]*[\r\n]")
HEADER = ("start", "end", "station", "latitude", "longitude", "component", "unit", "instrument", "value", "numflag")


class _Lines:
    """The file's lines, with errors that name one."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.lines = name, re.split(r"\r\n?|\n", text)

    def fault(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {index + 1}: {cause}. Download the NASA Ames file again.")

    def numbers(self, index: int, least: int) -> list[float]:
        try:
            found = [float(word) for word in self.lines[index].split()]
        except (ValueError, IndexError):
            found = []
        if len(found) < least or not all(abs(number) < 1e30 for number in found):
            raise self.fault(index, f"{least} numbers should stand here")
        return found


def _variable(line: str, general: dict[str, str]) -> dict[str, str]:
    """A line such as `ozone, nmol/mol, Statistics=stddev`, whose details replace those of the whole file."""
    component, _, rest = line.partition(",")
    unit, *details = (part.strip() for part in rest.split(","))
    own = {key.strip().lower(): value.strip() for key, _, value in (detail.partition("=") for detail in details)}
    return general | own | {"component": component.strip(), "unit": unit}


def _chosen(variables: list[dict[str, str]], request: Request) -> list[int]:
    """The means of the pollutant, or else all that was measured, so that the refusal can name it."""
    measured = [at for at, variable in enumerate(variables) if at and not variable["component"].startswith("numflag")]
    for at in measured:
        if (statistic := variables[at].get("statistics", "arithmetic mean")) not in ("arithmetic mean", ""):
            variables[at]["component"] = statistic
    ours = [at for at in measured if pollutant_name(variables[at]["component"]) == request.pollutant.name]
    # The same readings may stand twice, by mass and by volume.
    native = [at for at in ours if (units := units_in(variables[at]["unit"])) and request.pollutant.is_native(units)]
    stations = {variables[at].get("station code") for at in native}
    return [at for at in ours if at in native or variables[at].get("station code") not in stations] or measured[:8]


def nasa_ames_table(name: str, stem: str, text: str, request: Request) -> Table:
    """The table of a whole file. Times are days from the date on line 7, in UTC."""
    file = _Lines(name, text.lstrip())
    length, count = int(file.numbers(0, 2)[0]), int(file.numbers(9, 1)[0])
    if count < 2 or not 12 + count < length <= len(file.lines):
        raise file.fault(0, "the header is not as long as this line says")
    if not file.lines[8].strip().lower().startswith("days") or "end" not in file.lines[12].lower():
        raise InputError(
            f"{name}, line 9: the times are {quoted(file.lines[8].strip())}. jaxdlm reads NASA Ames files as EBAS "
            "writes them, with a start and an end in days. Save this one as CSV with a column of dates."
        )
    try:
        origin = datetime(*map(int, file.numbers(6, 3)[:3]))  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        raise file.fault(6, "the reference date is not in the calendar") from None
    scales, gaps = file.numbers(10, count), file.numbers(11, count)
    comments = (line.partition(":") for line in file.lines[12 + count : length])
    general = {key.strip().lower(): value.strip() for key, colon, value in comments if colon}
    variables = [_variable(line, general) for line in file.lines[12 : 12 + count]]
    flags = [at for at, variable in enumerate(variables) if variable["component"].startswith("numflag")]
    chosen = _chosen(variables, request)
    rows, lines = [], []
    for index in (index for index in range(length, len(file.lines)) if file.lines[index].strip()):
        start, *numbers = file.numbers(index, count + 1)
        try:
            period = [
                (origin + timedelta(minutes=round(days * 1440))).isoformat() + "Z" for days in (start, numbers[0])
            ]
        except OverflowError:
            raise file.fault(index, "the time is not in the calendar") from None
        for at in chosen:
            variable = variables[at]
            # A column of flags serves the variables before it.
            flag = next((f"{numbers[later]:.15f}" for later in flags if later > at), "")
            place = [variable.get(f"station {key}", "") for key in ("code", "latitude", "longitude")]
            value = "" if numbers[at] == gaps[at] else repr(numbers[at] * scales[at])
            rows.append(
                [*period, place[0] or stem, *place[1:], variable["component"], variable["unit"], str(at), value, flag]
            )
            lines.append(index + 1)

    def chunks(columns: Sequence[int]) -> Iterator[Chunk]:
        yield chunk_of_rows(f"{name}, line", lines, rows, columns)

    return Table(name, stem, list(HEADER), rows[:SAMPLE_ROWS], chunks)
