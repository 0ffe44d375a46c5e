"""One visit to a server, from the command line's options to its variables."""

from __future__ import annotations

import asyncio
import logging
from pathlib import Path

from pydantic import ValidationError

from thermofuse import UsageError
from thermofuse_adapters.opcua.browse.survey import Variable, survey
from thermofuse_adapters.opcua.client.connection.handshake import ServerNotTrusted
from thermofuse_adapters.opcua.client.connection.session import Session
from thermofuse_adapters.opcua.client.error_messages import LinkError, error_words
from thermofuse_adapters.opcua.client.settings import ClientSettings
from thermofuse_adapters.opcua.pki import certificates
from thermofuse_adapters.opcua.pki.trust_list import TrustList

log = logging.getLogger(__name__)

_MIN_DIGITS = 16


def settings_of(**options: str | None) -> ClientSettings:
    try:
        return ClientSettings.model_validate({k: v for k, v in options.items() if v is not None})
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        for key in options:
            message = message.replace(f"`{key}`", _option(key))
        place = "".join(f"{_option(str(key))}: " for key in first["loc"][:1])
        raise UsageError(place + message) from None


def visit(settings: ClientSettings, pki_dir: Path, trust: str | None, under: str) -> list[Variable]:
    """`trust` is the thumbprint that the server's certificate is expected to have."""
    digits = certificates.thumbprint_digits(trust or "")
    if trust is not None and (len(digits) < _MIN_DIGITS or not settings.is_secure):
        raise UsageError(f"--trust needs --security, and {_MIN_DIGITS} or more of the digits")
    try:
        return asyncio.run(_visit(settings, pki_dir, digits, under))
    except UsageError:
        raise
    except Exception as error:  # whatever a server does, it is no reason for a traceback
        raise OSError(f"{settings.url}: {error_words(error)}") from error


async def _visit(settings: ClientSettings, pki_dir: Path, trust: str, under: str) -> list[Variable]:
    session = Session(settings.url, settings, pki_dir)
    try:
        try:
            await session.connect()
        except ServerNotTrusted as refusal:
            _accept(refusal, pki_dir, trust)
            await session.connect()
        return await survey(session, under)
    except OSError:
        session.handshake.hang_up()
        raise
    finally:
        await session.close()


def _accept(refusal: ServerNotTrusted, pki_dir: Path, trust: str) -> None:
    thumbprint = certificates.thumbprint(refusal.certificate)
    name = f"the certificate of {certificates.subject(refusal.certificate)}"
    if not trust:
        raise LinkError(
            f"{name} is not trusted: if the server shows the same thumbprint, "
            f"add --trust {thumbprint}"
        )
    if not thumbprint.startswith(trust):
        raise LinkError(f"{name} has the thumbprint {thumbprint}, not the one given with --trust")
    log.info("%s is now trusted", name)
    TrustList(pki_dir).accept(refusal.certificate)


def _option(key: str) -> str:
    return "URL" if key == "url" else f"--{key.replace('_', '-')}"
