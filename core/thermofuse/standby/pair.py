"""This host as one of a pair: it keeps the lease, and follows it with its duties and its events."""

from __future__ import annotations

import asyncio
import logging
import math
import secrets
import sys
import time
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Protocol

from thermofuse.alarms.watch import Watch
from thermofuse.config.model import Standby
from thermofuse.estimates import Estimates
from thermofuse.rows import SECOND
from thermofuse.standby.duty import Duty
from thermofuse.standby.lease import INSTANCES, Lease

log = logging.getLogger(__name__)

HAND_OVER_WAIT = 0.6  # seconds for the other host to claim a released lease: three of its reads
# Times `takeover_after` without any host in sight, after which this one stores and notifies. One
# that was standing by waits longer, since most likely only its own link has failed.
ALONE_AFTER, STANDBY_ALONE_AFTER = 2, 5
RECOVERY = 5.0  # seconds for its readings to return after that
_MAX_REST = 1 / 3  # of `takeover_after`; a lease that rests longer shows a pause of the other host
_MAX_STEP = 0.5  # seconds between reviews; more is a pause of this process, and does not count


class LeaseLink(Protocol):
    """The connection that has the lease. Its requests raise `ConnectionError`."""

    up: bool | None

    async def read_lease(self, address: Hashable) -> int: ...

    async def write_lease(self, address: Hashable, value: int) -> None: ...


