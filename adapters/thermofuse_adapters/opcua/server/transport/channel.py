"""One client's TCP connection and secure channel (OPC 10000-6, 6.7 and 7.1)."""

from __future__ import annotations

import asyncio
import logging
import math
from collections.abc import Callable
from typing import cast

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyNone
from asyncua.ua import StatusCode
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import header_from_binary, struct_from_binary, uatcp_to_binary
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.access import Access
from thermofuse_adapters.opcua.server.limits import MAX_REQUEST
from thermofuse_adapters.opcua.server.transport.requests import Request

log = logging.getLogger(__name__)

# asyncua logs each of these, and anybody who can connect can cause them without end.
_PEER_FAULTS = ("Message %s aborted", "Message size", "Number of message chunks")
logging.getLogger("asyncua.uaprotocol").addFilter(
    lambda record: not str(record.msg).startswith(_PEER_FAULTS)
)

MAX_CHANNELS = 200
_CHUNK, _MIN_CHUNK, _CHUNK_FRAME = 65535, 8192, 128
_MAX_CHUNKS = MAX_REQUEST // (_MIN_CHUNK - _CHUNK_FRAME) + 1  # or empty ones would fill the memory
_HEADER = 8
_LOGIN_TIMEOUT = 30.0  # seconds for which a connection may be without a user
_MIN_LIFETIME, _MAX_LIFETIME = 1000, 3_600_000  # of a channel's keys, in milliseconds


