"""An interacting multiple-model (IMM) bank of level-and-slope Kalman filters, from slow to fast.

Each mode is one guess at the process noise. Before a reading the modes mix their probabilities and
states; after it each is weighted by its likelihood. Process noises are relative to the sensor's
noise and to the usual interval, so no unit of either matters.

`benchmarks.fitting` writes the tables, and most constants here, in `tracker` and in `noise`.
The modes are columns of short arrays, which the compiler takes several at a time.
"""

import math

import numpy as np

from thermofuse import Record, kernel_step

MODES = 8
EXACT = 6  # the first of the modes that pass a reading nearly as it is
FAST = 5  # the first of the modes that follow a step which keeps moving
# The variance that one usual interval adds to the slope and to the level, in noise variances
SLOPE_NOISE = np.array([1.2e-12, 8.1e-10, 2.1e-08, 2.6e-07, 4e-05, 0.028, 0.72, 120.0])
LEVEL_NOISE = np.array([3.2e-08, 6.7e-08, 3.7e-07, 0.00024, 0.00025, 0.0061, 0.02, 770.0])
# The variance of a reading, as a multiple of the measured one
READING_NOISE = np.array([0.98, 2.1, 0.98, 0.94, 0.9, 0.91, 0.73, 0.12])
# The share of its slope that a mode loses in one usual interval
DAMPING = np.array([6.4e-09, 6.7e-08, 0.5, 0.0044, 0.0039, 0.013, 0.013, 0.001])
ENTERING = 1e-06  # the chance, at each reading, of entering a mode from anywhere
# The chance of going one mode up, one down, or back to those that the process is usually in
RISING = np.array([0.0026, 0.00024, 0.0007, 0.0048, 0.015, 0.008, 0.00056, 0.0])
FALLING = np.array([0.0, 0.0017, 0.0002, 0.0015, 0.0069, 0.046, 0.00073, 0.00017])
RETURNING = np.array([6.8e-05, 0.00081, 5.8e-05, 8.5e-06, 0.00094, 9.4e-05, 4.6e-06, 1.2e-05])
RARE_MODE = 0.0012  # entering, rising and falling are scaled by this plus √(usual probability)
MODE_MEMORY = 190.0  # readings over which the usual modes are learned
RESTART_PROBABILITY = 0.00083  # what each mode gets after a step, beside its usual one
MIN_STEP = 0.1  # intervals: readings that share a rounded timestamp may still differ in truth

# Each mode's probability, and its moments about the bank's level and slope, weighted by that.
# In this form a blend of modes is a plain sum.
_MOMENTS = ("mass", "by_level", "by_slope", "by_level_level", "by_level_slope", "by_slope_slope")
_STATES = ("probability", "mode_level", "mode_slope", "p_level", "p_joint", "p_slope")
_POOL = MODES + 2  # a column is an empty neighbour, the modes, another, and what is returning

BANK = np.dtype(
    [
        # All modes together
        ("level", "f8"),
        ("slope", "f8"),
        ("level_variance", "f8"),
        ("covariance", "f8"),
        ("slope_variance", "f8"),
        ("process_noise", "f8"),  # the modes' mean, in the unit of `LEVEL_NOISE`
        ("passed", "f8"),  # the share of the noise that the exact modes let through
        ("interval", "f8"),  # the usual seconds between readings
        ("scale", "f8"),  # the noise variance that the process noises are relative to
        ("measured_slope_noise", "f8"),  # the first exact mode's, if it is the larger
        ("usual_probability", "f8", MODES),
        *((name, "f8", MODES) for name in _STATES),
        *((name, "f8", _POOL + 1) for name in _MOMENTS),
        ("affinity", "f8", MODES + 2),  # how readily each is entered, with empty ends
    ]
)
_UP = np.r_[0.0, RISING[:-1]]  # into each mode from the one below
_DOWN = np.r_[FALLING[1:], 0.0]
_PASSED = (1 - READING_NOISE) * (np.arange(MODES) >= EXACT)
_PROCESS_NOISE = LEVEL_NOISE + SLOPE_NOISE / 3

