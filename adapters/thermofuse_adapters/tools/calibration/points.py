"""Finds the reference temperatures and the readings in a table."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thermofuse import Floats, Unit, UsageError
from thermofuse_adapters.files.formats.table import read_table

log = logging.getLogger(__name__)

# Searched for in a header's words, the surest hint first
_REFERENCE_HINTS = (
    r"\b(t?ref|true|truth|standard|std\b|actual)",
    r"\b(bath|set)",
    r"\b(temp|deg|celsius|fahrenheit|kelvin|[tcfk]\b)",
)
_SIGNAL = r"(ohm|ω|\bresist|\br\b|volt|\bm?v\b|\bma\b|count|\badc)"
_READING_HINTS = (_SIGNAL, r"\b(read|raw|signal|meas|indicated|sensor|probe|dut|uut)")
_NEITHER = r"^((elapsed|time|date|index|point|step|seconds|no|id)\b|$)|uncert|sigma|\bdev|error"


@dataclass(frozen=True)
class Points:
    """Pairs of a reference temperature and a reading, from the coldest up."""

    path: Path
    reference_column: str
    reading_column: str
    unit: Unit
    references: Floats
    readings: Floats


def read_points(path: Path, reference: str | None, reading: str | None, unit: str | None) -> Points:
    numbers = {column.name: column.to_numpy() for column in read_table(path)}
    numeric = [name for name, column in numbers.items() if np.isfinite(column).any()]
    for flag, name in (("--reference", reference), ("--reading", reading)):
        if name is not None and name not in numeric:
            unknown = UsageError.unknown("column of numbers", name, numeric)
            raise UsageError(f"{path}: {flag}: {unknown}")
    if reference is not None and reference == reading:
        raise UsageError("--reference and --reading name the same column")
    reference, reading = _choose(path, numeric, reference, reading)

    references, readings = numbers[reference], numbers[reading]
    whole = np.isfinite(references) & np.isfinite(readings)
    if left_out := np.count_nonzero(~whole):
        log.warning("%s: %d of the rows lack a number, and are left out", path, left_out)
    order = np.flatnonzero(whole)[np.argsort(references[whole], kind="stable")]
    scale = _unit_in(reference) if unit is None else Unit.parse(unit)
    if not scale.is_temperature:
        raise UsageError("--unit should be degC, degF or K")
    return Points(path, reference, reading, scale, references[order], readings[order])


def _words(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _unit_in(header: str) -> Unit:
    units = (Unit.parse(word) for word in reversed(_words(header).split()))
    return next((unit for unit in units if unit.is_temperature), Unit.parse("degC"))


def _choose(
    path: Path, numeric: list[str], reference: str | None, reading: str | None
) -> tuple[str, str]:
    if len(numeric) < 2:
        raise UsageError(f"{path}: needs two columns of numbers: reference temperature and reading")
    free = [name for name in numeric if name not in (reference, reading)]
    if len(numeric) > 2:
        free = [name for name in free if not re.search(_NEITHER, _words(name))]
    if reference is None:
        temperatures = [name for name in free if not re.search(_SIGNAL, _words(name))]
        reference = _hinted(temperatures, _REFERENCE_HINTS)
    free = [name for name in free if name != reference]
    reading = reading or _hinted(free, _READING_HINTS)
    free = [name for name in free if name != reading]
    if reference is None and reading is None and len(free) == 2:
        log.warning('%s: taking "%s" as the reference; --reference changes that', path, free[0])
        return free[0], free[1]
    if len(free) == 1 and (reference is None) != (reading is None):
        return reference or free[0], reading or free[0]
    if reference is None or reading is None:
        raise UsageError(
            f"{path}: cannot tell which columns to fit: "
            f"choose from {', '.join(numeric[:20])} with --reference and --reading"
        )
    return reference, reading


def _hinted(names: list[str], hints: tuple[str, ...]) -> str | None:
    """The column that the surest hint picks, unless it picks several."""
    for hint in hints:
        if matches := [name for name in names if re.search(hint, _words(name))]:
            return matches[0] if len(matches) == 1 else None
    return None
