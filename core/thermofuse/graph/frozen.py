"""Finds a sensor that has stopped changing, from its own readings alone.

A sensor whose changes often span several of its last digits cannot rest for long by chance. One
that moves a digit at a time can, for hours, and is never called frozen unless the config says when.
"""

import math

import numpy as np

from thermofuse.kernels.compiler import kernel_step
from thermofuse.rows import Record

CHANGES_MISSED = 30.0  # a rest is too long after the time of so many changes,
RESTS_MISSED = 5.0  # and so many times its longest rest
MIN_REST = 5.0  # seconds
MIN_LARGE_SHARE = 0.3  # of the changes; white noise of 0.8 digits gives that
MEMORY = 32.0  # changes

REST = np.dtype(
    [
        ("duration", "f8"),  # seconds for which the reading has been the same
        ("longest", "f8"),
        ("period", "f8"),  # seconds between changes
        ("resolution", "f8"),  # the smallest recent change
        ("large_share", "f8"),  # of the changes, those larger than that
    ],
    align=True,
)


@kernel_step
def is_frozen(rest: Record, change: float, step: float, frozen_after: float) -> bool:
    """Follow a reading, `step` seconds after the last. `frozen_after` is NaN to learn it."""
    if change != 0:
        if change > 0:  # not the first reading's NaN
            _note_change(rest, change, step)
        return False
    if math.isnan(frozen_after):
        rest.duration += min(step, 10 * rest.period or step)  # a gap in the record is no rest
        return _is_too_long(rest)
    rest.duration += step
    return bool(rest.duration >= frozen_after)


@kernel_step
def _is_too_long(rest: Record) -> bool:
    limit = max(MIN_REST, CHANGES_MISSED * rest.period + RESTS_MISSED * rest.longest)
    return bool(rest.large_share > MIN_LARGE_SHARE and rest.duration > limit)


@kernel_step
def _note_change(rest: Record, change: float, step: float) -> None:
    rest.resolution = min(change, 1.01 * rest.resolution or change)
    large = change > 1.5 * rest.resolution
    # If it goes on from where it stopped, it had missed nothing.
    if rest.duration and not (large and _is_too_long(rest)):
        rest.longest = max(rest.longest, rest.duration)
    period = rest.duration + step
    if not rest.period:
        rest.period = period
    elif period != rest.period:
        rest.period += (min(period, 4 * rest.period) - rest.period) / MEMORY
    rest.large_share += (large - rest.large_share) / MEMORY
    rest.duration = 0.0
