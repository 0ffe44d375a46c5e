"""A bounded sample of a long series, in unbroken stretches that are spread evenly over it."""

from itertools import chain

import numpy as np

from thermofuse import Block

PAIR = np.dtype(
    [
        ("time", "i8"),
        ("reading", "f8"),  # what went into a method; NaN where there was nothing
        ("value", "f8"),  # what came out
    ]
)

_STRETCHES = 8


class RowSample:
    """Keeps every row up to `most`; beyond that every second stretch, then every fourth."""

    def __init__(self, most: int) -> None:
        self._seen = 0
        self._length = most // _STRETCHES
        self._stride = 1
        self._kept: dict[int, list[Block]] = {}

    @property
    def sampled(self) -> bool:
        return self._stride > 1

    def add(self, pairs: Block) -> None:
        while len(pairs):
            number, done = divmod(self._seen, self._length)
            part, pairs = pairs[: self._length - done], pairs[self._length - done :]
            self._seen += len(part)
            if number // self._stride >= _STRETCHES:
                self._stride *= 2
                self._kept = {n: kept for n, kept in self._kept.items() if n % self._stride == 0}
            if number % self._stride == 0:
                parts = self._kept.setdefault(number, [])
                parts.append(part.copy())
                if len(parts) > 16:  # tiny blocks would cost more than their rows
                    parts[:] = [np.concatenate(parts)]

    def pairs(self) -> Block:
        """The kept rows. Those that were dropped show as gaps in time."""
        return np.concatenate([np.empty(0, PAIR), *chain.from_iterable(self._kept.values())])
