"""Brings the journal's events to one receiver: in order, and again until it has taken them."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from thermofuse.alarms.annunciator import MAX_GATHERING, OFF_DELAY
from thermofuse.alarms.audience import Audience
from thermofuse.alarms.event import AlarmEvent, Entry, Kind
from thermofuse.alarms.journal import Cursor
from thermofuse.alarms.query import Query
from thermofuse.alarms.system import AlarmSystem
from thermofuse.roles.adapter import Adapter
from thermofuse.roles.notifier import Notifier
from thermofuse.rows import SECOND
from thermofuse.standby.duty import Duty

BATCH = 100  # events in one message
MIN_PAUSE = 0.5  # seconds before another try; it grows to a quarter of the outage


class Delivery:
    """`send` says whether the receiver took the events. Its place in the journal is on disk."""

    audience: Audience

    def __init__(
        self,
        name: str,
        alarms: AlarmSystem,
        send: Callable[[Sequence[AlarmEvent]], Awaitable[bool]],
        adapter: Adapter,
        duty: Duty | None = None,
    ) -> None:
        self._name, self._alarms, self._send = name, alarms, send
        self._duty = None if adapter.on_standby else duty
        self._delay, self._max_pause = 0.0, Notifier.max_pause
        if isinstance(adapter, Notifier):
            self._delay, self._max_pause = adapter.settings.delay, adapter.max_pause

    async def run(self) -> None:
        news = asyncio.Event()
        self._alarms.listeners.add(news)
        try:
            while True:
                news.clear()
                wait = await self._catch_up()
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait):
                        await news.wait()
        finally:
            self._alarms.listeners.remove(news)

    async def _catch_up(self) -> float | None:
        """Send all that is due. Return the seconds until more is, if an event waits for that."""
        failing_since = None
        while True:
            start = self._alarms.cursors[self._name]
            entries = await self._alarms.find(Query(after=start.last, limit=BATCH))
            events, cursor, wait = self._choose(entries, start)
            if events and not await self._send(events):
                failing_since = failing_since or time.monotonic()
                outage = time.monotonic() - failing_since
                await asyncio.sleep(min(self._max_pause, max(MIN_PAUSE, outage / 4)))
                continue
            if cursor == start:
                return wait
            failing_since = None
            self._alarms.move(self._name, cursor)

    def _choose(
        self, entries: list[Entry], cursor: Cursor
    ) -> tuple[list[AlarmEvent], Cursor, float | None]:
        events, last, withheld, wait = [], cursor.last, set(cursor.withheld), None
        for entry in entries:
            if (concerns := self._concerns(entry)) is None:
                wait = MIN_PAUSE
                break
            if concerns:
                if self._delay and entry.alarm == entry.event.id and not entry.ends:
                    if entry.lasted is None and (wait := self._time_left(entry)):
                        break
                    if entry.lasted is not None and entry.lasted < self._delay:
                        withheld.add(entry.alarm)
                if entry.alarm not in withheld:
                    events.append(entry.event)
            if entry.ends:
                withheld.discard(entry.alarm)
            last = entry.event.id
        return events, Cursor(last, frozenset(withheld)), wait

    def _concerns(self, entry: Entry) -> bool | None:
        """None while a standby host cannot know whether the other one has told of it."""
        is_own_outage = entry.kind == Kind.LINK and entry.event.tag == self._name
        if is_own_outage or not self.audience.hears(entry):
            return False
        if self._duty is None or entry.kind in (Kind.TAKEOVER, Kind.PAIR):
            return True
        # Only the host that told of an outage of its own can tell of its end.
        is_local = entry.kind in (Kind.LINK, Kind.FLOOD) and entry.ends
        if is_local and self._duty.was_mine(entry.alarm * 1000, self._delay):
            return True
        return self._duty.was_mine(entry.event.time, 0.0 if entry.ends else self._delay)

    def _time_left(self, entry: Entry) -> float | None:
        """Of an open alarm's delay, which goes on while it waits for its off-delay."""
        watch, age = self._alarms.watch, (time.time_ns() - entry.event.time) / SECOND
        latest = watch.open.get(entry.key)
        if latest is None or latest.alarm != entry.alarm:  # its end is on the way to the journal
            return MIN_PAUSE if age < self._delay + 2 * OFF_DELAY + MAX_GATHERING else None
        if -1 < age < self._delay:
            return self._delay - age
        is_ending = -1 < age < self._delay + OFF_DELAY + 1 and watch.is_ending(entry.key)
        return MIN_PAUSE if is_ending else None
