"""A whole record in a table of fixed size: a sample of each series at the same times."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from thermofuse import Floats, Readings, Status

MEDIAN_STEP = 0.954  # from one reading to the next, of white noise with a deviation of 1

_CELLS = 4_000_000
_MIN_SLOTS, _MAX_SLOTS = 256, 16_384
_LIMIT = 3000.0  # beyond it, and at these, a number is a fault code and no temperature
_CODES = (-999.9, -999, -327.68, -196.6, -127, 327.67, 999.9)
_GAP = 4  # usual steps of a series, across which it is interpolated


class Overview:
    """A slot holds an equal share of the readings, so a pause in the record takes no room.

    `values` has a row for each series, with its last good reading in each slot, or NaN.
    """

    def __init__(self, names: Sequence[str], blocks: Iterable[Readings], count: int) -> None:
        slots = min(max(_CELLS // len(names), _MIN_SLOTS), _MAX_SLOTS, max(count, 1))
        self.names, self.index = tuple(names), {name: at for at, name in enumerate(names)}
        table, times = np.full((slots, len(names)), np.nan), np.zeros(slots, np.int64)
        used, seen = np.zeros(slots, bool), 0
        self.first = np.full(len(names), np.iinfo(np.int64).max)  # the time of the first good one
        for block in blocks:
            # Readings of one time share a slot.
            numbers = np.arange(seen * slots // count, (seen + len(block) - 1) * slots // count + 1)
            numbers = numbers[numbers < slots]
            places = np.clip(-(-(numbers + 1) * count // slots) - 1 - seen, 0, len(block) - 1)
            ends = np.searchsorted(block.time, block.time[places], "right")
            sizes = np.diff(ends, prepend=0)
            times[numbers[sizes > 0]], seen = block.time[places[sizes > 0]], seen + len(block)
            used[numbers[sizes > 0]] = True
            cells = np.repeat(numbers * len(names), sizes) + block.tag
            good = block.status == np.uint8(Status.GOOD)
            kept = slice(None) if good.all() else good
            table.ravel()[cells[kept]] = block.value[kept]
            if self.first.max() > block.time[0]:
                np.minimum.at(self.first, block.tag[kept], block.time[kept])
        self.times = times[used]
        self.values = np.ascontiguousarray(table[used].T)

    def readings(self, names: Sequence[str]) -> Readings:
        """The sample of some series, to be fed to a graph."""
        values = self.values[[self.index[name] for name in names]].T
        slots, tags = np.nonzero(np.isfinite(values))
        return Readings(names, tags, self.times[slots], values[slots, tags])

    def longest_rest(self, name: str) -> float:
        """The share of a series' sample for which it stands at one value."""
        values = self.values[self.index[name]]
        values = values[np.isfinite(values)]
        return float(rest_lengths(values).max(initial=0) / max(len(values), 1))

    def final_silence(self, name: str) -> float:
        """The share of the record after a series' last good reading, beyond its longest pause."""
        known = np.flatnonzero(np.isfinite(self.values[self.index[name]]))
        steps = np.diff(known, prepend=0, append=len(self.times))
        return float((steps[-1] - steps[1:-1].max(initial=0)) / len(self.times))

    def levels(self, name: str) -> Floats:
        """A series without its fault codes, and with the gaps of a slow one filled."""
        values: Floats = self.values[self.index[name]].copy()
        values[~(np.abs(values) < _LIMIT) | np.isin(values, _CODES)] = np.nan
        known = np.flatnonzero(np.isfinite(values))
        if 1 < len(known) < len(values):
            steps = np.diff(known)
            slots = np.arange(known[0], known[-1])[
                np.repeat(steps <= _GAP * np.median(steps), steps)
            ]
            values[slots] = np.interp(self.times[slots], self.times[known], values[known])
        return values


def medians(values: Any) -> Floats:
    """Along the last axis, without NaN. NumPy's `nanmedian` is far slower, and warns."""
    ordered = np.sort(values, axis=-1)
    count = np.isfinite(values).sum(-1, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, np.maximum(at, 0), -1) for at in ((count - 1) // 2, count // 2)
    )
    middle: Floats = (low[..., 0] + high[..., 0]) / 2
    return middle


def rest_lengths(values: Floats) -> np.ndarray:
    """The length of each run of equal values."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    return np.diff(starts, append=len(values))


def bin_starts(length: int, bins: int) -> np.ndarray:
    return np.linspace(0, length - length // bins, bins).astype(int)


def binned(values: Floats, bins: int) -> Floats:
    """The medians of equal stretches of a series."""
    places = bin_starts(len(values), bins)[:, None] + np.arange(len(values) // bins)
    return medians(values[places])
