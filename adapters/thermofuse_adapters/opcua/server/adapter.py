"""The connection type `opcua-server`."""

from __future__ import annotations

import asyncio
import errno
from collections.abc import Sequence
from itertools import count
from typing import Any

from thermofuse import Adapter, AlarmEvent, Estimates, Port, Tag
from thermofuse_adapters.opcua.endpoint_settings import host_and_port
from thermofuse_adapters.opcua.server.access import Access
from thermofuse_adapters.opcua.server.address_space import AddressSpace
from thermofuse_adapters.opcua.server.channel import Channel
from thermofuse_adapters.opcua.server.events import SERVER
from thermofuse_adapters.opcua.server.health_nodes import HealthNodes
from thermofuse_adapters.opcua.server.services import Services
from thermofuse_adapters.opcua.server.settings import ServerSettings
from thermofuse_adapters.opcua.server.standard_nodes import standard_nodes
from thermofuse_adapters.opcua.server.tag_nodes import TagNodes

_SWEEPS_PER_HOUR = 3600


class OpcUaServer(Adapter):
    """The host's own OPC UA server, where SCADA reads the filtered and fused tags."""

    name = "opcua-server"
    Settings = ServerSettings
    writes = True
    present_only = True
    threaded = False

    def __init__(self, settings: ServerSettings, port: Port) -> None:
        super().__init__(settings, port)
        self._tags = TagNodes(port)
        self._channels: dict[Channel, None] = {}
        self._listener: asyncio.Server | None = None

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        self._tags.bind([tag for tag, _ in outputs])

    async def open(self) -> None:
        await asyncio.to_thread(standard_nodes)
        self._access = Access(self.port.name, self.settings, self.port.pki_dir)
        self._space = AddressSpace(self._tags, HealthNodes(self.port), self._access.application_uri)
        self._services = Services(self._access, self._space)
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: Channel(self._access, self._services.serve, self._channels),
                *host_and_port(self.settings.url),
            )
        except OSError as error:
            raise OSError(self._why_not_listening(error)) from error

    def _why_not_listening(self, error: OSError) -> str:
        why = f"{error.strerror or error}: give `url` an address of this machine and a free port"
        if error.errno == errno.EADDRINUSE:
            why = "the port is in use: stop the program that has it, or give `url` another"
        return f"connections.{self.port.name}: cannot listen at {self.settings.url}: {why}"

    async def run(self) -> None:
        self.port.link(True, f"serving at {self.settings.url}")
        for sweeps in count():
            await asyncio.sleep(1)
            self._space.refresh()
            self._services.sweep()
            for channel in [*self._channels]:
                channel.sweep()
            if sweeps % _SWEEPS_PER_HOUR == _SWEEPS_PER_HOUR - 1:
                self._access.forget_complaints()

    def publish(self, estimates: Estimates) -> None:
        self._tags.publish(estimates)

    async def notify(self, events: Sequence[AlarmEvent]) -> None:
        for event in events:
            node = self._tags.find(event.tag)
            self._space.events.report(event, node.id if node else SERVER)

    async def close(self) -> None:
        if self._listener is not None:
            self._listener.close()
            self._services.close()
            for channel in [*self._channels]:
                channel.abort()
            await asyncio.sleep(0)  # the sockets close in the loop's next turn
