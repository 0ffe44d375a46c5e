"""Follows a running graph and its links, and words the events that are due. It has no I/O."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Protocol

from thermofuse.alarms import messages
from thermofuse.alarms.annunciator import Annunciator, Change
from thermofuse.alarms.calibration import CalibrationCheck
from thermofuse.alarms.conditions import Conditions
from thermofuse.alarms.event import (
    ENDINGS,
    FLAPPING,
    NORMAL,
    REMOVED,
    AlarmEvent,
    Condition,
    Entry,
    Key,
    Kind,
)
from thermofuse.alarms.probation import Probation, deviation
from thermofuse.estimates import Estimates
from thermofuse.graph.graph import Graph
from thermofuse.rows import SECOND


class LinkState(Protocol):
    up: bool | None
    detail: str


class Watch:
    """`now` is in seconds on the graph's clock. The wall clock is `offset` nanoseconds ahead."""

    def __init__(self, graph: Graph, still_open: Iterable[Entry], last_id: int, now: float) -> None:
        self.open = {entry.key: entry for entry in still_open}  # each alarm's latest event
        self.offset = 0
        self._graph, self._last_id = graph, last_id
        self._conditions = Conditions(graph.config, now)
        self._calibration = CalibrationCheck(graph)
        self._annunciator = Annunciator(self._conditions)
        self._new: list[Entry] = []
        self._cleared: set[Key] = set()  # by the graph, but still on probation
        self._end_removed(now)
        self._probation = Probation(graph, self.open.values(), now)
        for key, entry in self.open.items():
            if key.kind not in (Kind.SERVICE, Kind.PAIR):
                condition = Condition(entry.event.event, entry.event.why)
                self._annunciator.reopen(key, condition, entry.alarm / 1e6, now)

    def follow(self, graph: Graph, now: float) -> None:
        """Carry on with the graph of a new config."""
        before, self._graph = self._graph.config.tags, graph
        self._conditions = Conditions(graph.config, now, self._conditions)
        self._calibration = CalibrationCheck(graph)
        self._annunciator.sources = self._conditions
        self._end_removed(now)
        unproven = [
            entry
            for key, entry in self.open.items()
            if key in self._probation.trials
            or before.get(key.tag) != graph.config.tags.get(key.tag)
        ]
        self._probation, self._cleared = Probation(graph, unproven, now), set()

    def see(self, estimates: Estimates, now: float) -> None:
        self._conditions.see(estimates, now)
        self._probation.see(estimates)

    def note_service(self, tag: str, in_service: bool, user: str, now: float) -> None:
        """A person's act is no fault, and is neither delayed nor summarised."""
        key, by = Key(Kind.SERVICE, tag), f"by {user}" if user else ""
        if in_service:
            self._end(key, "", now, now, by)
        else:
            self._record(key, Condition("out-of-service", "out-of-service"), now, by)

    def note_takeover(self, connection: str, why: str, role: str, now: float) -> None:
        words = messages.takeover(why, role, len(self.open))
        self._record(Key(Kind.TAKEOVER, connection), Condition("takeover", why), now, words)

    def note_pair_fault(self, connection: str, why: str, words: str, now: float) -> None:
        """Say, as often as you like, what is wrong with a standby pair: nothing, without `why`."""
        key = Key(Kind.PAIR, connection)
        if why and (key not in self.open or self.open[key].event.why != why):
            self._record(key, Condition("bad" if why == "lease" else "uncertain", why), now, words)
        elif not why and key in self.open:
            self._end(key, "", now, now)

    def is_ending(self, key: Key) -> bool:
        """Whether an open alarm only waits for its off-delay."""
        alarm = self._annunciator.alarms.get(key)
        return alarm is not None and alarm.condition == NORMAL and not alarm.is_flapping

    def review(self, links: Mapping[str, LinkState], now: float) -> list[Entry]:
        """The events since the last call."""
        annunciator, trials = self._annunciator, self._probation.trials
        ups = {name: link.up for name, link in links.items()}
        for key, condition in self._conditions.changes(ups, now):
            if key in trials:
                self._cleared.discard(key)
                if condition == NORMAL:
                    self._cleared.add(key)
                    condition = None
                elif condition and condition.why == trials[key].event.why:
                    del trials[key]  # the method knows of the fault, and its word will do
            annunciator.update(key, condition, now)
        for key in [key for key in self._cleared if self._probation.has_passed(key, now)]:
            self._cleared.remove(key)
            del trials[key]
            annunciator.update(key, NORMAL, now)
        for key, condition in self._calibration.changes(now):
            annunciator.update(key, condition, now)
        for change in annunciator.review(now):
            self._announce(change, links, now)
        new, self._new = self._new, []
        return new

    def _announce(self, change: Change, links: Mapping[str, LinkState], now: float) -> None:
        alarm, condition = change
        key, why, gap = alarm.key, condition.why, None
        if condition == NORMAL:
            self._end(key, "", alarm.since, now, began=alarm.began, count=alarm.count)
            return
        if why == FLAPPING:
            parts = [why, messages.flapping(alarm)]
        elif key.kind == Kind.LINK:
            detail = links[key.tag].detail if key.tag in links else ""
            parts = [messages.link(detail, len(self._conditions.sensors[key.tag]))]
        elif key.kind == Kind.FLOOD:
            parts = [why, messages.flood(self._annunciator.floods[key.tag].keys)]
        elif key.kind == Kind.ACCURACY:
            gap, unit = self._calibration.deviations.get(key), self._graph.config.tags[key.tag].unit
            parts = [messages.exclusion(why, gap, unit), "more than the stated accuracies allow"]
        elif key.kind == Kind.MEMBER:
            gap = deviation(self._graph.members(key.tag), key.subject, raw=why == "jump")
            parts = [why, messages.exclusion(why, gap, self._graph.config.tags[key.tag].unit)]
        else:
            tag, state = self._graph.config.tags[key.tag], self._conditions.states[key.tag]
            parts = [why, messages.quality(why, tag, state)]
        self._record(key, condition, now, *parts, deviation=gap)

    def _end_removed(self, now: float) -> None:
        def has(key: Key) -> bool:
            known = self._conditions.has(key)
            return known and (key.kind != Kind.ACCURACY or self._calibration.covers(key))

        annunciator = self._annunciator
        for key in [key for key in annunciator.alarms if not has(key)]:
            annunciator.forget(key)
        for name in annunciator.floods.keys() - self._graph.config.connections.keys():
            for key in [*annunciator.floods[name].keys]:
                annunciator.forget(key)
            del annunciator.floods[name]
        for key in [key for key in self.open if not has(key)]:
            self._end(key, REMOVED, now, now, "the config has no such alarm any more")

    def _end(
        self,
        key: Key,
        why: str,
        ended: float,
        now: float,
        words: str = "",
        began: float | None = None,
        count: int = 1,
    ) -> None:
        lasted = None
        if key in self.open:
            began = self.open[key].alarm / 1e6 - self.offset / SECOND if began is None else began
            lasted = max(0.0, ended - began)
        after = "" if lasted is None else messages.ending(lasted, count)
        self._record(key, Condition(ENDINGS[key.kind], why), now, words, after, lasted=lasted)

    def _record(
        self, key: Key, condition: Condition, now: float, *parts: str, **facts: float | None
    ) -> None:
        # Microseconds since 1970 make an id that no other host, and no lost journal, has used.
        microseconds = round(now * 1e6) + self.offset // 1000
        self._last_id = number = max(self._last_id + 1, microseconds)
        if number - microseconds < 10**6:  # or else the clock has been set back
            microseconds = number
        else:
            microseconds += len(self._new)
        message = messages.line(key, condition.event, *parts)
        event = AlarmEvent(number, microseconds * 1000, key.tag, key.sensor, *condition, message)
        latest = self.open.pop(key, None)
        entry = Entry(event, key.kind, latest.alarm if latest else number, **facts)
        if not entry.ends:
            self.open[key] = entry
        self._new.append(entry)
