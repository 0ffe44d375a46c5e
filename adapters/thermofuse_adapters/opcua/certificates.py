"""The host's own certificate, and the list of peers that it trusts.

    own/          certificate.der and private_key.pem, made on first use
    trusted/      peers' certificates, DER or PEM
    authorities/  certificate authorities whose certificates are trusted, and their .crl files
    rejected/     the latest peers that were turned away, for `thermofuse certificates accept`

The folders are read at every check, so that a change needs no restart.
"""

from __future__ import annotations

import ipaddress
import logging
import os
import shutil
import socket
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua.ua.status_codes import StatusCodes
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from thermofuse import UsageError

log = logging.getLogger(__name__)

MOST_REJECTED = 50
_MOST_BYTES = 65536
_LEAST_KEY_BITS = 2048
_LIFETIME = timedelta(days=20 * 365)  # an expiry would stop a plant that nobody watches
_BACKDATING = timedelta(days=2)  # a PLC's clock may be behind


class CertificateRefused(Exception):
    """A peer's certificate failed the check. The message says why, and how to mend it."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status  # the OPC UA status code


@dataclass(frozen=True)
class Identity:
    """The host's certificate and key, the same as client and as server."""

    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey
    certificate_path: Path
    private_key_path: Path

    @property
    def application_uri(self) -> str:
        """Peers insist that a session names the URI that the certificate does."""
        return application_uri(self.certificate)


def own_identity(pki_dir: Path, hosts: Iterable[str] = ()) -> Identity:
    """Load the host's identity. One that has to be made names `hosts` beside this machine."""
    folder = pki_dir / "own"
    certificate_path, key_path = folder / "certificate.der", folder / "private_key.pem"
    if not certificate_path.exists() and not key_path.exists():
        _make_identity(folder, hosts)
    mend = f"put a matching pair there, or delete {folder} to have a new one made"
    try:
        certificate = read_certificate(certificate_path)
        key = serialization.load_pem_private_key(key_path.read_bytes(), None)
    except (FileNotFoundError, ValueError, TypeError, UnsupportedAlgorithm):
        problem = "needs certificate.der, and private_key.pem without a password"
        raise UsageError(f"{folder}: {problem}: {mend}") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise UsageError(f"{folder}: the key is not the certificate's RSA key: {mend}")
    if not application_uri(certificate):
        raise UsageError(f"{certificate_path}: has no URI among its alternative names: {mend}")
    return Identity(certificate, key, certificate_path, key_path)


def _make_identity(folder: Path, hosts: Iterable[str]) -> None:
    key = rsa.generate_private_key(public_exponent=65537, key_size=_LEAST_KEY_BITS)
    certificate = _self_signed(key, hosts)
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    folder.parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        folder.rmdir()  # Windows cannot rename onto an empty folder
    # The pair appears in one rename, so shards that race all end up with the winner's.
    draft = Path(tempfile.mkdtemp(prefix=".own-", dir=folder.parent))
    try:
        for name, data, mode in (
            ("private_key.pem", secret, 0o600),
            ("certificate.der", der(certificate), 0o644),
        ):
            (draft / name).touch(mode)
            with (draft / name).open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        draft.chmod(0o755)
        draft.rename(folder)
        log.info("made this host's certificate, %s", folder / "certificate.der")
    except OSError:
        shutil.rmtree(draft, ignore_errors=True)
        if not (folder / "certificate.der").exists():
            raise


def _self_signed(key: rsa.RSAPrivateKey, hosts: Iterable[str]) -> x509.Certificate:
    machine = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(f"urn:{machine}:thermofuse")]
    named = (host for host in hosts if host not in ("0.0.0.0", "::"))
    for host in dict.fromkeys((machine, *named, "localhost", "127.0.0.1")):
        try:
            names.append(x509.IPAddress(ipaddress.ip_address(host)))
        except ValueError:
            names.append(x509.DNSName(host.encode("idna").decode()))
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"thermofuse@{machine}"[:64])])
    now, public = datetime.now(UTC), key.public_key()
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,  # OPC 10000-6 asks this of a self-signed certificate
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - _BACKDATING)
        .not_valid_after(now + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(roles), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def parse(data: bytes) -> x509.Certificate:
    """Read a certificate, or the first of a chain, in DER or PEM. Raise `ValueError`."""
    if len(data) > _MOST_BYTES:
        raise ValueError("too long for a certificate")
    if data[:2] == b"\x30\x82":  # a DER sequence, then its length in two bytes
        return x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4], "big")])
    return x509.load_pem_x509_certificate(data)


def read_certificate(path: Path) -> x509.Certificate:
    with path.open("rb") as file:
        return parse(file.read(_MOST_BYTES + 1))


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 that OPC UA tools show. It names a certificate; trust compares all its bytes."""
    return certificate.fingerprint(hashes.SHA1()).hex()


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
        if not isinstance(key, rsa.RSAPublicKey) or key.key_size < _LEAST_KEY_BITS:
            message = f"{name} needs an RSA key of at least {_LEAST_KEY_BITS} bits"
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
            for path in others[: 1 - MOST_REJECTED]:
                path.unlink()

    def _store(self, folder: str, certificate: x509.Certificate) -> Path:
        path = self.pki_dir / folder / f"{thumbprint(certificate)}.der"
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_bytes(der(certificate))
        return draft.replace(path)


def _is_current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc
