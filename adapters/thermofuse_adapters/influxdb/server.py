"""Requests to one InfluxDB server, and what its failures mean."""

import json
import math
import re
import ssl
import time
from collections.abc import Mapping
from typing import Any

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError, NewConnectionError
from urllib3.exceptions import TimeoutError as NoAnswer

from thermofuse import UsageError
from thermofuse_adapters.influxdb.dialect import Dialect
from thermofuse_adapters.influxdb.settings import InfluxSettings

LONGEST_PAUSE = 5.0  # seconds between tries, unless the server asks for more
LONGEST_RETRY_AFTER = 300.0
_CONNECT_TIMEOUT = 5.0
_LONGEST_MESSAGE = 300
_PING_AGAIN = 10.0  # seconds, while the server has named no version
_STORED = (201, 202, 204)  # a proxy's default route answers 200


class InfluxError(OSError):
    """A request failed. The message holds no secret."""

    def __init__(self, message: str, status: int = 0, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after
        self.dropped: int | None = None  # points of a write, if the server stored the others

    def pause(self, failures: int) -> float:
        """Seconds to wait after this many failures in a row."""
        return max(self.retry_after, min(LONGEST_PAUSE, 0.125 * 2.0 ** min(failures, 10)))


class Refused(InfluxError):
    """Trying again is of no use until somebody mends the request, the config or the server."""

    def pause(self, failures: int) -> float:
        return LONGEST_PAUSE


class NoEndpoint(Refused):
    """The server does not have this part of the API."""


class TooWide(Refused):
    """A query spans more time than the server will read at once."""


class Server:
    """Safe to share among threads.

    It uses the client's `call_api`, since the client's own writer and reader know only 2.x.
    """

    def __init__(self, settings: InfluxSettings) -> None:
        self.settings = settings
        token, password = settings.token.get_secret_value(), settings.password.get_secret_value()
        self._secrets = [secret for secret in (token, password) if secret]
        self._client = InfluxDBClient(
            settings.url,
            token=f"{settings.username}:{password}" if settings.username else token,
            auth_basic=bool(settings.username),
            timeout=(1000 * min(_CONNECT_TIMEOUT, settings.timeout), 1000 * settings.timeout),
            ssl_context=_trust(settings),
        )
        self.last_dialect = Dialect(settings.version) if settings.version else None
        self.longest_span: int | None = None  # nanoseconds, once a query was too wide
        self._ping_at = -math.inf

    def dialect(self) -> Dialect:
        """Asked again after an outage, which may have been an upgrade. Raise `InfluxError`."""
        if self.last_dialect and (self.settings.version or time.monotonic() < self._ping_at):
            return self.last_dialect
        try:
            _, headers, body = self._request("GET", "/ping", {}, {})
        except ApiException as error:  # a proxy hides it, or the token may not ask
            if not error.status:
                raise self._failure("/ping", error) from None
            headers, body = error.headers, b""
        found = Dialect.from_ping(headers.get("X-Influxdb-Version"), body)
        self.last_dialect = found if found.major else self.last_dialect or found
        self._ping_at = math.inf if found.major else time.monotonic() + _PING_AGAIN
        return self.last_dialect

    def write(self, path: str, parameters: Mapping[str, str], lines: bytes) -> None:
        """Raise `InfluxError` unless they are stored."""
        status, _ = self.post(path, parameters, lines, "text/plain; charset=utf-8")
        if status not in _STORED:
            raise NoEndpoint(
                f"{self.settings.url} answered a write with {status}, where InfluxDB says 204: "
                "is `url` that of InfluxDB?",
                status,
            )

    def post(
        self, path: str, parameters: Mapping[str, str], body: bytes, kind: str
    ) -> tuple[int, bytes]:
        """The answer's status and body. Raise `InfluxError`."""
        try:
            answer = self._request("POST", path, parameters, {"Content-Type": kind}, body)
        except ApiException as error:
            raise self._failure(path, error) from None
        status, headers, data = answer
        if "html" in headers.get("Content-Type", ""):
            raise self._no_endpoint(path)
        return status, data

    def explain(self, message: str) -> str:
        """The server's own words, without secrets, and with the mend where it is known."""
        for secret in self._secrets:
            message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", message)
        message = " ".join(message.split())[:_LONGEST_MESSAGE]
        if re.search(r"(?i)database( \S+)? not found", message):
            name = self.settings.bucket.partition("/")[0]
            return f'{message}: mend `bucket`, or create it with CREATE DATABASE "{name}"'
        if re.search("(retention policy|bucket.*) not found", message):
            return f"{message}: mend `bucket`, or create it"
        return message

    def close(self) -> None:
        self._client.api_client.rest_client.pool_manager.clear()

    def _request(
        self,
        method: str,
        path: str,
        parameters: Mapping[str, str],
        headers: Mapping[str, str],
        body: bytes | None = None,
    ) -> tuple[int, Mapping[str, str], bytes]:
        try:
            answer = self._client.api_client.call_api(
                path,
                method,
                query_params=list(parameters.items()),
                header_params={"Accept": "application/json", **headers},
                body=body,
                _preload_content=False,
                _return_http_data_only=True,
            )
            return answer.status, answer.headers, answer.data
        except (HTTPError, OSError) as error:
            self._ping_at = -math.inf
            raise self._unreachable(error) from None

    def _failure(self, path: str, error: Any) -> InfluxError:
        status, url = error.status, self.settings.url
        if not status:  # how the client reports a failure of TLS
            if "CERTIFICATE_VERIFY_FAILED" not in error.reason:
                return InfluxError(f"{url}: TLS failed: {self.explain(error.reason)}")
            cause = re.search(r"verify failed: ([^(]*)", error.reason)
            return Refused(
                f"{url}: its certificate is not trusted ({cause[1].strip() if cause else '?'}): "
                "`ca_file` names a private CA's certificate"
            )
        body = (error.body or b"").decode(errors="replace")
        said = _error_in(body)
        if status in (405, 501) or (status == 404 and not said):
            return self._no_endpoint(path)
        message = f"{url} answered {status}: {self.explain(said or body or error.reason or '')}"
        if status in (401, 403):
            message += ": check `token`, or `username` and `password`, and their rights"
        if is_too_wide(body):
            return TooWide(message, status)
        if status in (408, 429) or (status >= 500 and "retention policy not found" not in body):
            self._ping_at = -math.inf
            return InfluxError(message, status, _seconds(error.headers.get("Retry-After")))
        refusal = Refused(message, status)
        if counts := re.findall(r" dropped=(\d{1,9})\b", said):
            refusal.dropped = int(counts[-1])
        return refusal

    def _unreachable(self, error: Exception) -> InfluxError:
        if isinstance(error, NewConnectionError):
            cause = getattr(error.__cause__, "strerror", None) or "no connection"
        elif isinstance(error, NoAnswer):
            cause = "no answer in time"
        else:
            cause = "the connection broke"
        return InfluxError(f"cannot reach {self.settings.url}: {cause}")

    def _no_endpoint(self, path: str) -> NoEndpoint:
        return NoEndpoint(f"{self.settings.url} has no {path}: is `url` that of InfluxDB?", 404)


def is_too_wide(said: str) -> bool:
    """InfluxDB 3 Core reads 432 files at most, which is about three days."""
    return "parquet file" in said.lower() and "limit" in said


def _trust(settings: InfluxSettings) -> ssl.SSLContext | None:
    if settings.ca_file is None:
        return None
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(f"{settings.ca_file}: cannot be used as `ca_file`: {cause}") from None


def _error_in(body: str) -> str:
    """1.x and 3 say `error`, and 2.x says `message`."""
    try:
        table = json.loads(body)
        return str(table.get("error") or table.get("message") or "")
    except (ValueError, AttributeError):
        return ""


def _seconds(retry_after: str | None) -> float:
    try:
        seconds = float(retry_after or 0)
    except ValueError:  # a date, which InfluxDB never sends
        return LONGEST_PAUSE
    return min(seconds, LONGEST_RETRY_AFTER) if math.isfinite(seconds) else LONGEST_PAUSE
