"""Decodes arrays and structures by the server's own type definitions (OPC 10000-6, 5.2).

asyncua would generate a class of each definition, and register it for the whole process.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, unpack_uatype
from asyncua.ua.uaerrors import UaError

from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.samples import NUMBERS

MAX_DEPTH = 16  # of types within types, and of supertypes
_KINDS = ua.StructureType
_BUILT_IN: dict[object, ua.VariantType] = {
    number: ua.VariantType(number) for number in range(1, 26)
} | {
    ObjectIds.Number: ua.VariantType.Variant,
    ObjectIds.Integer: ua.VariantType.Variant,
    ObjectIds.UInteger: ua.VariantType.Variant,
    ObjectIds.Enumeration: ua.VariantType.Int32,
}
_OPAQUE = ua.VariantType.ExtensionObject
_IS_ARRAY, _HAS_DIMENSIONS = 0x80, 0x40


class Undecodable(Exception):
    """The message is for users."""


@dataclass(frozen=True)
class Field:
    name: str
    type: Structure | ua.VariantType
    rank: int  # how many dimensions it has; none if under 1
    optional: bool


@dataclass(frozen=True)
class Structure:
    fields: tuple[Field, ...]
    is_union: bool = False


class Definitions:
    """The server's structures, each asked for once."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._types: dict[ua.NodeId, Structure | ua.VariantType] = {}

    async def of(self, node: ua.NodeId, variant: bytes) -> Structure | None:
        """The structure that a node's value holds, if any. Raise `Undecodable`."""
        if variant[0] & 0x3F != _OPAQUE:
            return None
        data = Buffer(variant[1:])
        if variant[0] & _IS_ARRAY and Primitives.Int32.unpack(data) < 1:
            raise Undecodable("the array is empty")
        # The value's own type first: the node may declare a supertype.
        types = await self._above(nodeid_from_binary(data), ObjectIds.HasEncoding)
        types += [each.Value.Value for each in await self._session.read([node], "DataType")]
        for each in filter(None, types):
            if isinstance(found := await self._type(each, 0), Structure):
                return found
        raise Undecodable("the server does not publish the structure's DataTypeDefinition")

    async def _type(self, node: ua.NodeId, depth: int) -> Structure | ua.VariantType:
        if depth > MAX_DEPTH:
            raise Undecodable(f"its type is nested more than {MAX_DEPTH} deep")
        if not node.NamespaceIndex and node.Identifier in _BUILT_IN:
            return _BUILT_IN[node.Identifier]
        if node not in self._types:
            self._types[node] = await self._look_up(node, depth + 1)
        return self._types[node]

    async def _look_up(self, node: ua.NodeId, depth: int) -> Structure | ua.VariantType:
        (answer,) = await self._session.read([node], "DataTypeDefinition")
        if answer.StatusCode.value == StatusCodes.BadNodeIdUnknown:
            raise Undecodable("the server lacks a type that its structure is defined by")
        definition: Any = answer.Value.Value
        if not isinstance(definition, ua.StructureDefinition) or not definition.Fields:
            supertypes = await self._above(node, ObjectIds.HasSubtype)  # of Siemens' WORD, say
            return await self._type(supertypes[0], depth) if supertypes else _OPAQUE
        kind, fields = definition.StructureType, []
        for each in definition.Fields:
            optional = each.IsOptional and kind == _KINDS.StructureWithOptionalFields
            of_type = await self._type(each.DataType, depth)
            if each.IsOptional and kind > _KINDS.Union:  # there it means "or a subtype"
                of_type = _OPAQUE if isinstance(of_type, Structure) else of_type
            fields.append(Field(each.Name or "", of_type, each.ValueRank, optional))
        return Structure(tuple(fields), kind in (_KINDS.Union, _KINDS.UnionWithSubtypedValues))

    async def _above(self, node: ua.NodeId, reference: int) -> list[ua.NodeId]:
        (found,) = await self._session.browse([node], reference, ua.BrowseDirection.Inverse)
        return [ua.NodeId(each.NodeId.Identifier, each.NodeId.NamespaceIndex) for each in found]


def decode(variant: bytes, structure: Structure | None) -> Any:
    """An encoded Variant as lists, dicts and numbers. Raise `Undecodable`."""
    data, kind = Buffer(variant[1:]), variant[0] & 0x3F
    try:
        count = Primitives.Int32.unpack(data) if variant[0] & _IS_ARRAY else 1
        if kind == _OPAQUE and structure is not None:
            items = [_wrapped(data, structure) for _ in range(count)]
        else:
            items = _items(data, ua.VariantType(kind), count)
        if not variant[0] & _IS_ARRAY:
            return items[0]
        return _shaped(items, _dimensions(data)) if variant[0] & _HAS_DIMENSIONS else items
    except (UaError, ValueError, struct.error):
        raise Undecodable("its value does not match the server's definition of its type") from None


def _wrapped(data: Buffer, structure: Structure) -> Any:
    nodeid_from_binary(data)
    if data.read(1) != b"\x01":  # no binary body
        raise ValueError
    body = Buffer(data.read(max(0, Primitives.Int32.unpack(data))))
    fields = _fields(body, structure)
    if len(body):  # the type has changed, and any field may be another's
        raise ValueError
    return fields


def _fields(data: Buffer, structure: Structure) -> dict[str, Any]:
    present = list(structure.fields)
    if structure.is_union:
        chosen = Primitives.UInt32.unpack(data)
        present = present[chosen - 1 : chosen] if chosen else []
    elif optional := [field for field in present if field.optional]:
        mask = Primitives.UInt32.unpack(data)
        absent = [field for bit, field in enumerate(optional) if not mask >> bit & 1]
        present = [field for field in present if field not in absent]
    return {field.name: _field(data, field) for field in present}


def _field(data: Buffer, field: Field) -> Any:
    if field.rank < 1:
        return _items(data, field.type, 1)[0]
    sizes = _dimensions(data) if field.rank > 1 else [Primitives.Int32.unpack(data)]
    return _shaped(_items(data, field.type, math.prod(sizes) if sizes else 0), sizes)


def _items(data: Buffer, of_type: Structure | ua.VariantType, count: int) -> list[Any]:
    if (count := max(count, 0)) > len(data):
        raise ValueError
    if isinstance(of_type, Structure):
        return [_fields(data, of_type) for _ in range(count)]
    if of_type in NUMBERS:
        layout = f"<{count}{NUMBERS[of_type]}"
        return list(struct.unpack(layout, data.read(struct.calcsize(layout))))
    items = [unpack_uatype(of_type, data) for _ in range(count)]
    return [each.Value if isinstance(each, ua.Variant) else each for each in items]


def _dimensions(data: Buffer) -> list[int]:
    return _items(data, ua.VariantType.Int32, Primitives.Int32.unpack(data))


def _shaped(items: list[Any], sizes: list[int]) -> list[Any]:
    for size in reversed(sizes[1:]):
        items = [items[first : first + size] for first in range(0, len(items), max(size, 1))]
    return items
