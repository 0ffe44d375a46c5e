"""A sensor's stated accuracy: a data sheet's limit, or a standard's tolerance class."""

import re
from typing import NamedTuple

from thermofuse.units import Unit


class Accuracy(NamedTuple):
    """The ± limit at t is max(least, base + slope · |t − zero|), all in the tag's unit."""

    least: float
    base: float = 0.0
    slope: float = 0.0
    zero: float = 0.0


# In °C. IEC 60751, for platinum resistance thermometers
_PLATINUM = {"AA": (0.1, 0.0017), "A": (0.15, 0.002), "B": (0.3, 0.005), "C": (0.6, 0.01)}
# IEC 60584-1, for thermocouples
_THERMOCOUPLE = {
    "1": {"EJKN": (1.5, 0.0, 0.004), "T": (0.5, 0.0, 0.004), "RS": (1.0, -2.3, 0.003)},
    "2": {"EJKN": (2.5, 0.0, 0.0075), "T": (1.0, 0.0, 0.0075), "BRS": (1.5, 0.0, 0.0025)},
}


def class_of(text: str) -> str:
    """`"a"` and `"Class A"` are `"A"`. Raise `ValueError` for what is no class."""
    name = re.sub(r"^CLASS\s*", "", text.strip().upper())
    if name not in _PLATINUM and name not in _THERMOCOUPLE:
        raise ValueError('should be a number above 0, or a class: "AA", "A", "B", "C", "1" or "2"')
    return name


def accuracy_of(stated: float | str, unit: Unit, letter: str | None) -> Accuracy:
    """`letter` is the thermocouple's type, if the tag converts one. Raise `ValueError`."""
    if not isinstance(stated, str):
        return Accuracy(stated)
    if not unit.is_temperature:
        raise ValueError(f"a class is for temperatures, not for {unit.name}: give a number")
    if stated in _PLATINUM:
        if letter:
            raise ValueError(f'class {stated} is for platinum: a thermocouple\'s is "1" or "2"')
        least, base, slope = 0.0, *_PLATINUM[stated]
    elif not letter:
        raise ValueError(
            f"class {stated} needs a `thermocouple` conversion, whose letter decides the limit. "
            "Without one, give the limit as a number, with no quotes"
        )
    else:
        found = [limits for letters, limits in _THERMOCOUPLE[stated].items() if letter in letters]
        if not found:
            raise ValueError(f"IEC 60584 has no class {stated} for type {letter}")
        least, base, slope = found[0]
    return Accuracy(least * unit.kelvin, base * unit.kelvin, slope, unit.zero)
