"""The host's own certificate and key, which are made in `pki/own` on first use."""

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

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from thermofuse import UsageError
from thermofuse_adapters.opcua.pki.certificates import (
    MIN_KEY_BITS,
    application_uri,
    der,
    read_certificate,
)

log = logging.getLogger(__name__)

_LIFETIME = timedelta(days=20 * 365)  # an expiry would stop a plant that nobody watches
_BACKDATING = timedelta(days=2)  # a PLC's clock may be behind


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
    key = rsa.generate_private_key(public_exponent=65537, key_size=MIN_KEY_BITS)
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
