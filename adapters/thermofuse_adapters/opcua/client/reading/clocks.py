"""Puts the times of PLCs' clocks onto the host's.

A sample was taken after the server last had nothing more to send, and before it arrived. A
timestamp within that window is kept. One outside it is from a clock that is off, or is wild: it
counts as a clock once a later sample fits the same offset. Behind a gateway there may be several.

A gateway that stores and forwards sends old timestamps too. Those keep their times. They go on from
the node's previous one, or advance faster than time passes, while a clock's keep pace with it.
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
_MIN_BACKLOG = 3 * SECOND  # beyond the window; a smaller lag may be a clock's drift
_MAX_DRIFT = 0.01
_KEEPS_PACE = 5 * SECOND  # for this long, and a lag is a clock's


class Window(NamedTuple):
    """When the samples of one delivery can have been taken, on the host's clock."""

    since: int
    now: int


@dataclass(eq=False, slots=True)
class Clock:
    offset: int = 0  # from its times to the host's
    first_stamp: int = 0  # the sample that suggested it
    first_seen: int = 0
    confirmed: bool = False  # by a sample of a later delivery


@dataclass(slots=True)
class Lag:
    """A node whose timestamps are too old for its clock: a backlog, or another clock."""

    clock: Clock
    stamp: int  # the sample that its pace is measured from
    window: Window  # of that sample
    is_backlog: bool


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

    def allow_for(self, interval: float) -> None:
        """The server samples no faster than this, in seconds."""
        self.behind = max(self.behind, _BEHIND + int(interval * SECOND))

    def find_lag(
        self, stamp: int, newest: int, clock: Clock, previous: int | None, window: Window
    ) -> Lag | None:
        """`previous` is the time of the node's previous sample, if that was timely."""
        time, earliest = stamp + clock.offset, window.since - self.behind
        if stamp <= 0 or time >= earliest:
            return None
        clocks = (self.right, *(each for each in self._known if each.confirmed))
        if any(earliest <= stamp + each.offset <= window.now + AHEAD for each in clocks):
            return None
        goes_on = previous is not None and (
            previous < time < earliest - _MIN_BACKLOG - _MAX_DRIFT * (window.now - previous)
        )
        return self.follow_lag(Lag(clock, stamp, window, goes_on), stamp, newest, window)

    def compare_with_first(self, lag: Lag, stamp: int, passed: float) -> None:
        """A first value was seen to stand for `passed` seconds. No clock shows less than that."""
        lag.is_backlog |= 0 < lag.stamp - stamp < (1 - _MAX_DRIFT) * passed * SECOND - self.behind

    def follow_lag(self, lag: Lag, stamp: int, newest: int, window: Window) -> Lag | None:
        """None once the node has caught up, or has shown that its clock is off."""
        if stamp < lag.stamp or stamp + lag.clock.offset >= window.since - self.behind:
            return None
        slack = self.behind + _MAX_DRIFT * (window.now - lag.window.now)
        if not lag.is_backlog and window.now - lag.window.now > _KEEPS_PACE:
            return None
        if newest - lag.stamp > window.now - lag.window.since + slack:
            return Lag(lag.clock, stamp, window, is_backlog=True)
        if stamp - lag.stamp < window.since - lag.window.now - slack:  # it falls further behind
            return Lag(lag.clock, stamp, window, lag.is_backlog)
        return None if window.now - lag.window.now > _KEEPS_PACE and stamp > lag.stamp else lag

    def _take(self, stamp: int, clock: Clock, former: Clock, now: int) -> tuple[int, Clock]:
        if clock is not self.right:
            # The sample with the least delay gives the best offset.
            clock.offset = min(clock.offset, now - stamp)
            if now == clock.first_seen:
                return stamp + clock.offset, former
            clock.confirmed = True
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
