"""Logs in to a session: as nobody, with a password, or with a user's certificate."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

from asyncua import ua

from thermofuse_adapters.opcua.client.error_messages import UserRefused
from thermofuse_adapters.opcua.client.settings import ClientSettings
from thermofuse_adapters.opcua.endpoint_settings import POLICIES
from thermofuse_adapters.opcua.pki.user_identity import user_identity

log = logging.getLogger(__name__)

_TOKENS = ua.UserTokenType
_PLAIN = (None, "", POLICIES["none"].URI)
_WAYS = {
    _TOKENS.Anonymous: ("anonymous users", "name no user"),
    _TOKENS.UserName: ("passwords", "give a username and password"),
    _TOKENS.Certificate: ("X.509 user certificates", "set `user_certificate` and `user_key`"),
    _TOKENS.IssuedToken: ("issued tokens", ""),
}


class Login:
    def __init__(self, name: str, settings: ClientSettings, client: Any) -> None:
        self._name, self._settings, self._client = name, settings, client
        self._kind = _TOKENS.UserName if settings.username else _TOKENS.Anonymous
        self._kind = _TOKENS.Certificate if settings.user_certificate else self._kind
        self._warned = False

    def complete(self, answer: Any, discovered: Sequence[Any]) -> None:
        """Fill in what a server left out of its answer to CreateSession, from its endpoints."""
        policy = self._client.security_policy
        listed = [
            each
            for each in (*(answer.ServerEndpoints or ()), *discovered)
            if (each.SecurityPolicyUri, each.SecurityMode) == (policy.URI, policy.Mode)
        ]
        known = (policy.peer_certificate, *(e.ServerCertificate for e in (*listed, *discovered)))
        answer.ServerCertificate = answer.ServerCertificate or next(filter(None, known), None)
        supported = {*_PLAIN, *(each.URI for each in POLICIES.values())}
        tokens = [token for each in listed for token in each.UserIdentityTokens or ()]
        endpoint: Any = ua.EndpointDescription()
        endpoint.EndpointUrl, endpoint.SecurityPolicyUri = ua.OPC_TCP_SCHEME, policy.URI
        endpoint.SecurityMode = policy.Mode
        endpoint.UserIdentityTokens = sorted(
            tokens, key=lambda token: token.SecurityPolicyUri not in supported
        )
        answer.ServerEndpoints = [endpoint]

    async def activate(self) -> None:
        client, settings = self._client, self._settings
        is_plain = client.server_policy(self._kind).SecurityPolicyUri in _PLAIN
        if self._kind == _TOKENS.Certificate:
            if is_plain or not client.security_policy.peer_certificate:
                raise self._not_offered() or UserRefused("`user_certificate` needs `security` here")
            files = settings.user_files()  # read at each login, so that a renewal needs no restart
            certificate, client.user_private_key = await asyncio.to_thread(user_identity, *files)
            await client.activate_session(certificate=certificate)
            return
        password = settings.password.get_secret_value() if settings.password else None
        if password and not is_plain and not client.security_policy.peer_certificate:
            raise UserRefused(
                "the server wants the password encrypted, but shows no certificate: set `security`"
            )
        is_encrypted = client.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        if password and is_plain and not is_encrypted and not self._warned:
            self._warned = True
            log.warning("%s: the password is sent unencrypted: use SignAndEncrypt", self._name)
        await client.activate_session(settings.username, password)

    def refusal(self) -> UserRefused:
        """What to tell a user whom the server has turned down."""
        settings = self._settings
        if settings.user_certificate:
            words = f"the user's certificate: have it trust {settings.user_certificate}"
        elif settings.username:
            words = f'the user "{settings.username}" or the password'
        else:
            words = f"anonymous users: {self._mends() or _WAYS[_TOKENS.UserName][1]}"
        return self._not_offered() or UserRefused(f"the server refuses {words}")

    def _offered(self) -> list[ua.UserTokenType]:
        return sorted({token.TokenType for token in self._client._policy_ids} & _WAYS.keys())

    def _mends(self) -> str:
        others = (_WAYS[kind][1] for kind in self._offered() if kind != self._kind)
        return ", or ".join(filter(None, others))

    def _not_offered(self) -> UserRefused | None:
        if not (offered := self._offered()) or self._kind in offered:
            return None
        takes = " and ".join(_WAYS[kind][0] for kind in offered)
        mend = self._mends() or "have it take passwords or certificates"
        return UserRefused(
            f"the server refuses {_WAYS[self._kind][0]}, and takes only {takes}: {mend}"
        )
