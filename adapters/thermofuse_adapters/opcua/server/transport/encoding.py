"""The few structures that are encoded by hand, since every served value passes through them.

They follow OPC 10000-6, 5.2. All else is left to asyncua, which takes many times as long.
"""

import struct
import time
from collections.abc import Collection

from asyncua.ua.object_ids import ObjectIds

EPOCH = 116_444_736_000_000_000  # 1970 in OPC UA's ticks, which are 100 ns from 1601
EMPTY = bytes(4)  # an array, mostly of diagnostics

_FOUR_BYTE_NODE_ID, _HAS_BODY = 1, 1
_DATA_CHANGES = ObjectIds.DataChangeNotification_Encoding_DefaultBinary
_EVENTS = ObjectIds.EventNotificationList_Encoding_DefaultBinary


def ticks_now() -> int:
    return time.time_ns() // 100 + EPOCH


def array(elements: Collection[bytes]) -> bytes:
    return len(elements).to_bytes(4, "little") + b"".join(elements)


def numbers(values: Collection[int]) -> bytes:
    return struct.pack(f"<i{len(values)}I", len(values), *values)


def response_header(encoding_id: int, handle: int) -> bytes:
    """The zeros at its end are a good result, no diagnostics and no additional header."""
    return struct.pack("<BxHqI12x", _FOUR_BYTE_NODE_ID, encoding_id, ticks_now(), handle)


def data_changes(notifications: Collection[bytes]) -> bytes:
    """A DataChangeNotification, as an extension object."""
    return _extension_object(_DATA_CHANGES, array(notifications) + EMPTY)


def events(field_lists: Collection[bytes]) -> bytes:
    """An EventNotificationList, as an extension object."""
    return _extension_object(_EVENTS, array(field_lists))


def _extension_object(encoding_id: int, body: bytes) -> bytes:
    return struct.pack("<BxHBi", _FOUR_BYTE_NODE_ID, encoding_id, _HAS_BODY, len(body)) + body


def notification_message(sequence: int, *contents: bytes) -> bytes:
    """Without contents it is a keep-alive."""
    return struct.pack("<Iq", sequence, ticks_now()) + array(contents)


def publish_result(subscription: int, kept: Collection[int], more: bool, message: bytes) -> bytes:
    """A Publish response, up to the results of its acknowledgements."""
    return subscription.to_bytes(4, "little") + numbers(kept) + bytes((more,)) + message
