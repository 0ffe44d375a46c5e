"""Which of the journal's events somebody wants."""

from __future__ import annotations

import re
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from pydantic import TypeAdapter

from thermofuse.settings import Duration

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX = 2**63 - 1  # SQLite's largest number
_FIRST_ID = 10**14  # an id counts microseconds, so less than this is seconds or milliseconds


@dataclass(frozen=True)
class Query:
    """With a start, `limit` keeps the first events, so that none is missed; otherwise the last."""

    after: int | None = None  # an id
    since: int | None = None  # nanoseconds since 1970
    tag: str | None = None  # as the tag or as the sensor
    limit: int | None = None
    only_open: bool = False

    @property
    def has_start(self) -> bool:
        return self.after is not None or self.since is not None

    @classmethod
    def parse(
        cls, since: str | None, tag: str | None, limit: int | None, only_open: bool = False
    ) -> Query:
        """`since` is a time, a span before now, or an event's id. Raise `ValueError`."""
        text = (since or "").strip()
        if not text:
            return cls(None, None, tag, limit, only_open)
        if re.fullmatch("[0-9]{15,18}", text) and int(text) >= _FIRST_ID:
            return cls(int(text), None, tag, limit, only_open)
        return cls(None, max(0, min(_MAX, _nanoseconds(text))), tag, limit, only_open)


def _nanoseconds(text: str) -> int:
    with suppress(ValueError, OverflowError):
        # A query string turns the + before a zone into a space.
        spelt = re.sub(r"(T[\d:.,]+) (\d\d(:?\d\d)?)$", r"\1+\2", text.upper())
        moment = datetime.fromisoformat(spelt if not text.isdigit() or len(text) == 8 else "")
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        return (moment - _EPOCH) // timedelta(microseconds=1) * 1000
    if re.fullmatch(r"0|[0-9]{10}(\.[0-9]*)?", text):
        return int(float(text) * 1e9)
    if re.fullmatch("[0-9]{13}", text):
        return int(text) * 10**6
    with suppress(ValueError):
        if text[-1].isalpha():
            return time.time_ns() - int(TypeAdapter(Duration).validate_python(text) * 1e9)
    raise ValueError(
        'should be a time such as "2026-01-05T11:00Z", a span such as "24h", or an event\'s id'
    )
