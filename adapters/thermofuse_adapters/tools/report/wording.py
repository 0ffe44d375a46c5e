"""Figures in words, to as many digits as they deserve."""

import math

import numpy as np

from thermofuse import Unit
from thermofuse_adapters.tools.report.findings import Fault, Findings

_FAULTS = {
    "sensor": "gave no usable reading",
    "stale": "fell silent",
    "source": "was called uncertain by its source",
    "plugin": "lost its value to a failing plugin",
    "drift": "drifted from the others",
    "jump": "jumped away from the others",
    "frozen": "was frozen",
    "noisy": "turned noisy",
    "disagree": "had members that disagreed",
    "too-few": "had too few members",
}


def figure(number: float, digits: int = 2) -> str:
    if abs(number) >= 10**digits:
        return f"{number:,.0f}"
    if 0 < abs(number) < 1e-5:
        return f"{number:.{digits}g}"
    return np.format_float_positional(number, digits, unique=False, fractional=False, trim="-")


def amount(number: float, unit: Unit) -> str:
    return "—" if math.isnan(number) else f"{figure(number)} {unit.symbol}".strip()


def distance(gap: float, group: Findings) -> str:
    """Signed, and no finer than the noise lets it be known."""
    if group.noise_before > 0:
        gap = round(gap, 1 - math.floor(math.log10(group.noise_before))) + 0.0
    return "+" * (gap > 0) + amount(gap, group.tag.unit)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for size, name in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{figure(seconds / size)} {name}"
    return f"{figure(seconds)} s"


def listed(names: list[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def gain(before: float, after: float) -> str:
    """The change in noise."""
    if not (before > 0 and after >= 0):
        return "—"
    change = round(100 * (after / before - 1))
    if abs(change) < 5:
        return "about the same"
    return f"{change} % more" if change > 0 else f"{min(99, -change)} % less"


def lag_text(found: Findings) -> str:
    lag = found.lag
    if isinstance(lag, str):
        return f"cannot be told: {lag}"
    if lag.seconds <= (least := max(lag.doubt, found.interval / 100)):
        bound = max(lag.seconds + lag.doubt, least)
        digit = 10.0 ** math.floor(math.log10(bound))
        return f"under {figure(math.ceil(bound / digit) * digit)} s"
    doubt = f" ± {figure(lag.doubt, 1)}" if lag.doubt > lag.seconds / 20 else ""
    return f"{figure(lag.seconds)}{doubt} s"


def fault_extent(fault: Fault) -> str:
    times = "once" if fault.count == 1 else f"{fault.count:,} times"
    return f"{times}, for {duration(fault.seconds)}" if fault.seconds else times


def fault_text(fault: Fault) -> str:
    return f"{_FAULTS.get(fault.why, f'was at fault ({fault.why})')} {fault_extent(fault)}"
