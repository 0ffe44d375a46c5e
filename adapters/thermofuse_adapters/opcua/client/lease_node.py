"""The node that holds a standby pair's lease."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError

from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.error_messages import NO_NAMESPACE, error_words, status_words

_TYPES = ua.VariantType
_WIDE_ENOUGH = (_TYPES.Int32, _TYPES.UInt32, _TYPES.Int64, _TYPES.UInt64)


class LeaseNode:
    """Both requests raise `ConnectionError`. A write follows a read, which tells it the type."""

    def __init__(self, session: Session, timeout: float) -> None:
        self._session, self._timeout = session, timeout
        self._kind = _TYPES.Int32

    async def read(self, address: Address) -> int:
        with _in_words():
            (answer,) = await self._session.read([self._node(address)], patience=self._timeout)
        if answer.StatusCode.is_bad():
            raise ConnectionError(f"{address}: {status_words(answer.StatusCode.value)}")
        variant = answer.Value
        if variant.VariantType not in _WIDE_ENOUGH or not isinstance(variant.Value, int):
            raise ConnectionError(f"{address}: its type is not a 32-bit integer, such as a DINT")
        self._kind = variant.VariantType
        return variant.Value

    async def write(self, address: Address, value: int) -> None:
        request: Any = ua.WriteRequest()
        alone = ua.DataValue(ua.Variant(value, self._kind), None)
        entry = ua.WriteValue(self._node(address), AttributeIds.Value, Value=alone)
        request.Parameters.NodesToWrite = [entry]
        with _in_words():
            (status,) = (await self._session.call(request, self._timeout)).Results
        if not status.is_good():
            raise ConnectionError(f"{address}: {status_words(status.value)}")

    def _node(self, address: Address) -> ua.NodeId:
        if (node := address.resolve(self._session.namespaces)) is None:
            raise ConnectionError(f"{address}: {NO_NAMESPACE}")
        return node


@contextmanager
def _in_words() -> Iterator[None]:
    try:
        yield
    except (UaError, OSError) as error:
        raise ConnectionError(error_words(error)) from error
