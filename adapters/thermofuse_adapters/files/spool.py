"""Keeps a file's readings on disk, and gives them back in time order, however they came."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

COLUMNS = (np.int32, np.int64, np.float64, np.uint8)
"""Series, time, value and status."""
Columns = tuple[np.ndarray, ...]

_STRIDE = 512


@dataclass(frozen=True)
class _Run:
    """Readings in time order, column after column."""

    start: int
    count: int
    marks: np.ndarray  # the time of every `_STRIDE`th


class Spool:
    """An external merge sort. Readings of one time keep their order, and are never cut apart."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._runs: list[_Run] = []
        self._size = 0

    def add(self, columns: Columns) -> None:
        if not len(columns[1]):
            return
        columns = _in_time_order(columns)
        self._runs.append(_Run(self._size, len(columns[1]), columns[1][::_STRIDE].copy()))
        for column, dtype in zip(columns, COLUMNS, strict=True):
            self._size += self._file.write(np.ascontiguousarray(column, dtype).data)

    def reverse(self) -> None:
        """Take the runs last first, as for a file that begins with its newest row."""
        self._runs.reverse()

    def blocks(self, size: int) -> Iterator[Columns]:
        """All the readings, about `size` at a time."""
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        step = max(size // _STRIDE, 1)
        done = [0] * len(self._runs)
        for cut in [*np.unique(marks[step::step]).tolist(), 2**63 - 1]:
            pieces = []
            for number, run in enumerate(self._runs):
                if done[number] < run.count and run.marks[0] < cut:
                    stop = min(int(np.searchsorted(run.marks, cut)) * _STRIDE, run.count)
                    piece = self._read(run, done[number], stop)
                    count = int(np.searchsorted(piece[1], cut))
                    pieces.append(tuple(column[:count] for column in piece))
                    done[number] += count
            if any(len(piece[1]) for piece in pieces):
                yield _merged(pieces)

    def _read(self, run: _Run, first: int, stop: int) -> list[np.ndarray]:
        columns, start = [], run.start
        for dtype in COLUMNS:
            column = np.empty(stop - first, dtype)
            self._file.seek(start + first * column.itemsize)
            self._file.readinto(column.data)  # type: ignore[attr-defined]
            columns.append(column)
            start += run.count * column.itemsize
        return columns


def _merged(pieces: list[Columns]) -> Columns:
    if len(pieces) == 1:
        return pieces[0]
    return _in_time_order(tuple(map(np.concatenate, zip(*pieces, strict=True))))


def _in_time_order(columns: Columns) -> Columns:
    times = columns[1]
    if (times[1:] >= times[:-1]).all():
        return columns
    order = np.argsort(times, kind="stable")
    return tuple(column[order] for column in columns)
