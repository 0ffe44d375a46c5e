"""What the graph gives back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from thermofuse.quality import Quality, Reason
from thermofuse.rows import Block

Exclusion: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]]
"""The members left out, and the word for why, member by member."""
NOBODY: Exclusion = ((), ())

_QUALITIES = {int(quality): quality for quality in Quality}
_REASONS = {int(reason): reason for reason in Reason}
_SHOWN = ["tag", "time", "reading", "value", "sigma", "rate", "quality", "reason", "exclusion"]


class Result(NamedTuple):
    """One estimate. A number that is absent is None, as all three are when the quality is bad."""

    tag: str
    time: int
    reading: float | None
    value: float | None
    sigma: float | None
    rate: float | None
    quality: Quality
    reason: Reason
    excluded: tuple[str, ...]
    excluded_why: tuple[str, ...]


@dataclass(frozen=True)
class Estimates:
    """A block of estimates, in order within each tag. Iterate it, or use the columns of `rows`.

    A fused tag's row revises the one before it if both have the same time: the last one stands.
    In `rows` an absent number is NaN.
    """

    tags: Sequence[str]
    rows: Block
    exclusions: Sequence[Exclusion]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Result]:
        tags, exclusions = self.tags, self.exclusions
        columns = zip(*(self.rows[field].tolist() for field in _SHOWN), strict=True)
        for tag, time, reading, value, sigma, rate, quality, reason, exclusion in columns:
            yield Result(
                tags[tag],
                time,
                reading if reading == reading else None,
                value if value == value else None,
                sigma if sigma == sigma else None,
                rate if rate == rate else None,
                _QUALITIES[quality],
                _REASONS[reason],
                *exclusions[exclusion],
            )

    def of(self, tag: str) -> Estimates:
        """One tag's estimates."""
        return self.where(self.rows["tag"] == self.tags.index(tag))

    def where(self, mask: np.ndarray) -> Estimates:
        """The estimates that a Boolean column picks."""
        if mask.all():
            return self
        return Estimates(self.tags, self.rows.compress(mask), self.exclusions)