_Moments = tuple[float, float, float, float, float, float]
_Mode = tuple[float, float, float, float, float]
"""Level and slope, less the bank's; then their variances, with the covariance between."""


@kernel_step(reorder=True)
def restart(bank: Record, level: float, variance: float, move: float) -> None:
    """Forget the level. The fast modes allow for a slope of `move` an interval."""
    bank.level = level
    per_interval = 1 / bank.interval**2 if bank.interval else 0.0
    for mode in range(MODES):
        unknown = move * move if mode >= FAST else 0.0
        bank.probability[mode] = bank.usual_probability[mode] + RESTART_PROBABILITY
        bank.mode_level[mode] = bank.mode_slope[mode] = bank.p_joint[mode] = 0.0
        bank.p_level[mode] = variance
        bank.p_slope[mode] = bank.slope_variance + unknown * per_interval
    _merge(bank, 1 + MODES * RESTART_PROBABILITY, 0.0, 0.0, 0.0)


@kernel_step(reorder=True)
def update(
    bank: Record, reading: float, variance: float, step: float, min_variance: float, learning: float
) -> None:
    """Take a reading `step` seconds after the last. `min_variance` bounds the prior's."""
    per_interval = 1 / bank.interval if bank.interval else 0.0
    # Whatever all modes share is read first, or the compiler would take them one by one.
    common, settled, pool = bank.slope, bank.scale, _load(bank, _POOL)
    measured = max(variance, bank.measured_slope_noise / SLOPE_NOISE[EXACT])
    whole = (0.0, 0.0, bank.level_variance, bank.covariance, bank.slope_variance)
    bank.level += common * step
    miss = reading - bank.level
    mass = level = slope = 0.0
    for mode in range(MODES):
        scale = settled if mode < EXACT else measured if mode == EXACT else variance
        slope_scale = scale * per_interval * per_interval
        weight, state = _mix(bank, mode, pool, whole)
        state = _predict(state, mode, common, step, step * per_interval, scale, slope_scale)
        likelihood, state = _update(state, miss, variance * READING_NOISE[mode], min_variance)
        weight *= likelihood
        bank.probability[mode] = weight
        bank.mode_level[mode], bank.mode_slope[mode] = state[:2]
        bank.p_level[mode], bank.p_joint[mode], bank.p_slope[mode] = state[2:]
        mass += weight
        level += weight * state[0]
        slope += weight * state[1]
    _merge(bank, mass, level / mass, slope / mass, learning)


@kernel_step(reorder=True)
def _mix(bank: Record, mode: int, pool: _Moments, whole: _Mode) -> tuple[float, _Mode]:
    """Where a mode starts: from the whole bank, itself, its neighbours and what returns."""
    below, affinity, above = bank.affinity[mode], bank.affinity[mode + 1], bank.affinity[mode + 2]
    entering = ENTERING * affinity
    staying = 1 - RETURNING[mode] - RISING[mode] * above - FALLING[mode] * below
    moments = (entering, 0.0, 0.0, entering * whole[2], entering * whole[3], entering * whole[4])
    moments = _add(moments, _UP[mode] * affinity, _load(bank, mode))
    moments = _add(moments, staying, _load(bank, mode + 1))
    moments = _add(moments, _DOWN[mode] * affinity, _load(bank, mode + 2))
    moments = _add(moments, bank.usual_probability[mode], pool)
    weight, d_level, d_slope, level, joint, slope = moments
    share = 1 / weight
    d_level, d_slope = d_level * share, d_slope * share
    level, slope = abs(level * share - d_level * d_level), abs(slope * share - d_slope * d_slope)
    return weight, (d_level, d_slope, level, joint * share - d_level * d_slope, slope)


