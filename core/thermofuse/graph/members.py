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
    ],
    align=True,
)

GROUP = np.dtype(
    [
        ("index", "i8"),
        ("first", "i8"),  # its members among the signals
        ("width", "i8"),
        ("min_good", "i8"),
        ("time", "i8"),  # of the latest fused row
        ("clock", "i8"),  # the latest time of any member's reading
        ("usual", "f8"),  # seconds between those
        ("prior_fed_at", "i8"),
        ("status", "u1"),
        ("resuming", "?"),  # its last span left member rows for another
    ],
    align=True,
)

_NO_INSTANT = 2**31
_WAITING = Reason.WAITING.value
_Blocks = tuple[Block, Block, Block]
"""Of `TAG_STATE`, `GROUP` and `SIGNAL`."""


@kernel
def align(
    blocks: _Blocks, routes: Block, rows: Block, spans: Block, cells: Block, place: int, at: int
) -> tuple[int, int, int]:
    """Start a fused row at `rows[at:]` for each instant of each group from `place` on.

    Each row gets a line of `MEMBER` records, and the lines lie end to end in `cells`. Stop when
    those or `spans` are full. Return the number of spans, and `place` and `at` to go on from.
    """
    states, groups, all_signals = blocks
    count = cell = 0
    while place < len(groups) and count < len(spans) and cell + groups[place].width <= len(cells):
        group, span = groups[place], spans[count]
        route, signals = routes[group.index], all_signals[group.first : group.first + group.width]
        if not group.resuming:
            route.start = at
            for signal in signals:
                signal.next = routes[signal.index].start
        span.tag, span.start, span.stop, span.usable = group.index, at, at, 0
        span.group, span.cell, span.revises = place, cell, False
        group.resuming = _fill(
            span, states[group.index], group, signals, routes, rows, cells[cell:]
        )
        count += span.stop > at
        cell += (span.stop - at) * group.width
        route.stop = at = span.stop
        place += not group.resuming
    return count, place, at


@kernel_step
def _fill(
    span: Record,
    state: Record,
    group: Record,
    signals: Block,
    routes: Block,
    rows: Block,
    cells: Block,
) -> bool:
    """A span ends before a revision, for which the plugin is wound back. Say if more is to come."""
    now, cell = routes[group.index].due_at, 0
    routes[group.index].due_at = NEVER
    while True:
        instant, time, evidence = _next_instant(signals, routes, rows)
        if instant == _NO_INSTANT:
            if cell or now == NEVER:
                return False
            time, instant = now, 0
        time = max(time, group.clock)
        if cell + group.width > len(cells) or (cell and time == group.time):
            return True
        span.revises |= _open_row(state, group, signals, time, evidence)
        for signal in signals:
            while signal.next < routes[signal.index].stop and rows[signal.next].instant == instant:
                _take(signal, rows[signal.next])
                signal.next += 1
        row = rows[span.stop]
        blank(row, group.index, time, instant, group.status)
        _choose_members(state, group, signals, row, cells[cell : cell + group.width])
        if row.cause == Reason.NONE:
            row.step = seconds(state.fed_at, group.clock)
            state.fed_at = max(state.fed_at, group.clock)
            span.usable += 1
        span.stop += 1
        cell += group.width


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
    groups: Block, spans: Block, rows: Block, cells: Block, latest: Block, changes: np.ndarray
) -> int:
    """Give each fused row its reason, and keep each group's last line in `latest`.

    Where a line leaves out other members than the one before it, its group and cell are added to
    `changes`. A row's `exclusion` counts those from 1, or is 0 for nobody. Return their number.
    """
    count = 0
    for span in spans:
        group, cell, exclusion = groups[span.group], span.cell, 0
        for row in rows[span.start : span.stop]:
            left = sure = 0
            anyone, changed = False, exclusion == 0
            for place in range(cell, cell + group.width):
                member = cells[place]
                anyone |= member.excluded != Reason.NONE
                changed = changed or member.excluded != cells[place - group.width].excluded
                if member.usable and member.excluded == Reason.NONE:
                    left += 1
                    sure += not member.doubted
            if not anyone:
                exclusion = 0
            elif changed:
                changes[count, 0], changes[count, 1] = span.group, cell
                exclusion = count = count + 1
            row.exclusion, row.reason = exclusion, _reason(group, row, left, sure)
            cell += group.width
        for place in range(group.width):
            latest[group.first + place] = cells[cell - group.width + place]
    return count


@kernel_step
def _reason(group: Record, row: Record, left: int, sure: int) -> int:
    """`left` members are not excluded, and `sure` of those are not doubted either."""
    if left < group.min_good:
        return Reason.TOO_FEW.value
    if row.reason == Reason.DISAGREE or row.reason == Reason.INFERRED:
        return int(row.reason)
    if sure < group.min_good:
        return Reason.FROZEN.value if row.quality else Reason.SOURCE.value
    if left < group.width:
        return Reason.DEGRADED.value
    return Reason.OUTLIER.value if row.reason == Reason.OUTLIER else Reason.NONE.value
