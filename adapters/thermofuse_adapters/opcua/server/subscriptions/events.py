"""Alarm events as OPC UA events of BaseEventType (OPC 10000-5, 6.4.2), and a client's watch."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from datetime import UTC, datetime

from asyncua import ua
from asyncua.ua import Variant, VariantType
from asyncua.ua.object_ids import ObjectIds

from thermofuse import AlarmEvent
from thermofuse_adapters.opcua.server.nodes.values import GOOD, Point, Sample
from thermofuse_adapters.opcua.server.subscriptions.event_filter import EventFilter, Fields
from thermofuse_adapters.opcua.server.subscriptions.monitored_item import MonitoredItem

SERVER = ua.NodeId(ObjectIds.Server)
DEFAULT_QUEUE = 1000

_SEVERITIES = {"alarm": 800, "warning": 500, "info": 100}


class EventSource(Point):
    """The Server object's events. A sample's value is an event's fields."""

    def __init__(self) -> None:
        super().__init__(lambda: (None, GOOD, 0, 0))  # there is no present value

    def report(self, event: AlarmEvent, node: ua.NodeId) -> None:
        fields = _fields(str(event.id).encode(), ObjectIds.BaseEventType, event.message) | {
            "SourceNode": Variant(node),
            "SourceName": Variant(event.tag),
            "Time": Variant(datetime.fromisoformat(event.as_json()["time"])),
            "Severity": Variant(_SEVERITIES[event.severity], VariantType.UInt16),
        }
        for watcher in self.watchers:
            watcher.offer((fields, GOOD, 0, 0))


class EventItem(MonitoredItem):
    is_for_events = True

    def configure(self, asked: ua.MonitoringParameters, times: ua.TimestampsToReturn) -> None:
        self._filter = EventFilter(asked.Filter)
        self.interval = 0.0
        # For events 0 asks for the default, and 1 for the least that the server allows.
        self._set_queue(asked, times, asked.QueueSize if asked.QueueSize > 1 else DEFAULT_QUEUE)

    def offer(self, sample: Sample) -> None:
        if sample[0] is not None and self._filter.passes(sample[0]):
            self._enqueue(sample)

    def resend(self) -> None:
        """There is no present event."""

    def _mark_gap(self, gap: int) -> None:
        """An event of its own says that some were lost (OPC 10000-4, 5.13.1.5)."""
        kind = ObjectIds.EventQueueOverflowEventType
        self.queue[gap] = _fields(secrets.token_bytes(16), kind, "Events were lost"), GOOD, 0, 0

    def _encoder(self) -> Callable[[Sample, ua.TimestampsToReturn], bytes]:
        return lambda sample, _: self._filter.select(sample[0])


def _fields(event_id: bytes, kind: int, message: str) -> Fields:
    now = Variant(datetime.now(UTC))
    return {
        "EventId": Variant(event_id, VariantType.ByteString),
        "EventType": Variant(ua.NodeId(kind)),
        "SourceNode": Variant(SERVER),
        "SourceName": Variant("Server"),
        "Time": now,
        "ReceiveTime": now,
        "Message": Variant(ua.LocalizedText(message)),
        "Severity": Variant(_SEVERITIES["warning"], VariantType.UInt16),
    }
