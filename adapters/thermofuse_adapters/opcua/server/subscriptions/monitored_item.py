"""One subscriber's watch on one point: its sampling, its filter and its queue."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from typing import ClassVar, Protocol

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # the decoder makes this class

from thermofuse_adapters.opcua.server.limits import MAX_QUEUE
from thermofuse_adapters.opcua.server.nodes.values import Point, Sample

_MAX_INTERVAL = 3_600_000.0  # milliseconds
_OVERFLOW, _SEMANTICS_CHANGED = 0x480, 0x4000  # bits of a status code
_NOTHING: Sample = (None, -1, 0, 0)  # differs in status from every sample
_NUMBERS = (ua.VariantType.Double, ua.VariantType.UInt32, ua.VariantType.UInt64)
_STATUS_ONLY = ua.DataChangeTrigger.Status
_ALSO_TIME = ua.DataChangeTrigger.StatusValueTimestamp


class Reporter(Protocol):
    """A subscription, as its items see it."""

    ready: dict[MonitoredItem, None]
    interval: float

    def announce(self, item: MonitoredItem) -> None: ...


class MonitoredItem:
    __slots__ = (
        "_deadband",
        "_discard_oldest",
        "_handle",
        "_last",
        "_percent",
        "_reporting",
        "_sampled_at",
        "_semantics",
        "_subscription",
        "_timer",
        "_times",
        "_trigger",
        "interval",
        "point",
        "queue",
        "size",
    )

    is_for_events: ClassVar[bool] = False

    def __init__(self, subscription: Reporter, point: Point) -> None:
        self._subscription = subscription
        self.point = point
        self.queue: list[Sample] = []
        self._last = _NOTHING  # the last that was queued, from which a deadband is measured
        self._reporting = False
        self._semantics = point.semantics
        self._sampled_at = -float("inf")
        self._timer: asyncio.TimerHandle | None = None  # runs while a change waits to be sampled

    def configure(self, asked: ua.MonitoringParameters, times: ua.TimestampsToReturn) -> None:
        """Raise `UaStatusCodeError`, and change nothing, if the filter cannot be used."""
        self._trigger, self._deadband, self._percent = _read_filter(asked.Filter, self.point)
        milliseconds = asked.SamplingInterval
        if not milliseconds >= 0:  # or is NaN
            milliseconds = 1000 * self._subscription.interval
        self.interval: float = max(min(milliseconds, _MAX_INTERVAL), 1000 * self.point.period)
        self._set_queue(asked, times, asked.QueueSize or 1)
        if self._stop_timer():
            self.offer(self.point.read())

    def _set_queue(
        self, asked: ua.MonitoringParameters, times: ua.TimestampsToReturn, size: int
    ) -> None:
        self._handle = asked.ClientHandle.to_bytes(4, "little")
        self._times = times
        self._discard_oldest = asked.DiscardOldest
        self.size: int = min(size, MAX_QUEUE)
        self.trim(self.size)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self._reporting = mode == ua.MonitoringMode.Reporting
        if mode == ua.MonitoringMode.Disabled:
            self.point.watchers.pop(self, None)
            self.queue.clear()
            self._last, self._sampled_at = _NOTHING, -float("inf")
            self._stop_timer()
        else:
            self.point.watchers[self] = None
            self.offer(self.point.read())
        if self._reporting and self.queue:
            self._subscription.announce(self)
        else:
            self._subscription.ready.pop(self, None)

    def resend(self) -> None:
        """See that the next message holds the present value."""
        if self._reporting and not self.queue:
            self._last = _NOTHING
            self._sample(self.point.read())

    def offer(self, sample: Sample) -> None:
        """A change is sampled at once, unless the last sample is less than an interval old."""
        if self.interval > 1000 * self.point.period:
            if self._timer is not None:
                return
            if (wait := self._sampled_at + self.interval / 1000 - time.monotonic()) > 0:
                self._timer = asyncio.get_running_loop().call_later(wait, self._sample_when_due)
                return
        self._sample(sample)

    def _sample_when_due(self) -> None:
        self._timer, due = None, self._sampled_at + self.interval / 1000
        before = self._sampled_at
        self._sample(self.point.read())
        if self._sampled_at != before:  # so that a timer's lateness does not add up
            self._sampled_at = max(due, self._sampled_at - self.interval / 2000)

    def _stop_timer(self) -> bool:
        timer, self._timer = self._timer, None
        if timer is not None:
            timer.cancel()
        return timer is not None

    def _sample(self, sample: Sample) -> None:
        last, point = self._last, self.point
        if self._semantics != point.semantics:
            self._semantics, self._last, self._sampled_at = (
                point.semantics,
                sample,
                time.monotonic(),
            )
            if self._percent:
                self._deadband = self._percent / 100 * (point.span or 0.0)
            self._enqueue(_flagged(sample, _SEMANTICS_CHANGED))
            return
        if sample[1] == last[1]:  # a change of status passes every filter
            value, before = sample[0], last[0]
            if self._deadband and value is not None and before is not None:
                if abs(value - before) <= self._deadband:
                    return
            elif self._trigger is _STATUS_ONLY or (
                value == before and (self._trigger is not _ALSO_TIME or sample[2] == last[2])
            ):
                return
        self._last, self._sampled_at = sample, time.monotonic()
        self._enqueue(sample)

    def _enqueue(self, sample: Sample) -> None:
        queue = self.queue
        queue.append(sample)
        if len(queue) > self.size:
            self.trim(self.size)
        elif self._reporting:
            self._subscription.announce(self)

    def trim(self, size: int) -> None:
        """Drop samples, never the newest, and flag the one beside the gap."""
        queue = self.queue
        if len(queue) <= size:
            return
        gap = 0 if self._discard_oldest else size - 1
        dropped = slice(gap, gap + len(queue) - size)
        has_new_semantics = any(sample[1] & _SEMANTICS_CHANGED for sample in queue[dropped])
        del queue[dropped]
        if has_new_semantics:
            queue[gap] = _flagged(queue[gap], _SEMANTICS_CHANGED)
        if self.size > 1:
            self._mark_gap(gap)

    def _mark_gap(self, gap: int) -> None:
        self.queue[gap] = _flagged(self.queue[gap], _OVERFLOW)

    def _encoder(self) -> Callable[[Sample, ua.TimestampsToReturn], bytes]:
        return self.point.encode

    def drain(self, notifications: list[bytes], room: int, most: int) -> int:
        """Encode samples, up to `room` bytes and `most` in all. Return the room that is left."""
        taken, encode = 0, self._encoder()
        for sample in self.queue:
            notification = self._handle + encode(sample, self._times)
            room -= len(notification)
            if notifications and (room < 0 or len(notifications) == most):
                break
            notifications.append(notification)
            taken += 1
        del self.queue[:taken]
        return room


def _flagged(sample: Sample, bits: int) -> Sample:
    value, status, source, server = sample
    return value, status | bits, source, server


def _read_filter(asked: object, point: Point) -> tuple[ua.DataChangeTrigger, float, float]:
    """The trigger, the deadband, and the percentage of the range that it was given as."""
    if isinstance(asked, ua.ExtensionObject) and asked.TypeId.is_null():
        return ua.DataChangeTrigger.StatusValue, 0.0, 0.0
    if not isinstance(asked, DataChangeFilter):
        raise UaStatusCodeError(StatusCodes.BadMonitoredItemFilterUnsupported)
    if asked.DeadbandType == ua.DeadbandType.None_ or asked.Trigger is _STATUS_ONLY:
        return asked.Trigger, 0.0, 0.0
    if point.kind not in _NUMBERS:
        raise UaStatusCodeError(StatusCodes.BadFilterNotAllowed)
    width = asked.DeadbandValue
    if asked.DeadbandType == ua.DeadbandType.Absolute and width >= 0:
        return asked.Trigger, width, 0.0
    if asked.DeadbandType == ua.DeadbandType.Percent and point.span and 0 <= width <= 100:
        return asked.Trigger, width / 100 * point.span, width
    raise UaStatusCodeError(StatusCodes.BadDeadbandFilterInvalid)
