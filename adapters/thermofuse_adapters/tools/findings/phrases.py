"""Figures and lists in words, to as many digits as they deserve."""

import math

import numpy as np

from thermofuse import Unit


def figure(number: float, digits: int = 2) -> str:
    if abs(number) >= 10**digits:
        return f"{number:,.0f}"
    if 0 < abs(number) < 1e-5:
        return f"{number:.{digits}g}"
    return np.format_float_positional(number, digits, unique=False, fractional=False, trim="-")


def amount(number: float, unit: Unit) -> str:
    return "—" if math.isnan(number) else f"{figure(number)} {unit.symbol}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for size, name in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{figure(seconds / size)} {name}"
    return f"{figure(seconds)} s"


def moment(time: int, elapsed: bool) -> str:
    """Seconds from the start, or ISO 8601 to the second."""
    if elapsed:
        return f"{time / 1e9:.9g} s"
    return f"{np.datetime64(time, 'ns').astype('datetime64[s]')}Z"


def listed(names: list[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
