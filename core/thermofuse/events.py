"""Everything that can happen to the graph. Times are nanoseconds since 1970, UTC."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from thermofuse.quality import Status


class Readings:
    """A block of readings in their order of arrival, as columns.

    `tag` holds indices into `tags`. `tag` and `status` may each be one value for all rows.
    """

    __slots__ = ("status", "tag", "tags", "time", "value")

    def __init__(
        self,
        tags: Sequence[str],
        tag: ArrayLike,
        time: ArrayLike,
        value: ArrayLike,
        status: ArrayLike = Status.GOOD,
    ) -> None:
        times = np.asarray(time)
        if times.dtype.kind == "M":
            times = times.astype("datetime64[ns]", copy=False).view(np.int64)
        elif times.size and times.dtype.kind not in "iu":
            raise ValueError("time must be whole nanoseconds, or datetime64")
        self.tags = tuple(tags)
        self.time = _column(times, np.int64, times.size)
        self.tag = _column(tag, np.int32, times.size)
        self.value = _column(value, np.float64, times.size)
        self.status = _column(status, np.uint8, times.size)

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[str, int, float, int]]) -> Readings:
        """From `(tag, time, value, status)` tuples, in the order given."""
        names, time, value, status = tuple(zip(*rows, strict=True)) or ((), (), (), ())
        index: dict[str, int] = {}
        tag = [index.setdefault(name, len(index)) for name in names]
        return cls(tuple(index), tag, time, value, status)

    @classmethod
    def from_series(cls, series: Mapping[str, tuple[ArrayLike, ...]]) -> Readings:
        """From `(time, value)` or `(time, value, status)` for each tag, merged in time order.

        Readings with the same time keep the mapping's order. Give the tags in the order of
        `Config.tags`, so that a cold junction comes before the thermocouple that needs it.
        """
        parts = [cls((), index, *columns) for index, columns in enumerate(series.values())]
        if not parts:
            return cls.from_rows(())
        columns = [
            np.concatenate([getattr(part, column) for part in parts])
            for column in ("tag", "time", "value", "status")
        ]
        return cls(tuple(series), *columns)[np.argsort(columns[1], kind="stable")]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> Readings:
        columns = (self.tag, self.time, self.value, self.status)
        return Readings(self.tags, *(column[rows] for column in columns))


def _column(values: ArrayLike, dtype: type, length: int) -> np.ndarray:
    column: np.ndarray = np.asarray(values, dtype)
    if column.ndim == 0:
        return np.full(length, column, dtype)
    if column.shape != (length,):
        raise ValueError(f"a column of shape {column.shape} beside {length} times")
    # A strided or read-only array would make numba compile a second copy of each kernel.
    return column if column.flags.carray else column.copy()


@dataclass(frozen=True)
class Tick:
    """The clock of a live run. It ages held values and finds silent tags."""

    time: int


@dataclass(frozen=True)
class Confirmation:
    """A source that reports only changes says that all its last values still stand."""

    time: int
    connection: str


@dataclass(frozen=True)
class LinkLost:
    """Nothing is known of a connection's tags since `time`. Its next word ends that."""

    time: int
    connection: str


@dataclass(frozen=True)
class Service:
    """A sensor is taken out of service, or put back."""

    time: int
    tag: str
    in_service: bool


Event: TypeAlias = Readings | Tick | Confirmation | LinkLost | Service
