"""Estimates as line protocol, formatted a column at a time, and alarm events."""

import io
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import polars as pl

from thermofuse import AlarmEvent, Estimates, Quality, Reason
from thermofuse_adapters.influxdb.settings import NUMBER_FIELDS, InfluxSettings

BATCH = 10_000  # points in one request
EVENTS = "thermofuse_events"

_EVENT_TEXTS = ("event", "sensor", "why", "message")
_WORDS = 256  # a quality and a reason are one byte each
_QUALITIES = pl.Series([f'quality="{quality}",reason="' for quality in Quality])
_REASONS = pl.Series([str(Reason(n)) if n in set(Reason) else "" for n in range(_WORDS)])
_NUMBERS = [
    pl.when(pl.col(field).is_finite()).then(pl.concat_str(pl.lit(f"{field}="), field, pl.lit(",")))
    for field in NUMBER_FIELDS
]
_LINE = pl.concat_str(
    "series", *_NUMBERS, "quality", "reason", "exclusion", "time", ignore_nulls=True
)


def stored_name(name: str) -> str:
    """Line protocol cannot end a tag's value with a backslash, so a space follows it."""
    return f"{name} " if name.endswith("\\") else name


class LineFormat:
    """One connection's schema."""

    def __init__(self, settings: InfluxSettings) -> None:
        measurement = re.sub("[, ]", r"\\\g<0>", settings.measurement)
        self._prefix = f"{measurement},{_escaped(settings.tag_key)}="
        is_taken = settings.tag_key in ("id", *_EVENT_TEXTS)
        self._event_prefix = f"{EVENTS},{'tag_name' if is_taken else _escaped(settings.tag_key)}="

    def events(self, events: Sequence[AlarmEvent]) -> bytes:
        """No two events have one time, so each is a point of its own."""
        lines = []
        for event in events:
            series = self._event_prefix + _escaped(stored_name(re.sub(r"[\r\n]", " ", event.tag)))
            texts = (f'{key}="{_quoted(getattr(event, key) or "")}"' for key in _EVENT_TEXTS)
            lines.append(f"{series} id={event.id}i,{','.join(texts)} {event.time}\n")
        return "".join(lines).encode()

    def series(self, tags: Sequence[str]) -> list[str]:
        """As in the column `series` of a table."""
        return _series(self._prefix, tuple(tags)).to_list()

    def table(self, blocks: Sequence[Estimates]) -> pl.DataFrame:
        """A row for each point. Of a tag's estimates with one time only the last is kept."""
        return _table(self._prefix, blocks)

    def batches(self, blocks: Sequence[Estimates]) -> Iterator[tuple[bytes, int]]:
        return batches_of(self.table(blocks))


def batches_of(table: pl.DataFrame) -> Iterator[tuple[bytes, int]]:
    """Lines, and how many."""
    if table.is_empty():
        return
    for batch in table.select(_LINE).iter_slices(BATCH):
        text = io.BytesIO()
        batch.write_csv(text, include_header=False, quote_style="never")
        yield text.getvalue(), len(batch)


def _table(prefix: str, blocks: Sequence[Estimates]) -> pl.DataFrame:
    """The blocks share their tags, but each has its own list of exclusions."""

    def column(field: str) -> np.ndarray:
        return np.concatenate([block.rows[field] for block in blocks])

    exclusions = [_exclusion(*entry) for block in blocks for entry in block.exclusions]
    firsts = np.cumsum([0, *(len(block.exclusions) for block in blocks[:-1])])
    exclusion = column("exclusion") + np.repeat(firsts, [len(block) for block in blocks])
    tag, time = column("tag"), column("time")
    standing = _standing(tag, time)
    return pl.DataFrame(
        {
            "series": _series(prefix, tuple(blocks[0].tags)).gather(tag[standing]),
            **{field: column(field)[standing] for field in NUMBER_FIELDS},
            "quality": _QUALITIES.gather(column("quality")[standing]),
            "reason": _REASONS.gather(column("reason")[standing]),
            "exclusion": pl.Series(exclusions).gather(exclusion[standing]),
            "time": time[standing],
        }
    )


def _standing(tag: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The rows that no next one revises, tag by tag, as InfluxDB takes them fastest."""
    order = np.argsort(tag, kind="stable")
    stands = np.ones(len(order), bool)
    stands[:-1] = (np.diff(tag[order]) != 0) | (np.diff(time[order]) != 0)
    return order[stands]


@lru_cache(maxsize=8)
def _series(prefix: str, tags: tuple[str, ...]) -> pl.Series:
    return pl.Series([f"{prefix}{_escaped(stored_name(name))} " for name in tags], dtype=pl.String)


@lru_cache(maxsize=4096)
def _exclusion(members: tuple[str, ...], whys: tuple[str, ...]) -> str:
    """From the quote that closes `reason` to the space before the time."""
    excluded, why = (_quoted(";".join(words)) for words in (members, whys))
    return f'",excluded="{excluded}",excluded_why="{why}" '


def _quoted(text: str) -> str:
    return re.sub(r'["\\]', r"\\\g<0>", text)


def _escaped(text: str) -> str:
    return re.sub("[,= ]", r"\\\g<0>", text)
