"""The settings that the OPC UA client and server share: the URL, the policy and the mode."""

from __future__ import annotations

import ipaddress
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto import security_policies
from pydantic import BeforeValidator, field_validator, model_validator

from thermofuse import Settings, UsageError, setting

DEFAULT_PORT = 4840

PolicyName = Literal["none", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
ModeName = Literal["Sign", "SignAndEncrypt"]

POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "none": security_policies.SecurityPolicyNone,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
MODES: dict[str, ua.MessageSecurityMode] = {
    "Sign": ua.MessageSecurityMode.Sign,
    "SignAndEncrypt": ua.MessageSecurityMode.SignAndEncrypt,
}


def _any_spelling(what: str, names: tuple[str, ...]) -> BeforeValidator:
    """Vendors write `Aes128-Sha256-RsaOaep`, `Aes128Sha256RsaOaep` and `Sign & Encrypt`."""

    def letters(text: str) -> str:
        return "".join(filter(str.isalnum, text.replace("&", "and").casefold()))

    def settle(value: object) -> str:
        for name in names:
            if isinstance(value, str) and letters(value) == letters(name):
                return name
        raise ValueError(f"{UsageError.unknown(what, str(value), ())}: use {', '.join(names)}")

    return BeforeValidator(settle)


Policy = Annotated[PolicyName, _any_spelling("security policy", get_args(PolicyName))]
Mode = Annotated[ModeName, _any_spelling("security mode", get_args(ModeName))]


def host_and_port(url: str) -> tuple[str, int]:
    """Check an `opc.tcp://` URL. Raise `ValueError`, which never repeats the URL."""
    shape = 'should look like "opc.tcp://127.0.0.1:4840"'
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError:
        raise ValueError(shape) from None
    if parts.scheme != "opc.tcp" or not host or port == 0:
        raise ValueError(shape)
    if parts.username is not None:
        raise ValueError("cannot hold a user name or password: they have keys of their own")
    return host, port or DEFAULT_PORT


def is_loopback(url: str) -> bool:
    host, _ = host_and_port(url)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class EndpointSettings(Settings):
    """The base of both sides' settings. `security` is None where it was left out, on loopback."""

    url: str = setting(..., "The server's address, such as `opc.tcp://127.0.0.1:4840`.")
    security: Policy | None = setting(
        None,
        "`none`, `Basic256Sha256`, `Aes128_Sha256_RsaOaep` or `Aes256_Sha256_RsaPss`. "
        "It must be stated beyond loopback.",
    )
    security_mode: Mode = setting("SignAndEncrypt", "`Sign` or `SignAndEncrypt`, with a policy.")

    @field_validator("url")
    @classmethod
    def _well_formed(cls, url: str) -> str:
        host_and_port(url.strip())
        return url.strip()

    @model_validator(mode="after")
    def _security_is_meant(self) -> Self:
        if self.security is None and not is_loopback(self.url):
            raise ValueError(
                'beyond loopback `security` must be stated: "Basic256Sha256", say, or "none"'
            )
        if "security_mode" in self.model_fields_set and not self.is_secure:
            raise ValueError('`security_mode` needs a policy, such as security = "Basic256Sha256"')
        return self

    @property
    def is_secure(self) -> bool:
        return self.security not in (None, "none")
