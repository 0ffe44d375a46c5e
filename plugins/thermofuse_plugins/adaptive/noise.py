"""Learns a sensor's noise and resolution from its readings alone.

A reading's distance from the line through the two before it is its second difference, or curvature.
White noise makes successive ones alternate in sign, and smooth movement does not, so only the
alternating part counts. A fast signal is therefore not taken for a noisy one.
"""

import math

import numpy as np

from thermofuse import Block, Record, kernel_step

FIRST_SIGMA = 0.05  # kelvin: assumed until the readings have differed
MIN_SIGMA = 1e-9  # kelvin
MAX_RESOLUTION = 1.01  # kelvin: a larger change is never a sensor's last digit

ROUNDING = 0.087  # the least variance, in resolutions squared: a little over 1/12
REST = 6.2  # equal readings in a row that are still part of a coarse sensor's noise
MAX_COPIES = 20  # readings

MEMORY = 280.0  # readings
RECENT = 18.0  # readings
SHIFT = 3.5  # a recent variance this many times larger or smaller is a new noise level

ALTERNATING = 1.8  # for white noise `settled` is 1.5 times `alternation`; the rest is a margin
PRIOR_READINGS = 5.8  # readings' worth of belief that curvatures are noise
MIN_SHARE = 0.008  # of the curvature's variance, that is taken for noise
HIDDEN = 0.25  # the share of it that sigma allows for

OUTLIER = 15.0  # variances: more curvature is a spike or a step, unless it keeps coming
MAX_OUTLIERS = 2.6  # so many outliers mean that the noise has leapt
OUTLIER_MEMORY = 8.3  # readings
ONE_SIDED = 0.46  # what an outlier counts for if it is on the side of the last: noise alternates

NOISE = np.dtype(
    [
        ("variance", "f8"),  # of one reading: the result
        ("recent", "f8"),  # the same over the last few readings, movement included
        ("settled", "f8"),
        ("alternation", "f8"),  # the mean product of successive curvatures, negated
        ("recent_alternation", "f8"),
        ("count", "f8"),
        ("kelvin", "f8"),
        # The line through the last two sound readings
        ("points", "i8"),
        ("anchor", "f8"),
        ("rise", "f8"),
        ("span", "f8"),
        ("since", "f8"),
        ("curvature", "f8"),
        ("last_outlier", "f8"),
        ("skipped", "i8"),
        ("outliers", "f8"),  # a fading count of outliers
        # Resolution
        ("last", "f8"),
        ("change", "f8"),
        ("still", "f8"),  # readings since it last changed
        ("rested", "f8"),  # what that came to before the last change
        ("regular_rests", "f8"),  # how many rests in a row were as long as the one before
        ("turned", "i8"),  # that change did not carry on from the one before
        ("lone_change", "f8"),  # the last change that stood alone
        ("resolution", "f8"),
    ]
)


def prepare(noises: Block, kelvin: float) -> None:
    """Set up records of `NOISE` for a unit in which one kelvin is `kelvin`."""
    noises["kelvin"], noises["last"] = kelvin, math.nan
    noises["variance"] = noises["recent"] = noises["settled"] = (FIRST_SIGMA * kelvin) ** 2


@kernel_step
def measure(noise: Record, reading: float, step: float, suspect: bool) -> None:
    """Learn from a reading. One that equals the last says nothing of the noise."""
    change = reading - noise.last
    _find_resolution(noise, change)
    noise.last, noise.change = reading, change
    noise.since += step
    if change != 0:
        regular = noise.still > 0 and abs(noise.still - noise.rested) <= 1
        noise.regular_rests, noise.rested = noise.regular_rests + 1 if regular else 0.0, noise.still
    noise.still = noise.still + 1 if change == 0 else 0.0
    resting = noise.still <= REST and _is_coarse(noise)  # then short rests are part of its noise
    if change == 0 and noise.skipped == 0 and not resting:
        return
    if noise.points < 2 or _measure_curvature(noise, reading, suspect):
        noise.rise, noise.span = reading - noise.anchor, noise.since
        noise.anchor, noise.since, noise.skipped = reading, 0.0, 0
        noise.points += 1
    # For white noise `alternation` is two thirds of `settled`, and for smooth movement under 0.
    white = ALTERNATING * noise.alternation + noise.settled * (
        PRIOR_READINGS / (noise.count + 1e-3)
    )
    least = max(ROUNDING * noise.resolution**2, (MIN_SIGMA * noise.kelvin) ** 2)
    noise.variance = max(min(noise.settled, max(MIN_SHARE * noise.settled, white)), least)


