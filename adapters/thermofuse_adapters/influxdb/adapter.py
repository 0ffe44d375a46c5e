"""The `influxdb` connection. Every config loads this file, so the client and Polars load late."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from thermofuse import Adapter, AlarmEvent, Config, Estimates, Port, Tag
from thermofuse_adapters.background import in_background
from thermofuse_adapters.influxdb.feedback_loops import find_loops
from thermofuse_adapters.influxdb.settings import InfluxSettings
from thermofuse_adapters.influxdb.source.address import Address

if TYPE_CHECKING:
    from thermofuse_adapters.influxdb.sink.store_and_forward import Sink
    from thermofuse_adapters.influxdb.source.poller import Source

log = logging.getLogger(__name__)

CLOSE_PATIENCE = 2.3  # seconds for the server to take the last points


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
        self._has_outputs = False
        self._fused: Sequence[str] = ()
        self._sink: Sink | None = None
        self._source: Source | None = None
        self._writes_work = True

    @classmethod
    def parse_address(cls, address: object) -> Address:
        return Address.parse(address)

    @classmethod
    def config_faults(cls, config: Config) -> Iterable[tuple[str, str]]:
        return find_loops(config)

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        self._inputs, self._has_outputs = inputs, bool(outputs)
        self._fused = [tag.name for tag, _ in outputs if tag.members]
        if self._source is not None:
            self._source.rebind()

    async def open(self) -> None:
        from thermofuse_adapters.influxdb.sink.store_and_forward import Sink
        from thermofuse_adapters.influxdb.source.poller import Source

        port = self.port
        folder = port.state_dir / "influxdb" / _file_name(port.name)
        self._source = Source(self._server, port, folder, lambda: self._inputs)
        self._sink = await asyncio.to_thread(
            Sink,
            self._server,
            port,
            folder,
            self._report_writes,
            lambda: self._has_outputs,
            lambda: self._fused,
        )

    async def run(self) -> None:
        assert self._source is not None
        await self._source.run()

    def publish(self, estimates: Estimates) -> None:
        assert self._sink is not None
        self._sink.publish(estimates)

    async def notify(self, events: Sequence[AlarmEvent]) -> None:
        assert self._sink is not None
        await asyncio.wrap_future(in_background(self._sink.store_events, events))

    async def close(self) -> None:
        if self._sink is not None and self._source is not None:
            sent = asyncio.wrap_future(in_background(self._sink.close, CLOSE_PATIENCE))
            await asyncio.gather(sent, self._source.close())
        self._server.close()

    async def probe(self) -> Sequence[str]:
        from thermofuse_adapters.influxdb.connection_check import find_faults

        found = in_background(find_faults, self._server, self._inputs, self._has_outputs)
        return await asyncio.wrap_future(found)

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
