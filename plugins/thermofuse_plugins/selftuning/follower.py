"""Follows a temperature with the bank, and tells spikes from steps.

A reading far from the forecast is set aside. The third in a row on one side is a real move, and
the bank starts again from the first of them, whether or not they agree.
"""

import math

import numpy as np

from thermofuse import Reason, Record, kernel
from thermofuse_plugins.selftuning import bank

GATE = 4.3  # standard deviations
GATE_AFTER = 0.65  # its share that is left after a reading was set aside on the same side
PACE = 2.5  # a miss of this many of the largest recent moves is no surprise
PACE_FADING = 0.97
GAP = 30.0  # usual intervals for which a slope is carried on
RESCALING = 0.02  # how fast the bank's paces follow a change in the noise
MOST_ASIDE = 6

FOLLOWER = np.dtype(
    [
        *bank.BANK.descr,
        ("max_lag", "f8"),
        ("readings", "f8"),
        ("support", "f8"),  # readings since the last start that rested on a single one
        ("interval", "f8"),
        ("elapsed", "f8"),  # seconds since the bank's last reading
        ("scale", "f8"),
        ("pace", "f8"),
        ("aside", "i8"),  # readings set aside in a row
        ("side", "i8"),  # how many of the last lie on one side, with its sign
        ("aside_reading", "f8", 3),
        ("aside_at", "f8", 3),
    ]
)


@kernel
def wait(follower: Record, step: float) -> None:
    """Let time pass."""
    follower.elapsed += step
    if follower.interval == 0:
        follower.interval = step
    elif step > 0:
        gain = max(0.03, 1 / (1 + follower.readings))
        follower.interval += gain * (min(step, 10 * follower.interval) - follower.interval)


@kernel
def forecast(follower: Record) -> tuple[float, float]:
    """The level that is expected now, and its variance."""
    ahead = min(follower.elapsed, GAP * follower.interval)
    grown = ahead * (2 * follower.covariance + ahead * follower.slope_variance)
    return follower.level + follower.slope * ahead, abs(follower.level_variance + grown)


@kernel
def follow(follower: Record, reading: float, variance: float, doubt: float, sure: bool) -> bool:
    """Take a reading or set it aside, and say whether it was taken.

    `doubt` is the most that its variance may be. A reading that is `sure` is never set aside.
    """
    _rescale(follower, variance)
    expected, spread = forecast(follower)
    miss = reading - expected
    gate = GATE**2 * (spread + doubt) + (PACE * follower.pace) ** 2
    if miss * follower.side > 0:
        gate *= GATE_AFTER**2
    first = 2
    follower.aside_reading[2], follower.aside_at[2] = reading, follower.elapsed
    if miss * miss > gate or follower.readings == 0:
        first = _wait_or_restart(follower, miss, variance, sure)
        if first < 0:
            return False
    elif follower.elapsed > GAP * follower.interval > 0:
        _drop_slope(follower, variance)
    for index in range(first, 3):
        since = follower.aside_at[index - 1] if first < 2 else 0.0
        _take(follower, follower.aside_reading[index], variance, follower.aside_at[index] - since)
    follower.readings += 1
    follower.support += 1
    follower.elapsed, follower.aside, follower.side = 0.0, 0, 0
    follower.pace = max(follower.pace * PACE_FADING, abs(follower.slope) * follower.interval)
    return True


@kernel
def _rescale(follower: Record, variance: float) -> None:
    """The process keeps its pace when the noise changes, so the bank gets time to change mode."""
    if follower.readings < 30:
        follower.scale = variance
    else:
        follower.scale *= 1 + 2 * RESCALING * (variance - follower.scale) / (
            variance + follower.scale
        )


@kernel
def _wait_or_restart(follower: Record, miss: float, variance: float, sure: bool) -> int:
    """Deal with a surprise. Return the first kept reading still to take, or -1 to wait."""
    side = 1 if miss > 0 else -1
    follower.side = follower.side + side if follower.side * side > 0 else side
    follower.aside += 1
    interval, readings, times = follower.interval or 1.0, follower.aside_reading, follower.aside_at
    unfounded = follower.support < 2 or follower.elapsed > GAP * interval
    overdue = follower.aside > MOST_ASIDE or follower.elapsed > follower.max_lag
    if abs(follower.side) >= 3:
        start = 0
        move = max(abs(readings[1] - readings[0]), abs(readings[2] - readings[1]))
    elif sure or unfounded or overdue:
        start, move = 2, abs(miss) if follower.support >= 2 and not unfounded else 0.0
        if unfounded:
            follower.slope = follower.slope_variance = follower.support = 0.0
    else:
        for index in range(2):
            readings[index], times[index] = readings[index + 1], times[index + 1]
        return -1
    per_interval = 1 / interval**2
    calm, lively = variance * per_interval, move * move * per_interval
    bank.restart(follower, readings[start], variance, calm, lively, follower.readings == 0)
    return start + 1


@kernel
def _drop_slope(follower: Record, variance: float) -> None:
    """After a gap the level is as unsure as the slope would have moved it, and the slope is gone."""
    level, spread = forecast(follower)
    spread += (follower.slope * follower.elapsed) ** 2
    follower.slope_variance += follower.slope**2
    follower.slope = 0.0
    bank.restart(
        follower, level, spread, variance / follower.interval**2, 0.0, follower.readings == 0
    )


@kernel
def _take(follower: Record, reading: float, variance: float, step: float) -> None:
    interval = follower.interval or 1.0
    least = variance * step / follower.max_lag
    bank.mix(follower)
    bank.predict(follower, min(step, 1000 * interval), interval, follower.scale, least)
    bank.update(follower, reading, variance)
    bank.merge(follower, 1 / min(follower.readings + 20, bank.HABIT))


@kernel
def report(follower: Record, row: Record, unseen: float, taken: bool) -> None:
    """Fill in a row. `unseen` is the variance of errors that no reading shows."""
    row.value, variance = forecast(follower)
    row.sigma = math.sqrt(variance + unseen)
    row.rate, row.rate_sigma = follower.slope, math.sqrt(follower.slope_variance)
    ahead = min(follower.elapsed, GAP * follower.interval)
    row.covariance = follower.covariance + ahead * follower.slope_variance
    if not taken:
        row.reason = Reason.OUTLIER.value
