"""What a backfill is asked to do, and what passes between it and its workers."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, TypeAlias

from thermofuse import UsageError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = range(1970, 2100)


@dataclass(frozen=True)
class Job:
    """Times are nanoseconds since 1970, and `stop` is left out."""

    start: int
    stop: int
    dry_run: bool = False
    smooth: bool = False

    @classmethod
    def parse(cls, start: str, stop: str, dry_run: bool, smooth: bool) -> Job:
        job = cls(_parse_time("--start", start), _parse_time("--stop", stop), dry_run, smooth)
        if job.start >= job.stop:
            raise UsageError(f"--stop {stop} should be later than --start {start}")
        return job


@dataclass(frozen=True)
class Share:
    """Whole groups of tags, which one worker takes through the whole range."""

    number: int
    job: Job
    done_until: int  # earlier results are in InfluxDB already
    folder: str  # a Path does not unpickle between Windows and Linux
    # The config as written, with these tags alone. Dask logs a failed task's arguments.
    document: Mapping[str, Any] = field(repr=False)


class Progress(NamedTuple):
    """A share's totals so far."""

    share: int
    done_until: int
    readings: int = 0
    points: int = 0
    rejected: int = 0
    warnings: tuple[str, ...] = ()


Report: TypeAlias = Callable[[Progress], None]


def iso(nanoseconds: int) -> str:
    return (_EPOCH + timedelta(microseconds=nanoseconds // 1000)).isoformat().replace("+00:00", "Z")


def _parse_time(flag: str, text: str) -> int:
    if text.strip().lower() == "now":
        return time.time_ns()
    try:
        moment = datetime.fromisoformat(text.strip().upper())
        if text.strip().isdigit() and len(text.strip()) != len("YYYYMMDD"):
            raise ValueError("an epoch can look like a date")
    except ValueError:
        raise UsageError(
            f'{flag}: "{text[:60]}" is not a time such as 2026-01-31 or 2026-01-31T06:00:00+01:00'
        ) from None
    if moment.year not in _YEARS:
        raise UsageError(f"{flag}: the year should be from {_YEARS[0]} to {_YEARS[-1]}")
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    finer = re.search(r"[.,]\d{6}(\d{1,3})", text)  # datetime stops at microseconds
    return since // timedelta(microseconds=1) * 1000 + (int(finer[1].ljust(3, "0")) if finer else 0)
