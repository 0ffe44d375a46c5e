"""`--hold`: in a log of changes, says again and again that each last value still stands."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from thermofuse import Config, Readings, Status
from thermofuse_adapters.readings import joined

_SECOND = 10**9
_MAX_REPEATS = 20  # for each reading
_MIN_STEPS = 2000  # that a short log may be cut into


def pace_of(first: Readings, span: int, readings: int) -> int:
    """Nanoseconds between repeats: near the log's shortest, unless that would swamp the results."""
    order = np.argsort(first.tag, kind="stable")
    steps = np.diff(first.time[order])[np.diff(first.tag[order]) == 0]
    shortest = np.quantile(steps[steps > 0], 0.1, method="lower") if (steps > 0).any() else span
    least = span / max(_MAX_REPEATS * readings / len(first.tags), _MIN_STEPS)
    pace = max(min(shortest, span / 100), least, 10**6)
    grain = _SECOND if pace >= _SECOND else 10**6
    return int(np.ceil(pace / grain)) * grain


def patient(config: Config, pace: int) -> Config:
    """The config in which no value grows stale between two repeats."""
    least = 3 * pace / _SECOND
    tags = {
        name: replace(tag, hold_for=least) if (tag.hold_for or 30) < least else tag
        for name, tag in config.tags.items()
    }
    return replace(config, tags=tags)


def with_repeats(blocks: Iterable[Readings], pace: int, size: int) -> Iterator[Readings]:
    """At each multiple of `pace`, repeat the series that have been silent for that long."""
    last: Readings | None = None  # each series' latest reading
    start = 0
    for block in blocks:
        if last is None:
            start = int(block.time[0])
        reach = pace * max(size // len(block.tags), 1)
        while len(block):
            stop = min(start + reach, int(block.time[-1]) + 1)
            count = int(np.searchsorted(block.time, stop))
            new, block = block[:count], block[count:]
            known = new if last is None else joined([last, new])
            grid = np.arange(-(-start // pace) * pace, stop, pace)
            repeats, latest = [], []
            for tag in np.unique(known.tag).tolist():
                rows = np.flatnonzero(known.tag == tag)
                before = rows[np.maximum(np.searchsorted(known.time[rows], grid, "right") - 1, 0)]
                due = grid - known.time[before] >= pace
                repeat = known[before[due]]
                repeat.time = grid[due]
                repeat.status[repeat.status != Status.BAD] = Status.REPEAT
                repeats.append(repeat)
                latest.append(rows[-1])
            last, start = known[np.array(latest)], stop
            if len(both := joined([new, *repeats])):
                yield both[np.argsort(both.time, kind="stable")]
