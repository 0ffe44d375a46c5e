"""Follows a temperature with the bank, and tells spikes from steps.

A reading far from the forecast is set aside. The third in a row on one side is a real move, and
the bank starts again from the first of them, whether or not they agree.
"""

import math

import numpy as np

from thermofuse import Block, Reason, Record, kernel_step
from thermofuse_plugins.selftuning import bank

GATE = 3.9  # standard deviations
SURE_GATE = 5.5  # the same where one reading will start the bank again: noise never gets so far
GATE_AFTER = 0.79  # its share that is left after a reading was set aside on the same side
PACE = 3.5  # a miss of this many of the largest recent moves is no surprise
PACE_FADING = 0.97
CORNER = 30.0  # standard deviations: no mode can take such a miss, though the pace explains it
GAP = 30.0  # usual intervals for which a slope is carried on
RESCALING = 0.019  # how fast the bank's paces follow a change in the noise
LEAP_SEEN = 2.2  # a noise variance that grows so many times at once has leapt
QUIET = 23.0  # readings without a surprise, after which the estimate is worth going back to
AGAIN = 3.3  # standard deviations of the new noise
CAUTION = 1.6  # on reported variances: no mode is quite the process
MOST_ASIDE = 6
PAUSE = 3.5  # usual intervals
LONGEST_FADING = 0.9
RANGE_FADING = 0.1  # how fast the range of recent readings closes in on the latest
BEYOND = 0.25  # widths of that range by which a value may leave it, beside the noise
YOUTH = 30  # readings

FOLLOWER = np.dtype(
    [
        *bank.BANK.descr,
        ("max_lag", "f8"),
        ("readings", "f8"),
        ("support", "f8"),  # readings since a start that rested on a single one
        ("start_miss", "f8"),  # how far that one was from the forecast
        ("elapsed", "f8"),  # seconds since the bank's last reading
        ("longest", "f8"),  # the longest recent interval
        ("low", "f8"),  # the range of the readings lately taken
        ("high", "f8"),
        ("pace", "f8"),  # the largest recent move in one interval
        ("last_variance", "f8"),
        ("leapt", "i8"),  # the noise has just grown sharply
        ("aside", "i8"),  # readings set aside in a row
        ("side", "i8"),  # how many of the last lie on one side, with its sign
        ("kept", "f8", 3),  # the last two of them, and the reading in hand
        ("kept_at", "f8", 3),
        # The estimate from before the latest surprises
        ("quiet", "f8"),  # readings since the last one
        ("quiet_age", "f8"),
        ("quiet_level", "f8"),
        ("quiet_slope", "f8"),
        ("quiet_pace", "f8"),
        ("quiet_variance", "f8"),
        ("quiet_slope_variance", "f8"),
    ]
)


def new_follower(max_lag: float | None) -> Block:
    """One record of `FOLLOWER`, before its first reading."""
    followers = np.zeros(1, FOLLOWER)
    followers["max_lag"], followers["habit"] = max_lag or math.inf, 1 / bank.MODES
    return followers


@kernel_step
def wait(follower: Record, step: float, lap: float) -> None:
    """Let time pass. `lap` is the time between two readings of one sensor, or 0 if none ends."""
    follower.elapsed += step
    follower.quiet_age += step
    follower.interval = follower.interval or lap
    if lap > 0:
        # One long lap is a gap. Those that keep coming, as between bursts, count in full.
        most = max(10 * follower.interval, follower.longest)
        follower.longest = max(lap, LONGEST_FADING * follower.longest)
        gain = max(0.03, 1 / (1 + follower.readings))
        follower.interval += gain * (min(lap, most) - follower.interval)


@kernel_step
def rescale(follower: Record, variance: float, stir: float) -> None:
    """Note the usual noise. The process keeps its pace when that changes, so the scale is slow."""
    scale, young = follower.scale, follower.readings < YOUTH
    follower.leapt = not young and variance > LEAP_SEEN * follower.last_variance
    follower.last_variance, follower.stir = variance, stir
    growth = 2 * RESCALING * (variance - scale) / (variance + scale)
    follower.scale = variance if young else scale * (1 + growth)


@kernel_step
def forecast(follower: Record) -> tuple[float, float]:
    """The level that is expected now, and its variance."""
    ahead = min(follower.elapsed, GAP * follower.interval)
    grown = ahead * (2 * follower.covariance + ahead * follower.slope_variance)
    return follower.level + follower.slope * ahead, abs(follower.level_variance + grown)


@kernel_step
def confine(follower: Record, value: float, reading: float) -> float:
    """Keep a value near the recent readings and this one, whatever timing did to the slope."""
    margin = BEYOND * (follower.high - follower.low) + 3 * math.sqrt(follower.last_variance)
    low, high = min(reading, follower.low - margin), max(reading, follower.high + margin)
    return float(min(max(value, low), high))


@kernel_step
def follow(follower: Record, reading: float, variance: float, doubt: float, sure: bool) -> bool:
    """Take a reading or set it aside, and say whether it was taken.

    `doubt` is the most that its variance may be. A reading that is `sure` is never set aside.
    """
    follower.kept[2], follower.kept_at[2] = reading, follower.elapsed
    first, level, spread, move = _plan(follower, reading, variance, doubt, sure)
    if first < 0:
        return False
    if not math.isnan(level):
        bank.restart(follower, level, spread, move)
    since = follower.kept_at[first - 1] if first < 2 else 0.0
    learning = 1 / min(follower.readings + 20, bank.HABIT)
    for index in range(first, 3):
        step = min(follower.kept_at[index] - since, GAP * follower.interval)
        least = variance * step / follower.max_lag
        bank.take(follower, follower.kept[index], variance, step, least, learning)
        since = follower.kept_at[index]
    _move_on(follower, reading)
    return True


