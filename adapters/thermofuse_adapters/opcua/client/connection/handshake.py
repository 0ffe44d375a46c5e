"""From a URL to an activated session: the secure channel, the certificates and the user."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography import x509

from thermofuse import UsageError
from thermofuse_adapters.opcua.client.connection.login import Login
from thermofuse_adapters.opcua.client.connection.transport import keep_to_limits
from thermofuse_adapters.opcua.client.error_messages import USER_REFUSED, LinkError
from thermofuse_adapters.opcua.client.settings import ClientSettings
from thermofuse_adapters.opcua.endpoint_settings import MODES, POLICIES, host_and_port
from thermofuse_adapters.opcua.pki import certificates
from thermofuse_adapters.opcua.pki.identity import own_identity
from thermofuse_adapters.opcua.pki.trust_list import CertificateRefused, TrustList

SESSION_LIFETIME = 60.0  # the longest cut that a session outlives; some PLCs allow only four
CHANNEL_LIFETIME = 3600.0
_MIN_PATIENCE = 10.0  # a small PLC takes seconds over RSA
_POLICY_NAMES = {policy.URI: name for name, policy in POLICIES.items()}
_NOT_TRUSTED = {
    StatusCodes.BadSecurityChecksFailed,
    StatusCodes.BadCertificateUntrusted,
    StatusCodes.BadCertificateInvalid,
}
_DISCOVERY = "/discovery"  # Ignition and Milo take unsecured channels only at this path
_NO_DISCOVERY = {
    StatusCodes.BadSecurityChecksFailed,
    StatusCodes.BadSecurityPolicyRejected,
    StatusCodes.BadSecurityModeRejected,
    StatusCodes.BadSecurityModeInsufficient,
    StatusCodes.BadServiceUnsupported,
}


class _ChannelRefused(ConnectionError):
    """The server answered the greeting, and then turned the channel down without a cause."""


class ServerNotTrusted(LinkError):
    """The server's certificate is sound, but not on the trust list."""

    def __init__(self, message: str, certificate: x509.Certificate) -> None:
        super().__init__(message)
        self.certificate = certificate


