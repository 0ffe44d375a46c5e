"""The unscented update of a level and its slope, from a signal that is a curve of the level.

The curve is the conversions' forward function, which a kernel cannot call, so it is a table.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from thermofuse import Conversion, Floats, Record, Unit, kernel

Table: TypeAlias = tuple[float, float, Floats]
"""The first temperature, the spacing, and the signals."""

SPACING = 0.5  # kelvin
SPAN = (-273.0, 1850.0)  # °C
# With n + σ = 3, two of the five sigma points differ from the centre in the slope alone. They
# give the centre's signal, and their weights of 1/6 join its 1/3.
REACH = math.sqrt(3)
CENTRE, SIDE = 2 / 3, 1 / 6


def tabulate(conversions: Sequence[Conversion], unit: Unit) -> Table:
    """The raw signal over the longest stretch on which the conversions are valid."""
    temperatures = unit.from_celsius(np.arange(*SPAN, SPACING))
    signals = temperatures
    for conversion in reversed(conversions):
        with np.errstate(all="ignore"):
            forward = conversion.forward(signals)
        if forward is None:
            raise ValueError(
                f'`raw_noise` needs the signal for a temperature, which "{conversion.name}" '
                "cannot give with these settings: use `noise` instead"
            )
        signals = forward
    edges = np.flatnonzero(np.diff(np.isfinite(signals), prepend=False, append=False))
    start, stop = max(edges.reshape(-1, 2), key=lambda run: run[1] - run[0], default=(0, 0))
    if stop - start < 4:
        raise ValueError("`raw_noise` needs conversions that are valid over 2 K: use `noise`")
    return float(temperatures[start]), SPACING * unit.kelvin, np.array(signals[start:stop], float)


@kernel
def signal_at(table: Table, level: float) -> float:
    """A cubic through the four nearest points, and a straight line beyond the ends."""
    first, spacing, signals = table
    place, last = (level - first) / spacing, len(signals) - 1
    if not place > 0:
        return float(signals[0] + place * (signals[1] - signals[0]))
    if place >= last:
        return float(signals[last] + (place - last) * (signals[last] - signals[last - 1]))
    at = min(max(int(place) - 1, 0), last - 3)
    place -= at
    rise = signals[at + 1] - signals[at]
    second = signals[at + 2] - signals[at + 1] - rise
    third = signals[at + 3] - 2 * signals[at + 2] + signals[at + 1] - second
    return float(
        signals[at] + place * (rise + (place - 1) / 2 * (second + (place - 2) / 3 * third))
    )


@kernel
def steepness(table: Table, level: float) -> float:
    nudge = table[1] / 100
    return (signal_at(table, level + nudge) - signal_at(table, level - nudge)) / (2 * nudge)


@kernel
def transform(track: Record, table: Table) -> tuple[float, float, float]:
    """The signal's mean and variance, and its slope across the sigma points."""
    reach = REACH * math.sqrt(track.level_variance)
    centre = signal_at(table, track.level)
    above = signal_at(table, track.level + reach) - centre
    below = signal_at(table, track.level - reach) - centre
    shift = SIDE * (above + below)
    spread = CENTRE * shift**2 + SIDE * ((above - shift) ** 2 + (below - shift) ** 2)
    return centre + shift, spread, (above - below) / (2 * reach) if reach else 0.0


@kernel
def update(track: Record, innovation: float, total: float, sensitivity: float) -> None:
    """`total` is the innovation's variance, and `sensitivity` the last result of `transform`."""
    with_level, with_slope = sensitivity * track.level_variance, sensitivity * track.covariance
    track.level += with_level / total * innovation
    track.slope += with_slope / total * innovation
    track.level_variance = max(0.0, track.level_variance - with_level**2 / total)
    track.covariance -= with_level * with_slope / total
    track.slope_variance = max(0.0, track.slope_variance - with_slope**2 / total)