class Channel(asyncio.Protocol):
    """Requests are served as they arrive. A client that does not read is not read from either."""

    def __init__(
        self,
        access: Access,
        serve: Callable[[Request], None],
        delay: Callable[[], float],
        channels: dict[Channel, None],
    ) -> None:
        """`delay` gives the seconds for which requests must wait, which is mostly none."""
        self._access, self._serve, self._delay, self._channels = access, serve, delay, channels
        # Long requests are for those who have logged in.
        self._limits = TransportLimits(_CHUNK, _CHUNK, _MAX_CHUNKS, max_message_size=_CHUNK)
        self._secure = SecureConnection(SecurityPolicyNone(), self._limits)
        self._secure.set_policy_factories(access.policies)
        self._received = bytearray()
        self._loop = asyncio.get_running_loop()
        self._used_at, self._keys_expire_at = self._loop.time(), math.inf
        self._has_hello = self._admitted = self._congested = False
        self.room = math.inf  # bytes in the longest response that the client takes

    @property
    def policy(self) -> SecurityPolicy:
        return self._secure.security_policy

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    @property
    def is_writable(self) -> bool:
        return self.is_open and not self._congested

    def admit(self) -> None:
        """Say, again and again, that a user is logged in."""
        self._used_at = self._loop.time()
        self._admitted, self._limits.max_message_size = True, MAX_REQUEST

    def check_timeouts(self) -> None:
        """A peer that lost power leaves its socket open for good."""
        if self._loop.time() > min(self._keys_expire_at, self._used_at + _LOGIN_TIMEOUT):
            self.abort()

    def abort(self) -> None:
        self._transport.abort()

    def send(
        self, body: bytes, request_id: int, message_type: bytes = ua.MessageType.SecureMessage
    ) -> None:
        if self.is_open:
            self._transport.write(self._secure.message_to_binary(body, message_type, request_id))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.peer: str = (transport.get_extra_info("peername") or ("?",))[0]
        self._channels[self] = None
        if len(self._channels) > MAX_CHANNELS:
            # Idle sockets must not lock a client out, so the oldest without a user goes.
            userless = (other for other in self._channels if other.is_open and not other._admitted)
            next(userless, self)._refuse(StatusCodes.BadTcpServerTooBusy)

    def connection_lost(self, _: Exception | None) -> None:
        del self._channels[self]

    def pause_writing(self) -> None:
        self._congested = True
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._congested = False
        self._transport.resume_reading()
        self._loop.call_soon(self.data_received, b"")

    def data_received(self, data: bytes) -> None:
        received = self._received
        received += data
        if (delay := self._delay()) > 0:
            self._loop.call_later(delay, self.data_received, b"")
            return
        try:
            while len(received) >= _HEADER and self.is_writable:
                size = int.from_bytes(received[4:_HEADER], "little")
                if not _HEADER < size <= _CHUNK:
                    raise UaStatusCodeError(StatusCodes.BadTcpMessageTooLarge)
                if len(received) < size:
                    break
                chunk = Buffer(bytes(received[:size]))
                del received[:size]
                self._take(header_from_binary(chunk), chunk)
        except UaStatusCodeError as error:
            self._refuse(error.code)
        except Exception:  # asyncua raises whatever bad bytes or a bad signature happen to cause
            log.debug("a broken message from %s", self.peer, exc_info=True)
            self._refuse(StatusCodes.BadSecurityChecksFailed)

    def _take(self, header: ua.Header, chunk: Buffer) -> None:
        kind = header.MessageType
        if kind == ua.MessageType.SecureMessage and self._secure.is_open():
            if message := self._secure.receive_from_header_and_body(header, chunk):
                self._serve(Request(self, message))
        elif kind == ua.MessageType.SecureOpen and self._has_hello:
            security = struct_from_binary(ua.AsymmetricAlgorithmHeader, chunk.copy())
            self._access.check_policy(security.SecurityPolicyURI, self.peer)
            if message := self._secure.receive_from_header_and_body(header, chunk):
                self._open(Request(self, message))
        elif kind == ua.MessageType.Hello and not self._has_hello:
            self._acknowledge(struct_from_binary(ua.Hello, chunk))
        elif kind == ua.MessageType.SecureClose:
            self._transport.close()
        else:
            raise UaStatusCodeError(StatusCodes.BadTcpMessageTypeInvalid)

    def _acknowledge(self, hello: ua.Hello) -> None:
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _MIN_CHUNK:
            raise UaStatusCodeError(StatusCodes.BadTcpNotEnoughResources)
        self._has_hello = True
        self._limits.max_send_buffer = sent = min(hello.ReceiveBufferSize, _CHUNK)
        in_chunks = hello.MaxChunkCount * (sent - _CHUNK_FRAME)
        self.room = min(hello.MaxMessageSize or math.inf, in_chunks or math.inf)
        answer = ua.Acknowledge(
            0, min(hello.SendBufferSize, _CHUNK), sent, MAX_REQUEST, _MAX_CHUNKS
        )
        self._transport.write(uatcp_to_binary(ua.MessageType.Acknowledge, answer))

    def _open(self, request: Request) -> None:
        asked = request.read(ua.OpenSecureChannelParameters)
        if (asked.RequestType == ua.SecurityTokenRequestType.Renew) != self._secure.is_open():
            raise UaStatusCodeError(StatusCodes.BadRequestTypeInvalid)
        # At each renewal too, so that trust can be withdrawn from a client that never leaves.
        self._access.check_channel(self.policy, asked, self.peer)
        lifetime = asked.RequestedLifetime or _MAX_LIFETIME
        asked.RequestedLifetime = min(max(lifetime, _MIN_LIFETIME), _MAX_LIFETIME)
        self._keys_expire_at = (
            self._loop.time() + 1.25 * asked.RequestedLifetime / 1000 + _LOGIN_TIMEOUT
        )
        response = ua.OpenSecureChannelResponse(Parameters=self._secure.open(asked, self._access))
        request.reply(response, ua.MessageType.SecureOpen)

    def _refuse(self, status: int) -> None:
        error = ua.ErrorMessage(StatusCode(status), StatusCode(status).name)
        if self.is_open:
            self._transport.write(uatcp_to_binary(ua.MessageType.Error, error))
            self._transport.close()
