"""The `influxdb` connection. Every config loads this file, so the client and Polars load late."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from thermofuse import Adapter, Estimates, Port, Tag
from thermofuse_adapters.influxdb.address import Address, loop_fault, same_bucket
from thermofuse_adapters.influxdb.background import in_background
from thermofuse_adapters.influxdb.settings import InfluxSettings

if TYPE_CHECKING:
    from thermofuse_adapters.influxdb.sink import Sink
    from thermofuse_adapters.influxdb.source import Source

log = logging.getLogger(__name__)

CLOSE_PATIENCE = 2.3  # seconds for the server to take the last points
_ALIVE: WeakSet[InfluxDB] = WeakSet()  # one connection may read what another writes


class InfluxDB(Adapter):
    """InfluxDB 1.x, 2.x or 3: a historian for results, and a source of readings.

    Results pass through a spool on disk, so an outage loses none. An `address` is a table:
    `{ measurement = "temperature", field = "value", tags = { sensor = "TT101" } }`.
    """

    name = "influxdb"
    Settings = InfluxSettings
    reads = writes = True

    def __init__(self, settings: InfluxSettings, port: Port) -> None:
        from thermofuse_adapters.influxdb.server import Server

        super().__init__(settings, port)
        self._server = Server(settings)
        self._inputs: Sequence[Tag] = ()
        self._outputs: set[str] = set()
        self._sink: Sink | None = None
        self._source: Source | None = None
        self._writes_work = True
        _ALIVE.add(self)

    @classmethod
    def parse_address(cls, address: object) -> Address:
        return Address.parse(address)

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        self._inputs, self._outputs = inputs, {tag.name for tag, _ in outputs}
        if self._source is not None:
            self._source.rebind()

    async def open(self) -> None:
        from thermofuse_adapters.influxdb.sink import Sink
        from thermofuse_adapters.influxdb.source import Source

        port = self.port
        folder = port.state_dir / "influxdb" / _file_name(port.name)
        self._source = Source(self._server, port, folder, self._safe_inputs)
        self._sink = await asyncio.to_thread(
            Sink, self._server, port, folder, self._report_writes, lambda: bool(self._outputs)
        )

    async def run(self) -> None:
        assert self._source is not None
        await self._source.run()

    def publish(self, estimates: Estimates) -> None:
        assert self._sink is not None
        self._sink.publish(estimates)

    async def close(self) -> None:
        _ALIVE.discard(self)
        if self._sink is not None and self._source is not None:
            sent = asyncio.wrap_future(in_background(self._sink.close, CLOSE_PATIENCE))
            await asyncio.gather(sent, self._source.close())
        self._server.close()

    async def probe(self) -> Sequence[str]:
        from thermofuse_adapters.influxdb.probing import find_faults

        await asyncio.sleep(0)  # for the other connections to be bound
        loops = [loop_fault(tag.name) for tag in self._inputs if self._loops(tag)]
        found = in_background(find_faults, self._server, self._inputs, bool(self._outputs))
        return [*loops, *await asyncio.wrap_future(found)]

    def _safe_inputs(self) -> list[Tag]:
        loops = {tag.name for tag in self._inputs if self._loops(tag)}
        for name in sorted(loops):
            log.error("%s; it is not read", loop_fault(name))
        return [tag for tag in self._inputs if tag.name not in loops]

    def _loops(self, tag: Tag) -> bool:
        assert isinstance(tag.address, Address)
        return any(
            tag.address.is_output(writer.settings, writer._outputs)
            and writer.port.state_dir == self.port.state_dir
            and same_bucket(writer.settings, self.settings)
            for writer in _ALIVE
        )

    def _report_writes(self, work: bool, detail: str) -> None:
        """A link that is down holds its inputs, so where there are any, only reading counts."""
        if not self._inputs:
            self.port.link(work, detail)
        elif work != self._writes_work:
            self._writes_work = work
            if work:
                log.info("%s: writing works again", self.port.name)
            else:
                log.warning("%s: cannot write, and keeps the points: %s", self.port.name, detail)


def _file_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", lambda letter: f"%{ord(letter[0]):02x}", name)
