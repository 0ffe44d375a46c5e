"""The peers that the host trusts, by the folders of `pki`.

    trusted/      peers' certificates, DER or PEM
    authorities/  certificate authorities whose certificates are trusted, and their .crl files
    rejected/     the latest peers that were turned away, for `thermofuse certificates accept`

The folders are read at every check, so that a change needs no restart.
"""

from __future__ import annotations

import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from asyncua.ua.status_codes import StatusCodes
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import rsa

from thermofuse_adapters.opcua.pki.certificates import (
    MIN_KEY_BITS,
    der,
    parse,
    read_certificate,
    subject,
    thumbprint,
)

MAX_REJECTED = 50


class CertificateRefused(Exception):
    """A peer's certificate failed the check. The message says why, and how to mend it."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status  # the OPC UA status code


class TrustList:
    """Decides on peers' certificates, for the client and the server alike."""

    def __init__(self, pki_dir: Path) -> None:
        self.pki_dir = pki_dir

    def certificates(self, folder: str) -> dict[Path, x509.Certificate]:
        """What `trusted`, `authorities` or `rejected` holds. Other files are passed over."""
        found = {}
        for path in sorted((self.pki_dir / folder).glob("*")):
            with suppress(OSError, ValueError):
                found[path] = read_certificate(path)
        return found

    def check(self, data: bytes | None) -> x509.Certificate:
        """Return a trusted and valid certificate, or raise `CertificateRefused`."""
        try:
            certificate = parse(data or b"")
            key = certificate.public_key()
            name = f"the certificate of {subject(certificate)}"
        except (ValueError, UnsupportedAlgorithm):
            message = "the peer's certificate is missing or unreadable"
            raise CertificateRefused(message, StatusCodes.BadCertificateInvalid) from None
        if not isinstance(key, rsa.RSAPublicKey) or key.key_size < MIN_KEY_BITS:
            message = f"{name} needs an RSA key of at least {MIN_KEY_BITS} bits"
            raise CertificateRefused(message, StatusCodes.BadCertificatePolicyCheckFailed)
        issuer = self._issuer(certificate)
        if issuer is None and certificate not in self.certificates("trusted").values():
            self._reject(certificate)
            mend = f"thermofuse certificates accept CONFIG {thumbprint(certificate)}"
            message = f"{name} is not trusted: if you know it, run `{mend}`"
            raise CertificateRefused(message, StatusCodes.BadCertificateUntrusted)
        if not _is_current(certificate):
            start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
            message = f"{name} is valid only from {start:%F %R} to {end:%F %R} UTC"
            mend = "renew it, or set the clock that is wrong"
            raise CertificateRefused(f"{message}: {mend}", StatusCodes.BadCertificateTimeInvalid)
        if issuer is not None and self._is_revoked(certificate, issuer):
            raise CertificateRefused(f"{name} is revoked", StatusCodes.BadCertificateRevoked)
        return certificate

    def accept(self, certificate: x509.Certificate) -> Path:
        """Trust a certificate from now on."""
        path = self._store("trusted", certificate)
        (self.pki_dir / "rejected" / path.name).unlink(missing_ok=True)
        return path

    def _issuer(self, certificate: x509.Certificate) -> x509.Certificate | None:
        for authority in filter(_is_current, self.certificates("authorities").values()):
            with suppress(ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
                certificate.verify_directly_issued_by(authority)
                return authority
        return None

    def _is_revoked(self, certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
        for path in (self.pki_dir / "authorities").glob("*.crl"):
            try:
                data = path.read_bytes()
                load = x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl
                revoked = load(data)
            except (OSError, ValueError):
                message = f"{path} is not a readable revocation list: replace or delete it"
                status = StatusCodes.BadCertificateRevocationUnknown
                raise CertificateRefused(message, status) from None
            entry = revoked.get_revoked_certificate_by_serial_number(certificate.serial_number)
            if revoked.issuer == issuer.subject and entry is not None:
                return True
        return False

    def _reject(self, certificate: x509.Certificate) -> None:
        with suppress(OSError):  # a full disk, or another shard's pruning, changes no verdict
            newest = self._store("rejected", certificate)
            others = sorted(set(newest.parent.glob("*.der")) - {newest}, key=os.path.getmtime)
            for path in others[: 1 - MAX_REJECTED]:
                path.unlink()

    def _store(self, folder: str, certificate: x509.Certificate) -> Path:
        path = self.pki_dir / folder / f"{thumbprint(certificate)}.der"
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_bytes(der(certificate))
        return draft.replace(path)


def _is_current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc
