"""What is wrong at this moment, from the graph's estimates and the state of the links.

One fault is one condition. A member's own failure counts as its exclusion, and nothing is said of
a tag whose link is down or whose first reading is still to come. Times are in seconds.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from thermofuse.alarms.event import NORMAL, Condition, Key, Kind
from thermofuse.config.model import Config
from thermofuse.estimates import Estimates
from thermofuse.quality import Quality, Reason

LINK_PATIENCE = 15.0  # for a link to come up for the first time
READING_PATIENCE = 300.0  # for a first reading, unless the tag states `hold_for`
MIN_READING_PATIENCE = 30.0
SETTLING = 5.0  # for a first reading that is bad, as a starting server's are, to turn good

_SILENT = (Reason.WAITING, Reason.NO_LINK)
_OUTLIER, _UNHEARD = str(Reason.OUTLIER), str(Reason.WAITING)


class State(NamedTuple):
    """A tag's latest estimate, less its numbers."""

    quality: Quality
    reason: Reason
    cause: Reason  # what lies behind `held`; otherwise the reason
    excluded: Mapping[str, str]


_WAITING = State(Quality.BAD, Reason.WAITING, Reason.WAITING, {})


class Conditions:
    """Only a tag whose quality or exclusions have changed costs more than one comparison."""

    def __init__(self, config: Config, now: float, previous: Conditions | None = None) -> None:
        self.config = config
        self._names = list(config.tags)
        self._signatures = np.full(len(config.tags), -1, np.int64)
        self._last_rows = np.zeros(len(config.tags), np.intp)
        self._users: dict[str, list[str]] = {name: [] for name in config.tags}
        self._needs = {name: (*tag.members, *tag.inputs) for name, tag in config.tags.items()}
        for name, needs in self._needs.items():
            for other in needs:
                self._users[other].append(name)
        self._grouped = {member for tag in config.tags.values() for member in tag.members}
        self.sensors = {
            name: [tag.name for tag in config.inputs_of(name)] for name in config.connections
        }
        self.states = dict.fromkeys(config.tags, _WAITING)
        self._awaited: dict[str, float] = {}  # sensors that are excused, and until when
        self._links: dict[str, bool | None] = {}
        self._links_due = dict.fromkeys(config.connections, now + LINK_PATIENCE)
        self._changed = dict.fromkeys(config.tags)  # a set that keeps its order
        self._checked_at = now
        for name, tag in config.tags.items():
            if previous is not None and previous.config.tags.get(name) == tag:
                self.states[name] = previous.states[name]
                if name in previous._awaited:
                    self._awaited[name] = previous._awaited[name]
            elif not tag.members:
                self._await(name, now)
        if previous is not None:
            for name in config.connections.keys() & previous._links.keys():
                self._links[name] = previous._links[name]

    def has(self, key: Key) -> bool:
        """Whether the config still has what an alarm is about."""
        if key.kind in (Kind.LINK, Kind.FLOOD):
            return key.tag in self.config.connections
        if key.kind == Kind.PAIR:
            return self.config.standby is not None and self.config.standby.connection == key.tag
        tag = self.config.tags.get(key.tag)
        if tag is None or key.kind != Kind.QUALITY:
            return tag is not None and (key.sensor is None or key.sensor in tag.members)
        return bool(tag.members) or key.tag not in self._grouped

    def source_of(self, name: str) -> str:
        """The connection that a tag, or its first member, is read from."""
        tag = self.config.tags[name]
        return tag.source or self.source_of(tag.members[0])

    def is_heard(self, connection: str) -> bool:
        """Whether all of a connection's sensors have had their say."""
        return not any(map(self._is_excused, self.sensors[connection]))

    def see(self, estimates: Estimates, now: float) -> None:
        rows = estimates.rows
        tags = rows["tag"]
        signatures = rows["cause"].astype(np.int64) << 8 | rows["reason"]
        if len(estimates.exclusions) > 1:
            marks = np.array([0, *map(hash, estimates.exclusions[1:])], np.int64) << 16
            signatures |= marks[rows["exclusion"]]
        differs = signatures != self._signatures[tags]
        if not differs.any():
            return
        changed = np.unique(tags[differs])
        self._last_rows[changed] = 0
        np.maximum.at(self._last_rows, tags, np.arange(len(tags)))
        last = self._last_rows[changed]
        self._signatures[changed] = signatures[last]
        columns = (rows[field][last].tolist() for field in ("quality", "reason", "cause"))
        exclusions = (estimates.exclusions[number] for number in rows["exclusion"][last].tolist())
        for index, quality, reason, cause, exclusion in zip(
            changed.tolist(), *columns, exclusions, strict=True
        ):
            excluded = dict(zip(*exclusion, strict=True))
            state = State(Quality(quality), Reason(reason), Reason(cause or reason), excluded)
            self._note(self._names[index], state, now)

    def changes(
        self, links: Mapping[str, bool | None], now: float
    ) -> Iterator[tuple[Key, Condition | None]]:
        """Every condition that may have changed since the last call. None: it cannot be told."""
        for name in self.config.connections:
            yield self._link(name, links.get(name), now)
        if self._awaited and now >= self._checked_at + 1:
            self._checked_at = now
            for name in [name for name, until in self._awaited.items() if until <= now]:
                del self._awaited[name]
                self._touch(name)
        changed, self._changed = self._changed, {}
        for name in changed:
            if self.states[name].quality == Quality.GOOD:  # still, as a backlog's rows are not
                self._awaited.pop(name, None)
        for name in changed:
            yield from self._of_tag(name)

    def _note(self, name: str, state: State, now: float) -> None:
        before, self.states[name] = self.states[name], state
        self._touch(name)
        if self.config.tags[name].members or state.quality == Quality.GOOD:
            return
        if before.cause == Reason.OUT_OF_SERVICE or (
            state.cause in _SILENT and before.cause not in _SILENT
        ):
            self._await(name, now)
        elif name in self._awaited and state.cause not in _SILENT:
            self._awaited[name] = min(self._awaited[name], now + SETTLING)

    def _await(self, name: str, now: float) -> None:
        stated = self.config.tags[name].hold_for
        patience = READING_PATIENCE if stated is None else max(stated, MIN_READING_PATIENCE)
        self._awaited[name] = now + patience

    def _touch(self, name: str) -> None:
        if name not in self._changed:
            self._changed[name] = None
            for user in self._users[name]:
                self._touch(user)

    def _link(self, name: str, up: bool | None, now: float) -> tuple[Key, Condition | None]:
        if up != self._links.get(name):
            self._links[name] = up
            for sensor in self.sensors[name]:
                self._touch(sensor)
                if self.states[sensor].cause in _SILENT:
                    self._await(sensor, now)
        if up:
            self._links_due[name] = now
            return Key(Kind.LINK, name), NORMAL
        is_down = up is not None and now >= self._links_due[name]
        return Key(Kind.LINK, name), Condition("link-down", "no-link") if is_down else None

    def _is_excused(self, name: str) -> bool:
        """Whether a tag's trouble may be no more than a lost link, or a reading yet to come."""
        source = self.config.tags[name].source
        if name in self._awaited or (source and self._links.get(source) is False):
            return True
        return self._has_unheard(name) or any(map(self._is_excused, self._needs[name]))

    def _has_unheard(self, name: str) -> bool:
        """Whether a fusion that a reload has made is yet to hear from a sound member."""
        state = self.states[name]
        return any(
            self.states[member].quality != Quality.BAD
            and (state is _WAITING or state.excluded.get(member) == _UNHEARD)
            for member in self.config.tags[name].members
        )

    def _is_withdrawn(self, name: str) -> bool:
        return self.states[name].cause == Reason.OUT_OF_SERVICE

    def _of_tag(self, name: str) -> Iterator[tuple[Key, Condition | None]]:
        tag, state = self.config.tags[name], self.states[name]
        for member in tag.members:
            key, why = Key(Kind.MEMBER, name, member), state.excluded.get(member)
            if state is _WAITING:  # the group has no estimate yet, and so no opinion
                yield key, None
            elif why is None:  # an uncertain member that serves for want of others is not mended
                yield key, NORMAL if self.states[member].quality == Quality.GOOD else None
            elif why != _OUTLIER:  # a spike says nothing either way
                yield key, None if self._is_explained(member, why) else Condition("excluded", why)
        key = Key(Kind.QUALITY, name)
        if not self.has(key):
            return
        if state.quality == Quality.GOOD:
            yield key, NORMAL
        elif self._is_withdrawn(name) or self._is_excused(name):
            yield key, None
        elif not self._lacks_only_spikes(name):
            yield key, Condition(str(state.quality), str(state.reason))

    def _is_explained(self, member: str, why: str) -> bool:
        """Whether an exclusion is no fault, or follows from one that has an alarm of its own."""
        if self.states[member].quality == Quality.GOOD:
            return why == _UNHEARD
        is_fused = bool(self.config.tags[member].members)
        return is_fused or self._is_withdrawn(member) or self._is_excused(member)

    def _lacks_only_spikes(self, name: str) -> bool:
        tag, state = self.config.tags[name], self.states[name]
        lost = sum(why != _OUTLIER for why in state.excluded.values())
        return state.reason == Reason.TOO_FEW and len(tag.members) - lost >= tag.min_good
