"""Which tags the clock, or a source's confirmation, gives a new row."""

import numpy as np

from thermofuse.graph.quality_rules import hold_time, seconds
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Reason, Status
from thermofuse.rows import NEVER, Block

HELD_EVERY = 1.0  # seconds between the rows of a held value, whose sigma grows
MIN_SILENCE = 2.5  # time for a first confirmation to come
CONFIRMED_SILENCE = 10.0  # a net under adapters that fail to report their lost link


@kernel
def tick(watches: Block, now: int, causes: np.ndarray) -> int:
    """Put into `causes` the reason for a row for each tag that is due, and count them."""
    due = 0
    for index in range(len(watches)):
        watch = watches[index]
        watch.now, causes[index] = now, 0
        hold = hold_time(watch.hold_for, watch.usual)
        silence = seconds(watch.alive_at, now)
        if watch.reason == Reason.HELD:
            if silence >= hold or seconds(watch.shown_at, now) >= HELD_EVERY:
                causes[index] = watch.cause
        elif watch.reason < Reason.WAITING:
            if watch.fused:
                watch.alive_at = now  # its members have their own timers
            elif silence > _patience(hold, watch.usual, watch.confirmed):
                causes[index] = Reason.STALE.value
        elif watch.announce:
            causes[index] = watch.cause
        watch.announce = False
        due += causes[index] != 0
    return due


@kernel_step
def _patience(hold: float, usual: float, confirmed: bool) -> float:
    """How long a tag may be silent and stay good."""
    return max(hold / 2, CONFIRMED_SILENCE if confirmed else MIN_SILENCE, min(hold, 1.5 * usual))


@kernel
def confirm(watches: Block, connection: int, now: int, due: np.ndarray) -> None:
    """Keep a connection's tags alive, and mark those whose next change is overdue.

    Only those have their last reading repeated, so that the estimate goes on to meet it. A sensor
    that is simply slow is left alone between its readings.
    """
    for index in range(len(watches)):
        watch = watches[index]
        due[index] = False
        if watch.connection != connection:
            continue
        watch.confirmed = True
        if watch.read_at == NEVER or not watch.in_service:
            continue
        if watch.cause == Reason.NONE:
            watch.alive_at = max(watch.alive_at, now)
        lapsed = watch.cause in (Reason.NO_LINK.value, Reason.STALE.value)
        overdue = (
            watch.status != Status.BAD
            and seconds(watch.heard_at, now) > 1.5 * watch.pace + 0.5
            and seconds(watch.shown_at, now) > 0.8 * max(watch.pace, 0.5)
        )
        due[index], watch.wanted = lapsed or overdue or watch.wanted, False
