"""What the host remembers of each tag, and the quality rules that follow from it."""

import math

import numpy as np

from thermofuse.config.model import Tag
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Quality, Reason, Status
from thermofuse.rows import NEVER, SECOND, Block, Record

MIN_HOLD = 30.0

WATCH = np.dtype(
    [
        # From the config
        ("low", "f8"),
        ("high", "f8"),
        ("hold_for", "f8"),  # NaN: follow the usual interval
        ("power_on", "f8"),  # a DS18B20's 85 °C, in the tag's unit; NaN where it cannot occur
        ("connection", "i4"),
        ("fault_codes", "?"),
        ("fused", "?"),
        # Times
        ("now", "i8"),  # the last tick; NEVER in a file
        ("read_at", "i8"),  # the last reading
        ("heard_at", "i8"),  # its arrival
        ("fed_at", "i8"),  # the last row that reached the plugin
        ("alive_at", "i8"),  # when the value was last known to hold
        ("shown_at", "i8"),  # the last row given out
        ("usual", "f8"),  # seconds between readings; 0 until known
        ("pace", "f8"),  # like `usual`, but near the shortest: when a change would have come
        # The source
        ("raw", "f8"),
        ("status", "u1"),
        ("doubted", "?"),  # the last usable reading was uncertain, and so are its repeats
        ("sound_raw", "f8"),  # the last raw value that passed the checks
        ("power_on_run", "i4"),
        ("confirmed", "?"),  # its source reports only changes
        ("in_service", "?"),
        ("late", "i8"),
        # The output
        ("value", "f8"),
        ("sigma", "f8"),
        ("rate", "f8"),
        ("reason", "u1"),
        ("cause", "u1"),
        ("wanted", "?"),  # after a reload: a new fusion has yet to hear from it
        ("announce", "?"),  # after a reload: if it is bad, say so at the next tick
        # A fused tag's output before its latest time, which a late member may revise
        ("prior_value", "f8"),
        ("prior_sigma", "f8"),
        ("prior_rate", "f8"),
        ("prior_alive_at", "i8"),
    ],
    align=True,
)


def new_watches(tags: list[Tag]) -> Block:
    watches = np.zeros(len(tags), WATCH)
    for field in ("now", "read_at", "heard_at", "fed_at", "alive_at", "shown_at"):
        watches[field] = NEVER
    for field in ("raw", "sound_raw", "value", "sigma", "rate"):
        watches[field] = np.nan
    watches["low"] = [tag.range[0] if tag.range else -np.inf for tag in tags]
    watches["high"] = [tag.range[1] if tag.range else np.inf for tag in tags]
    watches["hold_for"] = [np.nan if tag.hold_for is None else tag.hold_for for tag in tags]
    watches["power_on"] = [
        tag.unit.from_celsius(85.0) if tag.unit.is_temperature and not tag.conversions else np.nan
        for tag in tags
    ]
    watches["fault_codes"] = [tag.fault_codes for tag in tags]
    watches["fused"] = [bool(tag.members) for tag in tags]
    watches["pace"], watches["in_service"], watches["status"] = 1.0, True, Status.BAD
    watches["reason"] = watches["cause"] = Reason.WAITING
    return watches


@kernel_step
def seconds(since: int, until: int) -> float:
    """The time between two moments: never negative, and 0 if the first never was."""
    return 0.0 if since == NEVER or until <= since else (until - since) / SECOND


@kernel_step
def follow_interval(usual: float, interval: float) -> float:
    """A running mean that one long gap hardly moves."""
    if interval == 0 or interval == usual:
        return usual
    return interval if usual == 0 else 0.75 * usual + 0.25 * min(interval, 4 * usual)


@kernel_step
def hold_time(hold_for: float, usual: float) -> float:
    return max(MIN_HOLD, 3 * usual) if math.isnan(hold_for) else hold_for


@kernel
def settle(watches: Block, rows: Block) -> None:
    """Give each row its quality. A row with a `cause` gets the held value, or none."""
    watch, index = watches[0], 0
    while index < len(rows):
        if not watch.fused:
            index = _pass_routine(watch, rows, index)
        row = rows[index]
        index += 1
        if watch.fused:
            _begin_or_revise(watch, row)
        if row.status <= (Status.REPEAT if watch.fused else Status.BAD):
            _note_interval(watch, row.time)
        if row.cause == Reason.NONE:
            _accept(watch, row)
        else:
            _hold(watch, row)
        row.quality = _quality(row.reason)
        watch.reason, watch.cause, watch.shown_at = row.reason, row.cause, row.time


