"""Tracks a temperature with the filter bank, and gates outliers.

A reading far from the forecast is set aside. The third in a row on one side is a real move, and
the bank starts again from the first of them, whether or not they agree.
"""

import math

import numpy as np

from thermofuse import Block, Reason, Record, kernel_step, setting
from thermofuse_plugins.adaptive import filter_bank, jumps

GATE = 3.9  # standard deviations
SURE_GATE = 5.5  # the same where one reading may start the bank again: noise never gets so far
MOVES = 3.5  # an innovation of this many of the largest recent moves is no outlier
MOVE_FADING = 0.97
CORNER = 30.0  # standard deviations: no mode can take this, though the recent moves explain it
GAP = 30.0  # usual intervals for which a slope is carried on
NOISE_LEAP = 2.2  # a noise variance that grows so many times at once has leapt
QUIET = 23.0  # readings without an outlier, after which the estimate is worth going back to
CAUTION = 1.6  # on reported variances: no mode is quite the process
MAX_ASIDE = 6
PAUSE = 3.5  # usual intervals
FADING = 0.1  # for each reading, of the longest interval and of the range of readings

MAX_LAG_SETTING = setting(
    None,
    "Never answer a change more slowly than a first-order lag of this time constant. "
    "Left out: no limit.",
    unit="s",
    gt=0,
)

TRACKER = np.dtype(
    [
        *filter_bank.BANK.descr,
        ("jumps", jumps.JUMPS),
        ("max_lag", "f8"),
        ("readings", "f8"),
        ("support", "f8"),  # readings since a start that rested on a single one
        ("start_miss", "f8"),  # how far that one was from the forecast
        ("elapsed", "f8"),  # seconds since the bank's last reading
        ("longest", "f8"),  # the longest recent interval
        ("low", "f8"),  # the range of the readings lately taken
        ("high", "f8"),
        ("move", "f8"),  # the largest recent move in one interval
        ("leapt", "i8"),  # the noise has just grown sharply
        ("aside", "i8"),  # readings set aside in a row
        ("side", "i8"),  # how many of the last lie on one side, with its sign
        ("kept", "f8", 3),  # the last two of them, and the reading in hand
        ("kept_at", "f8", 3),
        ("quiet", "f8"),  # readings since the last outlier
        ("quiet_age", "f8"),  # the estimate from before the latest outliers
        ("quiet_level", "f8"),
        ("quiet_slope", "f8"),
        ("quiet_variance", "f8"),
    ]
)


def new_tracker(max_lag: float | None) -> Block:
    """One record of `TRACKER`, before its first reading."""
    trackers = np.zeros(1, TRACKER)
    trackers["max_lag"], trackers["usual_probability"] = max_lag or math.inf, 1 / filter_bank.MODES
    return trackers


@kernel_step
def advance(tracker: Record, step: float, interval: float) -> None:
    """Let `step` seconds pass. `interval` is the time between readings that ends now, or 0."""
    tracker.elapsed += step
    tracker.quiet_age += step
    tracker.interval = tracker.interval or interval
    if interval > 0:
        # One long interval is a gap. Those that keep coming, as between bursts, count in full.
        most = max(10 * tracker.interval, tracker.longest)
        tracker.longest = max(interval, (1 - FADING) * tracker.longest)
        gain = max(0.03, 1 / (1 + tracker.readings))
        tracker.interval += gain * (min(interval, most) - tracker.interval)


@kernel_step
def rescale(tracker: Record, variance: float, slope_noise: float) -> None:
    """Note the usual noise, to which the process noises are relative."""
    tracker.leapt = tracker.readings > QUIET and variance > NOISE_LEAP * tracker.scale
    tracker.scale, tracker.measured_slope_noise = variance, slope_noise


@kernel_step
def shift(tracker: Record, change: float) -> None:
    """Move the level by a correction, which must not pass for movement."""
    tracker.level += change
    tracker.quiet_level += change
    tracker.low, tracker.high = tracker.low + change, tracker.high + change


@kernel_step
def forecast(tracker: Record) -> tuple[float, float]:
    """The level that is expected now, and its variance."""
    ahead = min(tracker.elapsed, GAP * tracker.interval)
    grown = ahead * (2 * tracker.covariance + ahead * tracker.slope_variance)
    return tracker.level + tracker.slope * ahead, abs(tracker.level_variance + grown)


@kernel_step
def confine(tracker: Record, value: float, reading: float) -> float:
    """Keep a value near the recent readings and this one, whatever timing did to the slope."""
    margin = 0.25 * (tracker.high - tracker.low) + 3 * math.sqrt(tracker.scale)
    low, high = min(reading, tracker.low - margin), max(reading, tracker.high + margin)
    return float(min(max(value, low), high))


@kernel_step
def track(tracker: Record, reading: float, variance: float, most: float, sure: bool) -> bool:
    """Take a reading or set it aside, and say whether it was taken.

    `most` is the most that its variance may be. A reading that is `sure` is never set aside.
    """
    tracker.kept[2], tracker.kept_at[2] = reading, tracker.elapsed
    first, level, spread, move = _gate(tracker, reading, variance, most, sure)
    if first < 0:
        return False
    if not math.isnan(level):
        filter_bank.restart(tracker, level, spread, move)
    since = tracker.kept_at[first - 1] if first < 2 else 0.0
    learning = 1 / min(tracker.readings + 20, filter_bank.MODE_MEMORY)
    for index in range(first, 3):
        step = min(tracker.kept_at[index] - since, GAP * tracker.interval)
        least = variance * step / tracker.max_lag
        filter_bank.update(tracker, tracker.kept[index], variance, step, least, learning)
        since = tracker.kept_at[index]
    _note_taken(tracker, reading)
    return True


