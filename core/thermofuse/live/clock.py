"""The graph's time: the wall clock at the start, carried on by the monotonic one."""

import logging
import time

from thermofuse.rows import SECOND

log = logging.getLogger(__name__)


class Clock:
    """Adapters speak wall time. If that steps, `offset` takes the step and the graph sees none."""

    def __init__(self) -> None:
        self._origin = time.time_ns() - time.monotonic_ns()
        self.offset = 0  # wall time less the graph's

    def now(self) -> int:
        steady = time.monotonic_ns() + self._origin
        step = time.time_ns() - steady - self.offset
        # Reading again rules out that the process merely paused between the two clocks.
        if abs(step) > SECOND and time.monotonic_ns() + self._origin - steady < SECOND // 100:
            log.warning("the host's clock stepped by %+.1f s", step / SECOND)
            self.offset += step
        return steady
