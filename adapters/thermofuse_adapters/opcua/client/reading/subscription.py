"""Reading by subscription, with no sample lost over a short cut (OPC 10000-4, 6.7)."""

from __future__ import annotations

import math
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.client import samples
from thermofuse_adapters.opcua.client.connection.handshake import SESSION_LIFETIME
from thermofuse_adapters.opcua.client.connection.session import PULSE, Session
from thermofuse_adapters.opcua.client.error_messages import LinkError, status_words
from thermofuse_adapters.opcua.client.reading.inputs import Inputs
from thermofuse_adapters.opcua.client.reading.monitored_items import Monitoring
from thermofuse_adapters.opcua.client.reading.revisions import Revisions
from thermofuse_adapters.opcua.client.settings import ClientSettings

_KEEP_ALIVE = 0.5  # seconds
_FASTEST_PUBLISHING = 0.05
_MAX_IN_A_MESSAGE = 10_000
_MAX_HELD_BACK = 100_000
_MAX_MISSED = 100
_GONE = {StatusCodes.BadNoSubscription, StatusCodes.BadSubscriptionIdInvalid}
_TRY_POLLING = "if this lasts, set poll = true"


class Subscription:
    def __init__(self, session: Session, settings: ClientSettings, inputs: Inputs) -> None:
        self._session, self._settings, self._inputs = session, settings, inputs
        self._revisions = Revisions(session.name, settings)
        self._id = 0
        self._made_in: tuple[int, object] = (0, None)  # the session, and the server's start
        self._monitoring: Monitoring | None = None
        self._keep_alive = _KEEP_ALIVE
        self._next: int | None = None  # the message that is due; None if there is no going on
        self._held_back: list[samples.Sample] = []

    async def start(self) -> list[Coroutine[Any, Any, None]]:
        """Go on with the subscription where that is possible, or make one. Return its jobs."""
        monitoring = self._monitoring
        if monitoring is None or monitoring.in_doubt or not await self._take_up():
            self._hand_over()
            if self._id and self._made_in[0] == self._session.number:
                await self._delete(self._id)
            self._id, self._next = 0, None
            await self._create()
            monitoring = Monitoring(
                self._session, self._settings, self._inputs, self._id, self._revisions
            )
        self._monitoring = monitoring
        self._made_in = self._session.number, self._session.server_started
        return [monitoring.run(), self._listen(monitoring)]

    async def _take_up(self) -> bool:
        number, started = self._made_in
        if self._next is None or number == self._session.number:
            return self._next is not None
        if started is None or started != self._session.server_started:
            return False  # after a restart, its id may be another client's
        request: Any = ua.TransferSubscriptionsRequest()
        request.Parameters.SubscriptionIds, request.Parameters.SendInitialValues = [self._id], False
        try:
            (result,) = (await self._session.call(request)).Parameters.Results
        except UaStatusCodeError:
            return False
        return result.StatusCode.value in (StatusCodes.Good, StatusCodes.BadNothingToDo)

    async def _create(self) -> None:
        request: Any = ua.CreateSubscriptionRequest()
        request.Parameters.PublishingEnabled = True
        _pace(request, min(max(self._settings.interval, _FASTEST_PUBLISHING), _KEEP_ALIVE))
        try:
            granted = (await self._session.call(request)).Parameters
        except UaStatusCodeError as error:
            cause = status_words(error.code)
            raise LinkError(f"no subscription, {cause}: {_TRY_POLLING}") from None
        self._id, self._inputs.caught_up_at = granted.SubscriptionId, time.monotonic()
        if _keep_alive(granted) > 2 * _KEEP_ALIVE:  # its cycles are slower, so ask for fewer
            request = ua.ModifySubscriptionRequest()
            request.Parameters.SubscriptionId = self._id
            _pace(request, max(granted.RevisedPublishingInterval / 1000, _FASTEST_PUBLISHING))
            with suppress(UaStatusCodeError):
                granted = (await self._session.call(request)).Parameters
        self._keep_alive = _keep_alive(granted)
        self._revisions.of_publishing(granted.RevisedPublishingInterval / 1000)

    async def _delete(self, subscription: int) -> None:
        request: Any = ua.DeleteSubscriptionsRequest()
        request.Parameters.SubscriptionIds = [subscription]
        with suppress(UaStatusCodeError):
            await self._session.call(request)

    async def _listen(self, monitoring: Monitoring) -> None:
        received: set[int] = set()
        is_late = False
        while True:
            asked_at = time.monotonic()
            answer = await self._publish(received)
            if answer.subscription != self._id:  # a cut swallowed the news that it was made
                await self._delete(answer.subscription)
                continue
            message = answer.message
            whole = await self._fetch_missed(message.number)
            self._held_back += message.samples
            self._next = message.number + (not message.keep_alive)
            received = {number for number in answer.unacknowledged if number < self._next}
            received |= set() if message.keep_alive else {message.number}
            monitoring.follow_namespaces()
            if message.ended or not whole:
                # A change may be missing, and only a new subscription sends every value again.
                raise self._lost(
                    "the server ended the subscription" if whole else "samples were lost"
                )
            if not answer.more or len(self._held_back) > _MAX_HELD_BACK:
                self._hand_over()  # not sooner, since the rest may hold older samples
            # After a pause of this process the first answer is old, and newer samples follow it.
            was_late, is_late = is_late, time.monotonic() - asked_at > 1.5 * self._keep_alive
            if not answer.more and (was_late or not is_late):  # or else the link is just slow
                self._inputs.caught_up_at = asked_at
                monitoring.give_up_waiting()
                self._inputs.confirm()
            else:  # or a failure now would be no change, and would leave its values good
                self._inputs.report_link()

    async def _publish(self, received: set[int]) -> samples.Publication:
        request: Any = ua.PublishRequest()
        acknowledgement: Any = ua.SubscriptionAcknowledgement
        request.Parameters.SubscriptionAcknowledgements = [
            acknowledgement(self._id, number) for number in received
        ]
        try:
            body = await self._session.exchange(request, self._keep_alive + self._settings.timeout)
        except TimeoutError:
            if time.monotonic() - self._session.heard_at < min(2 * PULSE, self._settings.timeout):
                raise self._lost(f"the subscription is silent: {_TRY_POLLING}") from None
            raise
        except UaStatusCodeError as error:
            if error.code in _GONE:
                raise self._lost("the server deleted the subscription") from None
            raise
        return samples.publication(body, self._inputs.picks)

    async def _fetch_missed(self, until: int) -> bool:
        """Ask again for the messages that were on their way when the link broke."""
        if self._next is not None and until - self._next > _MAX_MISSED:
            return False
        whole = True
        for number in range(until if self._next is None else self._next, until):
            request: Any = ua.RepublishRequest()
            request.Parameters.SubscriptionId = self._id
            request.Parameters.RetransmitSequenceNumber = number
            try:
                message = samples.message(await self._session.exchange(request), self._inputs.picks)
            except UaStatusCodeError:
                whole = False
                continue
            whole &= not (message.keep_alive or message.ended)  # asyncua's refusal is an empty one
            self._held_back += message.samples
            if whole:
                self._next = number + 1
        return whole

    def _hand_over(self) -> None:
        held_back, self._held_back = self._held_back, []
        self._inputs.hand_over(held_back)

    def _lost(self, cause: str) -> LinkError:
        self._hand_over()
        self._next = None
        return LinkError(cause)


def _pace(request: Any, cycle: float) -> None:
    request.Parameters.RequestedPublishingInterval = cycle * 1000
    request.Parameters.RequestedMaxKeepAliveCount = max(1, round(_KEEP_ALIVE / cycle))
    request.Parameters.RequestedLifetimeCount = max(3, math.ceil(SESSION_LIFETIME / cycle))
    request.Parameters.MaxNotificationsPerPublish = _MAX_IN_A_MESSAGE


def _keep_alive(granted: Any) -> float:
    return float(granted.RevisedPublishingInterval / 1000 * granted.RevisedMaxKeepAliveCount)
