"""The PLC's program for one loop: choose a measurement, then run PI on it."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from thermofuse_adapters.tools.demo.physics import SCAN
from thermofuse_adapters.tools.demo.plants import LoopLayout

WATCHDOG = 5.0  # seconds without a heartbeat


class WrittenBack(NamedTuple):
    """The three tags that thermofuse writes."""

    value: float
    ok: bool
    heartbeat: int


class Selector:
    """The written value while it is vouched for, else the first raw sensor that works."""

    def __init__(self) -> None:
        self.source: Literal["fused", "raw", "none"] = "raw"
        self._heartbeat = 0
        self._silent = math.inf

    def choose(self, written: WrittenBack, raw: Iterable[float | None]) -> float | None:
        self._silent = 0.0 if written.heartbeat != self._heartbeat else self._silent + SCAN
        self._heartbeat = written.heartbeat
        if written.ok and self._silent < WATCHDOG and math.isfinite(written.value):
            self.source = "fused"
            return written.value
        reading = next((reading for reading in raw if reading is not None), None)
        self.source = "none" if reading is None else "raw"
        return reading


class PiController:
    """Moves a valve between 0 and 1, and holds it while there is no measurement."""

    def __init__(self, layout: LoopLayout, valve: float) -> None:
        self._layout = layout
        self.valve = self._reset = valve

    def step(self, measurement: float | None) -> float:
        if measurement is not None:
            layout = self._layout
            wanted = self._reset + layout.gain * (layout.set_point - measurement)
            self.valve = min(max(wanted, 0.0), 1.0)
            # The integral follows the valve as it really is, so it cannot wind up at a limit.
            self._reset += (self.valve - self._reset) * SCAN / layout.reset_time
        return self.valve