@kernel_step
def _plan(
    follower: Record, reading: float, variance: float, doubt: float, sure: bool
) -> tuple[int, float, float, float]:
    """The first kept reading to take, or -1 to wait; and `restart`'s arguments, or NaN for none."""
    if follower.leapt and _was_only_noise(follower, reading, variance):
        age = follower.quiet_age
        follower.slope, follower.pace = follower.quiet_slope, follower.quiet_pace
        follower.slope_variance, follower.kept_at[2] = follower.quiet_slope_variance, 0.0
        spread = follower.quiet_variance + follower.slope_variance * age * age
        return 2, follower.quiet_level + follower.slope * age, 2 * spread, 0.0
    expected, spread = forecast(follower)
    miss, gap = reading - expected, follower.elapsed > GAP * follower.interval
    foreseen = spread + doubt + follower.liveliness * follower.scale
    pause = follower.elapsed - (follower.kept_at[1] if follower.aside else 0.0)
    laps = min(pause / follower.interval, GAP) if pause > follower.interval > 0 else 1.0
    gate = (SURE_GATE if sure else GATE) ** 2 * foreseen + (PACE * follower.pace * laps) ** 2
    if miss * follower.side > 0:
        gate *= GATE_AFTER**2
    if miss * miss > gate or follower.readings == 0:
        # After a pause it is no spike if the slope made much of the miss, or the last missed too.
        misled = 9 * (expected - follower.level) ** 2 > miss * miss or miss * follower.side > 0
        gap |= misled and laps > PAUSE
        return _surprise(follower, miss, variance, sure, gap or follower.support < 2)
    if gap:  # the slope says nothing now, but how far it would have led is a measure of the doubt
        spread += (follower.slope * follower.elapsed) ** 2
        follower.slope_variance += follower.slope**2
        follower.slope = follower.kept_at[2] = 0.0
        return 2, follower.level, spread + (expected - follower.level) ** 2, 0.0
    if miss * miss > CORNER**2 * foreseen:
        return 3, reading, variance, miss
    return 2, math.nan, 0.0, 0.0


@kernel_step
def _was_only_noise(follower: Record, reading: float, variance: float) -> bool:
    """Whether the new noise explains the latest surprises, so that they are best forgotten."""
    miss = reading - follower.quiet_level - follower.quiet_slope * follower.quiet_age
    recent = follower.quiet_age < 2 * QUIET * follower.interval
    explained: bool = recent and miss * miss < AGAIN**2 * min(variance, 50 * follower.scale)
    return explained


@kernel_step
def _surprise(
    follower: Record, miss: float, variance: float, sure: bool, unfounded: bool
) -> tuple[int, float, float, float]:
    side = 1 if miss > 0 else -1
    follower.side = follower.side + side if follower.side * side > 0 else side
    follower.aside += 1
    follower.quiet = 0.0
    kept, kept_at = follower.kept, follower.kept_at
    if unfounded:
        # Two such starts in a row, each further on, are a slope too steep to have been foreseen.
        onward = follower.support < 2 and miss * follower.start_miss > 0
        move = min(abs(miss), abs(follower.start_miss)) if onward else 0.0
        follower.start_miss = miss if follower.readings else 0.0
        follower.pace = max(follower.pace, move)
        follower.slope = follower.slope_variance = follower.support = 0.0
        return 3, kept[2], variance, move
    if abs(follower.side) >= 3:
        return 1, kept[0], variance, max(abs(kept[1] - kept[0]), abs(kept[2] - kept[1]))
    if sure or follower.aside > MOST_ASIDE or follower.elapsed > follower.max_lag:
        return 3, kept[2], variance, miss
    kept[0], kept[1], kept_at[0], kept_at[1] = kept[1], kept[2], kept_at[1], kept_at[2]
    return -1, 0.0, 0.0, 0.0


@kernel_step
def _move_on(follower: Record, reading: float) -> None:
    fading = RANGE_FADING if follower.readings else 1.0
    follower.low = min(reading, follower.low + fading * (reading - follower.low))
    follower.high = max(reading, follower.high + fading * (reading - follower.high))
    follower.readings += 1
    follower.support += 1
    follower.quiet += 1
    follower.elapsed, follower.aside, follower.side = 0.0, 0, 0
    follower.pace = max(follower.pace * PACE_FADING, abs(follower.slope) * follower.interval)
    if follower.quiet > QUIET:
        follower.quiet_age, follower.quiet_level = 0.0, follower.level
        follower.quiet_slope, follower.quiet_variance = follower.slope, follower.level_variance
        follower.quiet_slope_variance, follower.quiet_pace = follower.slope_variance, follower.pace


@kernel_step
def report(follower: Record, row: Record, unseen: float, hidden: float, taken: bool) -> None:
    """Fill in a row.

    `unseen` is the variance of errors that no reading shows, and `hidden` that of the noise which
    fast movement may hide.
    """
    value, variance = forecast(follower)
    row.value = confine(follower, value, follower.low)
    row.sigma = math.sqrt(
        CAUTION * variance + follower.passed * max(follower.last_variance, hidden) + unseen
    )
    row.rate = follower.slope
    row.rate_sigma = math.sqrt(CAUTION * follower.slope_variance) or math.nan
    ahead = min(follower.elapsed, GAP * follower.interval)
    row.covariance = CAUTION * (follower.covariance + ahead * follower.slope_variance)
    if not taken:
        row.reason = Reason.OUTLIER.value
