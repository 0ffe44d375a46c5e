"""Writes lines to whichever endpoint the server has, and finds those that it will not take."""

from typing import NamedTuple

from thermofuse_adapters.influxdb.dialect import Dialect
from thermofuse_adapters.influxdb.server import NoEndpoint, Refused, Server

_BAD_LINES = (400, 422)
_TOO_LARGE = 413


class Rejected(NamedTuple):
    """Lines that the server will never take."""

    lines: bytes
    why: str

    @property
    def points(self) -> int:
        return self.lines.count(b"\n")


class _LinesRefused(Exception):
    """The fault is in the lines, and not in where they were sent."""

    def __init__(self, refusal: Refused) -> None:
        super().__init__(refusal)
        self.dropped = refusal.dropped


class Writer:
    """The same point twice is one point, so any call can be repeated after a failure."""

    def __init__(self, server: Server) -> None:
        self._server = server
        settings = server.settings
        bucket = {"bucket": settings.bucket} | ({"org": settings.org} if settings.org else {})
        # Both take nanoseconds by default.
        self._endpoints = [
            ("/write", Dialect(1).database(settings.bucket)),
            ("/api/v2/write", bucket),
        ]
        if settings.token or settings.org:
            self._endpoints.reverse()

    def write(self, lines: bytes) -> list[Rejected]:
        """Store every line that can be stored; each ends with a newline. Raise `InfluxError`."""
        try:
            self._send(lines)
        except _LinesRefused as refusal:
            count, why = lines.count(b"\n"), str(refusal)
            if count <= 1 or refusal.dropped == count:
                return [Rejected(lines, why)]
            if "retention" in why:  # so that all the old ones end up on one side
                lines = b"".join(
                    sorted((line + b"\n" for line in lines.split(b"\n")[:-1]), key=_time)
                )
            middle = lines.rfind(b"\n", 0, len(lines) // 2) + 1 or lines.index(b"\n") + 1
            return self.write(lines[:middle]) + self.write(lines[middle:])
        return []

    def check(self) -> None:
        """Raise `InfluxError` unless the server would take points. Nothing is written."""
        self._send(b"")

    def _send(self, lines: bytes) -> None:
        refusals = []
        endpoints = self._endpoints
        for endpoint in endpoints:
            refusal = self._try(endpoint, lines)
            if refusal is None or self._blames(lines, endpoint, refusal):
                self._endpoints = sorted(endpoints, key=lambda other: other is not endpoint)
                if refusal and lines:
                    raise _LinesRefused(refusal)
                return
            refusals.append(refusal)
        raise min(refusals, key=lambda refusal: isinstance(refusal, NoEndpoint))

    def _try(self, endpoint: tuple[str, dict[str, str]], lines: bytes) -> Refused | None:
        try:
            self._server.write(*endpoint, self._server.dialect().lines(lines))
        except Refused as refusal:
            return refusal
        return None

    def _blames(self, lines: bytes, endpoint: tuple[str, dict[str, str]], refusal: Refused) -> bool:
        """A proxy, or 2.x without `org`, answers 400 to anything: that must cost no point."""
        if refusal.status not in _BAD_LINES:
            return refusal.status == _TOO_LARGE and bool(lines)
        if not lines:  # 2.x and 3 may object to the very emptiness
            return any(word in str(refusal) for word in ("empty", "requires points", "no data"))
        return bool(refusal.dropped) or str(self._try(endpoint, b"")) != str(refusal)


def _time(line: bytes) -> int:
    digits = line.rpartition(b" ")[2].strip()
    return int(digits) if digits.isdigit() else 0
