"""Samples, straight from the wire (OPC 10000-6, 5.2).

asyncua makes seven objects of each sample, which costs more than filtering it. Here a numeric
sample is one `struct` call.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from struct import Struct, calcsize
from typing import Any, NamedTuple, TypeAlias

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, variant_from_binary

Sample: TypeAlias = tuple[int, float | None, int, int]
"""The handle, the value if it is a number, the status code, and nanoseconds since 1970 or 0."""

Pick: TypeAlias = Callable[[bytes], float | None]
"""Takes one number out of an encoded array or structure."""

NUMBERS = dict(enumerate("?bBhHiIqQfd", 1))
"""The `struct` letter of each numeric type, from Boolean to Double."""

_TICKS_TO_1970 = 116_444_736_000_000_000  # of 100 ns, from 1601
_HAS_VALUE = 0x01
_IS_ARRAY = 0x80
_FIELDS = ((0x02, "I"), (0x04, "q"), (0x10, "2x"), (0x08, "q"), (0x20, "2x"))
_CHANGES = ObjectIds.DataChangeNotification_Encoding_DefaultBinary
_STATUS_CHANGE = ObjectIds.StatusChangeNotification_Encoding_DefaultBinary
_WORD = Struct("<I").unpack_from


class Place(NamedTuple):
    """Where on the server a number is."""

    node: ua.NodeId
    pick: Pick | None = None
    index_range: str | None = None


class Message(NamedTuple):
    """One message of a subscription."""

    number: int  # a keep-alive bears that of the next message
    keep_alive: bool
    samples: list[Sample]
    ended: bool  # the server says that the subscription is over


class Publication(NamedTuple):
    """The answer to a Publish request."""

    subscription: int
    unacknowledged: list[int]
    more: bool  # samples did not fit, and wait on the server
    message: Message


def publication(body: Buffer, picks: Mapping[int, Pick]) -> Publication:
    subscription = Primitives.UInt32.unpack(body)
    unacknowledged = [Primitives.UInt32.unpack(body) for _ in range(Primitives.Int32.unpack(body))]
    more = Primitives.Boolean.unpack(body)
    return Publication(subscription, unacknowledged, more, message(body, picks))


def message(body: Buffer, picks: Mapping[int, Pick]) -> Message:
    """`picks` are by handle."""
    number = Primitives.UInt32.unpack(body)
    body.skip(8)  # the time of publishing
    count = Primitives.Int32.unpack(body)
    samples: list[Sample] = []
    ended = False
    for _ in range(count):
        kind = nodeid_from_binary(body).Identifier
        data = body.read(max(0, Primitives.Int32.unpack(body))) if body.read(1)[0] else b""
        if kind == _CHANGES:
            samples += _samples(bytes(data), picks, with_handles=True)
        ended |= kind == _STATUS_CHANGE
    return Message(number, count <= 0, samples, ended)


def read_results(body: Buffer, picks: Mapping[int, Pick]) -> list[Sample]:
    """The answer to a Read request. Its samples have no handles, so `picks` are by position."""
    return _samples(bytes(body), picks, with_handles=False)


def comparable(value: float | None) -> float | None:
    """NaN differs from itself, and would be a change every time."""
    return value if value == value else None


def _samples(data: bytes, picks: Mapping[int, Pick], with_handles: bool) -> list[Sample]:
    samples: list[Sample] = []
    handle, at = 0, 4
    for _ in range(int.from_bytes(data[:4], "little", signed=True)):
        if with_handles:
            (handle,) = _WORD(data, at)
            at += 4
        mask = data[at]
        kind = data[at + 1] if mask & _HAS_VALUE else 0
        if kind in NUMBERS:
            at += 2
            unpack, size = _layout(mask, kind)
            value, status, source, server = unpack(data, at)
        else:
            start = at + 1
            at = _past_variant(data, start) if mask & _HAS_VALUE else start
            pick = picks.get(handle if with_handles else len(samples)) if kind else None
            unpack, size = _layout(mask, 0)
            value, (status, source, server) = pick and pick(data[start:at]), unpack(data, at)
        at += size
        ticks = source or server
        samples.append((handle, value, status or 0, (ticks - _TICKS_TO_1970) * 100 if ticks else 0))
    return samples


@cache
def _layout(mask: int, kind: int) -> tuple[Callable[[bytes, int], tuple[Any, ...]], int]:
    """Unpacks the value, the status and both times. A field that is absent comes as `b""`."""
    letters = NUMBERS.get(kind, "")
    for bit, letter in _FIELDS:
        letters += letter if mask & bit else "" if letter == "2x" else "0s"
    layout = Struct("<" + letters)
    return layout.unpack_from, layout.size


def _past_variant(data: bytes, at: int) -> int:
    if letter := NUMBERS.get(data[at] ^ _IS_ARRAY):
        count = int.from_bytes(data[at + 1 : at + 5], "little", signed=True)
        return at + 5 + max(count, 0) * calcsize("<" + letter)
    rest = Buffer(data, at)
    variant_from_binary(rest)
    return rest.cur_pos