class Handshake:
    """asyncua's client, taken step by step. Its own reconnecting and publishing never start."""

    def __init__(self, name: str, settings: ClientSettings, pki_dir: Path) -> None:
        # asyncua logs every failed attempt. The host reports a change once.
        for logger in ("asyncua.client", "asyncua.uaprotocol"):
            logging.getLogger(logger).setLevel(logging.CRITICAL + 1)
        self._settings, self._pki_dir = settings, pki_dir
        self._url = settings.url.removesuffix(f"{_DISCOVERY}/").removesuffix(_DISCOVERY)
        self._discovery_urls = [self._url, self._url.rstrip("/") + _DISCOVERY]
        self._endpoints: list[Any] = []  # as last discovered
        self._client: Any = Client(settings.url, max(settings.timeout, _MIN_PATIENCE))
        self._client.name = self._client.description = "thermofuse"
        self._client.application_uri = self._client.product_uri = "urn:thermofuse:client"
        self._client.uaclient.pre_request_hook = None
        self._login = Login(name, settings, self._client)
        uaclient: Any = self._client.uaclient
        create = uaclient.create_session

        async def create_and_complete(parameters: Any) -> Any:
            self._login.complete(answer := await create(parameters), self._endpoints)
            return answer

        uaclient.create_session = create_and_complete

    @property
    def protocol(self) -> Any:
        """asyncua's end of the socket. None while there is no channel."""
        protocol = self._client.uaclient.protocol
        return None if protocol is None or protocol.is_closed else protocol

    @property
    def has_session(self) -> bool:
        return not self._client.uaclient.session.authentication_token.is_null()

    async def open_channel(self) -> None:
        """The configured URL is kept, whatever host name the server advertises."""
        former, plain = self._client.security_policy, SecurityPolicyNone()
        try:
            discovered = await self._discover(plain)
        finally:
            plain.peer_certificate = former.peer_certificate  # a session's password needs it
        if not discovered:
            await self._dial_by_trusted_certificates(former.peer_certificate)
            return
        endpoint = self._choose(self._endpoints)
        if self._settings.is_secure:
            await self._dial_securely(await asyncio.to_thread(self._policy, endpoint))
        elif self._discovery_urls[0] != self._url:
            await self._dial(SecurityPolicyNone(), self._url)
            self._client.security_policy.peer_certificate = former.peer_certificate

    async def keep_channel(self) -> None:
        """Renew the channel's keys in time, until cancelled."""
        while True:
            await asyncio.sleep(max(0.1, 0.75 * self._client.secure_channel_timeout / 1000))
            # asyncua ages the outgoing keys by the server's clock, which may be hours off.
            self._client.uaclient.protocol._connection.security_token.CreatedAt = datetime.now(UTC)
            await self._client.open_secure_channel(renew=True)

    def hang_up(self) -> None:
        """Drop the socket. The session lives on in the server."""
        if (protocol := self.protocol) is not None and protocol.transport is not None:
            protocol.transport.abort()
        self._client.uaclient.protocol = None

    async def close_channel(self) -> None:
        if self.protocol is not None and self.protocol._connection.is_open():
            await self.protocol.close_secure_channel()
        self.hang_up()

    async def resume_session(self) -> bool:
        """Move the session to this channel. False if the server no longer has it."""
        self._client.uaclient.session.rebind_authentication_token()
        try:
            await self._login.activate()
        except UaStatusCodeError:
            await self.close_session()
        return self.has_session

    async def create_session(self) -> None:
        self._client.session_timeout = SESSION_LIFETIME * 1000
        if not self._settings.is_secure:
            self._client.security_policy.peer_certificate = None  # it may have been replaced
        created = False
        try:
            await self._client.create_session()
            created = True
            await self._login.activate()
        except (UaError, LinkError, UsageError) as error:
            await self.close_session()
            code = getattr(error, "code", None)
            is_users = created and self._settings.user_certificate is not None
            if code in USER_REFUSED or (code in _NOT_TRUSTED and is_users):
                raise self._login.refusal() from None
            if code in _NOT_TRUSTED:
                raise self._not_trusted() from None
            raise

    async def close_session(self) -> None:
        """Tell the server, if it still listens, and forget the session."""
        if self.has_session and self.protocol is not None:
            with suppress(UaError, OSError):
                await self.protocol.send_request(ua.CloseSessionRequest(DeleteSubscriptions=True))
        self.forget_session()

    def forget_session(self) -> None:
        self._client.uaclient.session.reset_authentication_token()

    async def _discover(self, plain: Any) -> bool:
        """Ask for the endpoints. False if the server takes no unsecured channel, even for that."""
        refusals: list[Exception] = []
        for url in list(self._discovery_urls):
            try:
                await self._dial(plain, url)
                endpoints = await self._client.get_endpoints()
            except (_ChannelRefused, UaStatusCodeError) as error:
                if isinstance(error, _ChannelRefused) and self._endpoints:
                    raise  # it has taken one before, so this is the link
                refusals.append(error)
                if (
                    _is_about_security(error)
                    or _code(error) == StatusCodes.BadTcpEndpointUrlInvalid
                ):
                    continue
                if len(refusals) == 1:
                    raise
            else:
                self._endpoints = list(endpoints or ())
                self._discovery_urls.sort(key=lambda each: each != url)
                return True
        if not _is_about_security(refusals[0]):
            raise refusals[0]
        self._endpoints = []
        return False

    async def _dial_by_trusted_certificates(self, latest: bytes | None) -> None:
        """Only the server that holds a certificate's key can open a channel that is made for it."""
        if not self._settings.is_secure:
            raise LinkError(
                'the server takes no unsecured channel: set security = "Basic256Sha256", say'
            )
        own = await asyncio.to_thread(own_identity, self._pki_dir)
        host, _ = host_and_port(self._url)
        trusted = sorted(
            TrustList(self._pki_dir).certificates("trusted").values(),
            key=lambda each: (certificates.der(each) != latest, host not in _hosts(each)),
        )
        endpoint: Any = ua.EndpointDescription(SecurityMode=MODES[self._settings.security_mode])
        for certificate in trusted:
            endpoint.ServerCertificate = certificates.der(certificate)
            with suppress(CertificateRefused, _ChannelRefused, UaStatusCodeError, TimeoutError):
                policy = await asyncio.to_thread(self._policy, endpoint)
                async with asyncio.timeout(self._settings.timeout):  # a refusal may be silence
                    return await self._dial(policy, self._url)
        raise LinkError(
            "the server shows its certificate on no unsecured channel, and takes no secure one: "
            "export its certificate and run `thermofuse certificates accept CONFIG FILE`, have it "
            f"trust {own.certificate_path}, and check `security` and `security_mode`"
        )

    async def _dial(self, policy: Any, url: str) -> None:
        await self.close_channel()
        client = self._client
        client.security_policy = client.uaclient.security_policy = policy
        client.secure_channel_timeout = int(CHANNEL_LIFETIME * 1000)
        client._server_url = urlparse(url)
        async with asyncio.timeout(self._settings.timeout):
            # Not asyncua's connect_socket, whose wait_for can swallow a cancellation.
            await asyncio.get_running_loop().create_connection(
                lambda: keep_to_limits(client.uaclient._make_protocol()), *host_and_port(url)
            )
            await client.send_hello()
        try:
            await client.open_secure_channel()
        except (AssertionError, ConnectionError):  # the first is how asyncua takes a service fault
            raise _ChannelRefused from None

    async def _dial_securely(self, policy: Any) -> None:
        try:
            await self._dial(policy, self._url)
        except UaStatusCodeError as error:
            raise (self._not_trusted() if error.code in _NOT_TRUSTED else error) from None
        except ConnectionError:
            if self.has_session:
                raise
            raise self._not_trusted() from None  # it answered a moment ago, without security

    def _choose(self, endpoints: Sequence[ua.EndpointDescription]) -> ua.EndpointDescription:
        settings = self._settings
        policy = POLICIES[settings.security or "none"].URI
        mode = MODES[settings.security_mode] if settings.is_secure else ua.MessageSecurityMode.None_
        for endpoint in endpoints:
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy, mode):
                return endpoint
        offered = {_security_words(each.SecurityPolicyUri, each.SecurityMode) for each in endpoints}
        raise LinkError(
            f"the server does not offer security {_security_words(policy, mode)}; "
            f"it offers {', '.join(sorted(offered)) or 'nothing'}"
        )

    def _policy(self, endpoint: ua.EndpointDescription) -> Any:
        own = own_identity(self._pki_dir)
        trust = TrustList(self._pki_dir)
        try:
            server = trust.check(endpoint.ServerCertificate)
        except CertificateRefused as error:
            if error.status != StatusCodes.BadCertificateUntrusted:
                raise
            stranger = certificates.parse(endpoint.ServerCertificate or b"")
            raise ServerNotTrusted(str(error), stranger) from None
        host, _ = host_and_port(self._settings.url)
        # An authority vouches for many machines, and only one of them is meant.
        if server not in trust.certificates("trusted").values() and host not in _hosts(server):
            raise LinkError(
                f'the certificate of {certificates.subject(server)} was not issued for "{host}": '
                f"connect by a name that it holds, or put it into {self._pki_dir / 'trusted'}"
            )
        self._client.application_uri = own.application_uri
        policy: Any = POLICIES[self._settings.security or "none"]
        return policy(server, own.certificate, own.private_key, endpoint.SecurityMode)

    def _not_trusted(self) -> LinkError:
        own = self._pki_dir / "own" / "certificate.der"
        return LinkError(f"the server refuses the secure channel: have it trust {own}")


def _code(error: Exception) -> int | None:
    return getattr(error, "code", None)


def _is_about_security(error: Exception) -> bool:
    return isinstance(error, _ChannelRefused) or _code(error) in _NO_DISCOVERY


def _security_words(policy: str | None, mode: ua.MessageSecurityMode) -> str:
    name = _POLICY_NAMES.get(policy or "") or certificates.printable(str(policy).split("#")[-1])
    return name if mode == ua.MessageSecurityMode.None_ else f"{name} with {mode.name}"


def _hosts(certificate: x509.Certificate) -> set[str]:
    names, kinds = certificates.alternative_names(certificate), x509.DNSName | x509.IPAddress
    return {str(name.value).lower() for name in names if isinstance(name, kinds)}
