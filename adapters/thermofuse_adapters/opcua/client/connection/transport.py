"""The sizes of chunks and messages that a server acknowledges (OPC 10000-6, 7.1.2.4).

They are the server's: what it can receive bounds our requests. asyncua takes them for its own.
"""

from __future__ import annotations

from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

_CHUNK_OVERHEAD = 100  # bytes of headers, padding and signature, at most


class _Limits(TransportLimits):
    """The inherited limits of a message stay, and bound the answers."""

    max_request: int = 0  # bytes; 0 is no limit

    def update_client_limits(self, msg: ua.Acknowledge) -> None:
        self.max_send_buffer = min(self.max_send_buffer, msg.ReceiveBufferSize or 2**32)
        self.max_recv_buffer = max(self.max_recv_buffer, msg.SendBufferSize)
        self.max_chunk_count = 0
        in_chunks = msg.MaxChunkCount * (self.max_send_buffer - _CHUNK_OVERHEAD)
        self.max_request = min(filter(None, (msg.MaxMessageSize, in_chunks)), default=0)


def keep_to_limits(protocol: Any) -> Any:
    """A request that is too large raises here, since the server would close the connection."""
    connection = protocol._connection
    limits = connection._limits = _Limits()
    encode = connection.message_to_binary

    def encode_within_limit(message: bytes, **options: Any) -> Any:
        if 0 < limits.max_request < len(message):
            raise UaStatusCodeError(StatusCodes.BadRequestTooLarge)
        return encode(message, **options)

    connection.message_to_binary = encode_within_limit
    return protocol
