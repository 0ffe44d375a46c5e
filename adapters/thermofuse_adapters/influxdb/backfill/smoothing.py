"""Smooths a long history in overlapping stretches, of which only the middles are kept."""

from collections.abc import Iterable, Iterator

import thermofuse
from thermofuse import Config, Estimates, Readings
from thermofuse_adapters.readings import joined

MIN_MARGIN = 60_000  # readings on either side of a middle
MARGIN_EACH = 1_000  # and at least this many for each tag
MIDDLE = 5  # margins


def smoothed(
    config: Config, windows: Iterable[tuple[Readings, int]], start: int, done_until: int
) -> Iterator[tuple[Estimates, int]]:
    """Estimates, and the time before which they are complete.

    Stretches are cut by counting readings, so they do not depend on how the history was read.
    """
    margin = max(MIN_MARGIN, MARGIN_EACH * len(config.tags))
    parts: list[Readings] = []
    lead = 0  # how many of the readings in `parts` lie before `start`
    stop = start
    for readings, stop in windows:  # noqa: B007
        parts.append(readings)
        while sum(map(len, parts)) > lead + (MIDDLE + 1) * margin:
            held = joined(parts)
            end = int(held.time[lead + MIDDLE * margin]) + 1
            if end > done_until:
                last = held.time[lead + (MIDDLE + 1) * margin]
                yield (
                    _middle(config, held[: held.time.searchsorted(last, "right")], start, end),
                    end,
                )
            after = int(held.time.searchsorted(end))
            first = int(held.time.searchsorted(held.time[max(after - margin, 0)]))
            parts, lead, start = [held[first:]], after - first, end
    if sum(map(len, parts)) > lead:
        yield _middle(config, joined(parts), start, stop), stop


def _middle(config: Config, readings: Readings, start: int, stop: int) -> Estimates:
    estimates = thermofuse.smooth(config, readings)
    return estimates.where((estimates.rows["time"] >= start) & (estimates.rows["time"] < stop))
