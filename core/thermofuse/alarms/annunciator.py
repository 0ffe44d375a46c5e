"""Decides which changes of condition become events, by the means of ISA-18.2 against nuisance.

An on-delay and an off-delay keep out chatter, an alarm that keeps coming back is held open, and
a flood is one alarm. There is no I/O and no clock here. Times are in seconds.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from thermofuse.alarms.event import FLAPPING, NORMAL, Condition, Key, Kind

ON_DELAY = 0.2  # in all: longer than a fused row stands before a late member revises it
OFF_DELAY = 3.0
QUIET, MAX_GATHERING = 0.3, 2.0  # alarms that come together are judged together

FLAPS, FLAP_WINDOW = 4, 600.0  # so many onsets in this long are flapping
MIN_STEADY, MAX_STEADY = 30.0, 600.0  # the off-delay then: three times its pauses

FLOOD, FLOOD_WINDOW = 50, 60.0  # more alarms than this from one connection are a flood
FLOOD_SETTLING = 10.0


class Sources(Protocol):
    def source_of(self, name: str) -> str: ...

    def is_heard(self, connection: str) -> bool: ...


@dataclass
class Alarm:
    """One key's recent past. It is open while `announced` is not normal."""

    key: Key
    condition: Condition | None = None
    since: float = -math.inf  # when the condition took its present rank
    announced: Condition = NORMAL
    worst: Condition = NORMAL  # since the last event
    abnormal_for: float = 0.0  # up to `since`, while it is not open
    began: float = 0.0
    onsets: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS))
    count: int = 0  # of onsets, since it began
    pauses: deque[float] = field(default_factory=lambda: deque(maxlen=FLAPS - 1))
    is_flapping: bool = False
    flood: str | None = None  # the connection whose flood stands for it

    @property
    def off_delay(self) -> float:
        if not self.is_flapping:
            return OFF_DELAY
        return min(MAX_STEADY, max(MIN_STEADY, 3 * max(self.pauses, default=0)))

    @property
    def starts_flapping(self) -> bool:
        onsets = self.onsets
        return (
            not self.is_flapping and len(onsets) == FLAPS and onsets[-1] - onsets[0] < FLAP_WINDOW
        )


class Change(NamedTuple):
    """An event to be."""

    alarm: Alarm
    condition: Condition


@dataclass
class Flood:
    """A connection's latest alarms, and those that its flood stands for."""

    latest: deque[float] = field(default_factory=deque)
    keys: dict[Key, None] = field(default_factory=dict)
    changed_at: float = -math.inf


