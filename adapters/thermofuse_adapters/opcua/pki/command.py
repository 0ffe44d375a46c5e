"""`thermofuse certificates`: look at the OPC UA trust list, and accept a peer."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thermofuse import UsageError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

app = typer.Typer(
    name="certificates", help="Inspect and accept OPC UA certificates.", no_args_is_help=True
)

_FOLDERS = ("own", "trusted", "authorities", "rejected")
_MIN_DIGITS = 8

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The host's config file.")]
_WHICH = typer.Argument(
    metavar="THUMBPRINT|FILE", help="At least 8 digits of a thumbprint, or a DER or PEM file."
)


@app.command("list")
def list_certificates(config: ConfigFile) -> None:
    """List the host's own certificate, the trusted ones and the rejected ones."""
    from thermofuse_adapters.opcua.pki.certificates import subject, thumbprint

    pki_dir = _pki_dir(config)
    known = _known(pki_dir)
    for path, certificate in known.items():
        until = f"until {certificate.not_valid_after_utc:%Y-%m-%d}"
        print(f"{path.parent.name:<11}  {thumbprint(certificate)}  {until}  {subject(certificate)}")
    if not known:
        print(f"{pki_dir} holds no certificate yet", file=sys.stderr)


@app.command()
def show(config: ConfigFile, which: Annotated[str, _WHICH] = "own") -> None:
    """Show a certificate: by default the host's own, which is made if there is none."""
    from cryptography.hazmat.primitives import hashes

    from thermofuse_adapters.opcua.pki import certificates
    from thermofuse_adapters.opcua.pki.identity import own_identity

    pki_dir = _pki_dir(config)
    if which == "own":
        which = str(own_identity(pki_dir, _served_hosts(config)).certificate_path)
    path, certificate = _find(pki_dir, which)
    names = certificates.alternative_names(certificate)
    facts = {
        "file": path,
        "subject": certificates.subject(certificate),
        "issuer": certificates.printable(certificate.issuer.rfc4514_string()),
        "names": ", ".join(certificates.printable(str(name.value)) for name in names),
        "valid from": f"{certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC",
        "valid until": f"{certificate.not_valid_after_utc:%Y-%m-%d %H:%M} UTC",
        "thumbprint": certificates.thumbprint(certificate),
        "SHA-256": certificate.fingerprint(hashes.SHA256()).hex(),
    }
    for name, fact in facts.items():
        print(f"{name:<11}  {fact}")


@app.command()
def accept(config: ConfigFile, which: Annotated[str, _WHICH]) -> None:
    """Trust a certificate. A running host follows at the peer's next attempt."""
    from thermofuse_adapters.opcua.pki import certificates
    from thermofuse_adapters.opcua.pki.trust_list import CertificateRefused, TrustList

    trust = TrustList(_pki_dir(config))
    _, certificate = _find(trust.pki_dir, which)
    path = trust.accept(certificate)
    print(f"{certificates.subject(certificate)} is now trusted; to undo that, delete {path}")
    try:
        trust.check(certificates.der(certificate))
    except CertificateRefused as error:
        print(f"it will still be refused: {error}", file=sys.stderr)


def _pki_dir(config: Path) -> Path:
    from thermofuse import load_config

    # Offline, so that the connections' passwords need not be in this shell's environment.
    return load_config(config, offline=True).state_dir / "pki"


def _served_hosts(config: Path) -> list[str]:
    """The addresses that the host's servers would put in a certificate that they made."""
    from thermofuse import load_config
    from thermofuse_adapters.opcua.endpoint_settings import host_and_port

    hosts = []
    for keys in load_config(config, offline=True).document.get("connections", {}).values():
        if isinstance(keys, dict) and keys.get("type") == "opcua-server":
            with suppress(ValueError):
                hosts.append(host_and_port(os.path.expandvars(str(keys.get("url"))))[0])
    return [host for host in hosts if "$" not in host]


def _known(pki_dir: Path) -> dict[Path, Certificate]:
    from thermofuse_adapters.opcua.pki.trust_list import TrustList

    trust = TrustList(pki_dir)
    return {path: each for folder in _FOLDERS for path, each in trust.certificates(folder).items()}


def _find(pki_dir: Path, which: str) -> tuple[Path, Certificate]:
    from thermofuse_adapters.opcua.pki import certificates

    digits = certificates.thumbprint_digits(which)
    found = {
        certificate: path
        for path, certificate in _known(pki_dir).items()
        if len(digits) >= _MIN_DIGITS and certificates.thumbprint(certificate).startswith(digits)
    }
    if len(found) > 1:
        raise UsageError(f'{len(found)} thumbprints begin with "{which}": give more digits')
    for certificate, path in found.items():
        return path, certificate
    try:
        return Path(which), certificates.read_certificate(Path(which))
    except ValueError:
        raise UsageError(f"{which}: is not a certificate in DER or PEM form") from None
    except OSError:
        raise UsageError(
            f'"{which}" is neither a file nor the first {_MIN_DIGITS} or more digits of a '
            f"thumbprint in {pki_dir}: see `thermofuse certificates list`"
        ) from None