def steady_time() -> float:
    """Linux's monotonic clock stands still while the machine is suspended; a lease must not."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Pair:
    """`store` takes the estimates that were kept from the historians."""

    def __init__(
        self, settings: Standby, links: Mapping[str, LeaseLink], store: Callable[[Estimates], None]
    ) -> None:
        self.settings = settings
        self.duty = Duty(time.time_ns())
        self.fault = ""  # for people
        self._links, self._store = links, store
        instance = secrets.randbelow(INSTANCES)
        self._lease = Lease(settings.role == "primary", settings.takeover_after, instance)
        self._error = ""  # of the last request
        self._is_active: bool | None = None  # as last logged
        self._other_alive_at = self._moved_at = -math.inf
        self._other_run: int | None = None  # while it is the one to store
        self._unattended = 0.0  # seconds without an active host in sight
        self._unusable = 0.0  # the last of those, in which the link has been up
        self._reviewed_at = steady_time()
        self._recovers_until = -math.inf
        self._takeover = ""  # why, until it is journalled
        self._is_leaving = self._nobody_follows = False

    def may_write(self) -> bool:
        return steady_time() < self._lease.writes_until or self._nobody_follows

    def on_link_lost(self, connection: str) -> None:
        if connection == self.settings.connection:
            self._lease.on_failure(steady_time())

    def admits(self, estimates: Estimates) -> bool:
        """Whether the historians get these now. If not, they are kept, or stored from here."""
        self._follow()
        if self.duty.is_mine or steady_time() < self._recovers_until:
            return True
        if (owed := self.duty.owes(estimates)).any():
            self._store(estimates.where(owed))
        self.duty.keep(estimates.where(~owed), time.time_ns())
        return False

    def review(self, watch: Watch, now: float) -> None:
        """Journal a takeover, and what is wrong with the pair."""
        self._follow()
        role, name = self.settings.role, self.settings.connection
        if self._takeover:
            watch.note_takeover(name, self._takeover, role, now)
            self._takeover = ""
        why = self.fault = ""
        if self._lease.has_twin and self._lease.other_was_last:
            other = "backup" if role == "primary" else "primary"
            why, self.fault = "same-role", f'both hosts have the role "{role}": make one "{other}"'
        elif self._is_alone and self._unusable > ALONE_AFTER * self.settings.takeover_after:
            cause = self._error or "it does not keep this host's mark, or answers too slowly"
            why, self.fault = "lease", f"nothing is written back, for want of the lease: {cause}"
        watch.note_pair_fault(name, why, self.fault, now)

    async def run(self) -> None:
        lease, address = self._lease, self.settings.address
        while True:
            try:
                sent = steady_time()
                value = await self._link().read_lease(address)
                mark = lease.on_read(value, sent, steady_time())
                self._follow()
                if mark is not None:
                    await self._link().write_lease(address, mark)
                    lease.on_written(mark, steady_time())
                self._error = ""
            except ConnectionError as error:
                self._error = str(error) or "the link is down"
                lease.on_failure(steady_time())
            await asyncio.sleep(lease.pause(steady_time()))

    async def hand_over(self) -> None:
        """`run` has ended. If no host takes the lease, the controller is told as by a lone host."""
        self._follow()
        if not self._lease.other_was_last:
            self._go_on_duty()
        self._is_leaving, mark = True, self._lease.release(steady_time())
        if mark is None:
            return
        address, is_unclaimed = self.settings.address, False
        with suppress(ConnectionError, TimeoutError):
            async with asyncio.timeout(HAND_OVER_WAIT):
                await self._link().write_lease(address, mark)
                while await self._link().read_lease(address) == mark:
                    is_unclaimed = True
                    await asyncio.sleep(self._lease.period / 4)
                log.info("the other host takes over")
                return
        self._nobody_follows = is_unclaimed

    def _go_on_duty(self) -> None:
        self._other_run = None
        for estimates in self.duty.take():
            self._store(estimates)
        if self.duty.dropped:
            log.warning("%d results could not be kept until now, and are lost", self.duty.dropped)
            self.duty.dropped = 0

    def _link(self) -> LeaseLink:
        if self.settings.connection not in self._links:  # a reload is opening it again
            raise ConnectionError
        return self._links[self.settings.connection]

    @property
    def _is_alone(self) -> bool:
        terms = STANDBY_ALONE_AFTER if self._lease.other_was_last else ALONE_AFTER
        return self._unattended > terms * self.settings.takeover_after

    def _follow(self) -> None:
        """Bring the duty and the log into line with the lease."""
        if self._is_leaving:
            return
        lease, now = self._lease, steady_time()
        is_active, has_moved = now < lease.writes_until, lease.other_alive_at > self._other_alive_at
        self._count_unattended(now, is_attended=is_active or has_moved)
        if (now < lease.holds_until or self._is_alone) != self.duty.is_mine:
            if self.duty.is_mine:
                self.duty.leave(time.time_ns())
            else:
                self._go_on_duty()
        if has_moved:
            self._note_other_host(now)
        if is_active and lease.other_was_last:
            self._takeover = "handed-over" if lease.other_released else "lease-at-rest"
            lease.other_was_last = False
        if (is_active or has_moved) and is_active != self._is_active:
            self._is_active = is_active
            state = "is active" if is_active else "stands by"
            log.info("this host, the %s, %s", self.settings.role, state)

    def _count_unattended(self, now: float, is_attended: bool) -> None:
        step, self._reviewed_at = min(now - self._reviewed_at, _MAX_STEP), now
        self._unattended = 0.0 if is_attended else self._unattended + step
        link = self._links.get(self.settings.connection)
        is_down = link is None or link.up is False
        self._unusable = 0.0 if is_down else min(self._unusable + step, self._unattended)
        # Having stored an outage it must store its end, or a steady tag's history would stay bad.
        if self._is_alone:
            self._recovers_until = now + RECOVERY

    def _note_other_host(self, now: float) -> None:
        """It has changed the lease, and so has seen to all that came before."""
        lease, duty = self._lease, self.duty
        # Not if it has restarted, nor if it stood still: the PLC may have dropped its samples.
        rest, self._moved_at = lease.other_alive_at - self._moved_at, now
        has_rested = rest > _MAX_REST * self.settings.takeover_after
        if self._other_run is not None and (self._other_run != lease.other_run or has_rested):
            self._go_on_duty()
            duty.leave(time.time_ns())
        self._other_alive_at, self._other_run = lease.other_alive_at, lease.other_run
        if not duty.is_mine:
            duty.other_was_alive(time.time_ns() - round((now - lease.other_alive_at) * SECOND))
