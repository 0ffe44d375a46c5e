"""A subscription's messages: when they are due, what they hold, and their repetition."""

from __future__ import annotations

import asyncio
from itertools import count

from asyncua import ua

from thermofuse_adapters.opcua.server.sessions import Session
from thermofuse_adapters.opcua.server.subscriptions.monitored_item import MonitoredItem
from thermofuse_adapters.opcua.server.transport import encoding

_MIN_INTERVAL = 0.005
_MAX_INTERVAL = 3600.0
_MAX_KEEP_ALIVE = 30.0  # between keep-alives, unless the interval is longer
_MAX_LIFETIME = 3600.0
_MAX_MESSAGE = 100_000  # bytes; encoding one holds up the engine for a few milliseconds
_FRAME = 2000  # bytes of a response beside its notifications
_MAX_KEPT, _MAX_KEPT_BYTES = 200, 2_000_000


class Subscription:
    """A change goes out at once, unless the last message is less than an interval old."""

    def __init__(self, number: int, session: Session) -> None:
        self.id = number
        self.session = session  # may be closed: a subscription can outlive it, to be transferred
        self.items: dict[int, MonitoredItem] = {}
        self.item_ids = count(1)
        self.ready: dict[MonitoredItem, None] = {}  # those with samples to report, oldest first
        self.sequence = 1  # of the next message
        self.kept: dict[int, bytes] = {}  # messages, until they are acknowledged
        self._kept_bytes = 0
        self._enabled = True
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._sent_at = self._asked_at = self._loop.time()
        self._has_published = False

    def revise(
        self, asked: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters
    ) -> tuple[float, int, int]:
        """Settle the interval in milliseconds, the lifetime count and the keep-alive count."""
        milliseconds = asked.RequestedPublishingInterval
        if not milliseconds >= 1000 * _MIN_INTERVAL:  # or is NaN
            milliseconds = 1000 * _MIN_INTERVAL
        milliseconds = min(milliseconds, 1000 * _MAX_INTERVAL)
        self.interval = interval = milliseconds / 1000
        keep_alive_count = max(
            1, min(asked.RequestedMaxKeepAliveCount, int(_MAX_KEEP_ALIVE / interval))
        )
        lifetime = min(asked.RequestedLifetimeCount, int(_MAX_LIFETIME / interval))
        lifetime = max(lifetime, 3 * keep_alive_count)
        self._keep_alive, self._lifetime = keep_alive_count * interval, lifetime * interval
        self._most_notifications = asked.MaxNotificationsPerPublish
        self._schedule()
        return milliseconds, lifetime, keep_alive_count

    def enable(self, enabled: bool) -> None:
        self._enabled = enabled
        self._schedule()

    def announce(self, item: MonitoredItem) -> None:
        """An item has a sample to report."""
        first = not self.ready
        self.ready[item] = None
        if first and self._enabled:
            self._schedule()

    def touch(self) -> None:
        """The client has shown that it still wants this subscription."""
        self._asked_at = self._loop.time()

    def has_expired(self) -> bool:
        return self._loop.time() - self._asked_at > self._lifetime

    def move_to(self, session: Session) -> None:
        self._leave()
        self.session = session
        session.subscriptions[self.id] = self
        self._has_published = False
        self.touch()
        self._schedule()

    def stop(self) -> None:
        for item in self.items.values():
            item.set_mode(ua.MonitoringMode.Disabled)
        self._leave()

    def _leave(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self.session.subscriptions.pop(self.id, None)
        self.session.due.pop(self, None)

    def _schedule(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        wait = (
            self.interval if self.has_notifications or not self._has_published else self._keep_alive
        )
        self._timer = self._loop.call_at(self._sent_at + wait, self._fall_due)

    def _fall_due(self) -> None:
        self.session.due[self] = None
        self.session.answer_requests()

    @property
    def has_notifications(self) -> bool:
        return self._enabled and bool(self.ready)

    def next_result(self, room: float) -> bytes:
        """The queued samples that fit in `room` bytes, or else a keep-alive."""
        if self.has_notifications:
            changes = self._drain(int(min(room - _FRAME, _MAX_MESSAGE)))
            self._keep(message := encoding.notification_message(self.sequence, *changes))
        else:
            message = encoding.notification_message(self.sequence)
        self._has_published, self._sent_at = True, self._loop.time()
        self._schedule()
        return encoding.publish_result(self.id, self.kept, self.has_notifications, message)

    def _drain(self, room: int) -> list[bytes]:
        notifications: list[bytes] = []
        of_events: list[int] = []  # their places among the notifications
        waiting, self.ready = iter(self.ready), {}
        for item in waiting:
            first = len(notifications)
            room = item.drain(notifications, room, self._most_notifications)
            if item.is_for_events:
                of_events += range(first, len(notifications))
            if item.queue:  # the message is full; this item goes last, so that it starves no other
                self.ready = dict.fromkeys((*waiting, item))
        events = [notifications.pop(place) for place in reversed(of_events)][::-1]
        changes = [encoding.data_changes(notifications)] if notifications or not events else []
        return [*changes, encoding.events(events)] if events else changes

    def _keep(self, message: bytes) -> None:
        self.kept[self.sequence] = message
        self._kept_bytes += len(message)
        self.sequence = self.sequence % 0xFFFF_FFFF + 1
        while len(self.kept) > _MAX_KEPT or self._kept_bytes > _MAX_KEPT_BYTES:
            self.acknowledge(next(iter(self.kept)))

    def acknowledge(self, sequence: int) -> bool:
        """Forget a message. Return whether it was known."""
        message = self.kept.pop(sequence, None)
        if message is not None:
            self._kept_bytes -= len(message)
        return message is not None
