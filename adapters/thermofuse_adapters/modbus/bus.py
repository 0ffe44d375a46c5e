"""The devices behind one link: whose turn it is, who is silent, and whose reply may yet come."""

from __future__ import annotations

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from thermofuse_adapters.modbus.link import Link
from thermofuse_adapters.modbus.requests import BUSY, NO_ANSWER, NO_PATH, READ, Refused, Request
from thermofuse_adapters.modbus.settings import ModbusSettings, Url

SILENT_AFTER = 2  # misses in a row; one may be noise on the line
PAUSE = 9  # timeouts between tries, so that silent devices get a tenth of the line's time
MAX_PAUSE = 60.0  # seconds
MAX_LATENESS, MIN_LATENESS = 5, 3.0  # an RTU reply is looked for so many timeouts, or seconds
_SETTLE = 0.05  # seconds of quiet, after which a device has no more late replies
_IN_TURN_FOR = 600.0  # seconds


@dataclass(eq=False)
class _Device:
    misses: int = 0
    fault: str = ""
    silent_since: float = 0.0
    retry_at: float = 0.0
    late_until: float = 0.0  # a reply to an earlier request may still come
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Bus:
    """Sends one request at a time, in the order of asking."""

    def __init__(self, settings: ModbusSettings, on_return: Callable[[], None]) -> None:
        self.link = Link(Url.parse(settings.url), settings.timeout)
        self.requests = 0
        self._timeout, self._on_return = settings.timeout, on_return
        self._devices: defaultdict[int, _Device] = defaultdict(_Device)
        self._turn, self._beside = asyncio.Lock(), asyncio.Lock()
        self._under_way: asyncio.Task[bytes] | None = None
        self._in_turn_until = 0.0

    def silence(self, device: int) -> str:
        """Why a device counts as silent, if it does."""
        state = self._devices[device]
        return state.fault if state.misses >= SILENT_AFTER else ""

    def has_answered(self, device: int) -> bool:
        """Whether it has missed no request since its last reply."""
        return not self._devices[device].misses

    async def read(self, request: Request) -> bytes:
        """Like `ask`, but it connects if need be: devices close idle connections."""
        await self.link.connect()
        with suppress(ConnectionError):
            return await self.ask(request)
        await self.link.connect()
        return await self.ask(request)

    async def ask(self, request: Request, check: Callable[[], None] = lambda: None) -> bytes:
        """Return the reply's content. Raises `Refused`, `TimeoutError` or `ConnectionError`.

        A silent device is written nothing, and is read only now and then. `check` is called
        when the request's turn has come, and may raise.
        """
        device = self._devices[request.device]
        self._refuse_if_silent(request)
        async with device.turn:
            self._refuse_if_silent(request)
            may_overlap = self.link.is_numbered and time.monotonic() > self._in_turn_until
            if device.misses and may_overlap and not request.data:
                async with self._beside:  # so that nobody waits for a device that may be gone
                    return await self._exchange(device, request)
            async with self._turn:
                if self._under_way and not self._under_way.done():  # its caller was cancelled
                    await asyncio.wait([self._under_way])
                check()
                self._under_way = asyncio.create_task(self._exchange_in_turn(device, request))
                self._under_way.add_done_callback(lambda t: t.cancelled() or t.exception())
                return await asyncio.shield(self._under_way)

    async def close(self) -> None:
        self.link.close()
        if self._under_way:
            self._under_way.cancel()
            await asyncio.wait([self._under_way])

    def _refuse_if_silent(self, request: Request) -> None:
        resting = time.monotonic() < self._devices[request.device].retry_at
        if (fault := self.silence(request.device)) and (request.data or resting):
            raise TimeoutError(fault)

    async def _exchange_in_turn(self, device: _Device, request: Request) -> bytes:
        overlaps = self._beside.locked()
        try:
            return await self._exchange(device, request)
        except (TimeoutError, ConnectionError, Refused) as error:
            is_lost = not isinstance(error, Refused) or error.code == BUSY
            if is_lost and (overlaps or self._beside.locked()):  # the gateway may not take two
                self._in_turn_until = time.monotonic() + _IN_TURN_FOR
            raise

    async def _exchange(self, device: _Device, request: Request) -> bytes:
        try:
            if time.monotonic() < device.late_until:
                await self._catch_up(request.device)
            if not self.link.is_numbered:
                lateness = max(MAX_LATENESS * self._timeout, MIN_LATENESS)
                device.late_until = time.monotonic() + self._timeout + lateness
            self.requests += 1
            reply = await self.link.exchange(request)
            device.late_until = 0.0
            if reply[0] & 0x80 and reply[1] in (NO_PATH, NO_ANSWER):
                raise TimeoutError(f"device {request.device} does not answer: {Refused(reply[1])}")
        except TimeoutError as error:
            self._note_miss(device, str(error))
            raise
        was_silent, device.misses = device.misses >= SILENT_AFTER, 0
        if was_silent:
            self._on_return()
        return request.content(reply)

    async def _catch_up(self, device: int) -> None:
        """An RTU reply does not say what it answers, but a device answers in order.

        So once it has answered or refused a function that is never used otherwise, no earlier reply
        is still to come.
        """
        self.requests += 1
        await self.link.exchange(Request(device, READ["discrete"], 0, 1))
        await self.link.settle(_SETTLE)

    def _note_miss(self, device: _Device, fault: str) -> None:
        now = time.monotonic()
        device.misses, device.fault = device.misses + 1, fault
        if device.misses == 1:
            device.silent_since = now
        silent = sum(each.misses > 0 for each in self._devices.values())
        pause = PAUSE * self._timeout * silent if silent < len(self._devices) else 0.0
        device.retry_at = now + min(pause, now - device.silent_since, MAX_PAUSE)
