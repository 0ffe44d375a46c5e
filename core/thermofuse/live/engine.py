"""Feeds the graph from the inbox and the clock, and hands its estimates to the sinks."""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias

from thermofuse.alarms.system import AlarmSystem
from thermofuse.config.model import Config
from thermofuse.estimates import Estimates
from thermofuse.events import Event, LinkLost, Service, Tick
from thermofuse.graph.graph import Graph, without_backlog
from thermofuse.live.clock import Clock
from thermofuse.live.inbox import Inbox
from thermofuse.live.service_list import ServiceList
from thermofuse.roles.adapter import Health
from thermofuse.rows import NEVER, SECOND
from thermofuse.standby.pair import LeaseLink, Pair

Observer: TypeAlias = Callable[[Event, Estimates], None]

TICK = 0.25
# A time-out does not count the time in which the process stood still, but a value ages all the
# same. So after such a pause, a source that has vouched for nothing this long is taken as lost.
MIN_PAUSE, MAX_UNHEARD = 3 * TICK, 4.5


class Link(LeaseLink, Protocol):
    """What the engine needs of a running connection."""

    up: bool | None
    detail: str
    present_only: bool
    on_standby: bool
    gauges: dict[str, float]
    vouched_at: int

    def publish(self, estimates: Estimates) -> None: ...

    def publish_late(self, estimates: Estimates) -> None: ...


class Engine:
    """Runs on the event loop, as soon as something arrives and at least four times a second."""

    def __init__(
        self, config: Config, links: Mapping[str, Link], observer: Observer | None = None
    ) -> None:
        self.graph = Graph(config)
        self.clock = Clock()
        self.service = ServiceList(config.host_dir)
        self.alarms = AlarmSystem()
        self._links = links  # the host's own, which it keeps up to date
        self.pair = Pair(config.standby, links, self._store_late) if config.standby else None
        self._inbox = Inbox(config, self.clock)
        self._sensors = _count_sensors(config)
        self._observer = observer
        self._arrived = asyncio.Event()
        self._heartbeat = 0
        self._next_beat = 0
        self._worked_at = self._woke_at = self.clock.now()

    def submit(self, event: Event) -> None:
        self._inbox.put(event)
        self._arrived.set()

    def submit_readings(self, rows: Sequence[tuple[str, int, float, int]]) -> int:
        self._arrived.set()
        return self._inbox.put_readings(rows)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._arrived.clear()
            self.work()
            timer = loop.call_later(TICK, self._arrived.set)
            try:
                await self._arrived.wait()
            finally:
                timer.cancel()

    def work(self) -> None:
        for event in self._inbox.take():
            self._feed(event)
        # A tick follows at once, so that no controller is left with an old reading called good.
        now = self.clock.now()
        self._hold_after_pause(now)
        self._feed(Tick(now))
        if self.pair is not None:
            self.pair.review(self.alarms.watch, now / SECOND)
        self.alarms.review(self._links, now / SECOND, self.clock.offset)
        if now >= self._next_beat:
            self._heartbeat += 1
            self._next_beat = (now // SECOND + 1) * SECOND

    def follow(self, config: Config) -> None:
        """Change to a new config. Tags that it leaves as they were carry on."""
        self.work()
        self.graph = Graph(config, self.graph)
        self._inbox.follow(config)
        self._sensors = _count_sensors(config)
        self.alarms.watch.follow(self.graph, self.seconds())
        self.apply_service_list()

    def apply_service_list(self) -> None:
        for name, tag in self.graph.config.tags.items():
            if not tag.members and not self.service.in_service(name):
                self.submit(Service(self.clock.now(), name, False))

    def set_in_service(self, tag: str, in_service: bool, user: str) -> None:
        if self.graph.config.tags[tag].members:
            raise ValueError(f'"{tag}" is fused: only a sensor can be taken out of service')
        if self.service.change(tag, in_service, user):
            self.submit(Service(self.clock.now(), tag, in_service))
            self.alarms.watch.note_service(tag, in_service, user, self.seconds())

    def may_write(self) -> bool:
        return self.pair is None or self.pair.may_write()

    def seconds(self) -> float:
        return self.clock.now() / SECOND

    def health(self) -> Health:
        known = {name: each for name, each in self._links.items() if each.up is not None}
        return Health(
            heartbeat=self._heartbeat,
            links={name: bool(each.up) for name, each in known.items()},
            details={name: each.detail for name, each in known.items() if not each.up},
            gauges={name: dict(each.gauges) for name, each in self._links.items()},
            readings=self._inbox.received,
            dropped_readings=self._inbox.dropped,
            late_readings=self.graph.late_readings,
            sensors=self._sensors,
            role=self.pair.settings.role if self.pair else "",
            active=self.may_write(),
            pair_fault=self.pair.fault if self.pair else "",
        )

    def _hold_after_pause(self, now: int) -> None:
        if now - self._worked_at > MIN_PAUSE * SECOND:
            self._woke_at = now
        self._worked_at = now
        for name, link in self._links.items():
            if NEVER < link.vouched_at < min(self._woke_at, now - MAX_UNHEARD * SECOND):
                self._feed(LinkLost(link.vouched_at + SECOND // 1000, name))

    def _feed(self, event: Event) -> None:
        estimates = self.graph.feed(event)
        if self._observer is not None:
            self._observer(event, estimates)
        if not len(estimates):
            return
        self.alarms.watch.see(estimates, self.seconds())
        present = without_backlog(self.graph, estimates, self.clock.now())
        whole = self._on_wall_clock(estimates)
        present = whole if present is estimates else self._on_wall_clock(present)
        stores, writes = self.pair is None or self.pair.admits(whole), self.may_write()
        for link in self._links.values():
            if link.on_standby or (writes if link.present_only else stores):
                link.publish(present if link.present_only else whole)

    def _store_late(self, estimates: Estimates) -> None:
        """What was kept while this host stood by."""
        for link in self._links.values():
            if not link.on_standby and not link.present_only:
                link.publish_late(estimates)

    def _on_wall_clock(self, estimates: Estimates) -> Estimates:
        if self.clock.offset:
            estimates = replace(estimates, rows=estimates.rows.copy())
            estimates.rows["time"] += self.clock.offset
        return estimates


def _count_sensors(config: Config) -> Mapping[str, int]:
    return Counter(tag.source for tag in config.tags.values() if tag.source is not None)
