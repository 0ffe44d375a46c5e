"""Decodes a request's parameters (OPC 10000-6, 5.2) in time and memory bounded by its size.

asyncua's decoder believes the lengths that it reads: a dozen bytes can make it build a list of
two billion elements. So arrays, variants and extension objects are read here, and only the types
of a fixed shape are left to it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache, partial
from typing import Any, get_args, get_origin, get_type_hints

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import VariantType
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import Primitives, from_binary, nodeid_from_binary, unpack_uatype
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.limits import MAX_OPERATIONS

MAX_ELEMENTS = 4 * MAX_OPERATIONS  # in all arrays of a request together

_IS_ARRAY, _HAS_DIMENSIONS, _TYPE = 0x80, 0x40, 0x3F
_IN_EXTENSION_OBJECTS = {  # any other stays encoded, and its service refuses it
    "AnonymousIdentityToken",
    "UserNameIdentityToken",
    "DataChangeFilter",
    "EventFilter",
    "ElementOperand",
    "LiteralOperand",
    "SimpleAttributeOperand",
}


class Body(Buffer):
    """A request's bytes. What is nested too deeply ends in a `RecursionError`."""

    _elements = 0

    def read(self, size: int) -> bytes:
        if size < 0:  # asyncua would go backwards
            raise ValueError("a negative length")
        return super().read(size)

    def length(self) -> int:
        """Of the array that follows. A null array is empty."""
        length: int = max(0, Primitives.Int32.unpack(self))
        if length > len(self):
            raise ValueError("more elements than bytes")
        if length > MAX_OPERATIONS:
            raise UaStatusCodeError(StatusCodes.BadTooManyOperations)
        self._elements += length
        if self._elements > MAX_ELEMENTS:
            raise UaStatusCodeError(StatusCodes.BadEncodingLimitsExceeded)
        return length


def decode(kind: type, body: Body) -> Any:
    """Raise `UaStatusCodeError`."""
    try:
        return _decoder(kind)(body)
    except UaStatusCodeError:
        raise
    except Exception:  # whatever bad bytes happen to cause
        raise UaStatusCodeError(StatusCodes.BadDecodingError) from None


@cache
def _decoder(kind: Any) -> Callable[[Body], Any]:
    if get_origin(kind) is list:
        element = _decoder(get_args(kind)[0])
        return lambda body: [element(body) for _ in range(body.length())]
    if kind is ua.ExtensionObject:
        return _extension_object
    if kind is ua.DataValue:
        return _data_value
    if kind is ua.Variant:
        return _variant
    if hasattr(VariantType, kind.__name__) or not is_dataclass(kind):
        return partial(from_binary, kind)
    hints = get_type_hints(kind, {"ua": ua}, {})
    parts = {field.name: _decoder(hints[field.name]) for field in fields(kind)}
    make: Any = kind
    return lambda body: make(**{name: part(body) for name, part in parts.items()})


def _extension_object(body: Body) -> Any:
    type_id = nodeid_from_binary(body)
    has_body = any(body.read(1))
    size = Primitives.Int32.unpack(body) if has_body else 0
    kind = ua.extension_objects_by_typeid.get(type_id)
    if kind is None or kind.__name__ not in _IN_EXTENSION_OBJECTS or not size:
        body.read(max(0, size))
        return ua.ExtensionObject(type_id)
    end = body.cur_pos + size
    decoded = _decoder(kind)(body)
    if size != -1:  # old stacks leave the length out
        body.read(end - body.cur_pos)
    return decoded


def _data_value(body: Body) -> ua.DataValue:
    """Less its timestamps, which no service reads."""
    (mask,) = body.read(1)
    value = _variant(body) if mask & 1 else ua.Variant()
    status = ua.StatusCode(Primitives.UInt32.unpack(body) if mask & 2 else 0)
    body.read(sum(size for bit, size in ((4, 8), (8, 8), (16, 2), (32, 2)) if mask & bit))
    return ua.DataValue(value, status)


def _variant(body: Body) -> ua.Variant:
    """A matrix stays flat, since no service takes one."""
    (mask,) = body.read(1)
    kind = VariantType(mask & _TYPE)
    nested = kind in (VariantType.ExtensionObject, VariantType.DataValue, VariantType.Variant)
    element = _decoder(getattr(ua, kind.name)) if nested else partial(unpack_uatype, kind)
    if not mask & _IS_ARRAY:
        return ua.Variant(element(body), kind)
    values = [element(body) for _ in range(body.length())]
    if mask & _HAS_DIMENSIONS:
        body.read(4 * body.length())
    return ua.Variant(values, kind, is_array=True)
