"""The host's part of a fusion: lining the members up before it, and counting them after."""

import math

import numpy as np

from thermofuse.graph.quality_rules import (
    ACCURACY,
    accuracy_limit,
    follow_interval,
    hold_time,
    seconds,
)
from thermofuse.graph.routing import blank
from thermofuse.graph.timers import MIN_SILENCE
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Quality, Reason, Status
from thermofuse.rows import NEVER, Block, Record

# A member, as its fusion's input
SIGNAL = np.dtype(
    [
        ("index", "i8"),  # of the member among the graph's tags
        ("factor", "f8"),  # to the fused tag's unit
        ("shift", "f8"),
        ("hold_for", "f8"),
        ("accuracy", ACCURACY),
        ("next", "i8"),  # its next row in the current chunk
        # Its latest row
        ("time", "i8"),
        ("changed_at", "i8"),
        ("usual", "f8"),
        ("reading", "f8"),
        ("value", "f8"),
        ("sigma", "f8"),
        ("limit", "f8"),  # of its accuracy
        ("rate", "f8"),
        ("rate_sigma", "f8"),
        ("covariance", "f8"),
        ("quality", "u1"),
        ("reason", "u1"),
        ("cause", "u1"),
        ("fresh", "?"),
        ("repeat", "?"),
        ("excluded", "u1"),  # in the latest fused row
    ],
    align=True,
)

GROUP = np.dtype(
    [
        ("index", "i8"),
        ("min_good", "i8"),
        ("time", "i8"),  # of the latest fused row
        ("clock", "i8"),  # the latest time of any member's reading
        ("usual", "f8"),  # seconds between those
        ("prior_fed_at", "i8"),
        ("status", "u1"),
        ("resuming", "?"),  # the last call left member rows for the next
    ],
    align=True,
)

_NO_INSTANT = 2**31
_WAITING = Reason.WAITING.value


@kernel
def align(
    blocks: tuple[Block, Block, Block],
    routes: Block,
    rows: Block,
    at: int,
    members: Block,
    now: int,
) -> tuple[int, int, bool, bool]:
    """Start a fused row at `rows[at:]`, with its line of `members`, for each instant.

    Stop when `members` is full, and before a revision, for which the plugin must be wound back.
    `now` is the time of a row that is due even if no member has one, or NEVER. Return the number
    of rows and of usable ones, whether the first is a revision, and whether more are to come.
    """
    state, group, signals = blocks[0][0], blocks[1][0], blocks[2]
    if not group.resuming:
        for signal in signals:
            signal.next = routes[signal.index].start
    count = usable = 0
    revises = False
    while True:
        instant, time, evidence = _next_instant(signals, routes, rows)
        if instant == _NO_INSTANT:
            if count or now == NEVER:
                break
            time, instant = now, 0
        time = max(time, group.clock)
        if count == len(members) or (count and time == group.time):
            group.resuming = True
            return count, usable, revises, True
        revises |= _open_row(state, group, signals, time, evidence)
        for signal in signals:
            while signal.next < routes[signal.index].stop and rows[signal.next].instant == instant:
                _take(signal, rows[signal.next])
                signal.next += 1
        row = rows[at + count]
        blank(row, group.index, time, instant, group.status)
        _choose_members(state, group, signals, row, members[count])
        if row.cause == Reason.NONE:
            row.step = seconds(state.fed_at, group.clock)
            state.fed_at = max(state.fed_at, group.clock)
            usable += 1
        count += 1
    group.resuming = False
    return count, usable, revises, False


@kernel_step
def _next_instant(signals: Block, routes: Block, rows: Block) -> tuple[int, int, bool]:
    instant, time, evidence = _NO_INSTANT, NEVER, False
    for signal in signals:
        if signal.next < routes[signal.index].stop and rows[signal.next].instant < instant:
            row = rows[signal.next]
            instant, time, evidence = row.instant, row.time, row.status != Status.CLOCK
    return instant, time, evidence


@kernel_step
def _open_row(state: Record, group: Record, signals: Block, time: int, evidence: bool) -> bool:
    revises: bool = time == group.time
    if revises:
        state.fed_at = group.prior_fed_at
    else:
        group.time, group.prior_fed_at = time, state.fed_at
        group.status = Status.CLOCK.value
        for signal in signals:
            signal.fresh = False
    # Only readings move the fusion's clock. Those that a PLC queued during a cut are older than
    # the held rows made meanwhile, and still get a row each.
    if evidence:
        group.usual = follow_interval(group.usual, seconds(group.clock, time))
        group.clock, group.status = time, Status.GOOD.value
    return revises


