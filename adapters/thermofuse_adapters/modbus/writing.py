"""The one function that the write-back policy needs of a protocol."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import cast

from thermofuse_adapters.modbus import requests
from thermofuse_adapters.modbus.addresses import Address
from thermofuse_adapters.modbus.bus import Bus
from thermofuse_adapters.modbus.requests import Refused, Request, blocks_of, halves
from thermofuse_adapters.modbus.settings import ModbusSettings
from thermofuse_adapters.write_back import Outlet


class Writer:
    def __init__(self, bus: Bus, settings: ModbusSettings, check: Callable[[], None]) -> None:
        """`check` is called just before each request, and raises if it may not be sent."""
        self._bus, self._check = bus, check
        self._most = min(settings.max_registers, requests.MAX_WRITE)
        self._settled = cache(lambda address: address.settled(settings))
        self._alone: set[Address] = set()  # refused, and so kept from their neighbours
        self._other_way: set[tuple[int, str]] = set()  # devices and tables: see `send`

    async def write(self, numbers: Mapping[Outlet, float]) -> Mapping[Outlet, str]:
        """Neighbours go in one request, and no number in more than one."""
        outlets: dict[Address, Outlet] = {}
        data: dict[Address, bytes] = {}
        faults: dict[Outlet, str] = {}
        for outlet, number in numbers.items():
            address = self._settled(cast(Address, outlet.address))
            raw = outlet.fit((number - address.offset) / address.scale, address.letter)
            if raw is None:
                faults[outlet] = f"the value does not fit the type {address.type}"
            else:
                outlets[address], data[address] = outlet, address.encode(raw)
        alone = [[each] for each in data if each in self._alone]
        stack = [*alone, *reversed(blocks_of(data.keys() - self._alone, self._most))]
        while stack:
            block = stack.pop()
            try:
                await self.send(block[0], b"".join(data[each] for each in block))
                self._alone.difference_update(block)
            except (Refused, TimeoutError) as error:
                if isinstance(error, Refused) and len(block) > 1:
                    stack += reversed(halves(block))
                    continue
                if isinstance(error, Refused):
                    self._alone.update(block)
                faults |= {outlets[each]: str(error) for each in block}
        return faults

    async def send(self, first: Address, data: bytes) -> None:
        """Write from a settled address on.

        There are two functions for one register or coil, and many devices have only one of them.
        """
        is_coil, device, size = first.table == "coil", first.device or 0, len(data) // 2
        one = requests.WRITE_COIL if is_coil else requests.WRITE_REGISTER
        many = requests.WRITE_COILS if is_coil else requests.WRITE_REGISTERS
        key = device, first.table
        functions = [many] if size > 1 else [many, one] if key in self._other_way else [one, many]
        for function in functions:
            try:
                await self._bus.ask(Request(device, function, first.start, size, data), self._check)
                return
            except Refused as refusal:
                if refusal.code != requests.ILLEGAL_FUNCTION or function == functions[-1]:
                    raise
                self._other_way ^= {key}
