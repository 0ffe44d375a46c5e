"""The connection type `opcua-server`."""

from __future__ import annotations

import asyncio
import errno
import math
import time
from collections.abc import Sequence
from itertools import count
from typing import Any

from thermofuse import Adapter, AlarmEvent, Estimates, Port, Tag
from thermofuse_adapters.listener import Listener
from thermofuse_adapters.opcua.endpoint_settings import host_and_port
from thermofuse_adapters.opcua.server.access import Access
from thermofuse_adapters.opcua.server.address_space import AddressSpace
from thermofuse_adapters.opcua.server.nodes.standard_nodes import standard_nodes
from thermofuse_adapters.opcua.server.nodes.tag_nodes import TagNodes
from thermofuse_adapters.opcua.server.nodes.values import REFRESH_EVERY
from thermofuse_adapters.opcua.server.services import Services
from thermofuse_adapters.opcua.server.settings import ServerSettings
from thermofuse_adapters.opcua.server.subscriptions.events import SERVER
from thermofuse_adapters.opcua.server.transport.channel import Channel

_CATCH_UP = 0.1  # seconds
_FORGET_AFTER = 3600  # turns of `run`, after which a warning may be logged again


class OpcUaServer(Adapter):
    """The host's own OPC UA server, where SCADA reads the filtered and fused tags."""

    name = "opcua-server"
    Settings = ServerSettings
    writes = True
    present_only = on_standby = True
    threaded = False

    def __init__(self, settings: ServerSettings, port: Port) -> None:
        super().__init__(settings, port)
        self._tags = TagNodes(port)
        self._channels: dict[Channel, None] = {}
        self._awake_at, self._serves_from = math.inf, 0.0
        self._listener: Listener | None = None

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        self._tags.bind([tag for tag, _ in outputs])

    async def open(self) -> None:
        await asyncio.to_thread(standard_nodes)
        self._access = Access(self.port.name, self.settings, self.port.pki_dir)
        servers = [self._access.application_uri, *self._access.partners]
        self._space = AddressSpace(self.port, self._tags, servers)
        self._services = Services(self._access, self._space)
        self._listener = Listener(
            self.port.name,
            lambda: Channel(self._access, self._services.serve, self._delay, self._channels),
            *host_and_port(self.settings.url),
        )
        try:
            await self._listener.open()
        except OSError as error:
            raise OSError(self._why_not_listening(error)) from error

    def _why_not_listening(self, error: OSError) -> str:
        why = f"{error.strerror or error}: give `url` an address of this machine and a free port"
        if error.errno == errno.EADDRINUSE:
            why = "the port is in use: stop the program that has it, or give `url` another"
        return f"connections.{self.port.name}: cannot listen at {self.settings.url}: {why}"

    def _delay(self) -> float:
        """After a pause of the process, the engine must first find that its values are old."""
        now = time.monotonic()
        if now - self._awake_at > 2 * REFRESH_EVERY:
            self._serves_from = now + _CATCH_UP
        self._awake_at = now
        return self._serves_from - now

    async def run(self) -> None:
        self.port.link(True, f"serving at {self.settings.url}")
        assert self._listener is not None
        for turn in count(1):
            await asyncio.sleep(REFRESH_EVERY)
            self._delay()
            await self._listener.check()
            self._space.refresh()
            self._services.check_timeouts()
            for channel in [*self._channels]:
                channel.check_timeouts()
            if turn % _FORGET_AFTER == 0:
                self._access.forget_warnings()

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
