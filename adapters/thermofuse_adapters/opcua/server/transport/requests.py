"""A client's request, and the ways to answer it."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicy
from asyncua.ua import StatusCode
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import (
    Primitives,
    nodeid_from_binary,
    struct_to_binary,
)
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.limits import MAX_OPERATIONS
from thermofuse_adapters.opcua.server.transport.decoding import Body, decode
from thermofuse_adapters.opcua.server.transport.encoding import response_header

_T = TypeVar("_T")


class ClientChannel(Protocol):
    """The secure channel that a request came by, as the services see it."""

    peer: str
    room: float

    @property
    def policy(self) -> SecurityPolicy: ...

    @property
    def is_open(self) -> bool: ...

    @property
    def is_writable(self) -> bool: ...

    def admit(self) -> None: ...

    def send(self, body: bytes, request_id: int, message_type: bytes = ...) -> None: ...


class Request:
    def __init__(self, channel: ClientChannel, message: ua.Message) -> None:
        self.channel = channel
        self._id = message.request_id()
        self._body = Body(bytes(message.body()))
        service = nodeid_from_binary(self._body)
        self.service = None if service.NamespaceIndex else service.Identifier
        # The header is read by hand, so that an additional header is never decoded.
        self.token: ua.NodeId = nodeid_from_binary(self._body)
        _, self._handle, _ = struct.unpack("<qII", self._body.read(16))
        Primitives.Bytes.unpack(self._body)  # the audit entry
        timeout_hint = Primitives.UInt32.unpack(self._body) / 1000
        self.deadline = time.monotonic() + timeout_hint if timeout_hint else float("inf")
        nodeid_from_binary(self._body)
        if self.read_flag():
            Primitives.Bytes.unpack(self._body)

    def read_flag(self) -> bool:
        return bool(self.read(ua.Boolean))

    def read(self, parameters: type[_T]) -> _T:
        decoded: _T = decode(parameters, self._body)
        return decoded

    def reply(self, response: Any, message_type: bytes = ua.MessageType.SecureMessage) -> None:
        self._send(self._encode(response), message_type)

    def reply_encoded(self, encoding_id: int, *fields: bytes) -> None:
        self._send(b"".join((response_header(encoding_id, self._handle), *fields)))

    def fail(self, status: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = StatusCode(status)
        self.channel.send(self._encode(fault), self._id)

    def _encode(self, response: Any) -> bytes:
        response.ResponseHeader.RequestHandle = self._handle
        return struct_to_binary(response)

    def _send(self, body: bytes, message_type: bytes = ua.MessageType.SecureMessage) -> None:
        if len(body) > self.channel.room:
            self.fail(StatusCodes.BadResponseTooLarge)
        else:
            self.channel.send(body, self._id, message_type)


def operations(asked: list[_T], most: int = MAX_OPERATIONS) -> list[_T]:
    """A request's list of things to do, if its length is within the limits."""
    if not asked:
        raise UaStatusCodeError(StatusCodes.BadNothingToDo)
    if len(asked) > most:
        raise UaStatusCodeError(StatusCodes.BadTooManyOperations)
    return asked


def timestamps(asked: ua.TimestampsToReturn) -> ua.TimestampsToReturn:
    if asked == ua.TimestampsToReturn.Invalid:
        raise UaStatusCodeError(StatusCodes.BadTimestampsToReturnInvalid)
    return asked


def each(asked: list[_T], do: Callable[[_T], None]) -> list[StatusCode]:
    """Carry out operations that fail one by one."""
    results = []
    for operation in operations(asked):
        try:
            do(operation)
            results.append(StatusCode())
        except UaStatusCodeError as error:
            results.append(StatusCode(error.code))
    return results
