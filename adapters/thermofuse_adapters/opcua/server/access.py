"""Who may connect: the endpoint that is offered, and the checks of certificates and users."""

from __future__ import annotations

import hmac
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyFactory
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from thermofuse_adapters.opcua.endpoint_settings import MODES, POLICIES, host_and_port
from thermofuse_adapters.opcua.pki import certificates
from thermofuse_adapters.opcua.pki.identity import Identity, own_identity
from thermofuse_adapters.opcua.pki.trust_list import CertificateRefused, TrustList
from thermofuse_adapters.opcua.server.settings import ServerSettings

log = logging.getLogger(__name__)

PRODUCT_URI = "urn:thermofuse"
_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
_NO_POLICY = POLICIES["none"]
_MAX_WARNINGS = 200
_MAX_PASSWORD = 2048  # bytes, encrypted


class Access:
    def __init__(self, name: str, settings: ServerSettings, pki_dir: Path) -> None:
        self._name, self._settings = name, settings
        self._trust = TrustList(pki_dir)
        self._warnings: set[str] = set()
        self._policy = POLICIES[settings.security or "none"]
        self._mode = ua.MessageSecurityMode.None_
        # A password is encrypted even where nothing else is.
        self._password_policy = self._policy if settings.is_secure else POLICIES["Basic256Sha256"]
        self.policies: list[SecurityPolicyFactory] = []
        self.certificate: bytes | None = None
        self._identity: Identity | None = None
        self.application_uri = f"urn:{socket.gethostname()}:thermofuse"
        self.get_new_channel_id = count(1).__next__  # the name by which asyncua asks
        if settings.is_secure or settings.users:
            host, _ = host_and_port(settings.url)
            identity = own_identity(pki_dir, [host])
            self._key, self.application_uri = identity.private_key, identity.application_uri
            self.certificate = certificates.der(identity.certificate)
            self._identity = identity
            self._check_own_dates()
            self.check_own_name(settings.url)
            if settings.is_secure:
                self._mode = MODES[settings.security_mode]
                self.policies.append(
                    SecurityPolicyFactory(self._policy, self._mode, identity.certificate, self._key)
                )
        listed = settings.redundant_servers
        self.partners = {uri: url for uri, url in listed.items() if uri != self.application_uri}
        if listed and self.application_uri not in listed:
            self._warn(f'`redundant_servers` lacks this host, "{self.application_uri}"')

    def servers(self, asked_url: str | None) -> list[ua.ApplicationDescription]:
        """This one, and the other of a redundant set."""
        own = self.endpoint(asked_url).Server
        partners = self.partners.items()
        return [own, *(replace(own, ApplicationUri=u, DiscoveryUrls=[url]) for u, url in partners)]

    def endpoint(self, asked_url: str | None) -> ua.EndpointDescription:
        """The one endpoint, under the address by which the client got here."""
        url = urlsplit(self._settings.url)
        with suppress(ValueError):
            host_and_port(asked_url or "")
            url = url._replace(netloc=urlsplit(asked_url or "").netloc)
        logins = []
        if self._settings.anonymous:
            logins.append(ua.UserTokenPolicy("anonymous", ua.UserTokenType.Anonymous))
        if self._settings.users:
            logins.append(ua.UserTokenPolicy("username", ua.UserTokenType.UserName))
            logins[-1].SecurityPolicyUri = self._password_policy.URI
        server = ua.ApplicationDescription(
            self.application_uri,
            PRODUCT_URI,
            ua.LocalizedText("thermofuse"),
            ua.ApplicationType.Server,
            DiscoveryUrls=[url.geturl()],
        )
        policy, level = self._policy.URI, self._mode - 1
        return ua.EndpointDescription(
            url.geturl(), server, self.certificate, self._mode, policy, logins, _TRANSPORT, level
        )

    def check_policy(self, uri: str, peer: str) -> None:
        """A channel without security is always open, for asking which endpoint there is."""
        if uri not in (_NO_POLICY.URI, self._policy.URI):
            self._refuse_security(peer, StatusCodes.BadSecurityPolicyRejected)

    def check_channel(
        self, policy: SecurityPolicy, asked: ua.OpenSecureChannelParameters, peer: str
    ) -> None:
        if asked.SecurityMode != policy.Mode:
            self._refuse_security(peer, StatusCodes.BadSecurityModeRejected)
        if policy.URI != _NO_POLICY.URI:
            self._check_certificate(policy, peer)
            if len(asked.ClientNonce or b"") != policy.secure_channel_nonce_length:
                raise UaStatusCodeError(StatusCodes.BadNonceInvalid)

    def check_session(self, policy: SecurityPolicy, peer: str) -> None:
        """A session needs the security of the endpoint."""
        if policy.URI != self._policy.URI:
            self._refuse_security(peer, StatusCodes.BadSecurityPolicyRejected)
        if self._settings.is_secure:
            self._check_certificate(policy, peer)

    def check_application_uri(self, uri: str | None, certificate: bytes, peer: str) -> None:
        named = certificates.application_uri(certificates.parse(certificate))
        if uri != named:
            given, named = (certificates.printable(text or "") for text in (uri, named))
            why = f'its application URI is "{given}", and its certificate\'s "{named}"'
            self._refuse(peer, f"{why}: make them equal", StatusCodes.BadCertificateUriInvalid)

    def check_own_name(self, url: str | None) -> None:
        """Clients compare the address that they used with the names in the certificate."""
        try:
            host, _ = host_and_port(url or "")
        except ValueError:
            return
        if self._identity is None or host in ("0.0.0.0", "::"):
            return
        names = certificates.alternative_names(self._identity.certificate)
        if host not in {str(name.value).lower() for name in names}:
            self._warn(
                f'this host\'s certificate does not name "{certificates.printable(host)}", so '
                "clients may refuse it: put that address in `url`, delete "
                f"{self._identity.certificate_path.parent} and restart to have a new one made, "
                "which every peer must trust anew"
            )

    def _check_own_dates(self) -> None:
        if self._identity is not None:
            own, folder = self._identity.certificate, self._identity.certificate_path.parent
            start, end = own.not_valid_before_utc, own.not_valid_after_utc
            if not start <= datetime.now(UTC) <= end:
                self._warn(
                    f"this host's certificate is valid only from {start:%F} to {end:%F}, so "
                    f"clients may refuse it: replace it, or delete {folder} to have a new one made"
                )

    def log_in(self, token: object, nonce: bytes, peer: str) -> str | None:
        """Return the user's name, or None for an anonymous one."""
        is_empty = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
        if is_empty or isinstance(token, ua.AnonymousIdentityToken):
            if not self._settings.anonymous:
                self._refuse(peer, "it gave no user name", StatusCodes.BadIdentityTokenRejected)
            return None
        if not isinstance(token, ua.UserNameIdentityToken) or not self._settings.users:
            why = "its kind of login is not offered: see `users`"
            self._refuse(peer, why, StatusCodes.BadIdentityTokenRejected)
        given, user = self._password(token, nonce, peer), self._settings.users.get(token.UserName)
        if user is None:  # not named in the log: it may be a password in the wrong field
            self._refuse(peer, "an unknown user name", StatusCodes.BadUserAccessDenied)
        if not hmac.compare_digest(given, user.password.get_secret_value().encode()):
            why = f'a wrong password for "{token.UserName}"'
            self._refuse(peer, why, StatusCodes.BadUserAccessDenied)
        return str(token.UserName)

    def may_maintain(self, user: str | None) -> bool:
        return user is not None and self._settings.users[user].maintenance

    def _password(self, token: ua.UserNameIdentityToken, nonce: bytes, peer: str) -> bytes:
        data: bytes = token.Password or b""
        if not token.EncryptionAlgorithm and self._mode == ua.MessageSecurityMode.SignAndEncrypt:
            return data
        if token.EncryptionAlgorithm != self._password_policy.AsymmetricEncryptionURI:
            why = "its password is empty, or not encrypted as the endpoint asks"
            self._refuse(peer, why, StatusCodes.BadIdentityTokenInvalid)
        newer = self._password_policy is POLICIES["Aes256_Sha256_RsaPss"]
        decrypt: Callable[[object, bytes], bytes] = (
            uacrypto.decrypt_rsa_oaep_sha256 if newer else uacrypto.decrypt_rsa_oaep
        )
        size, data = self._key.key_size // 8, data[:_MAX_PASSWORD]
        try:
            plain = b"".join(
                decrypt(self._key, data[at:][:size]) for at in range(0, len(data), size)
            )
        except ValueError:
            return b""
        # The length, the password, and the session's nonce, which makes a recording worthless.
        secret = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        return secret.removesuffix(nonce) if secret.endswith(nonce) else b""

    def _check_certificate(self, policy: SecurityPolicy, peer: str) -> None:
        try:
            self._trust.check(policy.peer_certificate)
        except CertificateRefused as error:
            self._refuse(peer, str(error), error.status)

    def _refuse_security(self, peer: str, status: int) -> NoReturn:
        settings = self._settings
        offered = f"{settings.security} with {settings.security_mode}"
        self._refuse(
            peer, f"it must use {offered if settings.is_secure else 'no security'}", status
        )

    def _refuse(self, peer: str, why: str, status: int) -> NoReturn:
        """A client that is turned away tries again and again, and is logged once."""
        self._warn(f"refused a client at {peer}: {why}")
        raise UaStatusCodeError(status)

    def _warn(self, text: str) -> None:
        if text not in self._warnings and len(self._warnings) < _MAX_WARNINGS:
            self._warnings.add(text)
            log.warning("%s: %s", self._name, text)

    def forget_warnings(self) -> None:
        self._warnings.clear()
