"""Which tags the clock, or a source's confirmation, gives a new row."""

import math

import numpy as np

from thermofuse.graph.quality_rules import hold_time, seconds
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Quality, Reason, Status
from thermofuse.rows import NEVER, Block, Record

HELD_EVERY = 1.0  # seconds between the rows of a held value, whose sigma grows
MIN_SILENCE = 2.5  # time for a first confirmation to come
CONFIRMED_SILENCE = 10.0  # a net under adapters that fail to report their lost link
MAX_UNCONFIRMED = 1.5  # seconds; a source confirms about once a second
REPEAT = 255  # in place of a cause: the last reading is to be repeated


@kernel
def tick(states: Block, links: np.ndarray, now: int, causes: np.ndarray) -> int:
    """Put into `causes` the reason for a row for each tag that is due, and count them.

    `links` are pairs of a fused tag and a member, the members first among the fused.
    """
    for link in range(len(links)):  # a fused value is as old as its newest member's
        fused, member = states[links[link, 0]], states[links[link, 1]]
        if fused.cause == member.cause == Reason.NONE:
            fused.alive_at = max(fused.alive_at, member.alive_at)
    due = 0
    for index in range(len(states)):
        state = states[index]
        state.now, causes[index] = now, 0
        hold = hold_time(state.hold_for, state.usual)
        age = seconds(state.alive_at, now)
        if state.reason == Reason.HELD:
            if age >= hold or seconds(state.shown_at, now) >= HELD_EVERY:
                causes[index] = state.cause
        elif state.cause != Reason.NONE:
            causes[index] = state.cause if state.announce else 0
        elif not state.fused:  # whose members have their own timers
            # A historian delivers late, so silence counts from arrival, within a bound.
            silence = max(min(age, seconds(state.heard_at, now)), age - hold / 2)
            if silence > _max_silence(state) or _may_have_frozen(state, now):
                causes[index] = Reason.STALE.value
            elif _is_left_behind(state, now):
                causes[index] = REPEAT
        state.announce = False
        due += causes[index] != 0
    return due


@kernel_step
def _max_silence(state: Record) -> float:
    """How long a tag may be silent and stay good."""
    hold = hold_time(state.hold_for, state.usual)
    least = CONFIRMED_SILENCE if state.confirmed else MIN_SILENCE
    return float(max(hold / 2, least, min(hold, 1.5 * state.usual)))


@kernel_step
def _may_have_frozen(state: Record, now: int) -> bool:
    """Whether `frozen_after` has run out with no confirmation to judge by, as after a pause."""
    has_lapsed = state.confirmed and seconds(state.alive_at, now) > MAX_UNCONFIRMED
    rest = state.rest.duration + seconds(state.fed_at, now)
    return bool(has_lapsed and rest >= state.frozen_after and state.reason != Reason.FROZEN)


@kernel_step
def _is_left_behind(state: Record, now: int) -> bool:
    """Whether the estimate has yet to meet the last reading of a series that logs only changes.

    A `hold_for` beyond the default is the user's word that silence means no change.
    """
    on_change = state.hold_for > hold_time(math.nan, state.pace) and not state.confirmed
    apart = state.reason == Reason.OUTLIER or abs(state.reading - state.value) > 2 * state.sigma
    return bool(on_change and apart and _is_overdue(state, max(state.pace, state.delivery), now))


@kernel_step
def _is_overdue(state: Record, interval: float, now: int) -> bool:
    """Whether a change should have come by now, and it is time to repeat the last reading."""
    silent = seconds(state.heard_at, now) > 1.5 * interval + 0.5
    return bool(silent and seconds(state.shown_at, now) > 0.8 * max(state.pace, 0.5))


@kernel
def mark_present(
    states: Block, links: np.ndarray, rows: Block, now: int, present: np.ndarray
) -> None:
    """Mark the rows that the next tick will not find too old."""
    max_age = np.zeros(len(states))
    for index in range(len(states)):
        state = states[index]
        if not state.fused:
            max_age[index] = hold_time(state.hold_for, state.usual) / 2 + _max_silence(state)
    for link in range(len(links)):
        fused, member = links[link, 0], links[link, 1]
        max_age[fused] = max(max_age[fused], max_age[member])
    for index in range(len(rows)):
        row = rows[index]
        present[index] = row.quality == Quality.BAD or seconds(row.time, now) <= max_age[row.tag]


@kernel
def confirm(states: Block, connection: int, now: int, due: np.ndarray) -> None:
    """Keep a connection's tags alive, and mark those whose next change is overdue.

    Only those have their last reading repeated, so that the estimate goes on to meet it. A sensor
    that is simply slow is left alone between its readings.
    """
    for index in range(len(states)):
        state = states[index]
        due[index] = False
        if state.connection != connection:
            continue
        state.confirmed = True
        if state.read_at == NEVER or not state.in_service:
            continue
        lapsed = state.cause in (Reason.NO_LINK.value, Reason.STALE.value)
        if state.cause == Reason.NONE:
            lapsed = _may_have_frozen(state, now)
            state.alive_at = max(state.alive_at, now)
        overdue = state.status != Status.BAD and _is_overdue(state, state.pace, now)
        due[index], state.wanted = lapsed or overdue or state.wanted, False
