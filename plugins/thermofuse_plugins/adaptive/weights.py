"""Weights each member by how it disagrees with the others, and gates its outliers."""

import math

from thermofuse import Block, Floats, Record, kernel_step
from thermofuse_plugins.adaptive.diagnosis import is_stuck
from thermofuse_plugins.adaptive.members import FAST, MEMORY, TIME_SCALES, median, middle

SIGNIFICANT = 4.0  # standard deviations of a sound member's deviation
STEEPNESS = 0.2  # how fast trust falls beyond that
TURBULENCE = 10.0  # times the median member's present deviation, squared, is usual just now
OWN_SHARE = 0.1  # of a member's slow variance; among few, most of what differs is chance
GATE = 4.2  # standard deviations


@kernel_step
def weigh(group: Record, members: Block, work: Floats) -> None:
    """Give the voting members their trust and their weights."""
    for member in members:
        member.trust = 1.0
    for scale in range(2):
        for index, member in enumerate(members):
            work[index] = member.deviation[scale] if member.voting else math.nan
        centre = median(work)
        for index, member in enumerate(members):
            work[index] = (member.deviation[scale] - centre) ** 2 if member.voting else math.nan
        present = max(0.0, middle(work)[0] - 2 * group.noise / TIME_SCALES[scale])  # beyond noise
        usual = group.mean_square[scale] + TURBULENCE * present * (len(members) > 2)
        for member in members:
            square = (member.deviation[scale] - centre) ** 2
            white = (member.noise.variance + group.noise) / (4 * TIME_SCALES[scale])
            excess = max(0.0, square / max(usual, white) - SIGNIFICANT**2)
            member.trust /= 1 + STEEPNESS * excess
            if member.fresh and member.voting:
                change = min(square, group.tolerance**2) - member.mean_square[scale]
                member.mean_square[scale] += change / min(member.readings, MEMORY)
    total = 0.0
    for member in members:
        slow = group.mean_square[FAST] + OWN_SHARE * member.mean_square[FAST]
        white = member.noise.variance + member.stated + 1.5 * slow
        # Distrust is in the group's variance, so that being quiet does not make up for it.
        variance = white + max(white, group.noise) * (1 / member.trust - 1)
        variance *= 1 + (member.noise.outliers / 2) ** 2  # its noise may be about to leap
        member.weight = member.voting * (1e-4 if is_stuck(member) else 1.0) / variance
        total += member.weight
    for member in members:
        member.weight /= total


@kernel_step
def gate(
    group: Record, members: Block, work: Floats, expected: float, move: float
) -> tuple[float, bool]:
    """Count the outliers. Return the others' weighted mean, and whether several see it alike."""
    for index, member in enumerate(members):
        work[index] = member.corrected if member.voting else math.nan
    low, high = middle(work)
    centre = min(max(expected, low), high)  # the forecast breaks a tie
    common = group.noise + group.scatter + (2 * move) ** 2
    common += ((centre - expected) / (2 * GATE)) ** 2  # nobody sees a step quite alike
    total = mean = 0.0
    agreeing = 0
    for member in members:
        residual = member.corrected - centre
        inside = residual * residual <= GATE**2 * (member.variance + common)
        if member.fresh:
            side = 1 if residual > 0 else -1
            if inside or member.outliers * side <= 0:
                member.outliers, member.outlying_for = 0, 0.0
            member.outliers += 0 if inside else side
        if inside and member.voting:
            agreeing += 1
            total += member.weight * member.recency
            mean += member.weight * member.recency * residual
    return centre + (mean / total if total else 0.0), agreeing > 1
