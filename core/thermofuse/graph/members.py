"""The host's part of a fusion: lining the members up before it, and counting them after."""

import math

import numpy as np

from thermofuse.graph.quality_rules import follow_interval, hold_time, seconds
from thermofuse.graph.routing import blank
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Quality, Reason, Status
from thermofuse.rows import NEVER, Block, Record

PEER = np.dtype(
    [
        ("index", "i8"),  # of the member among the graph's tags
        ("factor", "f8"),  # to the fused tag's unit
        ("shift", "f8"),
        ("hold_for", "f8"),
        ("next", "i8"),  # its next row in the current chunk
        # Its latest row
        ("time", "i8"),
        ("usual", "f8"),
        ("reading", "f8"),
        ("value", "f8"),
        ("sigma", "f8"),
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

MEETING = np.dtype(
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
def gather(
    state: tuple[Block, Block, Block], routes: Block, rows: Block, at: int, members: Block, now: int
) -> tuple[int, int, bool, bool]:
    """Start a fused row at `rows[at:]`, with its line of `members`, for each instant.

    Stop when `members` is full, and before a revision, for which the plugin must be wound back.
    `now` is the time of a row that is due even if no member has one, or NEVER. Return the number
    of rows and of usable ones, whether the first is a revision, and whether more are to come.
    """
    watch, meeting, peers = state[0][0], state[1][0], state[2]
    if not meeting.resuming:
        for peer in peers:
            peer.next = routes[peer.index].start
    count = usable = 0
    revises = False
    while True:
        instant, time, evidence = _next_instant(peers, routes, rows)
        if instant == _NO_INSTANT:
            if count or now == NEVER:
                break
            time, instant = now, 0
        time = max(time, meeting.clock)
        if count == len(members) or (count and time == meeting.time):
            meeting.resuming = True
            return count, usable, revises, True
        revises |= _open_row(watch, meeting, peers, time, evidence)
        for peer in peers:
            while peer.next < routes[peer.index].stop and rows[peer.next].instant == instant:
                _take(peer, rows[peer.next])
                peer.next += 1
        row = rows[at + count]
        blank(row, meeting.index, time, instant, meeting.status)
        _line_up(watch, meeting, peers, row, members[count])
        if row.cause == Reason.NONE:
            row.step = seconds(watch.fed_at, meeting.clock)
            watch.fed_at = max(watch.fed_at, meeting.clock)
            usable += 1
        count += 1
    meeting.resuming = False
    return count, usable, revises, False


@kernel_step
def _next_instant(peers: Block, routes: Block, rows: Block) -> tuple[int, int, bool]:
    instant, time, evidence = _NO_INSTANT, NEVER, False
    for peer in peers:
        if peer.next < routes[peer.index].stop and rows[peer.next].instant < instant:
            row = rows[peer.next]
            instant, time, evidence = row.instant, row.time, row.status != Status.CLOCK
    return instant, time, evidence


@kernel_step
def _open_row(watch: Record, meeting: Record, peers: Block, time: int, evidence: bool) -> bool:
    revises: bool = time == meeting.time
    if revises:
        watch.fed_at = meeting.prior_fed_at
    else:
        meeting.time, meeting.prior_fed_at = time, watch.fed_at
        meeting.status = Status.CLOCK.value
        for peer in peers:
            peer.fresh = False
    # Only readings move the fusion's clock. Those that a PLC queued during a cut are older than
    # the held rows made meanwhile, and still get a row each.
    if evidence:
        meeting.usual = follow_interval(meeting.usual, seconds(meeting.clock, time))
        meeting.clock, meeting.status = time, Status.GOOD.value
    return revises


@kernel_step
def _take(peer: Record, row: Record) -> None:
    if row.status != Status.CLOCK:
        peer.usual = follow_interval(peer.usual, seconds(peer.time, row.time))
        peer.time = max(peer.time, row.time)
        peer.fresh, peer.repeat = True, row.status == Status.REPEAT
    reading = row.value if math.isnan(row.reading) else row.reading
    peer.reading = reading * peer.factor + peer.shift
    peer.value, peer.sigma = row.value * peer.factor + peer.shift, row.sigma * peer.factor
    peer.rate, peer.rate_sigma = row.rate * peer.factor, row.rate_sigma * peer.factor
    peer.covariance = row.covariance * peer.factor**2
    peer.quality, peer.reason, peer.cause = row.quality, row.reason, row.cause


@kernel_step
def _line_up(watch: Record, meeting: Record, peers: Block, row: Record, line: Block) -> None:
    """Decide who is usable. Uncertain members serve only while too few are good."""
    good = 0
    for index in range(len(peers)):
        peer, member = peers[index], line[index]
        member.age, member.excluded = seconds(peer.time, row.time), peer.cause
        if peer.cause == Reason.NONE and watch.now == NEVER:  # a file has no ticks to find silence
            usual = peer.usual or meeting.usual * len(peers)
            if member.age > hold_time(peer.hold_for, usual):
                member.excluded = Reason.STALE.value
        good += member.excluded == Reason.NONE and peer.quality == Quality.GOOD
    cause, anyone, news = _WAITING, False, False
    for index in range(len(peers)):
        peer, member = peers[index], line[index]
        doubted = member.excluded == Reason.NONE and peer.quality != Quality.GOOD
        if doubted and good >= meeting.min_good:
            member.excluded = peer.reason
        _show(peer, member)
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
def _show(peer: Record, member: Record) -> None:
    member.usable = member.excluded == Reason.NONE
    gone = 0.0 if member.usable else math.nan
    member.reading, member.value = peer.reading + gone, peer.value + gone
    member.sigma, member.covariance = peer.sigma + gone, peer.covariance + gone
    member.rate, member.rate_sigma = peer.rate + gone, peer.rate_sigma + gone
    member.fresh = member.usable and peer.fresh
    member.repeat = member.fresh and peer.repeat
    member.outlier = member.usable and peer.reason == Reason.OUTLIER
    member.doubted = member.usable and peer.quality != Quality.GOOD
    member.weight, member.offset = math.nan if member.usable else 0.0, math.nan


@kernel
def judge(state: tuple[Block, Block, Block], rows: Block, members: Block, exclusion: int) -> bool:
    """Give each fused row its reason and `exclusion`; -1 where that changed. Say if it ever did."""
    meeting, peers = state[1][0], state[2]
    changed = False
    for index in range(len(rows)):
        row, line = rows[index], members[index]
        row.exclusion = exclusion
        left = sure = 0
        for place in range(len(peers)):
            peer, member = peers[place], line[place]
            if member.excluded != peer.excluded:
                peer.excluded, row.exclusion, changed = member.excluded, -1, True
            if member.usable and member.excluded == Reason.NONE:
                left += 1
                sure += not member.doubted
        if left < meeting.min_good:
            row.reason = Reason.TOO_FEW.value
        elif row.reason == Reason.DISAGREE:
            pass
        elif sure < meeting.min_good:
            row.reason = Reason.SOURCE.value
        elif left < len(peers):
            row.reason = Reason.DEGRADED.value
        elif row.reason != Reason.OUTLIER:
            row.reason = Reason.NONE.value
    return changed
