"""Sorts a block of events into rows, tag by tag, and keeps what their order meant.

Within a group of tags, a run of events with one time is an *instant*. A fusion gives one row for
each instant, and an extra input is read as of its user's instant. An instant also ends where an
input would follow its user, which shows as a fall in rank. So a cut through an instant can only
add a row that the next block revises, and never changes a final number.
"""

import math

import numpy as np

from thermofuse.compiling import kernel
from thermofuse.quality import Status
from thermofuse.rows import NEVER, Block, Record

ROUTE = np.dtype(
    [
        ("group", "i4"),
        ("rank", "i4"),  # how many extra inputs deep the tag lies
        ("rows_each", "i8"),  # at most this many rows come of one event, fused ones included
        ("start", "i8"),  # the tag's rows in the current chunk
        ("stop", "i8"),
        # Of the group with this index
        ("time", "i8"),
        ("last_rank", "i4"),
        ("instant", "i4"),
    ],
    align=True,
)

# A chunk stays in the processor's cache, unless it would give each tag too few rows to pay for
# the call to its plugin.
CHUNK = 4096
CHUNK_EACH = 256


@kernel
def room_needed(routes: Block, indices: np.ndarray, tag: np.ndarray) -> int:
    """How many rows the events can give, or -1 if one is not for a read tag."""
    room = 0
    for number in tag:
        if not 0 <= number < len(indices) or indices[number] < 0:
            return -1
        room += routes[indices[number]].rows_each
    return room


@kernel
def route(
    routes: Block,
    indices: np.ndarray,
    events: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    first: int,
    rows: Block,
    cursor: int,
    touched: np.ndarray,
) -> tuple[int, int]:
    """Lay out one chunk from `cursor` on. Return its number of events, and of tags in `touched`.

    `indices` translates the events' tag numbers. Every route's span must be empty, at 0.
    """
    tag, time, value, status = events
    count = tags = 0
    while first + count < len(tag) and count < max(CHUNK, CHUNK_EACH * tags):
        index = indices[tag[first + count]]
        if routes[index].stop == 0:
            touched[tags] = index
            tags += 1
        routes[index].stop += 1
        count += 1
    for place in range(tags):
        own = routes[touched[place]]
        own.start, own.stop, cursor = cursor, cursor, cursor + own.stop
        routes[own.group].time = NEVER
    for event in range(first, first + count):
        index = indices[tag[event]]
        own = routes[index]
        group = routes[own.group]
        if time[event] != group.time or own.rank < group.last_rank:
            group.instant = event - first
        group.time, group.last_rank = time[event], own.rank
        row = rows[own.stop]
        own.stop += 1
        blank(row, index, time[event], group.instant, status[event])
        if status[event] == Status.CLOCK:
            row.cause = int(value[event])  # a clock event's value is its reason
        else:
            row.reading = value[event]
    return count, tags


@kernel
def blank(row: Record, tag: int, time: int, instant: int, status: int) -> None:
    row.time, row.tag, row.instant, row.status = time, tag, instant, status
    row.reading = row.value = row.sigma = row.rate = row.rate_sigma = math.nan
    row.step = row.covariance = 0.0
    row.exclusion = row.quality = row.reason = row.cause = 0
