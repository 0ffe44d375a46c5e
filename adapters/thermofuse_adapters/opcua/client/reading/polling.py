"""Reading by asking, for a server whose subscriptions do not work."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Coroutine
from typing import Any

from thermofuse_adapters.opcua.client import samples
from thermofuse_adapters.opcua.client.address_lookup import locate
from thermofuse_adapters.opcua.client.connection.session import PULSE, Session
from thermofuse_adapters.opcua.client.reading.inputs import Input, Inputs
from thermofuse_adapters.opcua.client.settings import ClientSettings

RETRY_EVERY = 2.0


class Polling:
    """Like a subscription it hands over only changes: a value read twice is one measurement."""

    def __init__(self, session: Session, settings: ClientSettings, inputs: Inputs) -> None:
        self._session, self._interval, self._inputs = session, settings.interval, inputs
        self._places: dict[Input, samples.Place] = {}
        self._latest: dict[Input, tuple[float | None, int]] = {}

    async def start(self) -> list[Coroutine[Any, Any, None]]:
        """Return its jobs."""
        self._places, self._latest = {}, {}
        self._inputs.changed.set()
        return [self._poll()]

    async def _poll(self) -> None:
        namespaces, due, retry_at = self._session.namespaces, 0.0, 0.0
        self._inputs.caught_up_at = time.monotonic()
        while True:
            if self._inputs.changed.is_set() or namespaces is not self._session.namespaces:
                self._inputs.changed.clear()
                former, namespaces, due = namespaces, self._session.namespaces, 0.0
                self._places = {
                    each: place
                    for each, place in self._places.items()
                    if each.handle in self._inputs.by_handle
                    and not (each.is_part and former is not namespaces)
                    and each.address.resolve(former) == each.address.resolve(namespaces)
                }
                retry_at = 0.0
            if time.monotonic() >= retry_at:
                retry_at = time.monotonic() + RETRY_EVERY
                await self._locate()
            if (began := time.monotonic()) >= due:
                await self._read()
                self._inputs.caught_up_at, due = began, began + self._interval
                self._inputs.confirm()
            elif began - self._session.heard_at < 2 * PULSE:
                self._inputs.confirm()  # between slow polls, the last one stands on a live link
            await asyncio.sleep(min(PULSE, due - time.monotonic()))

    async def _locate(self) -> None:
        """Find the new inputs, and again those that could not be read."""
        inputs = self._inputs
        missing = [
            e for e in inputs.by_handle.values() if e not in self._places or e in inputs.gone
        ]
        places = await locate(self._session, [each.address for each in missing])
        inputs.ask_anew(missing)
        for each in missing:
            if isinstance(place := places[each.address], str):
                self._places.pop(each, None)
                inputs.refuse([(each, place)])
            else:
                self._places[each], each.is_part = place, place.pick is not None
        self._latest = {each: self._latest[each] for each in self._latest.keys() & self._places}

    async def _read(self) -> None:
        changes = []
        handles = [each.handle for each in self._places]
        results = await self._session.read_samples(list(self._places.values()))
        for each, handle, (_, value, code, stamp) in zip(
            self._places, handles, results, strict=True
        ):
            state = samples.comparable(value), code
            if each.asked or self._latest.get(each) != state:
                self._latest[each] = state
                changes.append((handle, value, code, stamp))
        self._inputs.hand_over(changes)
