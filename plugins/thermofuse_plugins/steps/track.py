"""The Kalman steps for a level and its slope.

The level walks at random by `process_noise` in a second, and the slope by `rate_noise`. With no
rate noise and no rate variance the slope stays 0, and this is the scalar filter.
"""

import math

import numpy as np

from thermofuse import Record, kernel, setting

RATE_RATIO = 0.005  # a left-out `rate_noise`, for each usual interval and relative to the noise
RATE_NOISE_SETTING = setting(
    None,
    "Standard deviation of the rate's random change over one second. "
    "Left out: what smooths over about twenty readings.",
    unit="tag's unit/s",
    ge=0,
)

TRACK = np.dtype(
    [
        ("level", "f8"),
        ("slope", "f8"),
        ("level_variance", "f8"),
        ("covariance", "f8"),
        ("slope_variance", "f8"),
    ]
)


@kernel
def begin(track: Record, reading: float, variance: float, slope_variance: float) -> None:
    track.level, track.slope, track.covariance = reading, 0.0, 0.0
    track.level_variance, track.slope_variance = variance, slope_variance


@kernel
def predict(track: Record, step: float, process_variance: float, rate_variance: float) -> None:
    """P = F P Fᵀ + Q. The two variances are per second."""
    track.level += track.slope * step
    track.level_variance += step * (
        2 * track.covariance
        + step * (track.slope_variance + rate_variance * step / 3)
        + process_variance
    )
    track.covariance += step * (track.slope_variance + rate_variance * step / 2)
    track.slope_variance += rate_variance * step


@kernel
def update(track: Record, reading: float, variance: float) -> None:
    """Take in a reading of the level with the given variance."""
    total = track.level_variance + variance
    if total == 0:
        track.level = reading
        return
    inverse, innovation = 1 / total, reading - track.level
    level_gain, slope_gain = track.level_variance * inverse, track.covariance * inverse
    track.level += level_gain * innovation
    track.slope += slope_gain * innovation
    track.slope_variance = max(0.0, track.slope_variance - slope_gain * track.covariance)
    track.level_variance, track.covariance = level_gain * variance, slope_gain * variance


@kernel
def step_level(track: Record, reading: float, variance: float, growth: float) -> None:
    """`predict` and `update` where the slope stays 0, at half the cost. The variance is over 0."""
    predicted = track.level_variance + growth
    gain = predicted / (predicted + variance)
    track.level += gain * (reading - track.level)
    track.level_variance = gain * variance


@kernel
def report_level(track: Record, row: Record) -> None:
    row.value, row.sigma = track.level, math.sqrt(track.level_variance)


@kernel
def report_slope(track: Record, row: Record) -> None:
    row.rate, row.rate_sigma = track.slope, math.sqrt(track.slope_variance)
    row.covariance = track.covariance
