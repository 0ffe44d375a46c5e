"""The connection of type `webhook`. No error repeats the URL, whose path is often the secret."""

from __future__ import annotations

import asyncio
import re
import socket
import ssl
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator

from thermofuse import AlarmEvent, Duration, Notifier, setting
from thermofuse_adapters.system_errors import system_words

_CONNECT_WAIT = 5.0  # seconds
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")


class Webhook(Notifier):
    """Posts alarm events to a URL, as `{"events": [...]}`, until it answers with 2xx."""

    name = "webhook"

    class Settings(Notifier.Settings):
        url: SecretStr = setting(..., "Where the events are posted. It is kept secret.")
        headers: dict[str, SecretStr] = setting({}, "Further HTTP headers. They are kept secret.")
        ca_file: Path | None = setting(None, "A private CA's certificate (PEM), for `https`.")
        timeout: Duration = setting(10.0, "How long an answer may take.", unit="s", gt=0, le=100)

        @field_validator("url")
        @classmethod
        def _is_http(cls, url: SecretStr) -> SecretStr:
            text = url.get_secret_value().strip()
            try:
                parts = urlsplit(text)
                sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
            except ValueError:
                sound = False
            if not sound or not text.isprintable():
                raise ValueError('should be like "https://alerts.example.com/hook"')
            return SecretStr(text)

        @field_validator("headers")
        @classmethod
        def _fit_a_request(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
            texts = {name: value.get_secret_value().strip() for name, value in headers.items()}
            for name, text in texts.items():
                if not (_HEADER_NAME.fullmatch(name) and text.isascii() and text.isprintable()):
                    raise ValueError('should be like { Authorization = "Bearer …" }, in ASCII')
            return {name: SecretStr(text) for name, text in texts.items()}

    settings: Settings

    async def open(self) -> None:
        await asyncio.to_thread(import_module, "aiohttp")  # now, or it would delay estimates later
        self._tls: ssl.SSLContext | bool = True
        if (path := self.settings.ca_file) is not None:
            try:
                self._tls = ssl.create_default_context(cafile=path)
            except OSError as error:
                why = "holds no PEM certificate" if path.is_file() else "is no file"
                raise OSError(f"connections.{self.port.name}.ca_file: {path} {why}") from error

    async def notify(self, events: Sequence[AlarmEvent]) -> None:
        import aiohttp  # every load of a config imports this module

        settings = self.settings
        headers = {key: text.get_secret_value() for key, text in settings.headers.items()}
        try:
            async with (
                aiohttp.ClientSession() as session,
                session.post(
                    settings.url.get_secret_value(),
                    json={"events": [event.as_json() for event in events]},
                    headers=headers,
                    allow_redirects=False,  # or the headers could go to another server
                    ssl=self._tls,
                    timeout=aiohttp.ClientTimeout(settings.timeout, sock_connect=_CONNECT_WAIT),
                ) as response,
            ):
                status = response.status
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise ConnectionError(_words(error)) from None
        if not 200 <= status < 300:
            advice = ": give `url` the address that it redirects to" if status // 100 == 3 else ""
            raise ConnectionError(f"the receiver answered HTTP {status}{advice}")

    async def probe(self) -> Sequence[str]:
        await self.open()
        parts = urlsplit(self.settings.url.get_secret_value())
        is_secure = parts.scheme == "https"
        try:
            async with asyncio.timeout(_CONNECT_WAIT):
                _, writer = await asyncio.open_connection(
                    parts.hostname,
                    parts.port or (443 if is_secure else 80),
                    ssl=self._tls if is_secure else None,
                )
        except (OSError, ValueError) as error:
            return [_words(error)]
        writer.transport.abort()
        return ()


def _words(error: BaseException) -> str:
    cause = getattr(error, "certificate_error", None) or getattr(error, "os_error", None) or error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return "the receiver's certificate is not trusted, or is for another name: see `ca_file`"
    if isinstance(cause, ssl.SSLError):
        return "the receiver does not speak TLS as expected"
    if isinstance(cause, TimeoutError):
        return "the receiver gave no answer in time"
    if isinstance(cause, socket.gaierror):
        return "the receiver's host name is not known"
    if isinstance(cause, OSError) and cause.errno:
        return f"the receiver cannot be reached: {system_words(cause)}"
    return f"the request failed: {type(cause).__name__}"