@kernel_step
def _gate(
    tracker: Record, reading: float, variance: float, most: float, sure: bool
) -> tuple[int, float, float, float]:
    """The first kept reading to take, or -1 to wait; and `restart`'s arguments, or NaN for none."""
    if jumps.proves_spike(tracker.jumps, reading) and not (tracker.aside or sure):
        tracker.move = 0.0  # it had been believed
        return 3, reading, variance, reading - tracker.level
    if tracker.leapt and tracker.quiet_age < 2 * QUIET * tracker.interval:
        level = tracker.quiet_level + tracker.quiet_slope * tracker.quiet_age
        if (reading - level) ** 2 < GATE**2 * variance:
            # The new noise explains the latest outliers, so they are best forgotten.
            tracker.slope, tracker.slope_variance = tracker.quiet_slope, 0.0
            tracker.move, tracker.kept_at[2] = abs(tracker.slope) * tracker.interval, 0.0
            return 2, level, 2 * tracker.quiet_variance, 0.0
    expected, spread = forecast(tracker)
    miss, gap = reading - expected, tracker.elapsed > GAP * tracker.interval
    foreseen = spread + most + tracker.process_noise * tracker.scale
    pause = tracker.elapsed - (tracker.kept_at[1] if tracker.aside else 0.0)
    intervals = min(pause / tracker.interval, GAP) if pause > tracker.interval > 0 else 1.0
    gate = (SURE_GATE if sure else GATE) ** 2 * foreseen + (MOVES * tracker.move * intervals) ** 2
    if miss * miss > gate or tracker.readings == 0:
        # After a pause it is no spike if the slope made much of the miss, or the last missed too.
        misled = 9 * (expected - tracker.level) ** 2 > miss * miss or miss * tracker.side > 0
        unfounded = gap or (misled and intervals > PAUSE) or tracker.support < 2
        if miss * miss > SURE_GATE**2 * foreseen and not (unfounded or sure or tracker.aside):
            sure = jumps.note(tracker.jumps, expected, miss)
            tracker.move = max(tracker.move, sure * abs(miss))  # it may well go on
        return _outlier(tracker, miss, variance, sure, unfounded)
    if gap:  # the slope says nothing now, but how far it would have led is a measure of the doubt
        spread += (tracker.slope * tracker.elapsed) ** 2
        tracker.slope_variance += tracker.slope**2
        tracker.slope = tracker.kept_at[2] = 0.0
        return 2, tracker.level, spread + (expected - tracker.level) ** 2, 0.0
    if miss * miss > CORNER**2 * foreseen:
        return 3, reading, variance, miss
    return 2, math.nan, 0.0, 0.0


@kernel_step
def _outlier(
    tracker: Record, miss: float, variance: float, sure: bool, unfounded: bool
) -> tuple[int, float, float, float]:
    side = 1 if miss > 0 else -1
    tracker.side = tracker.side + side if tracker.side * side > 0 else side
    tracker.aside += 1
    tracker.quiet = 0.0
    kept, kept_at = tracker.kept, tracker.kept_at
    if unfounded:
        # Two such starts in a row, each further on, are a slope too steep to have been foreseen.
        onward = tracker.support < 2 and miss * tracker.start_miss > 0
        move = min(abs(miss), abs(tracker.start_miss)) if onward else 0.0
        tracker.start_miss = miss if tracker.readings else 0.0
        tracker.move = max(tracker.move, move)
        tracker.slope = tracker.slope_variance = tracker.support = 0.0
        return 3, kept[2], variance, move
    if abs(tracker.side) >= 3:
        return 1, kept[0], variance, max(abs(kept[1] - kept[0]), abs(kept[2] - kept[1]))
    if sure or tracker.aside > MAX_ASIDE or tracker.elapsed > tracker.max_lag:
        return 3, kept[2], variance, miss
    kept[0], kept[1], kept_at[0], kept_at[1] = kept[1], kept[2], kept_at[1], kept_at[2]
    return -1, 0.0, 0.0, 0.0


@kernel_step
def _note_taken(tracker: Record, reading: float) -> None:
    fading = FADING if tracker.readings else 1.0
    tracker.low = min(reading, tracker.low + fading * (reading - tracker.low))
    tracker.high = max(reading, tracker.high + fading * (reading - tracker.high))
    tracker.readings += 1
    tracker.support += 1
    tracker.quiet += 1
    tracker.elapsed, tracker.aside, tracker.side = 0.0, 0, 0
    tracker.move = max(tracker.move * MOVE_FADING, abs(tracker.slope) * tracker.interval)
    if tracker.quiet > QUIET:
        tracker.quiet_age, tracker.quiet_level = 0.0, tracker.level
        tracker.quiet_slope, tracker.quiet_variance = tracker.slope, tracker.level_variance


@kernel_step
def report(tracker: Record, row: Record, unseen: float, hidden: float, taken: bool) -> None:
    """Fill in a row.

    `unseen` is the variance of errors that the tracked signal does not show, and `hidden` that of
    the noise which fast movement may hide.
    """
    value, variance = forecast(tracker)
    row.value = confine(tracker, value, tracker.low)
    if tracker.aside:
        unseen += jumps.probability(tracker.jumps) * (tracker.kept[1] - row.value) ** 2
    row.sigma = math.sqrt(CAUTION * variance + tracker.passed * max(tracker.scale, hidden) + unseen)
    row.rate = tracker.slope
    row.rate_sigma = math.sqrt(CAUTION * tracker.slope_variance) or math.nan
    ahead = min(tracker.elapsed, GAP * tracker.interval)
    row.covariance = CAUTION * (tracker.covariance + ahead * tracker.slope_variance)
    if not taken:
        row.reason = Reason.OUTLIER.value
