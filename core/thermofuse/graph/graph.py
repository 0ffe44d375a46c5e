"""The tag graph: the one engine behind live running, files and backfill."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from thermofuse.config.model import Config, Tag
from thermofuse.errors import UsageError
from thermofuse.estimates import NOBODY, Estimates
from thermofuse.events import Confirmation, Event, LinkLost, Readings, Service, Tick
from thermofuse.graph import saved, timers
from thermofuse.graph.fused_tag import FusedTag
from thermofuse.graph.quality_rules import new_states
from thermofuse.graph.read_tag import ReadTag
from thermofuse.graph.routing import ROUTE, SPAN, room_needed, route
from thermofuse.graph.stages import Chunk, Node, lay_out
from thermofuse.quality import Reason, Status
from thermofuse.roles.fusion import Member
from thermofuse.rows import NEVER, ROW, SECOND


class Graph:
    """A config's tags and their state. It has no I/O and no clock.

    The same events in the same order give the same numbers, however readings are cut into blocks.
    Given the `previous` graph, which is spent by that, unchanged tags carry on where they were.
    """

    def __init__(self, config: Config, previous: Graph | None = None) -> None:
        self.config = config
        self.tags = tuple(config.tags)
        self._index = {name: index for index, name in enumerate(self.tags)}
        self._states = new_states(list(config.tags.values()))
        kept = {} if previous is None else self._take_over(previous)
        self._nodes = [kept.get(name) or _new_node(tag) for name, tag in config.tags.items()]
        sources = [tag.source for tag in config.tags.values()]
        self._connections = {name: number for number, name in enumerate(dict.fromkeys(sources))}
        self._states["connection"] = [self._connections[source] for source in sources]
        self._lay_routes()
        self._stages = lay_out(self._nodes, self._states, self._routes)
        if previous is not None:
            # Fusions and sinks still hold the last value of a tag that has started afresh.
            self._states["announce"] = [name in previous._index for name in self.tags]
            new = {i for i, name in enumerate(self.tags) if name not in kept}
            self._states["wanted"] = [bool(above & new) for above in self._above]
        self._read_index = {name: i for name, i in self._index.items() if not self._members[i]}
        self._marks = np.zeros(len(self.tags), np.uint8)
        self._spans = np.zeros(len(self.tags), SPAN)
        self._identity = np.arange(len(self.tags), dtype=np.int32)
        self._translated: tuple[tuple[str, ...], np.ndarray] = ((), self._identity[:0])

    def feed(self, event: Event) -> Estimates:
        """Take an event, and return the estimates that follow from it."""
        match event:
            case Readings():
                if len(event) and event.status.max() > int(Status.REPEAT):
                    raise ValueError("a reading's status must be good, uncertain, bad or repeat")
                return self._run(event, self._translate(event.tags))
            case Tick(time):
                return self._tick(time)
            case Confirmation(time, connection):
                number = self._connections.get(connection, -1)
                timers.confirm(self._states, number, time, self._marks)
                return self._repeat(np.flatnonzero(self._marks), time)
            case LinkLost(time, connection):
                lost = self._states["connection"] == self._connections.get(connection, -1)
                lost &= self._states["cause"] != Reason.NO_LINK
                return self._clock(np.flatnonzero(lost), time, Reason.NO_LINK)
            case Service(time, tag, in_service):
                index = self._read_index[tag]
                changed = self._states["in_service"][index] != in_service
                self._states["in_service"][index] = in_service
                # Back in service, it is stale until its next reading or confirmation.
                return self._clock(np.array([index] if changed else [], int), time, Reason.STALE)

    def members(self, tag: str) -> dict[str, Member]:
        """A fused tag's members at its latest estimate, with their weights and offsets."""
        node = self._nodes[self._index[tag]]
        return node.members() if isinstance(node, FusedTag) else {}

    @property
    def late_readings(self) -> int:
        """How many readings were older than their tag's previous one."""
        return int(self._states["late"].sum())

    def save(self, tag: str) -> dict[str, Any]:
        """What a tag has learned, for a warm restart. Its last value is not part of that."""
        index = self._index[tag]
        return saved.save(self._states[index], self._nodes[index].guard)

    def load(self, tag: str, state: Mapping[str, Any]) -> None:
        """Give a tag that has had no reading what `save` returned under the same settings.

        A `ValueError` says that it does not fit the plugin as that is now.
        """
        index = self._index[tag]
        saved.load(self._states[index], self._nodes[index].guard, state)

    def _is_unchanged(self, name: str, previous: Graph) -> bool:
        """What a fusion has learned of a member holds only while that reads as it did."""
        tag = self.config.tags[name]
        return previous.config.tags.get(name) == tag and all(
            self._reads_alike(member, previous) for member in tag.members
        )

    def _reads_alike(self, name: str, previous: Graph) -> bool:
        now, then = self.config.tags[name], previous.config.tags[name]
        keys = ("source", "address", "conversions", "unit", "members")
        return all(getattr(now, key) == getattr(then, key) for key in keys) and all(
            self._reads_alike(member, previous) for member in now.members
        )

    def _take_over(self, previous: Graph) -> dict[str, Node]:
        """Copy the states of the unchanged tags, and return their nodes."""
        old = {n: previous._index[n] for n in self.tags if self._is_unchanged(n, previous)}
        self._states[[self._index[name] for name in old]] = previous._states[list(old.values())]
        return {name: previous._nodes[index] for name, index in old.items()}

    def _lay_routes(self) -> None:
        tags = list(self.config.tags.values())
        self._members = [[self._index[name] for name in tag.members] for tag in tags]
        inputs_of = [[self._index[name] for name in tag.inputs] for tag in tags]
        links = [(fused, member) for fused, own in enumerate(self._members) for member in own]
        self._links = np.array(links, np.int64).reshape(-1, 2)
        self._input_tags = sorted({index for inputs in inputs_of for index in inputs})
        self._above: list[set[int]] = [set() for _ in tags]  # the fusions that a tag reaches
        for index in reversed(range(len(tags))):
            for member in self._members[index]:
                self._above[member] |= self._above[index] | {index}
        self._routes = np.zeros(len(tags), ROUTE)
        self._routes["rows_each"] = [1 + len(above) for above in self._above]
        self._routes["due_at"] = NEVER
        rank, group = self._routes["rank"], self._routes["group"]
        for index, (members, inputs) in enumerate(zip(self._members, inputs_of, strict=True)):
            rank[index] = max((rank[i] for i in members + inputs), default=0) + bool(inputs)
        for number, names in enumerate(self.config.groups()):
            group[[self._index[name] for name in names]] = number
        self._starts, self._stops = self._routes["start"], self._routes["stop"]

    def _translate(self, names: tuple[str, ...]) -> np.ndarray:
        if names is not self._translated[0] and names != self._translated[0]:
            indices = np.array([self._read_index.get(name, -1) for name in names], np.int32)
            self._translated = names, indices
        return self._translated[1]

    def _tick(self, now: int) -> Estimates:
        if not timers.tick(self._states, self._links, now, self._marks):
            return Estimates(self.tags, np.empty(0, ROW), [NOBODY])
        due = np.flatnonzero(self._marks)
        fused = self._states["fused"][due]
        read = due[~fused]
        repeats = self._marks[read] == timers.REPEAT
        values = np.where(repeats, self._states["raw"][read], self._marks[read])
        statuses = np.where(repeats, Status.REPEAT, Status.CLOCK)
        events = Readings(self.tags, read, np.full(len(read), now), values, statuses)
        self._routes["due_at"][due[fused]] = now
        return self._run(events, self._identity, int(self._routes["rows_each"][due[fused]].sum()))

    def _clock(self, tags: np.ndarray, now: int, cause: Reason) -> Estimates:
        events = Readings(self.tags, tags, np.full(len(tags), now), cause, Status.CLOCK)
        return self._run(events, self._identity)

    def _repeat(self, tags: np.ndarray, now: int) -> Estimates:
        raw = self._states["raw"][tags]
        events = Readings(self.tags, tags, np.full(len(tags), now), raw, Status.REPEAT)
        return self._run(events, self._identity)

    def _run(self, events: Readings, indices: np.ndarray, due: int = 0) -> Estimates:
        """`due` is the room for fused rows that come of no event."""
        room = room_needed(self._routes, indices, events.tag)
        if room < 0:
            raise self._unknown_tag(events)
        rows, exclusions = np.empty(room + due, ROW), {NOBODY: 0}
        columns = (events.tag, events.time, events.value, events.status)
        done = end = 0
        while done < len(events) or due:
            count, tags = route(self._routes, indices, columns, done, rows, end, self._spans)
            chunk = Chunk(rows, self._spans[:tags], end + count, exclusions, self._shown_values())
            try:
                for stage in self._stages:
                    stage.process(chunk)
            finally:
                self._starts[:] = self._stops[:] = 0
            done, end, due = done + count, chunk.end, 0
        return Estimates(self.tags, rows[:end], list(exclusions))

    def _shown_values(self) -> dict[int, float]:
        """What each extra input's tag shows before a chunk."""
        if not self._input_tags:
            return {}
        values = self._states["value"][self._input_tags].tolist()
        return dict(zip(self._input_tags, values, strict=True))

    def _unknown_tag(self, events: Readings) -> Exception:
        for number in np.unique(events.tag).tolist():
            if not 0 <= number < len(events.tags):
                return ValueError(f"tag number {number} is not an index into the readings' tags")
            if (name := events.tags[number]) not in self._read_index:
                return UsageError(UsageError.unknown("read tag", name, self._read_index))
        raise AssertionError("every tag is known")


def _new_node(tag: Tag) -> Node:
    return FusedTag(tag) if tag.members else ReadTag(tag)


def without_backlog(graph: Graph, estimates: Estimates, now: int) -> Estimates:
    """Leave out the rows that are too old to be served: only a historian may get those."""
    if estimates.rows["time"].min() >= now - timers.MIN_SILENCE * SECOND:
        return estimates
    present = np.empty(len(estimates), bool)
    timers.mark_present(graph._states, graph._links, estimates.rows, now, present)
    return estimates if present.all() else estimates.where(present)
