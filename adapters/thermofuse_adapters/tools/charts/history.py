"""Each tag's past in a fixed number of slots. A slot keeps its extremes, so no peak is lost.

This is NumPy and not numba, so that a page has nothing to compile, at a start or at a reload.
"""

from __future__ import annotations

import math

import numpy as np

from thermofuse import Block, Floats, Reason

SECOND = 10**9

# A slot's marks, each a time and a level. The even ones keep the highest, the odd the lowest.
READING_HIGH, READING_LOW, VALUE_HIGH, VALUE_LOW, SIGMA, SPIKE = range(6)
_SIGNS = np.array([1, -1] * 3, np.float32)


class History:
    """With a `span` in seconds, at least that much of the latest past. Without, all of it.

    All of it fits because neighbouring slots are merged whenever a tag's slots run out.
    """

    def __init__(self, tags: int, slots: int, span: float | None = None) -> None:
        self.slots = slots + slots % 2
        self._width = math.ceil(span * SECOND / (self.slots - 1)) if span else 0  # of a slot
        self._opened = np.zeros(tags, np.int64)  # slots, those that were used again included
        self._rows = np.zeros(tags, np.int64)  # these two serve only without a span
        self._strides = np.ones(tags, np.int64)  # rows to a slot: a power of two
        self._starts = np.zeros((tags, self.slots), np.int64)
        self._marks = np.zeros((tags, self.slots, 2, len(_SIGNS)), np.float32)

    def add(self, settled: Block) -> None:
        """Take rows that nothing will revise, sorted by tag."""
        if not len(settled):
            return
        tags, times = settled["tag"].astype(np.intp), settled["time"]
        first = begins(tags)
        opens = self._opens_in_time(tags, times, first) if self._width else self._opens(tags, first)
        runs = np.flatnonzero(first | opens)  # a run is the rows that go to one slot
        tags, first, opens = tags[runs], first[runs], opens[runs]
        opened = self._opened[tags] + _counted(opens, first)
        self._opened[tags] = opened
        slots = tags, (opened - 1) % self.slots
        starts, marks = np.where(opens, times[runs], self._starts[slots]), self._marks[slots]
        marks[opens] = [[0.0], [math.nan]]
        rows, levels = _extremes(settled, runs)
        _offer(marks, (times[rows] - starts[:, None]) / SECOND, levels)
        self._starts[slots], self._marks[slots] = starts, marks

    def thinned(self, tag: int) -> bool:
        return bool(self._strides[tag] > 1)

    def points(self, tag: int, *marks: int) -> tuple[Floats, Floats]:
        """The times in seconds and the levels of some marks, in time order. NaN is no level."""
        order = self._order(tag)
        chosen = self._marks[tag, order].take(marks, axis=2).astype(np.float64)
        times = (self._starts[tag, order, None] / SECOND + chosen[:, 0]).ravel()
        levels = chosen[:, 1].ravel()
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
        self._opened[tag] = len(order)

    def _order(self, tag: int) -> np.ndarray:
        opened = int(self._opened[tag])
        return np.arange(max(0, opened - self.slots), opened) % self.slots

    def _opens_in_time(self, tags: np.ndarray, times: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Which rows open a slot, for lying in another period than the row before."""
        periods = times // self._width
        opens, tags = begins(periods), tags[first]
        opened = self._opened[tags]
        current = self._starts[tags, (opened - 1) % self.slots] // self._width
        opens[first] = (opened == 0) | (periods[first] != current)
        return opens

    def _opens(self, tags: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Make room for the rows, and say which of them open a slot."""
        counts = self._rows[tags] + _counted(np.ones(len(tags), bool), first)
        self._rows[tags] = counts
        for tag in np.flatnonzero(self._rows > self.slots * self._strides).tolist():
            while self._rows[tag] > self.slots * self._strides[tag]:
                self._halve(tag)
        opens: np.ndarray = (counts - 1) & (self._strides[tags] - 1) == 0
        return opens

    def _halve(self, tag: int) -> None:
        opened = self._opened[tag]
        starts, marks = self._starts[tag, :opened], self._marks[tag, :opened]
        kept, merged = marks[::2].copy(), marks[1::2]
        later = np.diff(starts)[::2, None] / SECOND
        _offer(kept[: len(merged)], merged[:, 0] + later, merged[:, 1])
        starts[: len(kept)], marks[: len(kept)] = starts[::2], kept
        self._opened[tag] = len(kept)
        self._strides[tag] *= 2


def begins(keys: np.ndarray) -> np.ndarray:
    """Where a run of equal keys begins."""
    first = np.ones(len(keys), bool)
    first[1:] = keys[1:] != keys[:-1]
    return first


def _counted(flags: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A running count of flags, which begins again at each `first`."""
    total = flags.cumsum()
    counts: np.ndarray = total - np.maximum.accumulate((total - flags) * first)
    return counts


def _extremes(rows: Block, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each run and mark, the first row with the extreme level, and that level."""
    with np.errstate(over="ignore"):
        reading, value, sigma = (rows[key].astype("f4") for key in ("reading", "value", "sigma"))
    spike = np.where(np.isnan(reading), value, reading)
    spike[rows["reason"] != Reason.OUTLIER] = np.nan
    levels = np.array([reading, reading, value, value, sigma, spike])
    if len(runs) == len(rows):  # as is usual live
        return runs[:, None], levels.T
    levels *= _SIGNS[:, None]
    highest = np.fmax.reduceat(levels, runs, axis=1)
    hits = levels == highest.repeat(np.diff(runs, append=len(rows)), axis=1)
    places = np.where(hits, np.arange(len(rows), dtype=np.int32), len(rows) - 1)
    return np.minimum.reduceat(places, runs, axis=1).T, highest.T * _SIGNS


def _offer(marks: np.ndarray, times: Floats, levels: np.ndarray) -> None:
    """Move the marks to those levels that lie beyond theirs."""
    beyond = ~((levels * _SIGNS <= marks[:, 1] * _SIGNS) | np.isnan(levels))
    marks[:, 0] = np.where(beyond, times, marks[:, 0])
    marks[:, 1] = np.where(beyond, levels, marks[:, 1])