@kernel_step
def is_copy(noise: Record, reading: float) -> bool:
    """Whether a reading yet to be measured is a copy, from a sensor slower than its poller."""
    due = noise.still >= noise.rested or noise.rested > MAX_COPIES
    return bool(
        reading == noise.last and noise.regular_rests >= 4 and not (due or _is_coarse(noise))
    )


@kernel_step
def hidden(noise: Record) -> float:
    """The variance to allow for where the signal moves too fast for its noise to be measured."""
    return float(HIDDEN * noise.settled)


@kernel_step
def slope_noise(noise: Record) -> float:
    """The variance that movement adds to the slope in an interval. Curvature shows a ninth."""
    return float(9 * max(0.0, noise.settled - noise.variance))


@kernel_step
def _is_coarse(noise: Record) -> bool:
    return bool(20 * noise.resolution**2 > noise.settled)


@kernel_step
def _find_resolution(noise: Record, change: float) -> None:
    """The resolution is a change that comes twice alone, and of which all others are multiples."""
    size = abs(noise.change)
    if change == 0 and noise.turned and size <= MAX_RESOLUTION * noise.kelvin:
        if abs(size - noise.lone_change) < 0.02 * size:
            noise.resolution = size
        noise.lone_change = size
    noise.turned = change != 0 and change * noise.change <= 0
    if change != 0 and abs(change) < 8 * noise.resolution:
        digits = abs(change) / noise.resolution
        whole = abs(digits - math.floor(digits + 0.5)) < 0.25
        noise.resolution = min(noise.resolution, abs(change)) if whole else 0.0


@kernel_step
def _measure_curvature(noise: Record, reading: float, suspect: bool) -> bool:
    """Learn from the reading's curvature, and say whether the line goes on through it."""
    if noise.since == noise.span > 0:  # as it mostly is, which spares two divisions and a root
        reach, norm = 1.0, 1 / math.sqrt(6)
    else:
        reach = noise.since / noise.span if noise.span > 0 else 0.0
        norm = 1 / math.sqrt(2 + 2 * reach * (1 + reach))
    curvature = (reading - noise.anchor - reach * noise.rise) * norm
    usual = max(noise.recent, noise.settled, noise.variance)
    noise.outliers *= 1 - 1 / OUTLIER_MEMORY
    if not suspect and curvature * curvature <= OUTLIER * usual * (1 + 10 / (1 + noise.count) ** 2):
        _average(noise, curvature)
        noise.last_outlier = 0.0
        return True
    noise.outliers += ONE_SIDED if curvature * noise.last_outlier > 0 else 1.0
    noise.last_outlier = curvature
    noise.skipped += 1
    if noise.outliers > MAX_OUTLIERS or (noise.count == 0 and noise.outliers > 1.5):
        noise.settled = noise.recent = 4 * usual
        noise.count = 2.0
    if noise.skipped < 2 or reading == noise.anchor:
        return False
    noise.points, noise.curvature = 0, 0.0
    return True


@kernel_step
def _average(noise: Record, curvature: float) -> None:
    noise.count = min(noise.count + 1, MEMORY)
    gain, square = 1 / noise.count, max(curvature * curvature, (MIN_SIGMA * noise.kelvin) ** 2)
    noise.settled += gain * (square - noise.settled)
    noise.alternation += gain * (-curvature * noise.curvature - noise.alternation)
    gain = max(gain, 1 / RECENT)
    noise.recent += gain * (square - noise.recent)
    noise.recent_alternation += gain * (-curvature * noise.curvature - noise.recent_alternation)
    noise.curvature = curvature
    if noise.recent > SHIFT * noise.settled or noise.recent * SHIFT < noise.settled:
        noise.settled, noise.alternation = noise.recent, noise.recent_alternation
        noise.count = min(noise.count, RECENT)
