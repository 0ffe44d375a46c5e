"""Estimates as tables, wide or long."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from thermofuse import Block, Config, Estimates, Quality, Reason
from thermofuse_adapters.files.output.writers import texts_at

_QUALITIES = pl.Series([str(quality) for quality in Quality])
_REASON_WORDS = {int(reason): str(reason) or None for reason in Reason}
_REASONS = pl.Series([_REASON_WORDS.get(code) for code in range(max(Reason) + 1)])


class Tables:
    """Lays out blocks that were cut between distinct times. `spell` gives a name as written."""

    def __init__(self, config: Config, elapsed: bool, spell: Callable[[str], str]) -> None:
        self._names = [spell(name) for name in config.tags]
        self._fused = [bool(tag.members) for tag in config.tags.values()]
        self._elapsed = elapsed
        self._spell = spell

    def long(self, estimates: Estimates) -> pl.DataFrame:
        rows = estimates.rows
        picked = np.concatenate(self._rows_of_tags(rows))
        rows = rows.take(picked[np.argsort(rows["time"][picked], kind="stable")])
        excluded, why = zip(*estimates.exclusions, strict=True)
        return pl.DataFrame(
            {
                "time": self._times(rows["time"]),
                "tag": texts_at(pl.Series(self._names), rows["tag"]),
                **{field: _numbers(rows[field]) for field in ("value", "sigma", "rate")},
                "quality": texts_at(_QUALITIES, rows["quality"]),
                "reason": texts_at(_REASONS, rows["reason"]),
                "excluded": texts_at(self._lists(excluded), rows["exclusion"]),
                "excluded_why": texts_at(self._lists(why), rows["exclusion"]),
            }
        )

    def wide(self, estimates: Estimates) -> pl.DataFrame:
        rows = estimates.rows
        picks = self._rows_of_tags(rows)
        times, places = self._align([rows["time"][pick] for pick in picks])
        columns = [self._times(times).alias("time")]
        for name, pick, place in zip(self._names, picks, places, strict=True):
            own = [
                _numbers(rows["value"][pick]).alias(name),
                _numbers(rows["sigma"][pick]).alias(f"{name}.sigma"),
                texts_at(_QUALITIES, rows["quality"][pick]).alias(f"{name}.quality"),
            ]
            if place is not None:
                spread = pl.repeat(None, len(times), dtype=pl.UInt32, eager=True)
                spread = spread.scatter(place, np.arange(len(place), dtype=np.uint32))
                own = [column.gather(spread) for column in own]
            columns += own
        return pl.DataFrame(columns)

    def _rows_of_tags(self, rows: Block) -> list[np.ndarray]:
        """Each tag's rows, without those of a fused tag that a later one revises."""
        tags = np.ascontiguousarray(rows["tag"])  # in long runs, which a merge sort is quick at
        order = np.argsort(tags, kind="stable")
        later = np.arange(1, len(self._names), dtype=tags.dtype)
        picks = np.split(order, tags.searchsorted(later, sorter=order))
        for index, pick in enumerate(picks):
            if self._fused[index] and len(pick):
                times = rows["time"][pick]
                picks[index] = pick[np.append(times[1:] != times[:-1], True)]
        return picks

    def _align(self, series: list[np.ndarray]) -> tuple[np.ndarray, Sequence[np.ndarray | None]]:
        """The table's times, and the row of each estimate.

        A time gets as many rows as any tag has readings at it, and a fused value the last of them.
        """
        if all(np.array_equal(times, series[0]) for times in series[1:]):
            return series[0], [None] * len(series)
        distinct = np.unique(np.concatenate(series))
        slots = [np.searchsorted(distinct, times) for times in series]
        repeats = np.ones(len(distinct), np.int64)
        for slot in slots:
            np.maximum(repeats, np.bincount(slot, minlength=len(distinct)), out=repeats)
        ends = np.cumsum(repeats)
        places = [
            ends[slot] - 1
            if fused
            else ends[slot] - repeats[slot] + np.arange(len(slot)) - np.searchsorted(slot, slot)
            for slot, fused in zip(slots, self._fused, strict=True)
        ]
        return np.repeat(distinct, repeats), places

    def _times(self, times: np.ndarray) -> pl.Series:
        if self._elapsed:
            return pl.Series(times / 1e9)
        return pl.Series(np.ascontiguousarray(times)).cast(pl.Datetime("ns", "UTC"))

    def _lists(self, lists: Sequence[Sequence[str]]) -> pl.Series:
        return pl.Series([self._spell(";".join(words)) or None for words in lists], dtype=pl.String)


def _numbers(values: np.ndarray) -> pl.Series:
    return pl.Series(np.ascontiguousarray(values), nan_to_null=True)
