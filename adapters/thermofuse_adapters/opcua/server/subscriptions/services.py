"""The subscription and monitored item services (OPC 10000-4, 5.13 and 5.14)."""

from __future__ import annotations

import secrets
from collections.abc import Callable

from asyncua import ua
from asyncua.ua import StatusCode
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.address_space import AddressSpace
from thermofuse_adapters.opcua.server.limits import MAX_ITEMS, MAX_SUBSCRIPTIONS
from thermofuse_adapters.opcua.server.sessions import Session
from thermofuse_adapters.opcua.server.subscriptions.events import SERVER, EventItem
from thermofuse_adapters.opcua.server.subscriptions.monitored_item import MonitoredItem
from thermofuse_adapters.opcua.server.subscriptions.subscription import Subscription
from thermofuse_adapters.opcua.server.transport.requests import (
    Request,
    each,
    operations,
    timestamps,
)

MAX_QUEUED = 300_000  # samples in all queues together, of about 170 bytes each


class Subscriptions:
    """Every subscription of the server. A session reaches only its own."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._all: dict[int, Subscription] = {}

    def create(self, session: Session, request: Request) -> None:
        asked = request.read(ua.CreateSubscriptionParameters)
        if not self._make_room(lambda: len(self._all) < MAX_SUBSCRIPTIONS):
            raise UaStatusCodeError(StatusCodes.BadTooManySubscriptions)
        # Random, so that an id from before a restart is not somebody else's now.
        while (number := 1 + secrets.randbelow(2**31 - 1)) in self._all:
            pass
        subscription = Subscription(number, session)
        self._all[number] = session.subscriptions[number] = subscription
        result = ua.CreateSubscriptionResult(number, *subscription.revise(asked))
        subscription.enable(asked.PublishingEnabled)
        request.reply(ua.CreateSubscriptionResponse(Parameters=result))

    def modify(self, session: Session, request: Request) -> None:
        asked = request.read(ua.ModifySubscriptionParameters)
        result = ua.ModifySubscriptionResult(
            *self._own(session, asked.SubscriptionId).revise(asked)
        )
        request.reply(ua.ModifySubscriptionResponse(Parameters=result))

    def set_publishing_mode(self, session: Session, request: Request) -> None:
        asked = request.read(ua.SetPublishingModeParameters)
        results = each(
            asked.SubscriptionIds, lambda n: self._own(session, n).enable(asked.PublishingEnabled)
        )
        request.reply(ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results)))

    def delete(self, session: Session, request: Request) -> None:
        asked = request.read(ua.DeleteSubscriptionsParameters)
        results = each(
            asked.SubscriptionIds, lambda number: self.remove(self._own(session, number))
        )
        request.reply(ua.DeleteSubscriptionsResponse(Results=results))
        session.answer_requests()

    def remove(self, subscription: Subscription) -> None:
        subscription.stop()
        del self._all[subscription.id]

    def remove_all(self, session: Session) -> None:
        for number in [*session.subscriptions]:
            self.remove(self._all[number])

    def transfer(self, session: Session, request: Request) -> None:
        asked = request.read(ua.TransferSubscriptionsParameters)

        def take(number: int) -> ua.TransferResult:
            subscription = self._all.get(number)
            if subscription is None:
                return ua.TransferResult(StatusCode(StatusCodes.BadSubscriptionIdInvalid))
            former = subscription.session
            if former is session:
                return ua.TransferResult(StatusCode(StatusCodes.BadNothingToDo))
            if former.owner != session.owner:
                return ua.TransferResult(StatusCode(StatusCodes.BadUserAccessDenied))
            subscription.move_to(session)
            former.report_status(subscription, StatusCodes.GoodSubscriptionTransferred)
            for item in subscription.items.values() if asked.SendInitialValues else ():
                item.resend()
            return ua.TransferResult(StatusCode(), list(subscription.kept))

        result = ua.TransferSubscriptionsResult([*map(take, operations(asked.SubscriptionIds))])
        request.reply(ua.TransferSubscriptionsResponse(Parameters=result))

    def republish(self, session: Session, request: Request) -> None:
        asked = request.read(ua.RepublishParameters)
        message = self._own(session, asked.SubscriptionId).kept.get(asked.RetransmitSequenceNumber)
        if message is None:
            raise UaStatusCodeError(StatusCodes.BadMessageNotAvailable)
        request.reply_encoded(ObjectIds.RepublishResponse_Encoding_DefaultBinary, message)

    def create_items(self, session: Session, request: Request) -> None:
        asked = request.read(ua.CreateMonitoredItemsParameters)
        subscription, entries = (
            self._own(session, asked.SubscriptionId),
            operations(asked.ItemsToCreate),
        )
        times, most = timestamps(asked.TimestampsToReturn), MAX_ITEMS - len(entries)
        has_room = self._make_room(lambda: sum(len(s.items) for s in self._all.values()) <= most)

        def create(entry: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
            try:
                if not has_room:
                    raise UaStatusCodeError(StatusCodes.BadTooManyMonitoredItems)
                item = self._new_item(subscription, entry.ItemToMonitor)
                item.configure(entry.RequestedParameters, times)
            except UaStatusCodeError as error:
                return ua.MonitoredItemCreateResult(StatusCode(error.code))
            subscription.items[number := next(subscription.item_ids)] = item
            item.set_mode(entry.MonitoringMode)
            return ua.MonitoredItemCreateResult(StatusCode(), number, item.interval, item.size)

        request.reply(ua.CreateMonitoredItemsResponse(Results=[*map(create, entries)]))

    def modify_items(self, session: Session, request: Request) -> None:
        asked = request.read(ua.ModifyMonitoredItemsParameters)
        subscription = self._own(session, asked.SubscriptionId)
        times = timestamps(asked.TimestampsToReturn)

        def modify(entry: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
            try:
                item = _item(subscription, entry.MonitoredItemId)
                item.configure(entry.RequestedParameters, times)
            except UaStatusCodeError as error:
                return ua.MonitoredItemModifyResult(StatusCode(error.code))
            return ua.MonitoredItemModifyResult(StatusCode(), item.interval, item.size)

        results = [*map(modify, operations(asked.ItemsToModify))]
        request.reply(ua.ModifyMonitoredItemsResponse(Results=results))

    def set_monitoring_mode(self, session: Session, request: Request) -> None:
        asked = request.read(ua.SetMonitoringModeParameters)
        subscription = self._own(session, asked.SubscriptionId)
        results = each(
            asked.MonitoredItemIds, lambda n: _item(subscription, n).set_mode(asked.MonitoringMode)
        )
        request.reply(ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results)))

    def delete_items(self, session: Session, request: Request) -> None:
        asked = request.read(ua.DeleteMonitoredItemsParameters)
        subscription = self._own(session, asked.SubscriptionId)

        def delete(number: int) -> None:
            _item(subscription, number).set_mode(ua.MonitoringMode.Disabled)
            del subscription.items[number]

        request.reply(ua.DeleteMonitoredItemsResponse(Results=each(asked.MonitoredItemIds, delete)))

    def check_timeouts(self) -> None:
        """End the subscriptions that nobody asks for, and keep the queues within their total."""
        for subscription in [*self._all.values()]:
            if subscription.session.is_waiting:
                subscription.touch()
            elif subscription.has_expired():
                self.remove(subscription)
                subscription.session.report_status(subscription, StatusCodes.BadTimeout)
        items = [item for one in self._all.values() for item in one.items.values()]
        lengths = [len(item.queue) for item in items]
        if sum(lengths) > MAX_QUEUED:
            # The longest give way, so that a stalled subscriber costs a prompt one nothing.
            limit = max(lengths)
            while limit > 1 and sum(min(length, limit) for length in lengths) > MAX_QUEUED:
                limit = limit * 3 // 4
            for item in items:
                item.trim(limit)

    def _new_item(self, subscription: Subscription, asked: ua.ReadValueId) -> MonitoredItem:
        point = self._space.point(asked, subscription.session)
        if asked.AttributeId != AttributeIds.EventNotifier:
            return MonitoredItem(subscription, point)
        if asked.NodeId != SERVER:
            raise UaStatusCodeError(StatusCodes.BadNotReadable)
        return EventItem(subscription, self._space.events)

    def _own(self, session: Session, number: int) -> Subscription:
        if number not in session.subscriptions:
            raise UaStatusCodeError(StatusCodes.BadSubscriptionIdInvalid)
        self._all[number].touch()
        return self._all[number]

    def _make_room(self, has_room: Callable[[], bool]) -> bool:
        """What vanished clients left behind, oldest first, must not lock a present one out."""
        for subscription in [s for s in self._all.values() if s.session.channel is None]:
            if has_room():
                break
            self.remove(subscription)
            subscription.session.report_status(subscription, StatusCodes.BadTimeout)
        return has_room()

    def close(self) -> None:
        for subscription in [*self._all.values()]:
            self.remove(subscription)


def _item(subscription: Subscription, number: int) -> MonitoredItem:
    if number not in subscription.items:
        raise UaStatusCodeError(StatusCodes.BadMonitoredItemIdInvalid)
    return subscription.items[number]
