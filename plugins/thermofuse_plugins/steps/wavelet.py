"""A sensor's noise from the median wavelet detail in a sliding window: σ = median |d| / 0.6745.

Each reading gives one detail, from the taps over the latest readings, so none touches an edge.
Unlike a running mean, the median is not led astray by a stream of outliers.
"""

import math
from collections.abc import Sequence

import numpy as np

from thermofuse import Block, Record, kernel

MAX_TAPS = 16
MAX_DETAILS = 128
YOUNG = 8  # details, below which their median is too often far too small
NORMAL_MEDIAN = 0.6744897501960817  # of |x|, for a standard normal x
SECOND_DIFFERENCE = (1 / math.sqrt(6), -2 / math.sqrt(6), 1 / math.sqrt(6))

WAVELET = np.dtype(
    [
        ("tap_count", "i8"),
        ("capacity", "i8"),  # details in a full window
        ("known", "i8"),  # how much of `recent` is filled
        ("details", "i8"),  # how much of `ring` and `ranked` is filled
        ("oldest", "i8"),
        ("detail", "f8"),  # the latest one's size
        ("taps", "f8", (MAX_TAPS,)),
        ("recent", "f8", (MAX_TAPS,)),  # readings, the newest first
        ("ring", "f8", (MAX_DETAILS,)),
        ("ranked", "f8", (MAX_DETAILS,)),
    ]
)


def prepare(states: Block, taps: Sequence[float], window: int) -> None:
    """`taps` is a high-pass filter of unit length, and `window` counts readings."""
    states["tap_count"], states["capacity"] = len(taps), window - len(taps) + 1
    states["taps"][:, : len(taps)] = taps


@kernel
def add(state: Record, reading: float) -> None:
    recent, taps = state.recent, state.taps
    detail = 0.0
    for place in range(state.tap_count - 1, 0, -1):
        recent[place] = recent[place - 1]
        # The taps sum to 0, so this changes only the rounding: a constant gives exactly 0.
        detail += taps[place] * (recent[place] - reading)
    recent[0] = reading
    state.known = min(state.known + 1, state.tap_count)
    if state.known < state.tap_count:  # Haar's wavelet stands in until the taps are covered
        detail = (recent[1] - reading) / math.sqrt(2)
    if state.known > 1:
        state.detail = abs(detail)
        _rank(state, state.detail)


@kernel
def _rank(state: Record, size: float) -> None:
    """Put a size in `ranked`, in place of the oldest once the window is full."""
    ranked, place = state.ranked, state.details
    if state.details < state.capacity:
        state.ring[place] = size
        state.details += 1
    else:
        leaving, state.ring[state.oldest] = state.ring[state.oldest], size
        state.oldest = state.oldest + 1 if state.oldest + 1 < state.capacity else 0
        place = 0
        for other in range(state.details):
            place += ranked[other] < leaving
    while place > 0 and ranked[place - 1] > size:
        ranked[place] = ranked[place - 1]
        place -= 1
    while place + 1 < state.details and ranked[place + 1] < size:
        ranked[place] = ranked[place + 1]
        place += 1
    ranked[place] = size


@kernel
def variance(state: Record) -> float:
    count, ranked = state.details, state.ranked
    if count < YOUNG:
        return float(ranked[count - 1] ** 2) if count else 0.0
    return float(((ranked[(count - 1) // 2] + ranked[count // 2]) * (0.5 / NORMAL_MEDIAN)) ** 2)
