"""One running adapter, and the `Port` through which it sees the host."""

from __future__ import annotations

import asyncio
import inspect
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from thermofuse.alarms.audience import audience_of
from thermofuse.alarms.delivery import Delivery
from thermofuse.alarms.event import AlarmEvent
from thermofuse.alarms.query import Query
from thermofuse.config.model import Config
from thermofuse.estimates import Estimates
from thermofuse.events import Confirmation, LinkLost
from thermofuse.live.engine import Engine
from thermofuse.live.sink_thread import SinkThread
from thermofuse.plugin_faults import describe, raise_if_ctrl_c
from thermofuse.roles.adapter import Adapter, Health
from thermofuse.roles.fusion import Member
from thermofuse.roles.notifier import Notifier
from thermofuse.rows import NEVER, SECOND

log = logging.getLogger(__name__)

# Seconds for each stage of stopping: together under the five that a service manager is promised.
CANCEL_WAIT, DRAIN_WAIT, CLOSE_WAIT = 0.5, 0.7, 3.1
MAX_BACK_OFF = 30.0
MAX_CAUSES = 8  # that are logged in one outage
NOTIFY_WAIT = 120.0  # seconds, after which a receiver that has not answered is tried again
LEASE_WAIT = 60.0  # seconds, should an adapter have no time-out of its own

_T = TypeVar("_T")


def receivers_of(config: Config) -> list[str]:
    """The connections that take alarm events."""
    methods = {name: choice.plugin.notify for name, choice in config.connections.items()}
    return [
        name
        for name, notify in methods.items()
        if notify is not Adapter.notify and inspect.iscoroutinefunction(notify)
    ]


