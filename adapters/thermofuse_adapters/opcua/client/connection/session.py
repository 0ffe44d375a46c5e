"""One session with a server, which outlives its sockets, and the requests made in it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from thermofuse_adapters.opcua.client import samples
from thermofuse_adapters.opcua.client.connection import server_state
from thermofuse_adapters.opcua.client.connection.handshake import Handshake
from thermofuse_adapters.opcua.client.settings import ClientSettings

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

PULSE = 1.0  # seconds between the reads that show that the link is alive
_MAX_IN_A_CALL = 500  # so that neither side's other work waits long
_CHECK_EVERY = 0.5
_SLOW_CALL = 5  # times `timeout`, for calls that make a PLC work. The pulse watches the link.
_LIMITS = {
    "read": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "browse": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
    "monitor": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_TOO_MUCH = {
    StatusCodes.BadTooManyOperations,
    StatusCodes.BadRequestTooLarge,
    StatusCodes.BadResponseTooLarge,
    StatusCodes.BadEncodingLimitsExceeded,
}


class Session:
    def __init__(self, name: str, settings: ClientSettings, pki_dir: Path) -> None:
        self.name = name
        self.handshake = Handshake(name, settings, pki_dir)
        self.number = 0  # counts the sessions that were made
        self.server_started: object = None  # changes when the server restarts
        self.namespaces: list[str] = []  # replaced, never edited, when the server's change
        self.heard_at = 0.0  # on the monotonic clock
        self.not_running = ""  # why the server's values are not live, if it says so
        self.on_change: Callable[[], None] = lambda: None  # of `namespaces` or `not_running`
        self._check_running = settings.check_running
        self._timeout = settings.timeout
        self._limits = dict.fromkeys(_LIMITS, _MAX_IN_A_CALL)

    async def connect(self) -> None:
        """Take up the session where the server still has it, and make one otherwise."""
        await self.handshake.open_channel()
        if not (self.handshake.has_session and await self._resume()):
            await self.handshake.create_session()
            self.number += 1
            self.server_started = await self._value(ObjectIds.Server_ServerStatus_StartTime)
        await self._read_limits()
        await self._read_state()

    async def watch(self) -> None:
        """Raise when the link falls silent. Namespaces move when a PLC gets a new program."""
        while True:
            await asyncio.sleep(PULSE)
            await self._read_state()

    async def close(self) -> None:
        try:
            await self.handshake.close_session()
            await self.handshake.close_channel()
        finally:
            self.handshake.hang_up()

    async def exchange(self, request: Any, patience: float | None = None) -> Buffer:
        """Send a request, and return what follows the header of its answer, still encoded."""
        if (protocol := self.handshake.protocol) is None:
            raise ConnectionError
        patience = patience or _SLOW_CALL * self._timeout
        body = await _within(patience, protocol._send_request(request, 2 * patience))
        self.heard_at = time.monotonic()
        nodeid_from_binary(body)
        struct_from_binary(ua.ResponseHeader, body).ServiceResult.check()
        return body

    async def call(self, request: Any, patience: float | None = None) -> Any:
        """Send a request, and return its decoded answer."""
        body = await self.exchange(request, patience)
        body.rewind()
        response = getattr(ua, type(request).__name__.replace("Request", "Response"))
        return struct_from_binary(response, body)

    async def in_batches(
        self,
        service: str,
        items: Sequence[_Item],
        send: Callable[[list[_Item]], Awaitable[Sequence[_Result]]],
    ) -> list[_Result]:
        """One result for each item, within the server's limits, those it keeps quiet about too."""
        results: list[_Result] = []
        while batch := list(items[len(results) : len(results) + self._limits[service]]):
            try:
                answers = await send(batch)
            except UaStatusCodeError as error:
                if error.code not in _TOO_MUCH or len(batch) == 1:
                    raise
                self._limits[service] = len(batch) // 2
                continue
            if len(answers or ()) != len(batch):
                raise UaError("the server's answer does not match the request")
            results += answers
        return results

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: str = "Value", patience: float | None = None
    ) -> list[Any]:
        """One attribute of each node, as `DataValue`s."""

        async def send(batch: list[ua.NodeId]) -> Any:
            request = _read_request([samples.Place(node) for node in batch], attribute)
            return (await self.call(request, patience)).Results

        return await self.in_batches("read", nodes, send)

    async def read_samples(
        self, places: Sequence[samples.Place | ua.NodeId]
    ) -> list[samples.Sample]:
        """The number at each place, by the fast way."""

        async def send(batch: list[samples.Place]) -> list[samples.Sample]:
            picks = {index: place.pick for index, place in enumerate(batch) if place.pick}
            return samples.read_results(await self.exchange(_read_request(batch)), picks)

        wanted = [
            each if isinstance(each, samples.Place) else samples.Place(each) for each in places
        ]
        return await self.in_batches("read", wanted, send)

    async def browse(
        self,
        nodes: Sequence[ua.NodeId],
        reference: int,
        direction: ua.BrowseDirection = ua.BrowseDirection.Forward,
    ) -> list[list[Any]]:
        """Each node's first references of one type. None where the server refuses to browse."""

        async def send(batch: list[ua.NodeId]) -> Any:
            request: Any = ua.BrowseRequest()
            request.Parameters.NodesToBrowse = [
                ua.BrowseDescription(node, direction, kind, True, ua.UInt32(0), all_fields)
                for node in batch
            ]
            results = (await self.call(request)).Results
            if points := [each.ContinuationPoint for each in results if each.ContinuationPoint]:
                request = ua.BrowseNextRequest()
                request.Parameters.ReleaseContinuationPoints = True
                request.Parameters.ContinuationPoints = points
                await self.exchange(request)
            return [each.References or [] for each in results]

        kind, all_fields = standard_node(reference), ua.UInt32(ua.BrowseResultMask.All)
        try:
            return await self.in_batches("browse", nodes, send)
        except UaStatusCodeError:
            return [[] for _ in nodes]

    async def _resume(self) -> bool:
        if await self.handshake.resume_session():
            if await self._value(ObjectIds.Server_ServerStatus_StartTime) == self.server_started:
                return True
            # A server that numbers its sessions has restarted, and this one is somebody else's.
            self.handshake.forget_session()
        await self.handshake.open_channel()  # some servers close it after a refusal
        return False

    async def _value(self, number: int) -> Any:
        (answer,) = await self.read([standard_node(number)], patience=self._timeout)
        return answer.Value.Value

    async def _read_state(self) -> None:
        asked = server_state.state_nodes(self.namespaces) if self._check_running else []
        nodes = [standard_node(ObjectIds.Server_NamespaceArray), *asked]
        listed, *answers = await self.read(nodes, patience=self._timeout)
        namespaces = [uri or "" for uri in listed.Value.Value or ()]
        if moved := namespaces != self.namespaces:
            self.namespaces = namespaces
        if asked and asked != (now := server_state.state_nodes(namespaces)):
            answers = await self.read(now, patience=self._timeout)
        not_running = server_state.why_not_running(answers) if asked else ""
        if moved or not_running != self.not_running:
            self.not_running = not_running
            self.on_change()

    async def _read_limits(self) -> None:
        self._limits = dict.fromkeys(_LIMITS, _MAX_IN_A_CALL)
        with suppress(UaStatusCodeError):
            nodes = [standard_node(number) for number in _LIMITS.values()]
            answers = await self.read(nodes, patience=self._timeout)
            for service, answer in zip(_LIMITS, answers, strict=True):
                if isinstance(limit := answer.Value.Value, int) and limit > 0:
                    self._limits[service] = min(limit, self._limits[service])


def standard_node(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def _read_request(places: Sequence[samples.Place], attribute: str = "Value") -> ua.ReadRequest:
    request, number = ua.ReadRequest(), AttributeIds[attribute]
    request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
    request.Parameters.NodesToRead = [
        ua.ReadValueId(each.node, number, each.index_range) for each in places
    ]
    return request


async def _within(seconds: float, answer: asyncio.Future[Buffer]) -> Buffer:
    """Like `asyncio.timeout`, but time in which this process stood still is not the server's."""
    try:
        while not answer.done():
            if seconds <= 0:
                raise TimeoutError
            began = time.monotonic()
            await asyncio.wait([answer], timeout=min(seconds, _CHECK_EVERY))
            seconds -= min(time.monotonic() - began, 2 * _CHECK_EVERY)
        return answer.result()
    finally:
        if not answer.cancel() and not answer.cancelled():
            answer.exception()  # or asyncio reports it as never retrieved
