"""An interacting bank of level-and-slope Kalman filters, from very calm to very lively.

Each mode is one guess at the pace of the process. Before a reading the modes trade a little
probability, and with it their states; after it each is weighted by how well it foresaw the reading.
Paces are relative to the noise and to the usual interval, so no unit of either matters.

The modes are columns of short arrays, which the compiler takes several at a time.
"""

import math

import numpy as np

from thermofuse import Record, kernel

MODES = 8
# The variance that one usual interval adds to the slope and to the level, in noise variances
BENDING = np.array([1e-10, 1e-8, 3e-7, 1e-5, 3e-4, 1e-2, 0.5, 100.0])
WALKING = np.array([1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.1, 1.0, 10.0])
# The chance, at each reading, of entering a mode from anywhere, and of going one up or down
ENTERING = np.array([1e-5, 1e-5, 1e-5, 1e-4, 1e-4, 1e-4, 1e-4, 1e-5])
RISING = np.array([1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 0.0])
FALLING = np.array([0.0, 3e-3, 3e-3, 3e-3, 3e-3, 3e-3, 3e-3, 3e-3])
RETURNING = 0.01  # the chance of going back to the modes that the process is usually in
HABIT = 500.0  # readings over which those are learned

_SUMS = ("mass", "level", "slope", "level_square", "product", "slope_square")
_STATES = ("weight", "shift", "tilt", "level_spread", "joint_spread", "slope_spread")

BANK = np.dtype(
    [
        # All modes together
        ("level", "f8"),
        ("slope", "f8"),
        ("level_variance", "f8"),
        ("covariance", "f8"),
        ("slope_variance", "f8"),
        # Each mode, about that level and slope
        *((name, "f8", MODES) for name in _STATES),
        ("habit", "f8", MODES),
        # Each mode's weighted moments, between two empty neighbours
        *((f"{name}_sum", "f8", MODES + 2) for name in _SUMS),
    ]
)
_UP = np.r_[0.0, RISING[:-1]]  # into each mode from the one below
_DOWN = np.r_[FALLING[1:], 0.0]
_STAY = 1 - RISING - FALLING - RETURNING - ENTERING.sum()


@kernel
def restart(
    bank: Record, reading: float, variance: float, calm: float, lively: float, fresh: bool
) -> None:
    """Forget the level. The slope's variance grows by `calm`, or by `lively` in the top modes."""
    bank.level, bank.level_variance, bank.covariance = reading, variance, 0.0
    for mode in range(MODES):
        if fresh:
            bank.habit[mode] = 1 / MODES
        doubt = calm * BENDING[mode] * 10 + (lively if mode >= MODES - 3 else 0.0)
        bank.weight[mode] = bank.habit[mode] + 0.02
        bank.shift[mode] = bank.tilt[mode] = bank.joint_spread[mode] = 0.0
        bank.level_spread[mode], bank.slope_spread[mode] = variance, bank.slope_variance + doubt
    merge(bank, 0.0)


@kernel
def mix(bank: Record) -> None:
    """Let each mode start from a blend of itself, its neighbours and the whole bank."""
    for mode in range(MODES):
        weight, shift, tilt = bank.weight[mode], bank.shift[mode], bank.tilt[mode]
        bank.mass_sum[mode + 1] = weight
        bank.level_sum[mode + 1], bank.slope_sum[mode + 1] = weight * shift, weight * tilt
        bank.level_square_sum[mode + 1] = weight * (bank.level_spread[mode] + shift * shift)
        bank.product_sum[mode + 1] = weight * (bank.joint_spread[mode] + shift * tilt)
        bank.slope_square_sum[mode + 1] = weight * (bank.slope_spread[mode] + tilt * tilt)
    level_variance, covariance, slope_variance = (
        bank.level_variance,
        bank.covariance,
        bank.slope_variance,
    )
    for mode in range(MODES):
        entering = ENTERING[mode] + RETURNING * bank.habit[mode]
        weight = _inflow(bank.mass_sum, mode) + entering
        share = 1 / weight
        shift, tilt = _inflow(bank.level_sum, mode) * share, _inflow(bank.slope_sum, mode) * share
        level_square = _inflow(bank.level_square_sum, mode) + entering * level_variance
        product = _inflow(bank.product_sum, mode) + entering * covariance
        slope_square = _inflow(bank.slope_square_sum, mode) + entering * slope_variance
        bank.weight[mode], bank.shift[mode], bank.tilt[mode] = weight, shift, tilt
        bank.level_spread[mode] = abs(level_square * share - shift * shift)
        bank.joint_spread[mode] = product * share - shift * tilt
        bank.slope_spread[mode] = abs(slope_square * share - tilt * tilt)


