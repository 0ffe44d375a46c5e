"""Keeps a subscription's monitored items in line with the tags."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.client.address_lookup import locate
from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.error_messages import status_words
from thermofuse_adapters.opcua.client.reading.audit import Item, dead_items
from thermofuse_adapters.opcua.client.reading.inputs import Input, Inputs
from thermofuse_adapters.opcua.client.reading.revisions import Revisions
from thermofuse_adapters.opcua.client.samples import Place
from thermofuse_adapters.opcua.client.settings import ClientSettings

RETRY_EVERY = 2.0
_NO_VALUE = "the server sends no value for it"


class Monitoring:
    """The items of one subscription."""

    def __init__(
        self,
        session: Session,
        settings: ClientSettings,
        inputs: Inputs,
        subscription: int,
        revisions: Revisions,
    ) -> None:
        self.in_doubt = False  # the server's items may not be the ones that are known here
        self._session, self._settings, self._inputs = session, settings, inputs
        self._subscription, self._revisions = subscription, revisions
        self._items: dict[int, Item] = {}  # by handle
        self._awaited: dict[Input, float] = {}  # since when
        self._namespaces = session.namespaces
        inputs.picks.clear()
        inputs.ask_anew(inputs.by_handle.values())

    async def run(self) -> None:
        """Follow reloads, and try again the nodes that were refused or have died."""
        try:
            await self._follow()
        except UaStatusCodeError:
            self.in_doubt = True  # the subscription itself may be gone
            raise

    def follow_namespaces(self) -> None:
        """Stop listening to items whose namespace has moved: another may now have its index."""
        if self._namespaces is not self._session.namespaces:
            self._namespaces = self._session.namespaces
            self._inputs.ask_anew(
                each
                for handle, each in self._inputs.by_handle.items()
                if handle in self._items
                and (
                    each.is_part
                    or each.address.resolve(self._namespaces) != self._items[handle].named
                )
            )
            self._inputs.changed.set()

    def give_up_waiting(self) -> None:
        """An item that never gets its first value must not keep the others from being confirmed."""
        if self._inputs.not_running:
            self._awaited = {}
        self._awaited = {each: since for each, since in self._awaited.items() if each.asked}
        overdue = self._inputs.caught_up_at - self._settings.timeout
        silent = [each for each, since in self._awaited.items() if since < overdue]
        self._inputs.refuse((each, _NO_VALUE) for each in silent)
        for each in silent:
            del self._awaited[each]

    async def _follow(self) -> None:
        while True:
            self._inputs.changed.clear()
            self.follow_namespaces()
            self._inputs.ask_anew(self._inputs.gone)
            self._inputs.ask_anew(await dead_items(self._session, self._inputs, self._items))
            await self._delete([h for h in self._items if h not in self._inputs.by_handle])
            missing = [each for h, each in self._inputs.by_handle.items() if h not in self._items]
            await self._session.in_batches("monitor", missing, self._create)
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_EVERY + len(missing) / 500):
                    await self._inputs.changed.wait()

    async def _create(self, batch: list[Input]) -> list[Input]:
        namespaces = self._session.namespaces
        places = await locate(self._session, [each.address for each in batch])
        found = [(each, places[each.address]) for each in batch]
        self._inputs.ask_anew(batch)
        self._inputs.refuse((each, place) for each, place in found if isinstance(place, str))
        wanted = [(each, place) for each, place in found if isinstance(place, Place)]
        if not wanted:
            return batch
        request = ua.CreateMonitoredItemsRequest()
        request.Parameters.SubscriptionId = ua.UInt32(self._subscription)
        request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
        request.Parameters.ItemsToCreate = [self._item(each, place) for each, place in wanted]
        handles = [each.handle for each, _ in wanted]
        self.in_doubt = any(each.label not in self._inputs.faults.current for each, _ in wanted)
        results = await self._send(request)
        self.in_doubt = False
        refusals = []
        for (each, place), handle, result in zip(wanted, handles, results, strict=True):
            if result.StatusCode.is_good():
                interval = max(self._settings.interval, result.RevisedSamplingInterval / 1000)
                named = each.address.resolve(namespaces)
                self._items[handle] = Item(result.MonitoredItemId, named, place, interval)
                self._inputs.clocks.allow_for(interval)
                self._awaited[each] = time.monotonic()
            else:
                refusals.append((each, status_words(result.StatusCode.value)))
                self._inputs.picks.pop(handle, None)
        self._revisions.of_items([result for result in results if result.StatusCode.is_good()])
        self._inputs.refuse(refusals)
        if namespaces is not self._session.namespaces:  # they moved meanwhile
            self._inputs.ask_anew(batch)
        return batch

    async def _send(self, request: ua.CreateMonitoredItemsRequest) -> Any:
        try:
            return (await self._session.call(request)).Results
        except UaStatusCodeError as error:
            if error.code != StatusCodes.BadTooManyMonitoredItems:
                raise
            refusal = ua.MonitoredItemCreateResult(ua.StatusCode(error.code))
            return [refusal] * len(request.Parameters.ItemsToCreate)  # the others flow on

    def _item(self, each: Input, place: Place) -> ua.MonitoredItemCreateRequest:
        each.is_part = place.pick is not None
        if place.pick:  # now, since its first value may come before the answer
            self._inputs.picks[each.handle] = place.pick
        item: Any = ua.MonitoredItemCreateRequest()
        item.ItemToMonitor = ua.ReadValueId(place.node, AttributeIds.Value, place.index_range)
        item.MonitoringMode = ua.MonitoringMode.Reporting
        item.RequestedParameters.ClientHandle = each.handle
        item.RequestedParameters.SamplingInterval = self._settings.interval * 1000
        item.RequestedParameters.QueueSize = self._settings.queue_size
        item.RequestedParameters.DiscardOldest = True
        return item  # type: ignore[no-any-return]

    async def _delete(self, handles: list[int]) -> None:
        async def send(batch: list[int]) -> list[int]:
            request: Any = ua.DeleteMonitoredItemsRequest()
            request.Parameters.SubscriptionId = self._subscription
            request.Parameters.MonitoredItemIds = [self._items[handle].number for handle in batch]
            await self._session.call(request)
            for handle in batch:
                del self._items[handle]
                self._inputs.picks.pop(handle, None)
            return batch

        await self._session.in_batches("monitor", handles, send)