class Annunciator:
    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.alarms: dict[Key, Alarm] = {}
        self.floods: dict[str, Flood] = defaultdict(Flood)
        self._pending: dict[Key, Alarm] = {}  # those for which a delay runs
        self._last_onset = -math.inf
        self._gathering_since: float | None = None

    def reopen(self, key: Key, condition: Condition, began: float, now: float) -> None:
        """Take over an alarm that was open when the host last ran."""
        flapping = condition.why == FLAPPING
        self.alarms[key] = Alarm(key, announced=condition, began=began, is_flapping=flapping)
        if key.kind == Kind.FLOOD:
            self.floods[key.tag].changed_at = now

    def forget(self, key: Key) -> None:
        self._pending.pop(key, None)
        alarm = self.alarms.pop(key, None)
        if alarm and alarm.flood in self.floods:
            self.floods[alarm.flood].keys.pop(key, None)

    def update(self, key: Key, condition: Condition | None, now: float) -> None:
        """Note how things stand. None, for "it cannot be told", neither raises nor clears."""
        alarm = self.alarms.get(key)
        if alarm is None:
            if condition is None or not condition.rank:
                return
            alarm = self.alarms[key] = Alarm(key)
        before, alarm.condition = alarm.condition, condition
        if condition is None:
            alarm.worst, alarm.abnormal_for = NORMAL, 0.0
            self._pending.pop(key, None)
            return
        if condition.rank and condition.rank >= alarm.worst.rank:
            alarm.worst = condition
        if before is not None and before.rank == condition.rank:
            return
        if before is not None and before.rank:
            alarm.abnormal_for += now - alarm.since
        elif condition.rank:
            self._note_onset(alarm, now, after_pause=before is not None)
        alarm.since, self._pending[key] = now, alarm

    def review(self, now: float) -> Iterator[Change]:
        """The events that are due."""
        rising = []
        for alarm in [*self._pending.values()]:
            if self._is_rising(alarm, now):
                rising.append(alarm)
            elif alarm.condition is not None:
                yield from self._fall(alarm, alarm.condition, now)
        if not rising:
            self._gathering_since = None
        elif self._has_gathered(now):
            self._hold_back_floods(rising, now)
            for alarm in rising:
                yield from self._rise(alarm)
        for connection, flood in [*self.floods.items()]:
            yield from self._follow_flood(connection, flood, now)

    def _note_onset(self, alarm: Alarm, now: float, after_pause: bool) -> None:
        if after_pause:
            alarm.pauses.append(now - alarm.since)
        if not alarm.announced.rank:
            if not alarm.abnormal_for:
                alarm.began, self._last_onset = now, now
        elif after_pause:
            alarm.onsets.append(now)
            alarm.count += 1

    def _is_rising(self, alarm: Alarm, now: float) -> bool:
        if alarm.announced.rank:
            return alarm.worst.rank > alarm.announced.rank or alarm.starts_flapping
        running = now - alarm.since if alarm.condition != NORMAL else 0.0
        return alarm.abnormal_for + running >= ON_DELAY

    def _has_gathered(self, now: float) -> bool:
        if self._gathering_since is None:
            self._gathering_since = now
        if now - self._last_onset < QUIET and now - self._gathering_since < MAX_GATHERING:
            return False
        self._gathering_since = None
        return True

    def _rise(self, alarm: Alarm) -> Iterator[Change]:
        if not alarm.announced.rank:
            alarm.onsets.append(alarm.began)
            alarm.count = 1
        condition = max(alarm.worst, alarm.announced, key=lambda each: each.rank)
        if alarm.starts_flapping:
            alarm.is_flapping, condition = True, Condition(condition.event, FLAPPING)
        alarm.announced = condition
        if alarm.flood is None:
            yield Change(alarm, condition)

    def _fall(self, alarm: Alarm, condition: Condition, now: float) -> Iterator[Change]:
        """Let an alarm go down to its present condition, once that has held for the off-delay."""
        if condition.rank and condition.rank >= alarm.announced.rank:
            if alarm.announced.rank:  # or else its on-delay runs
                del self._pending[alarm.key]
            return
        if now - alarm.since < alarm.off_delay:
            return
        del self._pending[alarm.key]
        was_open, alarm.announced, alarm.worst = alarm.announced.rank, condition, condition
        if was_open and alarm.flood is None:
            yield Change(alarm, condition)
        if not condition.rank:
            alarm.abnormal_for, alarm.is_flapping = 0.0, False
            if alarm.flood is not None:
                flood, alarm.flood = self.floods[alarm.flood], None
                del flood.keys[alarm.key]
                flood.changed_at = now

    def _hold_back_floods(self, rising: list[Alarm], now: float) -> None:
        by_source = defaultdict(list)
        for alarm in rising:
            if not alarm.announced.rank and alarm.key.kind not in (Kind.LINK, Kind.FLOOD):
                by_source[self.sources.source_of(alarm.key.subject)].append(alarm)
        for connection, alarms in by_source.items():
            flood = self.floods[connection]
            while flood.latest and flood.latest[0] < now - FLOOD_WINDOW:
                flood.latest.popleft()
            flood.latest.extend([now] * len(alarms))
            if len(flood.latest) > FLOOD and (flood.keys or len(alarms) > FLOOD // 10):
                flood.changed_at = now
                for alarm in alarms:
                    alarm.flood, flood.keys[alarm.key] = connection, None

    def _follow_flood(self, connection: str, flood: Flood, now: float) -> Iterator[Change]:
        """A flood ends when so few of its alarms are left that each can be told by itself."""
        key = Key(Kind.FLOOD, connection)
        if flood.changed_at == -math.inf:
            return
        if flood.keys and (len(flood.keys) > FLOOD or now - flood.changed_at < FLOOD_SETTLING):
            first = self.alarms[next(iter(flood.keys))]
            self.update(key, Condition("bad", first.announced.why), now)
        elif not self.sources.is_heard(connection):
            flood.changed_at = now
        elif flood.latest or now - flood.changed_at >= FLOOD_SETTLING:
            self.update(key, NORMAL, now)
            del self.floods[connection]
            for each in flood.keys:
                self.alarms[each].flood = None
                yield Change(self.alarms[each], self.alarms[each].announced)
