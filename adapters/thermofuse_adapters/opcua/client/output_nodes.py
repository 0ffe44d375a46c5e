"""The nodes that are written: their data types, and what fits into them."""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from thermofuse_adapters.opcua.client import error_messages
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.samples import NUMBERS
from thermofuse_adapters.opcua.client.session import Session

_TYPES = ua.VariantType
_OPEN_TYPES = {ObjectIds.BaseDataType, ObjectIds.Number}
_WRITABLE = 0x02
_FLOATS = (_TYPES.Float, _TYPES.Double)


@dataclass(eq=False, slots=True)
class Outlet:
    """One node. `kind` is None until it has been looked up, and while it cannot be written."""

    key: str  # of the target: "address", "quality_address" or "heartbeat_address"
    label: str
    address: Address
    node: ua.NodeId | None = None
    kind: ua.VariantType | None = None
    failed_at: float = -math.inf

    def fit(self, number: float) -> ua.Variant | None:
        """The number in the node's own type. None if it does not fit: it is never clamped."""
        assert self.kind is not None
        if not math.isfinite(number):
            return None
        value = float(number) if self.kind in _FLOATS else round(number)
        try:
            struct.pack("<" + NUMBERS[self.kind], value)
        except (struct.error, OverflowError):
            return None
        return ua.Variant(bool(value) if self.kind == _TYPES.Boolean else value, self.kind)

    def wrap(self, count: int) -> int:
        """A counter that starts again at 0 where the node's type ends. A Boolean toggles."""
        assert self.kind is not None
        letter = NUMBERS[self.kind]
        whole_bits = 8 * struct.calcsize("<" + letter) - letter.islower()
        return count % (1 << {"?": 1, "f": 24, "d": 53}.get(letter, whole_bits))


async def look_up(
    session: Session, outlets: Sequence[Outlet], others: Collection[Address]
) -> dict[Outlet, str]:
    """Give each outlet its node and type, and return the faults of those that get none.

    `others` are read or written already. Only the server shows that `ns=` and `nsu=` are the same.
    """
    taken = {address.resolve(session.namespaces) for address in others}
    found: dict[Outlet, ua.NodeId] = {}
    problems = {}
    for outlet in outlets:
        outlet.kind, outlet.node = None, outlet.address.resolve(session.namespaces)
        if outlet.node is None:
            problems[outlet] = error_messages.NO_NAMESPACE
        elif outlet.node in taken:
            problems[outlet] = "the config also reads or writes this node, spelt another way"
        else:
            found[outlet] = outlet.node
            taken.add(outlet.node)
    nodes = list(found.values())
    columns = [await session.read(nodes, name) for name in ("DataType", "Value", "UserAccessLevel")]
    for outlet, declared, current, access in zip(found, *columns, strict=True):
        kind = _kind(declared.Value.Value, current.Value)
        if not declared.StatusCode.is_good():
            problems[outlet] = error_messages.status_words(declared.StatusCode.value)
        elif kind is None or (kind == _TYPES.Boolean and outlet.key == "address"):
            problems[outlet] = "its type is not a single number"
        elif isinstance(access.Value.Value, int) and not access.Value.Value & _WRITABLE:
            problems[outlet] = "the node is read-only for this user"
        else:
            outlet.kind = kind
    return problems


def _kind(declared: Any, current: ua.Variant) -> ua.VariantType | None:
    """A vendor's own subtype, such as Siemens' WORD, shows its base only in the value."""
    standard = declared.Identifier if declared and declared.NamespaceIndex == 0 else None
    if isinstance(current.Value, list):
        return None
    if standard in NUMBERS:
        return _TYPES(standard)
    if current.VariantType in NUMBERS:
        return current.VariantType
    return _TYPES.Double if standard in _OPEN_TYPES and current.Value is None else None
