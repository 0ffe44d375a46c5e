"""Reading certificates, and showing what they say."""

from __future__ import annotations

from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

MIN_KEY_BITS = 2048
_MAX_BYTES = 65536


def parse(data: bytes) -> x509.Certificate:
    """Read a certificate, or the first of a chain, in DER or PEM. Raise `ValueError`."""
    if len(data) > _MAX_BYTES:
        raise ValueError("too long for a certificate")
    if data[:2] == b"\x30\x82":  # a DER sequence, then its length in two bytes
        return x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4], "big")])
    return x509.load_pem_x509_certificate(data)


def read_certificate(path: Path) -> x509.Certificate:
    with path.open("rb") as file:
        return parse(file.read(_MAX_BYTES + 1))


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 that OPC UA tools show. It names a certificate; trust compares all its bytes."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def thumbprint_digits(typed: str) -> str:
    """Tools show a thumbprint in either case, and with colons or spaces."""
    return typed.replace(":", "").replace(" ", "").lower()


def subject(certificate: x509.Certificate) -> str:
    """A stranger wrote it, so it is cut short and kept from steering a terminal."""
    return printable(certificate.subject.rfc4514_string())


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text[:200])


def alternative_names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    try:
        extension = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except (x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        return []
    return list(extension.value)


def application_uri(certificate: x509.Certificate) -> str:
    names = alternative_names(certificate)
    return next((n.value for n in names if isinstance(n, x509.UniformResourceIdentifier)), "")
