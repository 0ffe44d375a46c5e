"""What the host remembers of each tag, and the quality rules that follow from it."""

import math

import numpy as np

from thermofuse.accuracy import Accuracy
from thermofuse.config.model import Tag
from thermofuse.graph.frozen import REST
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Quality, Reason, Status
from thermofuse.rows import NEVER, SECOND, Block, Record
from thermofuse.units import Unit

MIN_HOLD = 30.0
MIN_DELIVERY = 0.5  # seconds: readings that arrive within this are one delivery
ABSOLUTE_ZERO = -273.15

ACCURACY = np.dtype([(field, "f8") for field in Accuracy._fields], align=True)
UNSTATED = Accuracy(0.0)

TAG_STATE = np.dtype(
    [
        # From the config
        ("low", "f8"),
        ("high", "f8"),
        ("hold_for", "f8"),  # NaN: follow the usual interval
        ("frozen_after", "f8"),  # NaN: learn it
        ("accuracy", ACCURACY),
        ("power_on", "f8"),  # a DS18B20's 85 °C, in the tag's unit; NaN where it cannot occur
        ("connection", "i4"),
        ("fault_codes", "?"),
        ("converted", "?"),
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
        ("delivery", "f8"),  # the same between arrivals, since a historian's come in batches
        # The source
        ("rest", REST),
        ("reading", "f8"),  # the last that reached the plugin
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


def new_states(tags: list[Tag]) -> Block:
    states = np.zeros(len(tags), TAG_STATE)
    for field in ("now", "read_at", "heard_at", "fed_at", "alive_at", "shown_at"):
        states[field] = NEVER
    for field in ("raw", "sound_raw", "value", "sigma", "rate"):
        states[field] = np.nan
    states["low"] = [tag.range[0] if tag.range else _lowest(tag.unit) for tag in tags]
    states["accuracy"] = [tuple(tag.accuracy or UNSTATED) for tag in tags]
    states["frozen_after"] = [tag.frozen_after or np.nan for tag in tags]
    states["high"] = [tag.range[1] if tag.range else np.inf for tag in tags]
    states["hold_for"] = [np.nan if tag.hold_for is None else tag.hold_for for tag in tags]
    states["power_on"] = [
        tag.unit.from_celsius(85.0) if tag.unit.is_temperature and not tag.conversions else np.nan
        for tag in tags
    ]
    states["fault_codes"] = [tag.fault_codes for tag in tags]
    states["converted"] = [bool(tag.conversions) for tag in tags]
    states["fused"] = [bool(tag.members) for tag in tags]
    states["pace"], states["in_service"], states["status"] = 1.0, True, Status.BAD
    states["reason"] = states["cause"] = Reason.WAITING
    return states


def _lowest(unit: Unit) -> float:
    return unit.from_celsius(ABSOLUTE_ZERO) if unit.is_temperature else -math.inf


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


@kernel_step
def accuracy_limit(accuracy: Record, value: float) -> float:
    return float(max(accuracy.least, accuracy.base + accuracy.slope * abs(value - accuracy.zero)))


@kernel
def set_quality(states: Block, spans: Block, rows: Block) -> None:
    """Give each row its quality. A row with a `cause` gets the held value, or none."""
    for span in spans:
        state, own = states[span.tag], rows[span.start : span.stop]
        if not state.fused and accuracy_limit(state.accuracy, 0.0) > 0:
            _add_accuracy(state.accuracy, own)
        _set_quality(state, own)


@kernel_step
def _add_accuracy(accuracy: Record, rows: Block) -> None:
    """Widen sigma by the stated limit, as a rectangular distribution (GUM 4.3.7)."""
    for row in rows:
        row.sigma = math.sqrt(row.sigma**2 + accuracy_limit(accuracy, row.value) ** 2 / 3)


@kernel_step
def _set_quality(state: Record, rows: Block) -> None:
    index = 0
    while index < len(rows):
        if not state.fused:
            index = _skip_good_rows(state, rows, index)
        row = rows[index]
        index += 1
        if state.fused:
            _begin_or_revise(state, row)
        if row.status <= (Status.REPEAT if state.fused else Status.BAD):
            _note_interval(state, row.time)
        if row.cause == Reason.NONE:
            _accept(state, row)
        else:
            _hold(state, row)
        row.quality = _quality(row.reason)
        state.reason, state.cause, state.shown_at = row.reason, row.cause, row.time


@kernel_step
def _skip_good_rows(state: Record, rows: Block, start: int) -> int:
    """Hurry through a sensor's good rows in time order, and return the index of the last.

    They are good as they stand, and that last one overwrites all they leave but their intervals.
    """
    read_at, usual, pace = state.read_at, state.usual, state.pace
    last, time = start, max(state.now, read_at)
    for index in range(np.uint64(start), np.uint64(len(rows))):
        row = rows[index]
        if row.status | row.cause | row.reason | row.quality or row.time < time:
            break
        if index > start:
            usual, pace = _follow_intervals(usual, pace, seconds(read_at, time))
            read_at, last = time, last + 1
        time = row.time
    state.read_at, state.usual, state.pace = read_at, usual, pace
    return last


@kernel_step
def _quality(reason: int) -> int:
    if reason < Reason.SOURCE:
        return Quality.GOOD.value
    bad = Reason.WAITING <= reason < Reason.DRIFT
    return Quality.BAD.value if bad else Quality.UNCERTAIN.value


@kernel_step
def _note_interval(state: Record, time: int) -> None:
    state.late += time < state.read_at
    interval = seconds(state.read_at, time)
    heard_at = max(state.now, time)
    gap = seconds(state.heard_at, heard_at)
    if state.now != NEVER and gap > MIN_DELIVERY:
        state.delivery = min(gap, 4 * state.delivery + 1, MIN_HOLD)
    state.read_at, state.heard_at = max(state.read_at, time), heard_at
    state.usual, state.pace = _follow_intervals(state.usual, state.pace, interval)


@kernel_step
def _follow_intervals(usual: float, pace: float, interval: float) -> tuple[float, float]:
    if interval == 0 or interval == usual == pace:
        return usual, pace
    regular = abs(interval - usual) < 0.25 * usual
    return follow_interval(usual, interval), min(interval, 4 * pace if regular else pace)


@kernel_step
def _begin_or_revise(state: Record, row: Record) -> None:
    if row.time == state.shown_at:
        state.value, state.sigma = state.prior_value, state.prior_sigma
        state.rate, state.alive_at = state.prior_rate, state.prior_alive_at
    else:
        state.prior_value, state.prior_sigma = state.value, state.sigma
        state.prior_rate, state.prior_alive_at = state.rate, state.alive_at


@kernel_step
def _accept(state: Record, row: Record) -> None:
    if row.status == Status.REPEAT and row.sigma < state.sigma:
        row.sigma = state.sigma  # a value that merely still stands is no new evidence
    if not state.fused:
        if row.reason != Reason.OUTLIER:
            row.reason = Reason.NONE.value
        if row.status != Status.REPEAT:
            state.doubted = row.status == Status.UNCERTAIN
        if state.doubted:
            row.reason = Reason.SOURCE.value
        elif row.quality != Quality.GOOD:  # as `check_readings` marks it
            row.reason = Reason.FROZEN.value
    state.value, state.sigma, state.rate, state.reading = (
        row.value,
        row.sigma,
        row.rate,
        row.reading,
    )
    if row.status != Status.CLOCK or state.now == NEVER:  # a member's loss is no sign of life
        state.alive_at = max(state.alive_at, row.time)


@kernel_step
def _hold(state: Record, row: Record) -> None:
    row.value = row.sigma = row.rate = row.rate_sigma = math.nan
    row.covariance, row.reason = 0.0, row.cause
    if row.cause == Reason.PLUGIN or row.cause == Reason.OUT_OF_SERVICE:
        state.value = math.nan
    if math.isnan(state.value):
        if row.cause == Reason.OUTLIER or (row.cause == Reason.NO_LINK and state.read_at == NEVER):
            row.reason = row.cause = Reason.WAITING.value
        return
    age = seconds(state.alive_at, row.time)
    if row.cause == Reason.OUTLIER:
        row.value, row.sigma, row.cause = state.value, state.sigma, Reason.NONE.value
    elif age < hold_time(state.hold_for, state.usual):
        drift = 0.0 if math.isnan(state.rate) else state.rate * age
        spread = state.sigma**2 * (1 + age / (state.usual or 1.0))
        row.value, row.sigma = state.value, math.sqrt(spread + drift**2)
        row.reason = Reason.HELD.value
    else:
        state.value = math.nan
