"""Each tag's past in a fixed number of slots. A slot keeps its extremes, so no peak is lost."""

from __future__ import annotations

import math

import numpy as np

from thermofuse import Block, Floats, Reason, Record, kernel

SECOND = 10**9

# A slot's marks, each a time and a level. The even ones keep the highest, the odd the lowest.
READING_HIGH, READING_LOW, VALUE_HIGH, VALUE_LOW, SIGMA, SPIKE = range(6)
_MARKS = 6

_CURSOR = np.dtype([("opened", "i8"), ("filled", "i8"), ("stride", "i8"), ("width", "i8")])


class History:
    """With a `span` in seconds, at least that much of the latest past. Without, all of it.

    All of it fits because neighbouring slots are merged whenever a tag's slots run out.
    """

    def __init__(self, tags: int, slots: int, span: float | None = None) -> None:
        self.span = span
        self.slots = slots + slots % 2
        self._cursors = np.zeros(tags, _CURSOR)
        self._cursors["stride"] = 1
        self._cursors["width"] = math.ceil(span * SECOND / (self.slots - 1)) if span else 0
        self._starts = np.zeros((tags, self.slots), np.int64)
        self._marks = np.zeros((tags, self.slots, _MARKS, 2), np.float32)

    def add(self, settled: Block) -> None:
        """Take rows that nothing will revise."""
        _add(self._cursors, self._starts, self._marks, settled)

    def thinned(self, tag: int) -> bool:
        return bool(self._cursors["stride"][tag] > 1)

    def points(self, tag: int, *marks: int) -> tuple[Floats, Floats]:
        """The times in seconds and the levels of some marks, in time order. NaN is no level."""
        order = self._order(tag)
        chosen = self._marks[tag, order[:, None], marks].astype(np.float64)
        times = (self._starts[tag, order, None] / SECOND + chosen[..., 0]).ravel()
        levels = chosen[..., 1].ravel()
        by_time = np.argsort(times, kind="stable")
        times, levels = times[by_time], levels[by_time]
        repeated = np.zeros(len(times), bool)
        repeated[1:] = (times[1:] == times[:-1]) & ~(np.abs(np.diff(levels)) > 0)
        return times[~repeated], levels[~repeated]

    def adopt(self, tag: int, former: History, former_tag: int) -> None:
        """Carry a tag's latest slots over from before a reload."""
        order = former._order(former_tag)[-self.slots :]
        self._starts[tag, : len(order)] = former._starts[former_tag, order]
        self._marks[tag, : len(order)] = former._marks[former_tag, order]
        self._cursors["opened"][tag] = len(order)

    def _order(self, tag: int) -> np.ndarray:
        opened = int(self._cursors["opened"][tag])
        return np.arange(max(0, opened - self.slots), opened) % self.slots


@kernel
def _add(cursors: Block, starts: np.ndarray, marks: np.ndarray, rows: Block) -> None:
    slots = starts.shape[1]
    for row in rows:
        tag, cursor = row.tag, cursors[row.tag]
        slot = (cursor.opened + slots - 1) % slots
        if cursor.opened == 0 or _is_full(cursor, starts[tag, slot], row.time):
            if cursor.width == 0 and cursor.opened == slots:
                _halve(starts, marks, tag)
                cursor.opened, cursor.stride = slots // 2, 2 * cursor.stride
            slot = cursor.opened % slots
            cursor.opened, cursor.filled, starts[tag, slot] = cursor.opened + 1, 0, row.time
            for mark in range(_MARKS):
                marks[tag, slot, mark, 0], marks[tag, slot, mark, 1] = 0.0, math.nan
        cursor.filled += 1
        at = (row.time - starts[tag, slot]) / SECOND
        spike = math.nan
        if row.reason == Reason.OUTLIER:
            spike = row.value if math.isnan(row.reading) else row.reading
        levels = (row.reading, row.reading, row.value, row.value, row.sigma, spike)
        for mark in range(_MARKS):
            _offer(marks, tag, slot, mark, at, levels[mark])


@kernel
def _is_full(cursor: Record, start: int, time: int) -> bool:
    if cursor.width:
        return bool(time // cursor.width != start // cursor.width)
    return bool(cursor.filled >= cursor.stride)


@kernel
def _offer(marks: np.ndarray, tag: int, slot: int, mark: int, at: float, level: float) -> None:
    kept = marks[tag, slot, mark, 1]
    if (level < kept if mark % 2 else level > kept) or (math.isnan(kept) and level == level):
        marks[tag, slot, mark, 0], marks[tag, slot, mark, 1] = at, level


@kernel
def _halve(starts: np.ndarray, marks: np.ndarray, tag: int) -> None:
    for slot in range(starts.shape[1] // 2):
        first, second = 2 * slot, 2 * slot + 1
        later = (starts[tag, second] - starts[tag, first]) / SECOND
        starts[tag, slot] = starts[tag, first]
        for mark in range(_MARKS):
            marks[tag, slot, mark, 0] = marks[tag, first, mark, 0]
            marks[tag, slot, mark, 1] = marks[tag, first, mark, 1]
            at, level = marks[tag, second, mark, 0] + later, marks[tag, second, mark, 1]
            _offer(marks, tag, slot, mark, at, np.float64(level))
