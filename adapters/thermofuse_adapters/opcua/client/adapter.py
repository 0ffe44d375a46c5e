"""The `opcua` connection, and the loop that brings its link back."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse import Adapter, Estimates, Port, Tag
from thermofuse_adapters.background import until_one_ends
from thermofuse_adapters.opcua.client.address_lookup import locate
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.error_messages import UserRefused, error_words
from thermofuse_adapters.opcua.client.lease_node import LeaseNode
from thermofuse_adapters.opcua.client.output_nodes import OutputNodes
from thermofuse_adapters.opcua.client.reading.inputs import Inputs, fault_of
from thermofuse_adapters.opcua.client.reading.polling import Polling
from thermofuse_adapters.opcua.client.reading.subscription import Subscription
from thermofuse_adapters.opcua.client.samples import Place
from thermofuse_adapters.opcua.client.settings import ClientSettings, WriteTarget, written_address
from thermofuse_adapters.opcua.client.units import UnitCheck
from thermofuse_adapters.opcua.pki.user_identity import user_identity
from thermofuse_adapters.write_back import WriteBack

log = logging.getLogger(__name__)

_FIRST_WAIT = 0.1
_LONGEST_WAIT = 3.0
_WAIT_AFTER_REFUSAL = 30.0  # a server may lock an account that keeps trying
_SETTLED = 1.0  # seconds that a link must last for the waits to start again from the first
_TIME_TO_CLOSE = 2.5


class OpcUaClient(Adapter):
    """Reads tags from an OPC UA server, such as a PLC, and writes results back to it."""

    name = "opcua"
    Settings = ClientSettings
    Target = WriteTarget
    reads = writes = True
    present_only = on_standby = True
    threaded = False

    def __init__(self, settings: ClientSettings, port: Port) -> None:
        super().__init__(settings, port)
        self._session = Session(port.name, settings, port.pki_dir)
        self._inputs = Inputs(port, settings.interval)
        reader = Polling if settings.poll else Subscription
        self._reader = reader(self._session, settings, self._inputs)
        self._output_nodes = OutputNodes(self._session, port, lambda: self._write_back.outlets())
        self._write_back: WriteBack = WriteBack(port, self._output_nodes.write)
        self._units = UnitCheck(self._session)
        self._lease = LeaseNode(self._session, settings.timeout)
        self._connected = False

    @classmethod
    def parse_address(cls, address: object) -> Hashable:
        return Address.parse(address)

    @classmethod
    def parse_lease_address(cls, address: object) -> Hashable:
        return written_address(address)

    @classmethod
    def written_addresses(cls, target: WriteTarget) -> Mapping[str, Hashable]:
        return target.addresses()

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        self._inputs.bind(inputs)
        self._write_back.bind(inputs, outputs)
        self._output_nodes.bind(inputs)
        self._units.bind(inputs, outputs)

    def publish(self, estimates: Estimates) -> None:
        self._write_back.take(estimates)

    async def open(self) -> None:
        if self.settings.user_certificate:  # so that a faulty file stops the start
            await asyncio.to_thread(user_identity, *self.settings.user_files())

    async def run(self) -> None:
        self._session.on_change = self._follow_server
        wait = _FIRST_WAIT
        while True:
            connected_at = None
            try:
                await self._session.connect()
                self._connected, connected_at = True, time.monotonic()
                await self._work()
            except Exception as error:  # whatever a server does, the link is tried again
                log.debug("%s: the link failed here", self.port.name, exc_info=True)
                self._connected = False
                self._session.handshake.hang_up()
                self.port.link(False, error_words(error))
                if isinstance(error, UserRefused):
                    wait = _WAIT_AFTER_REFUSAL
                elif connected_at is not None and time.monotonic() - connected_at > _SETTLED:
                    wait = _FIRST_WAIT
            await asyncio.sleep(wait)
            wait = min(2 * wait, _LONGEST_WAIT)

    async def read_lease(self, address: Hashable) -> int:
        if not self._connected:
            raise ConnectionError
        return await self._lease.read(cast(Address, address))

    async def write_lease(self, address: Hashable, value: int) -> None:
        if not self._connected:
            raise ConnectionError
        await self._lease.write(cast(Address, address), value)

    async def close(self) -> None:
        try:
            async with asyncio.timeout(_TIME_TO_CLOSE):
                if self._session.handshake.has_session:
                    if not self._connected or self._session.handshake.protocol is None:
                        await self._session.connect()
                    with suppress(UaStatusCodeError):
                        await self._write_back.withdraw()
                await self._session.close()
        except Exception:  # the PLC sees the heartbeat stop, and the session runs out
            log.debug("%s: could not close in good order", self.port.name, exc_info=True)
        finally:
            self._session.handshake.hang_up()

    async def probe(self) -> Sequence[str]:
        try:
            await self._session.connect()
            faults = await self._output_nodes.look_up(self._write_back.outlets())
            stopped = self._session.not_running if self._inputs.by_handle else ""
            return [
                *filter(None, [stopped]),
                *await self._probe_inputs(),
                *(self._write_back.faults.sentence(o.label, fault) for o, fault in faults.items()),
                *await self._units.mismatches(),
            ]
        except Exception as error:
            log.debug("%s: the link failed here", self.port.name, exc_info=True)
            if isinstance(error, OSError):
                self._session.handshake.hang_up()
            return [f"cannot connect: {error_words(error)}"]
        finally:
            await self._session.close()

    async def _work(self) -> None:
        session = self._session
        jobs = session.watch(), session.handshake.keep_channel(), self._write_back.run()
        self._output_nodes.forget()
        await until_one_ends(*jobs, self._read(), self._units.run())

    def _follow_server(self) -> None:
        """A PLC that got a new program, or was started, may have reset its tags."""
        self._inputs.follow_server(self._session.not_running)
        self._output_nodes.forget()
        self._write_back.write_all()

    async def _read(self) -> None:
        while not self._inputs.by_handle:  # a connection that only writes needs no subscription
            self._inputs.report_link()
            self._inputs.changed.clear()
            await self._inputs.changed.wait()
        await until_one_ends(*await self._reader.start())

    async def _probe_inputs(self) -> list[str]:
        inputs = self._inputs.by_handle.values()
        places = await locate(self._session, [each.address for each in inputs])
        found = {each: at for each in inputs if isinstance(at := places[each.address], Place)}
        problems = {each: str(places[each.address]) for each in inputs}
        results = await self._session.read_samples(list(found.values()))
        for each, (_, value, code, _) in zip(found, results, strict=True):
            problems[each] = fault_of(value, code)
        sentence = self._inputs.faults.sentence
        return [sentence(each.label, fault) for each, fault in problems.items() if fault]
