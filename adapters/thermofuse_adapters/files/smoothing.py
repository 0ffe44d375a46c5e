"""`--smooth` in bounded memory: window by window, each with a margin on both sides."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from thermofuse import Config, Estimates, Readings, smooth
from thermofuse_adapters.readings import joined

_WINDOW = 300_000
_MARGIN_EACH = 5000  # readings of each series, in which the methods settle
_MAX_MARGIN = 200_000


def smoothed(config: Config, blocks: Iterable[Readings]) -> Iterator[tuple[Readings, Estimates]]:
    """Each block with its estimates."""
    margin = min(_MARGIN_EACH * len(config.tags), _MAX_MARGIN)
    behind: list[Readings] = []
    waiting: list[Readings] = []
    for block in blocks:
        waiting.append(block)
        # The blocks that have a whole margin after them
        ready = int(np.count_nonzero(np.cumsum([len(b) for b in waiting[:0:-1]]) >= margin))
        if sum(map(len, waiting[:ready])) >= _WINDOW:
            ahead = joined(waiting[ready:])[:margin]
            yield from _window(config, behind, waiting[:ready], [ahead])
            behind, waiting = [joined(waiting[:ready])[-margin:]], waiting[ready:]
    if waiting:
        yield from _window(config, behind, waiting, [])


def _window(
    config: Config, behind: list[Readings], own: list[Readings], ahead: list[Readings]
) -> Iterator[tuple[Readings, Estimates]]:
    estimates = smooth(config, joined([*behind, *own, *ahead]))
    order = np.argsort(estimates.rows["time"], kind="stable")
    times = estimates.rows["time"][order]
    for block in own:
        start, stop = np.searchsorted(times, [block.time[0], block.time[-1] + 1])
        yield block, replace(estimates, rows=estimates.rows.take(order[start:stop]))
