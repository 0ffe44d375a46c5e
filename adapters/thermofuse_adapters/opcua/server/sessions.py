"""A client's session, and the Publish requests that it has waiting."""

from __future__ import annotations

import secrets
import time
from collections import deque
from typing import Protocol

from asyncua import ua
from asyncua.ua import StatusCode
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import extensionobject_to_binary
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.server.transport import encoding
from thermofuse_adapters.opcua.server.transport.requests import ClientChannel, Request

_MIN_TIMEOUT, _MAX_TIMEOUT = 10.0, 3600.0
_SPARE_REQUESTS = 20  # beyond one for each subscription
_MAX_STATUS_CHANGES = 500
_MAX_ACKNOWLEDGEMENTS = 10_000
_PUBLISH_RESPONSE = ObjectIds.PublishResponse_Encoding_DefaultBinary


class Publisher(Protocol):
    """A subscription, as its session sees it."""

    id: int
    sequence: int

    @property
    def has_notifications(self) -> bool: ...

    def touch(self) -> None: ...

    def acknowledge(self, sequence: int) -> bool: ...

    def next_result(self, room: float) -> bytes: ...


class Session:
    """It outlives its connection until its timeout, so that a short cut loses nothing."""

    def __init__(self, channel: ClientChannel, asked: ua.CreateSessionParameters) -> None:
        self.token = ua.NodeId(secrets.token_bytes(32))
        self.nonce = secrets.token_bytes(32)
        self.certificate: bytes | None = channel.policy.peer_certificate
        self.timeout = max(_MIN_TIMEOUT, min(_MAX_TIMEOUT, asked.RequestedSessionTimeout / 1000))
        self.is_active = self.may_maintain = False
        self.user: str | None = None
        self.subscriptions: dict[int, Publisher] = {}
        self.due: dict[Publisher, None] = {}  # those with a message to send, oldest first
        # By continuation point: the references left, the size of a page and the result mask
        self.continuations: dict[bytes, tuple[list[ua.ReferenceDescription], int, int]] = {}
        self._application = asked.ClientDescription.ApplicationUri
        self._room = asked.MaxResponseMessageSize or float("inf")
        self._channel: ClientChannel | None = channel
        self._requests: deque[tuple[Request, bytes]] = deque()
        self._status_changes: deque[bytes] = deque(maxlen=_MAX_STATUS_CHANGES)
        self.touch()

    @property
    def channel(self) -> ClientChannel | None:
        return self._channel if self._channel is not None and self._channel.is_open else None

    @property
    def owner(self) -> tuple[object, ...]:
        """Subscriptions pass only between sessions for which this is equal."""
        return (self.user,) if self.user else (self.certificate, self._application)

    @property
    def is_waiting(self) -> bool:
        """Whether a message could be sent now."""
        return bool(self._requests) and self._channel is not None and self._channel.is_writable

    def touch(self) -> None:
        self.heard_at = time.monotonic()

    def move_to(self, channel: ClientChannel | None) -> None:
        if channel is not self._channel:
            while self._requests:
                self._requests.popleft()[0].fail(StatusCodes.BadSessionClosed)
        self._channel = channel

    def publish(self, request: Request) -> None:
        """The Publish service: take acknowledgements, and hold the request for a message."""
        acknowledgements = request.read(ua.PublishParameters).SubscriptionAcknowledgements
        if len(acknowledgements) > _MAX_ACKNOWLEDGEMENTS:
            raise UaStatusCodeError(StatusCodes.BadTooManyOperations)
        results = encoding.numbers([*map(self._acknowledge, acknowledgements)])
        self._requests.append((request, results))
        if len(self._requests) > len(self.subscriptions) + _SPARE_REQUESTS:
            self._requests.popleft()[0].fail(StatusCodes.BadTooManyPublishRequests)
        for subscription in self.subscriptions.values():
            subscription.touch()
        self.answer_requests()

    def _acknowledge(self, entry: ua.SubscriptionAcknowledgement) -> int:
        subscription = self.subscriptions.get(entry.SubscriptionId)
        if subscription is None:
            return StatusCodes.BadSubscriptionIdInvalid
        known = subscription.acknowledge(entry.SequenceNumber)
        return StatusCodes.Good if known else StatusCodes.BadSequenceNumberUnknown

    def report_status(self, subscription: Publisher, status: int) -> None:
        """Say why a subscription is this session's no longer."""
        change = extensionobject_to_binary(ua.StatusChangeNotification(StatusCode(status)))
        message = encoding.notification_message(subscription.sequence, change)
        self._status_changes.append(encoding.publish_result(subscription.id, (), False, message))
        self.answer_requests()

    def answer_requests(self) -> None:
        while self.is_waiting:
            request, acknowledged = self._requests[0]
            if time.monotonic() > request.deadline:  # the client would not look at the answer
                request.fail(StatusCodes.BadTimeout)
            elif self._status_changes or self.due:
                result = (
                    self._status_changes.popleft()
                    if self._status_changes
                    else self._next_result(request)
                )
                request.reply_encoded(_PUBLISH_RESPONSE, result, acknowledged, encoding.EMPTY)
            elif not self.subscriptions:
                request.fail(StatusCodes.BadNoSubscription)
            else:
                return
            self._requests.popleft()

    def _next_result(self, request: Request) -> bytes:
        subscription = next(iter(self.due))
        del self.due[subscription]
        result = subscription.next_result(min(self._room, request.channel.room))
        if subscription.has_notifications:
            self.due[subscription] = None
        return result
