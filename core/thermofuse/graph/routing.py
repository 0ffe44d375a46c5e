"""Sorts a block of events into rows, tag by tag, and keeps what their order meant.

Within a group of tags, a run of events with one time is an *instant*. A fusion gives one row for
each instant, and an extra input is read as of its user's instant. An instant also ends where an
input would follow its user, which shows as a fall in rank. So a cut through an instant can only
add a row that the next block revises, and never changes a final number.
"""

import math

import numpy as np

from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Status
from thermofuse.rows import NEVER, Block, Record

ROUTE = np.dtype(
    [
        ("group", "i4"),
        ("rank", "i4"),  # how many extra inputs deep the tag lies
        ("rows_each", "i8"),  # at most this many rows come of one event, fused ones included
        ("start", "i8"),  # the tag's rows in the current chunk
        ("stop", "i8"),
        ("due_at", "i8"),  # the time of a fused row that is due though no member has one, or NEVER
        # Of the group with this index
        ("time", "i8"),
        ("last_rank", "i4"),
        ("instant", "i4"),
    ],
    align=True,
)

# A run of one tag's rows, which its plugin gets in one call
SPAN = np.dtype(
    [
        ("tag", "i8"),
        ("start", "i8"),
        ("stop", "i8"),
        ("usable", "i8"),  # how many of them are for the plugin
        # Of a fused tag
        ("group", "i8"),  # its place in its stage
        ("cell", "i8"),  # where the records of its members begin
        ("revises", "i8"),  # its first row has the time of the tag's last
    ]
)

# A chunk stays in the processor's cache, unless it would give each tag too few rows to pay for
# the call to its plugin.
CHUNK = 4096
CHUNK_EACH = 256

_Columns = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # tag, time, value, status
_ONE = np.uint64(1)


@kernel
def room_needed(routes: Block, indices: np.ndarray, tag: np.ndarray) -> int:
    """How many rows the events can give, or -1 if one is not for a read tag."""
    room = start = 0
    while start < len(tag):
        number, end = tag[start], _end_of_run(tag, start, len(tag))
        if not 0 <= number < len(indices) or indices[number] < 0:
            return -1
        room, start = room + (end - start) * routes[indices[number]].rows_each, end
    return room


@kernel
def route(
    routes: Block,
    indices: np.ndarray,
    events: _Columns,
    first: int,
    rows: Block,
    cursor: int,
    spans: Block,
) -> tuple[int, int]:
    """Lay out one chunk from `cursor` on. Return its number of events, and of `spans`.

    `indices` translates the events' tag numbers. Every route must start and stop at 0.
    """
    last, tags = _count(routes, indices, events[0], first, spans)
    for span in spans[:tags]:
        own = routes[span.tag]
        span.start, span.stop = cursor, cursor + own.stop
        own.start, own.stop, cursor = cursor, cursor, span.stop
        routes[own.group].time = NEVER
    _lay(routes, indices, events, first, last, rows)
    return last - first, tags


@kernel_step
def _count(
    routes: Block, indices: np.ndarray, tag: np.ndarray, first: int, spans: Block
) -> tuple[int, int]:
    """Count each tag's events in its route's `stop`. Return the chunk's end, and its tags."""
    last, tags = first, 0
    while last < len(tag) and last - first < max(CHUNK, CHUNK_EACH * tags):
        index, end = indices[tag[last]], _end_of_run(tag, last, min(len(tag), last + CHUNK))
        if routes[index].stop == 0:
            spans[tags].tag = index
            tags += 1
        routes[index].stop += end - last
        last = end
    return last, tags


@kernel_step
def _lay(
    routes: Block, indices: np.ndarray, events: _Columns, first: int, last: int, rows: Block
) -> None:
    tag, time, value, status = events
    event, end = np.uint64(first), np.uint64(last)  # no sign, and so no check for it
    while event < end:
        number = tag[event]
        index = indices[number]
        own = routes[index]
        group, at = routes[own.group], np.uint64(own.stop)
        previous, instant = group.time if own.rank >= group.last_rank else NEVER, group.instant
        while event < end and tag[event] == number:
            if time[event] != previous:
                previous, instant = time[event], np.int32(event)
            row = rows[at]
            blank(row, index, previous, instant, status[event])
            if row.status == Status.CLOCK:
                row.cause = int(value[event])  # a clock event's value is its reason
            else:
                row.reading = value[event]
            event, at = event + _ONE, at + _ONE
        group.time, group.instant, group.last_rank, own.stop = previous, instant, own.rank, at


@kernel_step
def _end_of_run(tag: np.ndarray, start: int, limit: int) -> int:
    """Where the events of one tag end. Within a run, nothing need be looked up again."""
    end, same = start + 1, tag[start]
    while end < limit and tag[np.uint64(end)] == same:
        end += 1
    return end


@kernel_step
def blank(row: Record, tag: int, time: int, instant: int, status: int) -> None:
    row.time, row.tag, row.instant, row.status = time, tag, instant, status
    row.reading = row.value = row.sigma = row.rate = row.rate_sigma = math.nan
    row.step = row.covariance = 0.0
    row.exclusion = row.quality = row.reason = row.cause = 0
