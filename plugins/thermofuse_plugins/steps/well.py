"""The Kalman steps for a process that is seen through a first-order lag, as in a thermowell.

The state is the probe's temperature, the process's, and the process's slope:
τ · d(probe)/dt = process − probe.
"""

import math

import numpy as np

from thermofuse import Record, kernel_step

PROBE, PROCESS, SLOPE = 0, 1, 2

WELL = np.dtype([("mean", "f8", 3), ("covariance", "f8", (3, 3))])


@kernel_step
def begin(well: Record, reading: float, variance: float, apart: float, slope: float) -> None:
    """`apart` is the variance of the process about the probe, and `slope` that of the slope."""
    for row in range(3):
        well.mean[row] = reading * (row != SLOPE)
        for column in range(3):
            well.covariance[row, column] = variance * (row != SLOPE and column != SLOPE)
    well.covariance[PROCESS, PROCESS] += apart
    well.covariance[SLOPE, SLOPE] = slope


@kernel_step
def transition(step: float, time_constant: float) -> tuple[float, float]:
    """How far the probe moves in a step, for each unit of its distance and of the slope."""
    share = -math.expm1(-step / time_constant)
    return share, step - time_constant * share


@kernel_step
def predict(
    well: Record, step: float, moves: tuple[float, float], level_noise: float, slope_noise: float
) -> None:
    """P = F (P + Q) Fᵀ: the two variances are added as the step begins."""
    p = well.covariance
    p[PROCESS, PROCESS] += level_noise
    p[SLOPE, SLOPE] += slope_noise
    x = well.mean
    x[PROBE], x[PROCESS] = _carry(x[0], x[1], x[2], step, moves)
    for i in range(3):
        p[PROBE, i], p[PROCESS, i] = _carry(p[0, i], p[1, i], p[2, i], step, moves)
    for i in range(3):
        p[i, PROBE], p[i, PROCESS] = _carry(p[i, 0], p[i, 1], p[i, 2], step, moves)


@kernel_step
def _carry(
    probe: float, process: float, slope: float, step: float, moves: tuple[float, float]
) -> tuple[float, float]:
    return probe + moves[0] * (process - probe) + moves[1] * slope, process + step * slope


@kernel_step
def update(well: Record, reading: float, variance: float) -> float:
    """Take a reading of the probe, and return its log likelihood."""
    p = well.covariance
    cross = (p[0, PROBE], p[1, PROBE], p[2, PROBE])
    total, innovation = abs(cross[PROBE]) + variance, reading - well.mean[PROBE]
    for row in range(3):
        well.mean[row] += cross[row] / total * innovation
        for column in range(row + 1):
            p[row, column] = p[column, row] = p[row, column] - cross[row] * cross[column] / total
    return float(-0.5 * (innovation * innovation / total + math.log(total)))


@kernel_step
def report(well: Record, row: Record, ahead: float) -> None:
    """Fill in a row with the process, `ahead` seconds on."""
    p = well.covariance
    row.value, row.rate = well.mean[PROCESS] + ahead * well.mean[SLOPE], well.mean[SLOPE]
    row.covariance = p[PROCESS, SLOPE] + ahead * p[SLOPE, SLOPE]
    row.sigma = math.sqrt(abs(p[PROCESS, PROCESS] + ahead * (p[PROCESS, SLOPE] + row.covariance)))
    row.rate_sigma = math.sqrt(abs(p[SLOPE, SLOPE]))
