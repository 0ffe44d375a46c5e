"""Whose turn it is to store and to notify, and what is kept while that is not known.

A standby host keeps its results until it has seen the lease change after them: only then is it
sure that the other host was there to store them. Times are nanoseconds on the wall clock.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from thermofuse.estimates import Estimates
from thermofuse.quality import Quality
from thermofuse.rows import NEVER, SECOND

# What the other host may have had in hand when it died, and is therefore done twice.
STORING_OVERLAP, NOTIFYING_OVERLAP = 2 * SECOND, SECOND // 2
MAX_ROWS = 500_000
_MAX_SPANS = 1000


class Duty:
    def __init__(self, now: int) -> None:
        self.is_mine = False
        self.dropped = 0  # estimates, since the other host was last seen
        self._left_at = NEVER
        self._backlog: deque[tuple[int, Estimates]] = deque()
        self._rows = 0
        # The times that the other host has seen to. The last one grows while this one stands by.
        self._spans: deque[tuple[int, float]] = deque([(now, -math.inf)], _MAX_SPANS)

    def take(self) -> list[Estimates]:
        """Go on duty. Return the estimates that nobody is known to have stored."""
        backlog = [estimates for _, estimates in self._backlog]
        self._backlog.clear()
        self.is_mine, self._rows = True, 0
        return backlog

    def leave(self, now: int) -> None:
        start, end = self._spans[-1]
        if end < start:
            self._spans.pop()
        self._spans.append((now, -math.inf))
        self.is_mine, self._left_at = False, now

    def owes(self, estimates: Estimates) -> np.ndarray:
        """Which are good, and date from before it left, as do those that queued during a pause.

        The other host may lack them. That this one had lost sight of a sensor is no part of the
        history, since the other may not have.
        """
        rows = estimates.rows
        return np.asarray((rows["time"] < self._left_at) & (rows["quality"] == Quality.GOOD))

    def keep(self, estimates: Estimates, now: int) -> None:
        self._backlog.append((now, estimates))
        self._rows += len(estimates)
        while self._rows > MAX_ROWS and len(self._backlog) > 1:
            self.dropped += self._drop_oldest()

    def other_was_alive(self, at: int) -> None:
        while self._backlog and self._backlog[0][0] < at - STORING_OVERLAP:
            self._drop_oldest()
        self.dropped = 0
        self._spans[-1] = self._spans[-1][0], at - NOTIFYING_OVERLAP

    def was_mine(self, time: int, delay: float = 0.0) -> bool | None:
        """Whether to tell of an event due `delay` seconds after `time`. None: not yet known.

        One from before this host's start is its own: it was left in the journal untold.
        """
        due = time + round(delay * SECOND)
        if any(start <= due < end for start, end in reversed(self._spans)):
            return False
        return True if self.is_mine or due < self._spans[-1][0] else None

    def _drop_oldest(self) -> int:
        rows = len(self._backlog.popleft()[1])
        self._rows -= rows
        return rows
