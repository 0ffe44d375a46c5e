"""Undoes a known lag with an interacting multiple-model bank of `well` filters.

Most modes are guesses at how fast the slope changes. The others say that the process has just
jumped, which a probe shows only as a corner: without them a step would overshoot.
"""

import math

import numpy as np

from thermofuse import Block, Record, kernel_step
from thermofuse_plugins.steps import well
from thermofuse_plugins.steps.well import PROBE, PROCESS, SLOPE, WELL

# In noise variances. What one usual interval adds to each mode's slope,
SLOPE_NOISE = np.array([1e-11, 1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e-8, 1e-8, 1e-8])
# and what is added to the slope and to the process on entering it from the whole bank
SLOPE_KICK = np.array([0.0, 0.0, 1e-4, 1e-2, 1.0, 1e2, 1e4, 0.0, 0.0, 0.0])
LEVEL_KICK = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1e2, 1e4, 1e6])
MODES = len(SLOPE_NOISE)
LASTING = 7  # the modes before this can become usual; the others are jumps
SWITCHING = 1e-4  # the chance, at each reading, of going over to a usual mode
RARE_MODE = 0.003  # what is added to each one's usual probability
JUMPING = 1e-5  # the chance of a jump of each size
AFTER_JUMP = 0.05  # the chance that a jump's mode ends
MEMORY = 300.0  # readings over which the usual modes are learned
CAUTION = 1.6  # on reported variances: no mode is quite the process
DOUBT = 0.1  # of the lag's correction: no time constant is exact
STEADYING = 0.07  # time constants over which a correction is let through, to spare a valve
GAP = 30.0  # usual intervals, after which it starts again

BANK = np.dtype(
    [
        ("time_constant", "f8"),
        ("readings", "f8"),
        ("elapsed", "f8"),  # seconds since the last reading
        ("held_back", "f8"),  # of the latest corrections to the process
        ("probability", "f8", MODES),
        ("usual_probability", "f8", MODES),
        ("log_weight", "f8", MODES),
    ]
)


def new_bank(time_constant: float, *copies: int) -> tuple[Block, Block]:
    """The bank's record, and its filters: one for each mode, and last all of them together."""
    banks = np.zeros(copies or 1, BANK)
    banks["time_constant"] = time_constant
    banks["usual_probability"][..., :LASTING] = 1 / LASTING
    return banks, np.zeros((*copies, MODES + 1), WELL)


@kernel_step
def take(bank: Record, wells: Block, reading: float, variance: float, interval: float) -> None:
    """Take a reading of the probe. `interval` is the usual time between them, or 0 at first."""
    step, interval = bank.elapsed, interval or bank.time_constant
    bank.elapsed = 0.0
    if bank.readings < 2 or step > GAP * interval:
        _begin(bank, wells, reading, variance, interval)
        return
    bank.readings += 1
    foreseen = wells[MODES].mean[PROCESS] + step * wells[MODES].mean[SLOPE]
    moves, intervals = well.transition(step, bank.time_constant), max(step / interval, 0.1)
    slope_unit, best = variance / interval**2, -math.inf
    for mode in range(MODES):
        usual = bank.usual_probability[mode]
        entering = SWITCHING * (usual + RARE_MODE) if mode < LASTING else JUMPING
        staying = bank.probability[mode] * (1 - (SWITCHING if mode < LASTING else AFTER_JUMP))
        share = entering / (entering + staying)
        _blend(wells[mode], wells[MODES], share)
        slope_noise = (SLOPE_NOISE[mode] * intervals + share * SLOPE_KICK[mode]) * slope_unit
        well.predict(wells[mode], step, moves, share * LEVEL_KICK[mode] * variance, slope_noise)
        likelihood = well.update(wells[mode], reading, variance)
        bank.log_weight[mode] = math.log(entering + staying) + likelihood
        best = max(best, bank.log_weight[mode])
    total = 0.0
    for mode in range(MODES):
        bank.probability[mode] = math.exp(bank.log_weight[mode] - best)
        total += bank.probability[mode]
        if total:
            _blend(wells[MODES], wells[mode], bank.probability[mode] / total)
    bank.held_back += wells[MODES].mean[PROCESS] - foreseen
    bank.held_back *= math.exp(-step / (STEADYING * bank.time_constant))
    for mode in range(MODES):
        bank.probability[mode] /= total
        change = bank.probability[mode] - bank.usual_probability[mode]
        bank.usual_probability[mode] += change / min(bank.readings + 20, MEMORY)


@kernel_step
def _begin(bank: Record, wells: Block, reading: float, variance: float, interval: float) -> None:
    """Until the probe has moved or not, nothing says how far the process is from it."""
    bank.readings, bank.held_back = bank.readings + 1, 0.0
    for mode in range(MODES + 1):
        slope = SLOPE_KICK[mode] * variance / interval**2 if mode < MODES else 0.0
        well.begin(
            wells[mode], reading, variance, 100 * variance + slope * bank.time_constant**2, slope
        )
    for mode in range(MODES):
        bank.probability[mode] = bank.usual_probability[mode]


@kernel_step
def _blend(own: Record, other: Record, share: float) -> None:
    """Give `own` the mean and covariance of a mixture that has so much of `other`."""
    x, y = own.mean, other.mean
    apart = (y[0] - x[0], y[1] - x[1], y[2] - x[2])
    for row in range(3):
        x[row] += share * apart[row]
        for column in range(3):
            theirs = other.covariance[row, column] + (1 - share) * apart[row] * apart[column]
            own.covariance[row, column] = (1 - share) * own.covariance[row, column] + share * theirs


@kernel_step
def shift(wells: Block, change: float) -> None:
    """Move the level by a correction, which must not pass for movement."""
    for each in wells:
        each.mean[PROBE] += change
        each.mean[PROCESS] += change


@kernel_step
def report(bank: Record, wells: Block, row: Record, interval: float, unseen: float) -> None:
    """Put the process in place of the probe. `unseen` is the variance of other errors."""
    whole = wells[MODES]
    well.report(whole, row, min(bank.elapsed, GAP * interval))
    wrong = DOUBT * (whole.mean[PROCESS] - whole.mean[PROBE])
    row.value -= bank.held_back
    row.sigma = math.sqrt(CAUTION * row.sigma**2 + wrong**2 + bank.held_back**2 + unseen)
    row.rate_sigma = math.sqrt(CAUTION * abs(whole.covariance[SLOPE, SLOPE])) or math.nan
    row.covariance *= CAUTION
