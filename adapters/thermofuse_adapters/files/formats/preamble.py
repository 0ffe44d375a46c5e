"""What the lines above a table state: its start, its unit, and its codes for no reading."""

import re
from collections.abc import Iterator, Sequence

from thermofuse import Unit
from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.times import spellings

Lines = Sequence[Sequence[str]]

_START = r"(start|begin) ?(date|time|date time)?( of \w+)?|date|time|date time"
_NO_READING = r"(plus|minus|.* )?(over|under|burn ?out|error|missing|invalid|no ?data)( ?\w+)?"
_MIN_CODE = 999  # a smaller number is more likely a count or a limit


def start_of(lines: Lines) -> dict[str, str]:
    """The `date`, `clock` and `moment` at which the table starts, as far as they are stated."""
    found = {}
    for label, cells in _statements(lines):
        if re.fullmatch(_START, label):
            for cell in cells[:3]:
                if (kind := spellings.kind_of(cell)) and not cell.isdigit():
                    found[kind] = cell
                elif not cell.isdigit():
                    break
    if "date" in found and "clock" in found:
        found["moment"] = f"{found['date']} {found['clock']}"
    return found


def unit_of(lines: Lines) -> Unit | None:
    """The temperature scale of a line such as `Unit: F`."""
    for label, cells in _statements(lines):
        if re.fullmatch("(temp(erature)? )?(units?|scale)", label):
            units = [unit for cell in cells if (unit := labels.unit_of(cell))]
            if len(units) == 1 and units[0].is_temperature:
                return units[0]
    return None


def codes_of(lines: Lines) -> list[float]:
    """The numbers that stand for no reading, as in `Overrange, 999999`."""
    return [
        float(cells[0])
        for label, cells in _statements(lines)
        if re.fullmatch(_NO_READING, label)
        and re.fullmatch(r"[-+]?(9+(\.[09]+)?|[0-9.]+[eE]\+?[1-9][0-9])", cells[0])
        and cells[0].count(".") < 2
        and abs(float(cells[0])) >= _MIN_CODE
    ]


def _statements(lines: Lines) -> Iterator[tuple[str, Sequence[str]]]:
    """Each label in lower case, and what follows it: in its own cell, or in the next ones."""
    for row in lines:
        for place, cell in enumerate(row):
            if pair := re.fullmatch(r"([^0-9:=]{1,40})[:=]\s*(\S.*)", cell):
                yield labels.words(pair[1]), [pair[2]]
            elif place + 1 < len(row) and cell[:1].isalpha():
                yield labels.words(cell[:60]), row[place + 1 : place + 5]
