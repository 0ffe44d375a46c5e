"""One device's polls: few requests, and a faulty address kept apart from its neighbours."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from thermofuse_adapters.modbus import requests
from thermofuse_adapters.modbus.addresses import Address
from thermofuse_adapters.modbus.bus import PAUSE, Bus
from thermofuse_adapters.modbus.requests import Refused, Request, blocks_of, halves
from thermofuse_adapters.modbus.settings import ModbusSettings

REPLAN_EVERY = 600.0  # seconds, after which blocks that were split are tried whole again
MAX_RETRIES = 3  # of refused addresses in one poll

# A word's limits stand for a broken wire. The engine knows them only at the usual scales.
_LIMITS = {
    "h": (0x7FFF, -0x7FFF, -0x8000),
    "H": (0x7FFF, 0xFFFF),
    "i": (0x7FFF_FFFF, -0x7FFF_FFFF, -0x8000_0000),
    "I": (0x7FFF_FFFF, 0xFFFF_FFFF),
}
_JUMP = 0.05  # as in the engine: a code this near the last sound value is a measurement


class FaultCode(ValueError):
    """A register holds a transmitter's code for a failed sensor."""


@dataclass(eq=False)
class _Block:
    addresses: list[Address]
    fault: Exception | None = None
    retry_at: float = 0.0


class Reader:
    def __init__(
        self, bus: Bus, settings: ModbusSettings, addresses: Mapping[Address, bool]
    ) -> None:
        """`addresses` are settled, and each says whether it has fault codes."""
        self._bus, self._settings, self._addresses = bus, settings, addresses
        self._blocks: list[_Block] = []
        self._replan_at = -math.inf
        self._sound: dict[Address, float] = {}

    async def poll(self) -> AsyncIterator[tuple[Address, float | Exception]]:
        """Raises `TimeoutError` if the device is silent, or `ConnectionError`."""
        if time.monotonic() >= self._replan_at:
            self._replan_at = time.monotonic() + REPLAN_EVERY
            most, gap = self._settings.max_registers, self._settings.max_gap
            self._blocks = [_Block(each) for each in blocks_of(self._addresses, most, gap)]
        faulty = sorted((each for each in self._blocks if each.fault), key=lambda b: b.retry_at)
        retries = [each for each in faulty[:MAX_RETRIES] if each.retry_at <= time.monotonic()]
        queue = deque([*(each for each in self._blocks if not each.fault), *retries])
        while queue:
            block = queue.popleft()
            if (data := await self._read(block)) is not None:
                first = block.addresses[0].start
                for each in block.addresses:
                    own = data[2 * (each.start - first) : 2 * (each.end - first)]
                    yield each, self._value(each, each.decode(own))
            elif _is_local(block.fault) and len(block.addresses) > 1:
                parts = [_Block(half) for half in halves(block.addresses)]
                at = self._blocks.index(block)
                self._blocks[at : at + 1] = parts
                queue.extendleft(reversed(parts))
        for block in self._blocks:
            if block.fault:
                for each in block.addresses:
                    yield each, block.fault

    async def _read(self, block: _Block) -> bytes | None:
        """The block's registers, or None and its `fault`."""
        request, former = Request.to_read(block.addresses), block.fault
        try:
            try:
                data = await self._bus.read(request)
            except TimeoutError:
                await self._ask_another(block)
                if isinstance(former, TimeoutError):
                    raise
                data = await self._bus.read(request)
            except Refused as refusal:  # a busy device gets a second chance
                if _is_local(refusal) or former:
                    raise
                data = await self._bus.read(request)
        except Refused as refusal:
            block.fault, block.retry_at = refusal, time.monotonic()
            return None
        except TimeoutError:
            if self._bus.silence(request.device):  # next time another block shall go first
                self._blocks.append(self._blocks.pop(self._blocks.index(block)))
                raise
            block.fault = TimeoutError("the device answers other requests, but not this one")
            block.retry_at = time.monotonic() + PAUSE * self._settings.timeout
            return None
        if _is_local(former):  # others may be mended too
            self._replan_at = -math.inf
        block.fault = None
        return data

    async def _ask_another(self, block: _Block) -> None:
        """Find out whether the device is silent, or only ignores this request."""
        if others := [each for each in self._blocks if each is not block and not each.fault]:
            with suppress(Refused):
                await self._bus.read(Request.to_read(others[-1].addresses))

    def _value(self, address: Address, raw: float) -> float | Exception:
        if raw in _LIMITS.get(address.letter, ()) and self._addresses[address]:
            is_near = abs(raw - self._sound.get(address, math.nan)) <= _JUMP * abs(raw)
            if not is_near:
                code = int(raw) % (1 << 16 * (address.end - address.start))
                return FaultCode(f"it holds 0x{code:X}, the code for a broken sensor or wire")
        self._sound[address] = raw
        return address.scaled(raw)


def _is_local(fault: Exception | None) -> bool:
    """Whether one address of a request may be the cause."""
    local = requests.ILLEGAL_ADDRESS, requests.ILLEGAL_VALUE, requests.DEVICE_FAILURE
    return isinstance(fault, Refused) and fault.code in local