@kernel_step
def _pass_routine(watch: Record, rows: Block, start: int) -> int:
    """Hurry through a sensor's good rows in time order, and return the index of the last.

    They are good as they stand, and that last one overwrites all they leave but their intervals.
    """
    read_at, usual, pace = watch.read_at, watch.usual, watch.pace
    last, time = start, max(watch.now, read_at)
    for index in range(np.uint64(start), np.uint64(len(rows))):
        row = rows[index]
        if row.status | row.cause | row.reason | row.quality or row.time < time:
            break
        if index > start:
            usual, pace = _follow_pace(usual, pace, seconds(read_at, time))
            read_at, last = time, last + 1
        time = row.time
    watch.read_at, watch.usual, watch.pace = read_at, usual, pace
    return last


@kernel_step
def _quality(reason: int) -> int:
    if reason < Reason.SOURCE:
        return Quality.GOOD.value
    return Quality.UNCERTAIN.value if reason < Reason.WAITING else Quality.BAD.value


@kernel_step
def _note_interval(watch: Record, time: int) -> None:
    watch.late += time < watch.read_at
    interval = seconds(watch.read_at, time)
    watch.read_at, watch.heard_at = max(watch.read_at, time), max(watch.now, time)
    watch.usual, watch.pace = _follow_pace(watch.usual, watch.pace, interval)


@kernel_step
def _follow_pace(usual: float, pace: float, interval: float) -> tuple[float, float]:
    if interval == 0 or interval == usual == pace:
        return usual, pace
    regular = abs(interval - usual) < 0.25 * usual
    return follow_interval(usual, interval), min(interval, 4 * pace if regular else pace)


@kernel_step
def _begin_or_revise(watch: Record, row: Record) -> None:
    if row.time == watch.shown_at:
        watch.value, watch.sigma = watch.prior_value, watch.prior_sigma
        watch.rate, watch.alive_at = watch.prior_rate, watch.prior_alive_at
    else:
        watch.prior_value, watch.prior_sigma = watch.value, watch.sigma
        watch.prior_rate, watch.prior_alive_at = watch.rate, watch.alive_at


@kernel_step
def _accept(watch: Record, row: Record) -> None:
    if row.status == Status.REPEAT and row.sigma < watch.sigma:
        row.sigma = watch.sigma  # a value that merely still stands is no new evidence
    if not watch.fused:
        if row.reason != Reason.OUTLIER:
            row.reason = Reason.NONE.value
        if row.status != Status.REPEAT:
            watch.doubted = row.status == Status.UNCERTAIN
        if watch.doubted:
            row.reason = Reason.SOURCE.value
    watch.value, watch.sigma, watch.rate = row.value, row.sigma, row.rate
    alive_at = row.time
    if watch.now > alive_at:  # a historian delivers late: count from arrival, within a bound
        allowed = hold_time(watch.hold_for, watch.usual) / 2
        alive_at = min(watch.now, alive_at + int(allowed * SECOND))
    watch.alive_at = max(watch.alive_at, alive_at)


@kernel_step
def _hold(watch: Record, row: Record) -> None:
    row.value = row.sigma = row.rate = row.rate_sigma = math.nan
    row.covariance, row.reason = 0.0, row.cause
    if row.cause == Reason.PLUGIN or row.cause == Reason.OUT_OF_SERVICE:
        watch.value = math.nan
    if math.isnan(watch.value):
        if row.cause == Reason.OUTLIER or (row.cause == Reason.NO_LINK and watch.read_at == NEVER):
            row.reason = row.cause = Reason.WAITING.value
        return
    age = seconds(watch.alive_at, row.time)
    if row.cause == Reason.OUTLIER:
        row.value, row.sigma, row.cause = watch.value, watch.sigma, Reason.NONE.value
    elif age < hold_time(watch.hold_for, watch.usual):
        drift = 0.0 if math.isnan(watch.rate) else watch.rate * age
        spread = watch.sigma**2 * (1 + age / (watch.usual or 1.0))
        row.value, row.sigma = watch.value, math.sqrt(spread + drift**2)
        row.reason = Reason.HELD.value
    else:
        watch.value = math.nan
