"""Puts the times of PLCs' clocks onto the host's.

A sample was taken after the server last had nothing more to send, and before it arrived. A
timestamp within that window is kept. One outside it is from a clock that is off, or is wild: it
counts as a clock once a later sample fits the same offset. Behind a gateway there may be several.
"""

from __future__ import annotations

import logging
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

log = logging.getLogger(__name__)

SECOND = 10**9
AHEAD = SECOND // 2  # how far off a clock may be, and still count as right
_BEHIND = 2 * SECOND  # more, since a gateway takes time to fetch a value
_MAX_CLOCKS = 16
_WORTH_A_WORD = 2 * SECOND


class Window(NamedTuple):
    """When the samples of one delivery can have been taken, on the host's clock."""

    since: int
    now: int


@dataclass(eq=False, slots=True)
class Clock:
    offset: int = 0  # from its times to the host's
    first_stamp: int = 0  # the sample that suggested it
    first_seen: int = 0


class Clocks:
    """The clocks behind one connection."""

    def __init__(self, connection: str, interval: float = 0.0) -> None:
        self.behind = _BEHIND + int(interval * SECOND)  # a change waits to be sampled
        self.right = Clock()
        self.skew = 0.0  # seconds by which the clock that was last taken up is ahead
        self._connection = connection
        self._known: deque[Clock] = deque(maxlen=_MAX_CLOCKS)
        self._reported: deque[int] = deque(maxlen=_MAX_CLOCKS)

    def place(self, stamp: int, clock: Clock, window: Window) -> tuple[int, Clock]:
        """A change's time, and the clock to try first for its node's next. 0 is no timestamp."""
        if not stamp:
            return window.now, clock
        earliest, latest = window.since - self.behind, window.now + AHEAD
        for each in (clock, self.right, *self._known):
            if stamp != each.first_stamp and earliest <= stamp + each.offset <= latest:
                return self._take(stamp, each, clock, window.now)
        if all(stamp != each.first_stamp for each in self._known):
            self._known.appendleft(Clock(window.now - stamp, stamp, window.now))
        return window.now, clock

    def place_first(self, stamp: int, clock: Clock, window: Window) -> int:
        """A node's first value may have stood for days. It stands now, and shows no clock."""
        time = stamp + clock.offset
        return time if window.since <= time <= window.now + AHEAD else window.since

    def _take(self, stamp: int, clock: Clock, former: Clock, now: int) -> tuple[int, Clock]:
        if clock is not self.right:
            # The sample with the least delay gives the best offset.
            clock.offset = min(clock.offset, now - stamp)
            if now == clock.first_seen:
                return stamp + clock.offset, former
        if clock is not former:
            self._report(clock.offset)
        return stamp + clock.offset, clock

    def _report(self, offset: int) -> None:
        self.skew = -offset / SECOND
        if all(
            abs(offset - other) > _WORTH_A_WORD + abs(other) / 100 for other in (0, *self._reported)
        ):
            self._reported.append(offset)
            log.warning(
                "%s: its timestamps are %s %s this host's clock, and are shifted to match",
                self._connection,
                _span_words(abs(self.skew)),
                "ahead of" if offset < 0 else "behind",
            )


def _span_words(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 0.99 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"
