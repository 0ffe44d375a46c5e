"""Reading by asking, for a server whose subscriptions do not work."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Coroutine, Sequence
from typing import Any

from asyncua import ua

from thermofuse_adapters.opcua.client import samples
from thermofuse_adapters.opcua.client.error_messages import NO_NAMESPACE
from thermofuse_adapters.opcua.client.inputs import Input, Inputs
from thermofuse_adapters.opcua.client.session import PULSE, Session
from thermofuse_adapters.opcua.client.settings import ClientSettings


class Polling:
    """Like a subscription it hands over only changes: a value read twice is one measurement."""

    def __init__(self, session: Session, settings: ClientSettings, inputs: Inputs) -> None:
        self._session, self._interval, self._inputs = session, settings.interval, inputs
        self._nodes: dict[Input, ua.NodeId] = {}
        self._latest: dict[Input, tuple[float | None, int]] = {}

    async def start(self) -> list[Coroutine[Any, Any, None]]:
        """Return its jobs."""
        self._nodes, self._latest = {}, {}
        self._inputs.changed.set()
        return [self._poll()]

    async def _poll(self) -> None:
        namespaces, due = self._session.namespaces, 0.0
        self._inputs.caught_up_at = time.monotonic()
        while True:
            if self._inputs.changed.is_set() or namespaces is not self._session.namespaces:
                self._inputs.changed.clear()
                namespaces, due = self._session.namespaces, 0.0
                self._resolve(namespaces)
            if (began := time.monotonic()) >= due:
                await self._read()
                self._inputs.caught_up_at, due = began, began + self._interval
                self._inputs.confirm()
            elif began - self._session.heard_at < 2 * PULSE:
                self._inputs.confirm()  # between slow polls, the last one stands on a live link
            await asyncio.sleep(min(PULSE, due - time.monotonic()))

    def _resolve(self, namespaces: Sequence[str]) -> None:
        nodes = {each: each.address.resolve(namespaces) for each in self._inputs.by_handle.values()}
        fresh = {each for each, node in nodes.items() if node != self._nodes.get(each)}
        self._inputs.ask_anew(fresh)
        self._inputs.refuse((each, NO_NAMESPACE) for each, node in nodes.items() if node is None)
        self._nodes = {each: node for each, node in nodes.items() if node is not None}
        kept = self._nodes.keys() - fresh
        self._latest = {each: self._latest[each] for each in kept & self._latest.keys()}

    async def _read(self) -> None:
        changes = []
        results = await self._session.read_samples(list(self._nodes.values()))
        for each, (_, value, code, stamp) in zip(self._nodes, results, strict=True):
            state = samples.comparable(value), code
            if self._latest.get(each) != state:
                self._latest[each] = state
                changes.append((each.handle, value, code, stamp))
        self._inputs.hand_over(changes)
