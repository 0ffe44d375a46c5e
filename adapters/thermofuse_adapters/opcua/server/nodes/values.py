"""A value that can be read and watched, and its encoding."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from thermofuse_adapters.opcua.server.transport.encoding import ticks_now

Sample: TypeAlias = tuple[Any, int, int, int]
"""Value, status code, source time and server time. Times are in ticks, and 0 is none."""

GOOD = 0
REFRESH_EVERY = 1.0  # seconds, for values that change without an estimate

_BOTH, _SOURCE = ua.TimestampsToReturn.Both, ua.TimestampsToReturn.Source
_WITH_SOURCE = (_SOURCE, _BOTH)
_WITH_SERVER = (ua.TimestampsToReturn.Server, _BOTH)

_VALUE, _STATUS, _SOURCE_TIME, _SERVER_TIME, _ALL_FIELDS = 1, 2, 4, 8, 15
_DOUBLE = ua.VariantType.Double.value
_pack_both, _pack_source = struct.Struct("<BBdIqq").pack, struct.Struct("<BBdIq").pack


def current(value: object) -> Sample:
    """A good value that is true at this moment."""
    now = ticks_now()
    return value, GOOD, now, now


def absent(status: int) -> Sample:
    return None, status, 0, ticks_now()


class Watcher(Protocol):
    """A monitored item, as its point sees it."""

    def offer(self, sample: Sample) -> None: ...


class Point:
    """Nothing is computed until somebody reads or watches it."""

    __slots__ = ("kind", "period", "read", "semantics", "span", "watchers")

    def __init__(
        self, read: Callable[[], Sample], kind: ua.VariantType | None = None, period: float = 0.0
    ) -> None:
        self.period = period  # seconds between refreshes; 0 if every change is offered
        self.semantics = 0  # counts the changes of its unit and its range
        self.read = read
        self.kind = kind  # None where the values are variants already
        self.span: float | None = None  # of its range, for a deadband in percent
        self.watchers: dict[Watcher, None] = {}  # a set that keeps its order

    def refresh(self) -> None:
        """Offer the present value to the watchers, who drop what has not changed."""
        if self.watchers:
            sample = self.read()
            for watcher in self.watchers:
                watcher.offer(sample)

    def encode(self, sample: Sample, times: ua.TimestampsToReturn) -> bytes:
        """A sample as a binary DataValue (OPC 10000-6, 5.2.2.17)."""
        value, status, source, server = sample
        if type(value) is float:  # nearly every sample that is served
            if times is _BOTH:
                return _pack_both(_ALL_FIELDS, _DOUBLE, value, status, source, server)
            if times is _SOURCE:
                return _pack_source(_ALL_FIELDS - _SERVER_TIME, _DOUBLE, value, status, source)
        fields, data = _STATUS, status.to_bytes(4, "little")
        if value is not None:
            variant = value if self.kind is None else ua.Variant(value, self.kind)
            fields, data = fields | _VALUE, variant_to_binary(variant) + data
        if source and times in _WITH_SOURCE:
            fields, data = fields | _SOURCE_TIME, data + source.to_bytes(8, "little")
        if times in _WITH_SERVER:
            fields, data = fields | _SERVER_TIME, data + server.to_bytes(8, "little")
        return bytes((fields,)) + data
