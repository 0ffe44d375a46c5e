"""The `modbus` connection."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

from thermofuse import Config, Estimates, PolledSource, Port, Tag
from thermofuse_adapters.background import until_one_ends
from thermofuse_adapters.modbus.addresses import Address
from thermofuse_adapters.modbus.bus import Bus
from thermofuse_adapters.modbus.checking import Check
from thermofuse_adapters.modbus.reading import Reader
from thermofuse_adapters.modbus.requests import WRITE_REGISTERS, Refused, Request
from thermofuse_adapters.modbus.settings import ModbusSettings, Url, WriteTarget
from thermofuse_adapters.modbus.writing import Writer
from thermofuse_adapters.write_back import WriteBack, check_permission

log = logging.getLogger(__name__)

_CHECK_EVERY = 0.5  # seconds between looks at the link, and at the devices that are only written
_TIME_TO_CLOSE = 2.5


class Modbus(PolledSource):
    """Reads registers over Modbus TCP or RTU, and writes results back.

    An address is such as "holding 0 float32", "input 3 int16 scale=0.1 device=2" or "coil 5".
    Registers are counted from 0.
    """

    name = "modbus"
    Settings = ModbusSettings
    Target = WriteTarget
    writes = True
    present_only = on_standby = True
    threaded = False

    def __init__(self, settings: ModbusSettings, port: Port) -> None:
        super().__init__(settings, port)
        self._bus = Bus(settings, lambda: self._write_back.write_all())
        self._writer = Writer(self._bus, settings, lambda: check_permission(port))
        self._write_back: WriteBack = WriteBack(port, self._writer.write)
        self._inputs: Sequence[Tag] = ()
        self._readers: dict[int, Reader] = {}  # by device
        self._spellings: dict[Address, list[Address]] = {}  # as configured, by settled address
        self._written: dict[int, Address] = {}  # one settled address for each device

    @classmethod
    def parse_address(cls, address: object) -> Hashable:
        return Address.parse(address)

    @classmethod
    def parse_lease_address(cls, address: object) -> Hashable:
        at = Address.parse(address)
        if (at.table, at.letter.lower(), at.scale, at.offset) != ("holding", "i", 1, 0):
            raise ValueError('should be an unscaled 32-bit integer, such as "holding 100 int32"')
        return at

    @classmethod
    def written_addresses(cls, target: WriteTarget) -> Mapping[str, Hashable]:
        return target.addresses()

    @classmethod
    def config_faults(cls, config: Config) -> Iterator[tuple[str, str]]:
        """Writes and a lease that overlap another use. The core finds those spelt alike."""
        taken: dict[Hashable, tuple[Address, str]] = {}
        choices = config.connections.items()
        uses = [(name, cast(ModbusSettings, c.settings)) for name, c in choices if c.plugin is cls]
        lease = _lease_registers(config, dict(uses))
        for is_written in (False, True):
            for name, settings in uses:
                url = Url.parse(settings.url)
                for tag, address in _addresses(config, name, is_written):
                    device = address.settled(settings).device
                    if device == 0 and url.scheme != "tcp":
                        yield tag, "device 0 is a broadcast on a serial line: give its own id"
                    use = f'{"written" if is_written else "read"} by "{tag}"'
                    for register in range(address.start, address.end):
                        key = url.place, url.port, device, address.table, register
                        if key in lease:
                            yield tag, f"{address} overlaps the lease of `[standby]`"
                            break
                        other, by = taken.setdefault(key, (address, use))
                        if is_written and other != address:
                            yield tag, f"`to`: {address} overlaps {other}, which is {by}"
                            break

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        super().bind(inputs, outputs)
        self._write_back.bind(inputs, outputs)
        outlets = (cast(Address, each.address) for each in self._write_back.outlets())
        self._written = {self.device_of(each): each.settled(self.settings) for each in outlets}
        if inputs == self._inputs:
            return
        self._inputs, self._spellings = inputs, {}
        devices: dict[int, dict[Address, bool]] = {}
        for tag in inputs:
            address = cast(Address, tag.address)
            settled = address.settled(self.settings)
            self._spellings.setdefault(settled, []).append(address)
            coded = devices.setdefault(self.device_of(address), {})
            coded[settled] = coded.get(settled, True) and tag.fault_codes
        self._readers = {d: Reader(self._bus, self.settings, coded) for d, coded in devices.items()}

    def device_of(self, address: Address) -> int:
        return int(self.settings.device if address.device is None else address.device)

    async def read_many(
        self, addresses: Sequence[Address]
    ) -> AsyncIterator[tuple[Address, float | Exception]]:
        spellings = self._spellings
        async for settled, outcome in self._readers[self.device_of(addresses[0])].poll():
            for address in spellings[settled]:
                yield address, outcome
        self.port.gauge("requests", self._bus.requests)

    def publish(self, estimates: Estimates) -> None:
        self._write_back.take(estimates)

    async def run(self) -> None:
        await until_one_ends(super().run(), self._keep_writing())

    async def read_lease(self, address: Hashable) -> int:
        at = cast(Address, address).settled(self.settings)
        try:
            return int(at.decode(await self._bus.read(Request.to_read([at]))))
        except (Refused, TimeoutError) as error:
            raise ConnectionError(f"{address}: {error}") from None

    async def write_lease(self, address: Hashable, value: int) -> None:
        at = cast(Address, address).settled(self.settings)
        request = Request(self.device_of(at), WRITE_REGISTERS, at.start, 2, at.encode(value))
        try:
            await self._bus.ask(request)
        except (Refused, TimeoutError) as error:
            raise ConnectionError(f"{address}: {error}") from None

    async def close(self) -> None:
        try:
            if self._written:
                async with asyncio.timeout(_TIME_TO_CLOSE):
                    await self._bus.link.connect()
                    await self._write_back.withdraw()
        except OSError:  # the device sees the heartbeat stop
            log.debug("%s: could not close in good order", self.port.name, exc_info=True)
        finally:
            await self._bus.close()

    async def probe(self) -> Sequence[str]:
        check = Check(self.port.name, self._bus, self.settings)
        try:
            await self._bus.link.connect()
            found: dict[Address, float | Exception] = {}
            for device in self._readers:
                own = [cast(Address, tag.address) for tag in self._inputs]
                own = [address for address in own if self.device_of(address) == device]
                try:
                    found |= {address: outcome async for address, outcome in self.read_many(own)}
                except TimeoutError as error:
                    found |= dict.fromkeys(own, error)
            faults = await check.inputs(self._inputs, found)
            return [*faults, *await check.outputs(self._write_back.outlets())]
        except ConnectionError as error:
            return [f"cannot connect: {error}"]
        finally:
            await self._bus.close()

    async def _keep_writing(self) -> None:
        """Each new connection begins with the values, since the device may have restarted."""
        while True:
            try:
                if self._written:
                    await self._look_at_written(everyone=not self._inputs)
                    closed = await self._bus.link.connect()
                    await until_one_ends(self._write_back.run(), self._watch(), closed.wait())
            except ConnectionError as error:
                if not self._inputs:
                    self.port.link(False, str(error))
            await asyncio.sleep(_CHECK_EVERY)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_EVERY)
            await self._look_at_written()

    async def _look_at_written(self, everyone: bool = False) -> None:
        """Do for the devices that are only written what polling does for the others."""
        for device, address in self._written.items():
            if device not in self._readers and (everyone or self._bus.silence(device)):
                with suppress(Refused, TimeoutError):
                    await self._bus.read(Request.to_read([address]))
        if self._written and not self._inputs:
            if all(silences := [self._bus.silence(device) for device in self._written]):
                self.port.link(False, silences[0])
            elif any(map(self._bus.has_answered, self._written)):
                self.port.link(True)


def _lease_registers(config: Config, connections: Mapping[str, ModbusSettings]) -> set[Hashable]:
    if config.standby is None or not (settings := connections.get(config.standby.connection)):
        return set()
    url, at = Url.parse(settings.url), cast(Address, config.standby.address).settled(settings)
    return {(url.place, url.port, at.device, at.table, each) for each in range(at.start, at.end)}


def _addresses(config: Config, name: str, is_written: bool) -> list[tuple[str, Address]]:
    if is_written:
        outputs = config.outputs_of(name)
        return [(tag.name, at) for tag, target in outputs for at in target.addresses().values()]
    return [(t.name, t.address) for t in config.inputs_of(name) if isinstance(t.address, Address)]
