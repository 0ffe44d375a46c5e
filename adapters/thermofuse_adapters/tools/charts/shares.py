"""Samples of the weight and the offset that a fusion gives each member."""

from collections.abc import Mapping

import numpy as np

from thermofuse import Floats, Member
from thermofuse_adapters.tools.charts.history import SECOND


class Shares:
    """One fused tag's samples over the latest `span` seconds, or over all of its past."""

    def __init__(self, members: int, slots: int, span: float | None) -> None:
        self._times = np.zeros(slots, np.int64)
        self._samples = np.zeros((slots, members, 2), np.float32)
        self._count = 0
        self._whole = span is None
        self._spacing = int(span * SECOND / (slots - 1)) if span else 1

    def add(self, time: int, members: Mapping[str, Member]) -> None:
        """Take a sample, unless the one before is too near."""
        slots = len(self._times)
        if self._count and abs(time - self._times[(self._count - 1) % slots]) < self._spacing:
            return
        if self._whole and self._count == slots:
            self._count = (slots + 1) // 2
            self._times[: self._count] = self._times[::2]
            self._samples[: self._count] = self._samples[::2]
            self._spacing = int(np.median(np.diff(self._times[: self._count])))
        self._times[self._count % slots] = time
        self._samples[self._count % slots] = [(m.weight, m.offset) for m in members.values()]
        self._count += 1

    def read(self) -> tuple[Floats, Floats, Floats]:
        """Times in seconds, then weights and offsets with a line for each member."""
        slots = len(self._times)
        order = np.arange(max(0, self._count - slots), self._count) % slots
        weights, offsets = self._samples[order].astype(np.float64).T
        return self._times[order] / SECOND, weights, offsets