@kernel_step
def _take(signal: Record, row: Record) -> None:
    if row.status != Status.CLOCK:
        signal.usual = follow_interval(signal.usual, seconds(signal.time, row.time))
        signal.time = max(signal.time, row.time)
        signal.fresh, signal.repeat = True, row.status == Status.REPEAT
    reading = row.value if math.isnan(row.reading) else row.reading
    reading = reading * signal.factor + signal.shift
    if reading != signal.reading:
        signal.reading, signal.changed_at = reading, row.time
    signal.value, signal.sigma = row.value * signal.factor + signal.shift, row.sigma * signal.factor
    signal.rate, signal.rate_sigma = row.rate * signal.factor, row.rate_sigma * signal.factor
    signal.limit = accuracy_limit(signal.accuracy, row.value) * signal.factor
    signal.covariance = row.covariance * signal.factor**2
    signal.quality, signal.reason, signal.cause = row.quality, row.reason, row.cause


@kernel_step
def _choose_members(state: Record, group: Record, signals: Block, row: Record, line: Block) -> None:
    """Decide who is usable. Uncertain members serve only while too few are good."""
    good, stopped_at, moving = 0, NEVER, False
    for signal in signals:
        if signal.reason == Reason.FROZEN:
            stopped_at = max(stopped_at, signal.changed_at)
    for index in range(len(signals)):
        signal, member = signals[index], line[index]
        member.age, member.excluded = seconds(signal.time, row.time), signal.cause
        hold = hold_time(signal.hold_for, signal.usual or group.usual * len(signals))
        # No tick finds a silence that lies within a file or a backlog.
        past = state.now == NEVER or seconds(row.time, state.now) > max(hold, MIN_SILENCE)
        if signal.cause == Reason.NONE and member.age > hold and past:
            member.excluded = signal.cause = Reason.STALE.value
        if member.excluded == Reason.NONE and signal.quality == Quality.GOOD:
            good += 1
            moving |= seconds(stopped_at, signal.changed_at) > signal.usual or stopped_at == NEVER
    # Members that rest for as long as a frozen one may have stopped with it.
    good *= moving
    cause, anyone, news = _WAITING, False, False
    for index in range(len(signals)):
        signal, member = signals[index], line[index]
        doubted = member.excluded == Reason.NONE and signal.quality != Quality.GOOD
        if doubted and good >= group.min_good:
            member.excluded = signal.reason
        _show(signal, member)
        member.doubted |= member.usable and not moving
        if member.doubted and signal.reason == Reason.FROZEN:
            row.quality = Quality.UNCERTAIN.value  # for `set_reasons`
        anyone |= member.usable
        news |= member.fresh and not member.repeat
        if cause == _WAITING and not member.usable:
            cause = member.excluded
    if not anyone:
        # The fused tag's own plugin is sound, and it is in service: its sensors are what failed.
        row.cause = Reason.SENSOR.value if cause >= Reason.PLUGIN else cause
    elif not news and row.status == Status.GOOD:
        row.status = Status.REPEAT.value


@kernel_step
def _show(signal: Record, member: Record) -> None:
    member.usable = member.excluded == Reason.NONE
    gone = 0.0 if member.usable else math.nan
    member.reading, member.value = signal.reading + gone, signal.value + gone
    member.sigma, member.covariance = signal.sigma + gone, signal.covariance + gone
    member.rate, member.rate_sigma = signal.rate + gone, signal.rate_sigma + gone
    member.accuracy = signal.limit if member.usable else 0.0
    member.fresh = member.usable and signal.fresh
    member.repeat = member.fresh and signal.repeat
    member.outlier = member.usable and signal.reason == Reason.OUTLIER
    member.doubted = member.usable and signal.quality != Quality.GOOD
    member.weight, member.offset = math.nan if member.usable else 0.0, math.nan


@kernel
def set_reasons(
    blocks: tuple[Block, Block, Block], rows: Block, members: Block, exclusion: int
) -> bool:
    """Give each fused row its reason and `exclusion`; -1 where that changed. Say if it ever did."""
    group, signals = blocks[1][0], blocks[2]
    changed = False
    for index in range(len(rows)):
        row, line = rows[index], members[index]
        row.exclusion = exclusion
        left = sure = 0
        for place in range(len(signals)):
            signal, member = signals[place], line[place]
            if member.excluded != signal.excluded:
                signal.excluded, row.exclusion, changed = member.excluded, -1, True
            if member.usable and member.excluded == Reason.NONE:
                left += 1
                sure += not member.doubted
        if left < group.min_good:
            row.reason = Reason.TOO_FEW.value
        elif row.reason == Reason.DISAGREE or row.reason == Reason.INFERRED:
            pass
        elif sure < group.min_good:
            row.reason = Reason.FROZEN.value if row.quality else Reason.SOURCE.value
        elif left < len(signals):
            row.reason = Reason.DEGRADED.value
        elif row.reason != Reason.OUTLIER:
            row.reason = Reason.NONE.value
    return changed