@kernel
def _inflow(sums: np.ndarray, mode: int) -> float:
    flow: float = _UP[mode] * sums[mode] + _STAY[mode] * sums[mode + 1]
    return flow + _DOWN[mode] * sums[mode + 2]  # type: ignore[no-any-return]


@kernel
def predict(bank: Record, step: float, interval: float, scale: float, least: float) -> None:
    """Move on by `step` seconds. No mode's level is left with less variance than `least`."""
    walking = scale * step / interval
    bending = walking / (interval * interval)
    bank.level += bank.slope * step
    for mode in range(MODES):
        added, joint, slope = (
            BENDING[mode] * bending,
            bank.joint_spread[mode],
            bank.slope_spread[mode],
        )
        grown = step * (2 * joint + step * (slope + added * (1 / 3))) + WALKING[mode] * walking
        bank.shift[mode] += bank.tilt[mode] * step
        bank.level_spread[mode] = max(bank.level_spread[mode] + grown, least)
        bank.joint_spread[mode] = joint + step * (slope + added * 0.5)
        bank.slope_spread[mode] = slope + added


@kernel
def update(bank: Record, reading: float, variance: float) -> None:
    """Take a reading into each mode, and weight the mode by its likelihood."""
    miss = reading - bank.level
    for mode in range(MODES):
        level, joint = bank.level_spread[mode], bank.joint_spread[mode]
        innovation, inverse = miss - bank.shift[mode], 1 / (level + variance)
        bank.shift[mode] += level * inverse * innovation
        bank.tilt[mode] += joint * inverse * innovation
        bank.level_spread[mode] = level * inverse * variance
        bank.joint_spread[mode] = joint * inverse * variance
        bank.slope_spread[mode] -= joint * inverse * joint
        bank.weight[mode] *= math.sqrt(inverse) * _bell(innovation * innovation * inverse)


@kernel
def _bell(square: float) -> float:
    """Nearly exp(-square / 2), far cheaper, and never 0."""
    root = 1 / (1 + min(square, 1e5) * (1 / 64))
    for _ in range(5):
        root *= root
    return root


@kernel
def merge(bank: Record, learning: float) -> None:
    """Sum the modes up, and move the habit toward their weights by the share `learning`."""
    mass = shift = tilt = 0.0
    for mode in range(MODES):
        mass += bank.weight[mode]
        shift += bank.weight[mode] * bank.shift[mode]
        tilt += bank.weight[mode] * bank.tilt[mode]
    share = 1 / mass
    shift, tilt = shift * share, tilt * share
    for mode in range(MODES):
        bank.weight[mode] *= share
        bank.shift[mode] -= shift
        bank.tilt[mode] -= tilt
        bank.habit[mode] += learning * (bank.weight[mode] - bank.habit[mode])
    level_variance = covariance = slope_variance = 0.0
    for mode in range(MODES):
        weight, own_shift, own_tilt = bank.weight[mode], bank.shift[mode], bank.tilt[mode]
        level_variance += weight * (bank.level_spread[mode] + own_shift * own_shift)
        covariance += weight * (bank.joint_spread[mode] + own_shift * own_tilt)
        slope_variance += weight * (bank.slope_spread[mode] + own_tilt * own_tilt)
    bank.level += shift
    bank.slope += tilt
    bank.level_variance, bank.covariance = level_variance, covariance
    bank.slope_variance = abs(slope_variance)
