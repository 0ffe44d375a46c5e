"""What the sources have handed over, and the engine has yet to take."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from thermofuse.config.model import Config
from thermofuse.events import Event, Readings
from thermofuse.live.clock import Clock
from thermofuse.quality import Status
from thermofuse.rows import SECOND

log = logging.getLogger(__name__)

MAX_READINGS = 200_000
MAX_AHEAD = 5 * SECOND
_BAD = int(Status.BAD)


class Inbox:
    """A bounded queue of events. Under overload the oldest readings go, and are counted."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self._clock = clock
        self._events: deque[Event] = deque()
        self._waiting = 0
        self.received = self.dropped = 0
        self.follow(config)

    def follow(self, config: Config) -> None:
        """Number readings for a new config. The inbox must be empty."""
        self._tags = tuple(config.tags)
        tags = enumerate(config.tags.values())
        self._index = {tag.name: index for index, tag in tags if not tag.members}

    def put(self, event: Event) -> None:
        self._events.append(event)

    def put_readings(self, rows: Sequence[tuple[str, int, float, int]]) -> int:
        """Return the latest of their times and now, on the graph's clock."""
        now, index = self._clock.now(), self._index
        if not rows:
            return now
        names, time, value, status = zip(*rows, strict=True)
        offset, latest = self._clock.offset, now + self._clock.offset + MAX_AHEAD
        # A time far ahead would make every later reading late.
        times = [int(each) - offset if 0 < each <= latest else now for each in time]
        tag = [index.get(name, -1) for name in names]
        if max(status) > _BAD:
            status = tuple(min(each, _BAD) for each in status)
        readings = Readings(self._tags, tag, times, value, status)
        if -1 in tag:  # a reload has just removed the tag
            readings = readings[readings.tag >= 0]
        self._events.append(readings)
        self.received += len(readings)
        self._waiting += len(readings)
        if self._waiting > MAX_READINGS:
            self._shed()
        return max(now, *times)

    def _shed(self) -> None:
        if not self.dropped:
            log.warning("readings come faster than they are filtered: the oldest are dropped")
        for place, event in enumerate(list(self._events)):
            if isinstance(event, Readings):
                gone = min(len(event), self._waiting - MAX_READINGS)
                self._events[place] = event[gone:]
                self._waiting -= gone
                self.dropped += gone

    def take(self) -> Iterator[Event]:
        """Empty the inbox. Readings that follow each other become one block, in time order."""
        events, self._events, self._waiting = self._events, deque(), 0
        run: list[Readings] = []
        for event in events:
            if isinstance(event, Readings):
                run.append(event)
                continue
            if run:
                yield self._merged(run)
                run = []
            yield event
        if run:
            yield self._merged(run)

    def _merged(self, run: list[Readings]) -> Readings:
        readings = run[0]
        if len(run) > 1:
            columns = zip(*((r.tag, r.time, r.value, r.status) for r in run), strict=True)
            readings = Readings(self._tags, *map(np.concatenate, columns))
        return readings[np.lexsort((readings.tag, readings.time))]