class Connection:
    """Keeps an adapter running, and keeps its failures from the rest of the host."""

    def __init__(self, name: str, config: Config, engine: Engine) -> None:
        self.name = name
        self.state_dir: Path = config.host_dir
        self.pki_dir: Path = config.state_dir / "pki"
        self.choice = config.connections[name]
        self.up: bool | None = None  # None until the adapter says
        self.detail = ""
        self.gauges: dict[str, float] = {}
        self.present_only: bool = self.choice.plugin.present_only
        self.on_standby: bool = self.choice.plugin.on_standby
        self.vouched_at = NEVER  # when its values were last known to hold, if it confirms them
        self._engine = engine
        self._loop = asyncio.get_running_loop()
        self._loop_thread = threading.get_ident()
        self._heard_at = self._confirmed_at = NEVER
        self._complaints: set[tuple[str, type]] = set()
        self._causes: set[str] = set()
        self._tasks: list[asyncio.Task[None]] = []
        self._thread: SinkThread | None = None
        self._stopped = False
        self.adapter: Adapter = self.choice.plugin(self.choice.settings, self)
        self._delivery: Delivery | None = None
        if name in receivers_of(config):
            duty = engine.pair.duty if engine.pair else None
            self._delivery = Delivery(name, engine.alarms, self.send, self.adapter, duty)
        self.bind(config)

    # The host's side

    def bind(self, config: Config) -> None:
        outputs = list(config.outputs_of(self.name))
        self._tags, names = list(config.tags), {tag.name for tag, _ in outputs}
        self._wanted = np.array([name in names for name in config.tags], bool)
        self._wants_any, self._wants_all = bool(names), len(names) == len(config.tags)
        if self._delivery is not None:
            self._delivery.audience = audience_of(self.name, config)
        self.adapter.bind(config.inputs_of(self.name), outputs)

    def start(self) -> None:
        if self.adapter.threaded and (self.adapter.writes or self.adapter.sees_all):
            self._thread = SinkThread(self.name, self._publish)
        jobs = [self.adapter.run, *([self._delivery.run] if self._delivery else [])]
        self._tasks = [
            asyncio.create_task(self._keep_running(job), name=f"connection {self.name}")
            for job in jobs
        ]

    def publish_late(self, estimates: Estimates) -> None:
        """Estimates that may be from before a reload, and so of other tags."""
        if list(estimates.tags) != self._tags:
            places = {name: place for place, name in enumerate(self._tags)}
            moved = np.array([places.get(name, -1) for name in estimates.tags])
            rows = estimates.rows[moved[estimates.rows["tag"]] >= 0]
            rows["tag"] = moved[rows["tag"]]
            estimates = Estimates(self._tags, rows, estimates.exclusions)
        self.publish(estimates)

    def publish(self, estimates: Estimates) -> None:
        if self._stopped or not self._wants_any:
            return
        if not self._wants_all:
            estimates = estimates.where(self._wanted[estimates.rows["tag"]])
        if not len(estimates):
            return
        if self._thread is None:
            self._publish(estimates)
            return
        self._thread.put(estimates)
        if self._thread.dropped:
            self.gauge("dropped_estimates", self._thread.dropped)
            self._complain("falls behind", OverflowError("its oldest estimates are dropped"))

    async def send(self, events: Sequence[AlarmEvent]) -> bool:
        """Return whether the adapter took them. For a notifier that is the state of its link."""
        fault = await self.offer(events)
        if isinstance(self.adapter, Notifier):
            self.link(not fault, fault)
        return not fault

    async def offer(self, events: Sequence[AlarmEvent]) -> str:
        """Return what went wrong, or nothing."""
        try:
            async with asyncio.timeout(NOTIFY_WAIT):
                await _contained(lambda: self.adapter.notify(events))
        except TimeoutError:
            return "no answer in time"
        except ConnectionError as error:
            return str(error) or type(error).__name__
        except Exception as error:
            self._complain("could not take events", error)
            return f"the adapter failed: {type(error).__name__}"
        return ""

    async def read_lease(self, address: Hashable) -> int:
        async def read() -> int:
            return int(await self.adapter.read_lease(address))

        return await self._ask_lease(read)

    async def write_lease(self, address: Hashable, value: int) -> None:
        await self._ask_lease(lambda: self.adapter.write_lease(address, value))

    async def _ask_lease(self, request: Callable[[], Awaitable[_T]]) -> _T:
        try:
            async with asyncio.timeout(LEASE_WAIT):
                return await _contained(request)
        except ConnectionError:
            raise
        except TimeoutError:
            raise ConnectionError("no answer in time") from None
        except Exception as error:
            self._complain("could not reach the lease", error)
            raise ConnectionError(f"the adapter failed: {type(error).__name__}") from error

    def confirm_again(self) -> None:
        """After a reload, so that a new fusion hears from steady members before it is due to."""
        if self.up and self._engine.clock.now() - self._confirmed_at < 2 * SECOND:
            self._engine.submit(Confirmation(self._engine.clock.now(), self.name))

    async def halt(self) -> None:
        """End `run` and `notify`. Publishing goes on until `close`."""
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=CANCEL_WAIT)

    async def open(self) -> None:
        await _contained(self.adapter.open)

    async def close(self) -> None:
        self._stopped = True
        if self._thread is not None:
            await asyncio.to_thread(self._thread.finish, DRAIN_WAIT)
        closing = asyncio.ensure_future(_contained(self.adapter.close))
        await asyncio.wait([closing], timeout=CLOSE_WAIT)
        if closing.cancel():
            self._complain("did not close", TimeoutError(f"no answer in {CLOSE_WAIT} s"))
        elif not closing.cancelled() and (error := closing.exception()):
            self._complain("did not close", error)

    async def _keep_running(self, job: Callable[[], Awaitable[None]]) -> None:
        wait = 0.5
        while True:
            began = time.monotonic()
            try:
                return await _contained(job)
            except Exception as error:
                self._complain("failed, and is restarted", error)
                self.link(False, f"the adapter failed: {type(error).__name__}")
            wait = 1.0 if time.monotonic() - began > MAX_BACK_OFF else min(2 * wait, MAX_BACK_OFF)
            await asyncio.sleep(wait)

    def _publish(self, estimates: Estimates) -> None:
        try:
            self.adapter.publish(estimates)
        except BaseException as error:
            raise_if_ctrl_c(error)
            self._complain("could not take estimates", error)

    def _complain(self, what: str, error: BaseException) -> None:
        if (what, type(error)) not in self._complaints:
            self._complaints.add((what, type(error)))
            log.error("%s: %s: %s", self.name, what, describe(error))
            log.debug("%s failed here", self.name, exc_info=error)

    # The adapter's side: see `Port`

    def receive(self, readings: Sequence[tuple[str, int, float, int]]) -> None:
        self._heard_at = max(self._heard_at, self._engine.submit_readings(readings))
        if readings and self.vouched_at != NEVER:  # by their own time: they may have lain waiting
            taken_at = min(readings[-1][1] - self._engine.clock.offset, self._heard_at)
            self.vouched_at = max(self.vouched_at, taken_at)

    def confirm(self) -> None:
        self._heard_at = max(self._heard_at, self._engine.clock.now())
        self._confirmed_at = self.vouched_at = self._heard_at
        self._engine.submit(Confirmation(self._heard_at, self.name))

    def link(self, up: bool, detail: str = "") -> None:
        if threading.get_ident() != self._loop_thread:
            if not self._loop.is_closed():
                self._loop.call_soon_threadsafe(self.link, up, detail)
            return
        changed, self.up, self.detail = up != self.up, up, "" if up else detail
        if self._stopped:
            return
        words = f": {detail}" if detail else ""
        if changed and up:
            log.info("%s: link is up%s", self.name, words)
        elif changed:
            log.warning("%s: link is down%s", self.name, words)
            self._causes = {detail}
            self.lose_tags()
        elif not up and detail not in self._causes and len(self._causes) < MAX_CAUSES:
            log.warning("%s: link is still down%s", self.name, words)  # maybe the one to act on
            self._causes.add(detail)

    def lose_tags(self) -> None:
        """Their values were last known to hold when the source last answered, and not now."""
        if self._engine.pair is not None:
            self._engine.pair.on_link_lost(self.name)
        if self._heard_at != NEVER:
            self._engine.submit(LinkLost(self._heard_at + SECOND // 1000, self.name))

    def gauge(self, name: str, value: float) -> None:
        self.gauges[name] = value

    def health(self) -> Health:
        return self._engine.health()

    def may_write(self) -> bool:
        return self._engine.may_write()

    def members(self, tag: str) -> Mapping[str, Member]:
        return self._engine.graph.members(tag)

    def in_service(self, tag: str) -> bool:
        return self._engine.service.in_service(tag)

    def set_in_service(self, tag: str, in_service: bool, user: str) -> None:
        self._engine.set_in_service(tag, in_service, user)

    def open_alarms(self) -> Sequence[AlarmEvent]:
        return [entry.event for entry in self._engine.alarms.watch.open.values()]

    async def events(
        self, since: str | None = None, tag: str | None = None, limit: int = 1000
    ) -> Sequence[AlarmEvent]:
        entries = await self._engine.alarms.find(Query.parse(since, tag, limit))
        return [entry.event for entry in entries]


async def _contained(call: Callable[[], Awaitable[_T]]) -> _T:
    """Turn an adapter's `SystemExit` or the like, which would end the event loop, into an error."""
    try:
        return await call()
    except (Exception, GeneratorExit):
        raise
    except BaseException as error:
        raise_if_ctrl_c(error)
        task = asyncio.current_task()
        if isinstance(error, asyncio.CancelledError) and task and task.cancelling():
            raise
        raise RuntimeError(f"the adapter raised {describe(error)}") from error
