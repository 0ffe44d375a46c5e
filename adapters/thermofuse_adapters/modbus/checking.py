"""`check --connect`: each value, and what it would be without the usual mistakes."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

from thermofuse import Tag
from thermofuse_adapters.modbus.addresses import MAX_REGISTER, ORDERS, Address, numbered_from_one
from thermofuse_adapters.modbus.bus import Bus
from thermofuse_adapters.modbus.reading import FaultCode
from thermofuse_adapters.modbus.requests import Refused, Request
from thermofuse_adapters.modbus.settings import ModbusSettings
from thermofuse_adapters.write_back import Outlet

log = logging.getLogger(__name__)

MAX_CELSIUS = 2500.0  # beyond every thermocouple
MIN_SIZE, MAX_SIZE = 1e-4, 1e10  # a float in the wrong order is mostly far outside
MAX_ADVISED = 20  # addresses, since each takes several requests


class Check:
    def __init__(self, name: str, bus: Bus, settings: ModbusSettings) -> None:
        self._name, self._bus, self._settings = name, bus, settings
        self._advised = 0

    async def inputs(
        self, tags: Sequence[Tag], found: Mapping[Address, float | Exception]
    ) -> list[str]:
        faults = []
        for tag in tags:
            address = cast(Address, tag.address)
            label, value = f'"{tag.name}" from {address}', found[address]
            if isinstance(value, TimeoutError | FaultCode):
                faults.append(f"cannot read {label}: {value}")
            elif isinstance(value, Exception):
                faults.append(f"cannot read {label}: {value}{await self._advice(address, tag)}")
            elif not _is_plausible(value, tag):
                advice = await self._advice(address, tag)
                if address.letter not in "fd" or not advice:
                    advice += "\n  check its type and `scale`"
                faults.append(f"{label} reads {value:.7g}, which is not plausible{advice}")
            else:
                is_empty = value == address.offset and address.table != "coil"
                doubt = await self._advice(address, tag) if is_empty else ""
                log.info("%s: %s reads %.7g%s", self._name, label, value, doubt)
        return faults

    async def outputs(self, outlets: Sequence[Outlet]) -> list[str]:
        """They are only read, which shows that they exist but not that they can be written."""
        faults = []
        for outlet in outlets:
            address = cast(Address, outlet.address)
            try:
                await self._read(address)
            except Refused as refusal:
                faults.append(f"cannot find {outlet.label}: {refusal}{await self._advice(address)}")
            except TimeoutError as error:
                faults.append(f"cannot write {outlet.label}: {error}")
        return faults

    async def _advice(self, address: Address, tag: Tag | None = None) -> str:
        """A line for each other order, and for each other place that gives a plausible value."""
        self._advised += 1
        if self._advised > MAX_ADVISED:
            return ""
        lines = []
        with suppress(Refused, TimeoutError):
            data = await self._read(address)
            for name, other in self._orders(address) if any(data) else ():
                value = other.scaled(other.decode(data))
                mark = ", which is plausible" if _is_plausible(value, tag) else ""
                keys = f'word_order = "{other.word_order}", byte_order = "{other.byte_order}"'
                lines.append(f"as {name} ({keys}) it reads {value:.7g}{mark}")
        for why, place in _other_places(address, tag is not None):
            with suppress(Refused, TimeoutError):
                data, own = await self._read(place), place.settled(self._settings)
                for name, other in [("", own), *self._orders(place)]:
                    value = other.scaled(other.decode(data))
                    if tag is None or (any(data) and _is_plausible(value, tag)):
                        lines.append(f'"{f"{place} {name}".strip()}" reads {value:.7g}: {why}')
                        break
        return "".join(f"\n  {line}" for line in lines)

    def _orders(self, address: Address) -> Iterator[tuple[str, Address]]:
        """Those that differ from its own."""
        own = address.settled(self._settings)
        for name, (words, bytes_) in ORDERS.items() if address.table != "coil" else ():
            other = replace(own, word_order=words, byte_order=bytes_)
            if other != own and (address.end - address.start > 1 or words == own.word_order):
                yield name, other

    async def _read(self, address: Address) -> bytes:
        return await self._bus.read(Request.to_read([address.settled(self._settings)]))


def _other_places(address: Address, is_read: bool) -> Iterator[tuple[str, Address]]:
    if meant := numbered_from_one(address.start):
        why = f"a manual's {address.start} means that register"
        yield why, replace(address, table=meant[0], start=meant[1])
    if address.start:
        why = "the manual may count from 1, and thermofuse counts from 0"
        yield why, replace(address, start=address.start - 1)
    if address.end <= MAX_REGISTER:
        yield "the manual may count from 0 already", replace(address, start=address.start + 1)
    if is_read and (table := {"holding": "input", "input": "holding"}.get(address.table)):
        yield "it may be the other kind of register", replace(address, table=table)


def _is_plausible(value: float, tag: Tag | None) -> bool:
    if not math.isfinite(value) or abs(value) > MAX_SIZE:
        return False
    if tag is None or tag.conversions or not tag.unit.is_temperature:
        return not 0 < abs(value) < 1 / MAX_SIZE
    coldest, hottest = tag.range or map(tag.unit.from_celsius, (-273.15, MAX_CELSIUS))
    return coldest <= value <= hottest and not 0 < abs(value) < MIN_SIZE
