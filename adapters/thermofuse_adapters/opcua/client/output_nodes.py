"""Writes numbers to nodes, each in the node's own data type."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse import Port, Tag
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.error_messages import NO_NAMESPACE, status_words
from thermofuse_adapters.opcua.client.samples import NUMBERS
from thermofuse_adapters.write_back import VALUE, Outlet, check_permission

RETRY_EVERY = 2.0
_TYPES = ua.VariantType
_OPEN_TYPES = {ObjectIds.BaseDataType, ObjectIds.Number}
_WRITABLE = 0x02
_CHANGED = {StatusCodes.BadTypeMismatch, StatusCodes.BadNodeIdUnknown}
_REFUSALS = {  # of a whole call, after which reading goes on
    StatusCodes.BadUserAccessDenied,
    StatusCodes.BadServiceUnsupported,
    StatusCodes.BadNotWritable,
    StatusCodes.BadNoCommunication,
    StatusCodes.BadTimeout,
}
_NO_ANSWER = "the server does not answer for it"


class OutputNodes:
    def __init__(
        self, session: Session, port: Port, outlets: Callable[[], Sequence[Outlet]]
    ) -> None:
        self._session, self._port, self._outlets = session, port, outlets
        self._read: list[Address] = []
        self._known: dict[Outlet, tuple[ua.NodeId, ua.VariantType]] = {}
        self._unusable: dict[Outlet, tuple[str, float]] = {}  # why, and when to look again
        self._users: dict[ua.NodeId | None, Outlet | None] | None = None  # None: it is read

    def bind(self, inputs: Sequence[Tag]) -> None:
        self._read = [cast(Address, tag.address) for tag in inputs]
        self._known = {each: self._known[each] for each in self._known.keys() & self._outlets()}
        self._unusable, self._users = {}, None

    def forget(self) -> None:
        """The server's nodes may have changed."""
        self._known, self._unusable, self._users = {}, {}, None

    async def write(self, numbers: Mapping[Outlet, float]) -> dict[Outlet, str]:
        """Return why some were not written."""
        try:
            return await self._write(numbers)
        except TimeoutError:  # a dead device behind a gateway; the link has its own watch
            return dict.fromkeys(numbers, _NO_ANSWER)

    async def look_up(self, outlets: Sequence[Outlet]) -> dict[Outlet, str]:
        """Learn each outlet's node and type, and return the faults of those that get none."""
        known, namespaces = self._known, self._session.namespaces
        if self._users is None:  # only the server shows that an `ns=` and an `nsu=` are the same
            self._users = {address.resolve(namespaces): None for address in self._read}
            self._users |= {node: outlet for outlet, (node, _) in known.items()}
        found: dict[Outlet, ua.NodeId] = {}
        faults = {}
        for outlet in outlets:
            if (node := cast(Address, outlet.address).resolve(namespaces)) is None:
                faults[outlet] = NO_NAMESPACE
            elif (user := self._users.get(node, outlet)) != outlet and (
                user is None or user in self._outlets()
            ):
                faults[outlet] = "the config also reads or writes this node, spelt another way"
            else:
                found[outlet], self._users[node] = node, outlet
        names, nodes = ("DataType", "Value", "UserAccessLevel"), list(found.values())
        columns = [await self._session.read(nodes, name) for name in names]
        for outlet, declared, current, access in zip(found, *columns, strict=True):
            kind = _kind(declared.Value.Value, current.Value)
            if not declared.StatusCode.is_good():
                faults[outlet] = status_words(declared.StatusCode.value)
            elif kind is None or (kind == _TYPES.Boolean and outlet.key == VALUE):
                faults[outlet] = "its type is not a single number"
            elif isinstance(access.Value.Value, int) and not access.Value.Value & _WRITABLE:
                faults[outlet] = "the node is read-only for this user"
            else:
                known[outlet] = found[outlet], kind  # to no effect if all was forgotten meanwhile
        return faults

    async def _write(self, numbers: Mapping[Outlet, float]) -> dict[Outlet, str]:
        now, faults = time.monotonic(), {}
        while unknown := [
            outlet
            for outlet in numbers
            if outlet not in self._known and self._unusable.get(outlet, ("", 0))[1] <= now
        ]:
            found = await self.look_up(unknown)
            again = time.monotonic() + RETRY_EVERY + len(found) / 500
            self._unusable |= {outlet: (fault, again) for outlet, fault in found.items()}
        values = {}
        for outlet, number in numbers.items():
            if outlet not in self._known:
                faults[outlet] = self._unusable[outlet][0]
                continue
            node, kind = self._known[outlet]
            if (fitted := outlet.fit(number, NUMBERS[kind])) is None:
                faults[outlet] = f"the value does not fit its type, {kind.name}"
            else:
                # Siemens, Kepware and open62541 refuse a write that carries a status or a time.
                alone = ua.DataValue(ua.Variant(fitted, kind), None)
                values[outlet] = ua.WriteValue(node, AttributeIds.Value, Value=alone)
        codes = await self._session.in_batches("write", list(values.values()), self._send)
        for outlet, code in zip(values, codes, strict=True):
            if code >> 30:
                faults[outlet] = status_words(code)
            if code in _CHANGED and outlet in self._known:
                del self._known[outlet]
                self._unusable[outlet] = faults[outlet], time.monotonic() + RETRY_EVERY
        return faults

    async def _send(self, batch: list[ua.WriteValue]) -> list[int]:
        check_permission(self._port)
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = batch
        try:
            return [status.value for status in (await self._session.call(request)).Results]
        except UaStatusCodeError as error:
            if error.code not in _REFUSALS:
                raise
            return [error.code] * len(batch)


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
