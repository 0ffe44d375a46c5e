"""The socket or serial port, and the frames that cross it."""

from __future__ import annotations

import asyncio
import errno
import os
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Any

from thermofuse_adapters.modbus.requests import Request
from thermofuse_adapters.modbus.settings import Url

_BITS = 11  # in a character on a serial line
_MIN_SILENCE = 0.00175  # seconds between RTU frames, at any speed
_MAX_BUFFER = 1024  # four frames
_MIN_CONNECT_WAIT = 3.0  # seconds: time for a name's look-up and for one lost packet
# Requests in a row with nothing heard, after which the link is opened anew. A dead socket must go
# soon, with the writes in its buffer. Opening a serial port restarts some devices.
_MAX_UNHEARD, _MAX_UNHEARD_SERIAL = 2, 10


class _Stream(asyncio.Protocol):
    """One connection. It gives each reply to the request that waits for it, and drops the rest."""

    def __init__(self, framer: Any) -> None:
        self.transport: Any = None
        self.closed = asyncio.Event()
        self.waiting: dict[int, tuple[Request, asyncio.Future[bytes | None]]] = {}  # by number
        self.buffer = b""
        self.heard_at = 0.0
        self.unheard = 0
        self._framer = framer

    def data_received(self, data: bytes) -> None:
        self.buffer, self.heard_at = (self.buffer + data)[-_MAX_BUFFER:], time.monotonic()
        self.unheard = 0
        while self.buffer:
            used, device, number, reply = self._framer.decode(self.buffer)
            if not used:
                return
            self.buffer = self.buffer[used:]
            if reply and number in self.waiting:
                request, answer = self.waiting[number]
                # Some TCP devices answer under a unit id of their own.
                is_ours = (number or device == request.device) and request.is_answered_by(reply)
                if is_ours and not answer.done():
                    answer.set_result(reply)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        for _, answer in self.waiting.values():
            if not answer.done():
                answer.set_result(None)


class Link:
    def __init__(self, url: Url, timeout: float) -> None:
        from pymodbus.framer import FramerRTU, FramerSocket
        from pymodbus.pdu import DecodePDU

        self.is_numbered = url.scheme == "tcp"  # a reply bears its request's transaction id
        self._url, self._timeout = url, timeout
        self._framer = (FramerSocket if self.is_numbered else FramerRTU)(DecodePDU(False))
        self._byte_time = _BITS / url.baud if url.baud else 0.0
        self._stream: _Stream | None = None
        self._connecting = asyncio.Lock()
        self._failure = 0.0, ""  # when the last attempt to connect ended, and why
        self._number = 0

    async def connect(self) -> asyncio.Event:
        """Connect if need be. Return an event that is set when this connection ends."""
        asked_at = time.monotonic()
        async with self._connecting:
            if self._stream is None or self._stream.closed.is_set():
                if self._failure[0] > asked_at:
                    raise ConnectionError(self._failure[1])
                try:
                    self._stream = await self._open()
                except Exception as error:  # pyserial passes on termios's errors as they are
                    self._failure = time.monotonic(), f"{self._url}: {_open_words(error)}"
                    raise ConnectionError(self._failure[1]) from error
            return self._stream.closed

    def close(self) -> None:
        """What has not yet been sent never is."""
        stream, self._stream = self._stream, None
        if stream is None or stream.closed.is_set():
            return
        if stream.unheard and not self._url.baud:
            raw = stream.transport.get_extra_info("socket")
            linger = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
            with suppress(OSError):
                raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        stream.transport.abort()
        stream.connection_lost(None)

    async def settle(self, seconds: float) -> None:
        """Wait until nothing has been heard for so long, but no longer than the timeout."""
        latest = time.monotonic() + self._timeout
        while self._stream and (until := min(self._stream.heard_at + seconds, latest)):
            if (left := until - time.monotonic()) <= 0:
                return
            await asyncio.sleep(left)

    async def exchange(self, request: Request) -> bytes:
        """Return the reply. Raises `TimeoutError` or `ConnectionError`."""
        if self._byte_time:
            await self.settle(max(3.5 * self._byte_time, _MIN_SILENCE))
        if (stream := self._stream) is None or stream.closed.is_set():
            raise ConnectionError(f"{self._url}: the connection was closed")
        number = self._number = self._number % 0xFFFF + 1 if self.is_numbered else 0
        if not self.is_numbered:
            stream.buffer = b""
        frame = self._framer.encode(request.pdu(), request.device, number)
        answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        stream.waiting[number] = request, answer
        try:
            stream.transport.write(frame)
            on_the_wire = (len(frame) + request.reply_size + 3) * self._byte_time
            await asyncio.wait([answer], timeout=self._timeout + on_the_wire)
        finally:
            del stream.waiting[number]
        if not answer.done():
            stream.unheard += 1
            most = _MAX_UNHEARD_SERIAL if self._url.baud else _MAX_UNHEARD
            out_of_step = self.is_numbered and stream.buffer  # no later frame would be found
            if stream is self._stream and (stream.unheard >= most or out_of_step):
                self.close()
            raise TimeoutError(f"device {request.device} does not answer")
        if (reply := answer.result()) is None:
            raise ConnectionError(f"{self._url}: the connection was closed")
        return reply

    async def _open(self) -> _Stream:
        loop, stream, url = asyncio.get_running_loop(), _Stream(self._framer), self._url
        if not url.baud:
            async with asyncio.timeout(max(self._timeout, _MIN_CONNECT_WAIT)):
                made = await loop.create_connection(lambda: stream, url.place, url.port)
            stream.transport = made[0]
            return stream
        from pymodbus.transport.serialtransport import SerialTransport

        line = url.baud, 8, url.parity, url.stop_bits
        stream.transport = SerialTransport(loop, stream, url.place, *line, 0)
        # On Windows it polls the port, and a wait below the clock's 16 ms would take a whole core.
        stream.transport._poll_wait_time = 0.02
        stream.transport.setup()
        return stream


def _open_words(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, socket.gaierror):
        return "no such host"
    number = getattr(error, "errno", 0)
    if number in (errno.EAGAIN, errno.EBUSY):
        return "another program, or another connection, has this port"
    return os.strerror(number) if number in errno.errorcode else str(error)