@kernel_step(reorder=True)
def _predict(
    state: _Mode,
    mode: int,
    common: float,
    step: float,
    intervals: float,
    scale: float,
    slope_scale: float,
) -> _Mode:
    """P = F P Fᵀ + Q, with a slope that fades. `common` is the bank's slope."""
    d_level, d_slope, level, joint, slope = state
    added = SLOPE_NOISE[mode] * slope_scale * intervals
    kept = max(0.0, 1 - DAMPING[mode] * intervals)
    level += step * (2 * joint + step * (slope + added * (1 / 3)))
    return (
        d_level + d_slope * step,
        (d_slope + common) * kept - common,
        level + LEVEL_NOISE[mode] * scale * max(intervals, MIN_STEP),
        (joint + step * slope) * kept + step * added * 0.5,
        slope * kept * kept + added,
    )


@kernel_step(reorder=True)
def _update(state: _Mode, miss: float, variance: float, min_variance: float) -> tuple[float, _Mode]:
    """The reading's likelihood, and the Kalman update."""
    d_level, d_slope, level, joint, slope = state
    level = max(level, min_variance)
    innovation, total = miss - d_level, level + variance
    inverse = 1 / total
    gain, slope_gain = level * inverse, joint * inverse
    # (1 + x/32)⁻³² is nearly exp(-x), far cheaper, and never 0.
    bell = total / (total + min(innovation * innovation, 1e5 * total) * (1 / 64))
    for _ in range(5):
        bell *= bell
    return math.sqrt(inverse) * bell, (
        d_level + gain * innovation,
        d_slope + slope_gain * innovation,
        gain * variance,
        slope_gain * variance,
        slope - slope_gain * joint,
    )


@kernel_step(reorder=True)
def _merge(bank: Record, mass: float, level: float, slope: float, learning: float) -> None:
    """Move the bank to the modes' mean, and the usual probabilities on by `learning`."""
    bank.level += level
    bank.slope += slope
    share = 1 / mass
    level_variance = covariance = slope_variance = process_noise = passed = 0.0
    pool = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for mode in range(MODES):
        weight = bank.probability[mode] * share
        d_level, d_slope = bank.mode_level[mode] - level, bank.mode_slope[mode] - slope
        level_level = weight * (bank.p_level[mode] + d_level * d_level)
        level_slope = weight * (bank.p_joint[mode] + d_level * d_slope)
        slope_slope = weight * (bank.p_slope[mode] + d_slope * d_slope)
        first = (weight, weight * d_level, weight * d_slope)
        moments = (*first, level_level, level_slope, slope_slope)
        _store(bank, mode + 1, moments)
        pool = _add(pool, RETURNING[mode], moments)
        bank.usual_probability[mode] += learning * (weight - bank.usual_probability[mode])
        bank.affinity[mode + 1] = RARE_MODE + math.sqrt(bank.usual_probability[mode])
        level_variance += level_level
        covariance += level_slope
        slope_variance += slope_slope
        process_noise += weight * _PROCESS_NOISE[mode]
        passed += weight * _PASSED[mode]
    _store(bank, _POOL, pool)
    bank.level_variance, bank.covariance = level_variance, covariance
    bank.slope_variance, bank.process_noise = abs(slope_variance), process_noise
    bank.passed = passed


@kernel_step(reorder=True)
def _load(bank: Record, place: int) -> _Moments:
    return (
        bank.mass[place],
        bank.by_level[place],
        bank.by_slope[place],
        bank.by_level_level[place],
        bank.by_level_slope[place],
        bank.by_slope_slope[place],
    )


@kernel_step(reorder=True)
def _store(bank: Record, place: int, moments: _Moments) -> None:
    bank.mass[place], bank.by_level[place], bank.by_slope[place] = moments[:3]
    bank.by_level_level[place], bank.by_level_slope[place], bank.by_slope_slope[place] = moments[3:]


@kernel_step(reorder=True)
def _add(total: _Moments, factor: float, part: _Moments) -> _Moments:
    return (
        total[0] + factor * part[0],
        total[1] + factor * part[1],
        total[2] + factor * part[2],
        total[3] + factor * part[3],
        total[4] + factor * part[4],
        total[5] + factor * part[5],
    )
