"""Takes each request to its service, and keeps the sessions (OPC 10000-4, 5.5 and 5.7)."""

from __future__ import annotations

import logging
import secrets
import time
import uuid
from collections.abc import Callable
from typing import TypeVar

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError
from cryptography.exceptions import InvalidSignature

from thermofuse_adapters.opcua.server.access import Access
from thermofuse_adapters.opcua.server.address_space import AddressSpace
from thermofuse_adapters.opcua.server.limits import MAX_REQUEST, MAX_SESSIONS
from thermofuse_adapters.opcua.server.sessions import Session
from thermofuse_adapters.opcua.server.subscriptions.services import Subscriptions
from thermofuse_adapters.opcua.server.transport.requests import Request
from thermofuse_adapters.opcua.server.view_services import Browsing

log = logging.getLogger(__name__)

_MIN_NONCE = 32  # bytes

_Service = TypeVar("_Service")


def _by_encoding(**services: _Service) -> dict[object, _Service]:
    return {
        getattr(ObjectIds, f"{name}Request_Encoding_DefaultBinary"): service
        for name, service in services.items()
    }


class Services:
    """What is not listed here is refused: nobody adds, deletes or calls anything."""

    def __init__(self, access: Access, space: AddressSpace) -> None:
        self._access = access
        self._sessions: dict[ua.NodeId, Session] = {}
        self._subscriptions = subscriptions = Subscriptions(space)
        browsing = Browsing(space)
        self._for_anyone: dict[object, Callable[[Request], None]] = _by_encoding(
            FindServers=self._find_servers,
            GetEndpoints=self._get_endpoints,
            CreateSession=self._create_session,
            ActivateSession=self._activate_session,
            CloseSession=self._close_session,
        )
        self._for_users: dict[object, Callable[[Session, Request], None]] = _by_encoding(
            Read=space.read,
            Write=space.write,
            Browse=browsing.browse,
            BrowseNext=browsing.browse_next,
            TranslateBrowsePathsToNodeIds=browsing.translate,
            RegisterNodes=browsing.register,
            UnregisterNodes=browsing.unregister,
            CreateSubscription=subscriptions.create,
            ModifySubscription=subscriptions.modify,
            SetPublishingMode=subscriptions.set_publishing_mode,
            TransferSubscriptions=subscriptions.transfer,
            DeleteSubscriptions=subscriptions.delete,
            Publish=Session.publish,
            Republish=subscriptions.republish,
            CreateMonitoredItems=subscriptions.create_items,
            ModifyMonitoredItems=subscriptions.modify_items,
            SetMonitoringMode=subscriptions.set_monitoring_mode,
            DeleteMonitoredItems=subscriptions.delete_items,
        )

    def serve(self, request: Request) -> None:
        try:
            if service := self._for_users.get(request.service):
                session = self._session_of(request)
                if not session.is_active:
                    raise UaStatusCodeError(StatusCodes.BadSessionNotActivated)
                service(session, request)
            elif request.service in self._for_anyone:
                self._for_anyone[request.service](request)
            else:
                raise UaStatusCodeError(StatusCodes.BadServiceUnsupported)
        except UaStatusCodeError as error:
            request.fail(error.code)
        except Exception:
            log.exception("a request from %s failed", request.channel.peer)
            request.fail(StatusCodes.BadInternalError)

    def check_timeouts(self) -> None:
        """Once a second: everything that times out."""
        for session in [*self._sessions.values()]:
            session.answer_requests()
            if session.is_waiting:
                session.touch()
            elif time.monotonic() - session.heard_at > session.timeout:
                self._end(session)
            if session.is_active and session.channel is not None:
                session.channel.admit()
        self._subscriptions.check_timeouts()

    def close(self) -> None:
        self._subscriptions.close()

    def _find_servers(self, request: Request) -> None:
        asked = request.read(ua.FindServersParameters)
        servers = self._access.servers(asked.EndpointUrl)
        meant = [s for s in servers if not asked.ServerUris or s.ApplicationUri in asked.ServerUris]
        request.reply(ua.FindServersResponse(Servers=meant))

    def _get_endpoints(self, request: Request) -> None:
        asked = request.read(ua.GetEndpointsParameters)
        endpoint = self._access.endpoint(asked.EndpointUrl)
        is_meant = not asked.ProfileUris or endpoint.TransportProfileUri in asked.ProfileUris
        request.reply(ua.GetEndpointsResponse(Endpoints=[endpoint] if is_meant else []))

    def _create_session(self, request: Request) -> None:
        policy = request.channel.policy
        self._access.check_session(policy, request.channel.peer)
        asked = request.read(ua.CreateSessionParameters)
        signature = ua.SignatureData()
        if policy.Mode != ua.MessageSecurityMode.None_ and policy.peer_certificate is not None:
            if not (asked.ClientCertificate or b"").startswith(policy.peer_certificate):
                raise UaStatusCodeError(StatusCodes.BadCertificateInvalid)
            uri, peer = asked.ClientDescription.ApplicationUri, request.channel.peer
            self._access.check_application_uri(uri, policy.peer_certificate, peer)
            if len(asked.ClientNonce or b"") < _MIN_NONCE:
                raise UaStatusCodeError(StatusCodes.BadNonceInvalid)
            signed = policy.peer_certificate + (asked.ClientNonce or b"")
            signature.Algorithm = policy.AsymmetricSignatureURI
            signature.Signature = policy.asymmetric_cryptography.signature(signed)
        self._access.check_own_name(asked.EndpointUrl)
        self._make_room()
        session = Session(request.channel, asked)
        self._sessions[session.token] = session
        result = ua.CreateSessionResult(
            SessionId=ua.NodeId(uuid.uuid4(), 1),
            AuthenticationToken=session.token,
            RevisedSessionTimeout=1000 * session.timeout,
            ServerNonce=session.nonce,
            ServerCertificate=self._access.certificate,
            ServerEndpoints=[self._access.endpoint(asked.EndpointUrl)],
            ServerSignature=signature,
            MaxRequestMessageSize=MAX_REQUEST,
        )
        request.reply(ua.CreateSessionResponse(Parameters=result))

    def _make_room(self) -> None:
        """Sessions that never logged in give way first, and then those without a connection."""
        if len(self._sessions) >= MAX_SESSIONS:
            idle = [s for s in self._sessions.values() if not s.is_active or s.channel is None]
            if not idle:
                raise UaStatusCodeError(StatusCodes.BadTooManySessions)
            self._end(min(idle, key=lambda session: (session.is_active, session.heard_at)))

    def _activate_session(self, request: Request) -> None:
        channel, session = request.channel, self._sessions.get(request.token)
        self._access.check_session(channel.policy, channel.peer)
        if session is None:
            raise UaStatusCodeError(StatusCodes.BadSessionIdInvalid)
        moves = channel is not session.channel
        if moves and not (
            session.is_active and session.certificate == channel.policy.peer_certificate
        ):
            raise UaStatusCodeError(StatusCodes.BadSecureChannelIdInvalid)
        asked = request.read(ua.ActivateSessionParameters)
        try:
            signed = (self._access.certificate or b"") + session.nonce
            signature = asked.ClientSignature.Signature or b""
            channel.policy.asymmetric_cryptography.verify(signed, signature)
        except InvalidSignature:
            raise UaStatusCodeError(StatusCodes.BadApplicationSignatureInvalid) from None
        user = self._access.log_in(asked.UserIdentityToken, session.nonce, channel.peer)
        if moves and user != session.user:
            raise UaStatusCodeError(StatusCodes.BadIdentityChangeNotSupported)
        session.user, session.may_maintain = user, self._access.may_maintain(user)
        session.is_active, session.nonce = True, secrets.token_bytes(32)
        session.move_to(channel)
        session.touch()
        channel.admit()
        request.reply(
            ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(session.nonce))
        )

    def _close_session(self, request: Request) -> None:
        session = self._session_of(request)
        if request.read_flag():
            self._subscriptions.remove_all(session)
        self._end(session)
        request.reply(ua.CloseSessionResponse())

    def _session_of(self, request: Request) -> Session:
        session = self._sessions.get(request.token)
        if session is None:
            raise UaStatusCodeError(StatusCodes.BadSessionIdInvalid)
        if session.channel is not request.channel:
            raise UaStatusCodeError(StatusCodes.BadSecureChannelIdInvalid)
        session.touch()
        return session

    def _end(self, session: Session) -> None:
        del self._sessions[session.token]
        session.move_to(None)
