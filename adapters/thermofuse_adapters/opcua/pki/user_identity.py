"""A user's X.509 certificate and key, from the files that a plant's authority hands out."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import pkcs12

from thermofuse import UsageError
from thermofuse_adapters.opcua.pki.certificates import parse

_MAX_BYTES = 65536
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm)


def user_identity(
    certificate_path: Path, key_path: Path | None, password: str
) -> tuple[x509.Certificate, rsa.RSAPrivateKey]:
    """Each may be DER, PEM or PKCS #12, and one file may hold both. Raise `UsageError`."""
    secrets = [password.encode(), None] if password else [None]
    certificate = _certificate(_read(certificate_path, "user_certificate"), secrets)
    if certificate is None:
        raise UsageError(
            f"user_certificate: {certificate_path} holds no certificate, or `password` is wrong"
        )
    key = _key(_read(key_path or certificate_path, "user_key"), secrets)
    if key is None:
        raise UsageError(
            f"user_key: {key_path or certificate_path} holds no private key that can be read: "
            "name the key's file in `user_key`, and give its `password` if it has one"
        )
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise UsageError(f"user_key: it is not the RSA key of {certificate_path}")
    return certificate, key


def _read(path: Path, key: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_BYTES)
    except OSError as error:
        raise UsageError(f"{key}: {path}: {error.strerror}") from None


def _certificate(data: bytes, secrets: list[Any]) -> x509.Certificate | None:
    with suppress(*_UNREADABLE):
        return parse(data)
    for secret in secrets:
        with suppress(*_UNREADABLE):
            return pkcs12.load_key_and_certificates(data, secret)[1]
    return None


def _key(data: bytes, secrets: list[Any]) -> object:
    for secret in secrets:
        for load in (serialization.load_pem_private_key, serialization.load_der_private_key):
            with suppress(*_UNREADABLE):
                return load(data, secret)
        with suppress(*_UNREADABLE):
            return pkcs12.load_key_and_certificates(data, secret)[0]
    return None
