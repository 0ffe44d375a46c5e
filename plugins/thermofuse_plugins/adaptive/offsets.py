"""Learns each member's deviation and offset, and steers the group's level by them.

As in an ensemble of clocks, the corrected readings agree, so a member can leave without a step.
What is common to all corrections is then steered away, slowly.
"""

import math

from thermofuse import Block, Floats, Record, kernel_step
from thermofuse_plugins.adaptive.members import FAST, MEMORY, SLOW, TIME_SCALES, median, middle

DEVIATION_GAIN = 0.3  # the share of the common deviation that is steered away in a row
LEVEL_GAIN = 0.05  # the same for the common offset
CUT_OFF = 6.0  # spreads from the median, at which an offset no longer counts for the level
MIN_SPREAD = 3.0  # standard deviations of what blurs an offset
SHARED = 0.25  # of the offsets' variance: sensors of one make are off alike


@kernel_step
def learn(group: Record, members: Block, level: float) -> None:
    """Move each fresh member's deviation toward what it read, and its offset after that."""
    oldest = 0.0
    for member in members:
        oldest = max(oldest, member.voting * member.silence)
    for member in members:
        if not member.fresh:
            continue
        residual = member.corrected - level
        if member.readings <= TIME_SCALES[FAST]:
            # Nothing says yet that an outlier is wrong, rather than the readings before it.
            member.offset += residual if member.outliers else residual / member.readings
            member.outliers = 0
        elif not member.outliers:
            deviation = member.deviation[FAST] + residual
            for scale in range(2):
                change = deviation - member.deviation[scale]
                member.deviation[scale] += change / TIME_SCALES[scale]
            if member.voting:
                _learn_offset(group, member)
        elif abs(member.outliers) >= 3 and member.outlying_for > oldest:
            # Until the others had reported, it may only have been the first to see a real change.
            _add_deviation(member, residual)
            member.diagnosis.jump += residual
            member.outliers = 0


@kernel_step
def _learn_offset(group: Record, member: Record) -> None:
    """A drift is not learned, since it costs trust."""
    young = member.readings <= TIME_SCALES[SLOW] * 4
    deviation = member.deviation[FAST if young else SLOW]
    # If it has since come back to the others, a few unlucky first readings set its offset.
    undoes = young and abs(member.offset + deviation) < abs(member.offset) / 2
    gain = (1.0 if undoes else member.trust) / min(member.readings, MEMORY)
    if abs(member.offset) > group.tolerance:  # no sound member has such an offset: it is stale
        gain, deviation = 1.0, member.deviation[FAST]
    member.offset += gain * deviation
    _add_deviation(member, -gain * deviation)


@kernel_step
def _add_deviation(member: Record, change: float) -> None:
    member.deviation[FAST] += change
    member.deviation[SLOW] += change


@kernel_step
def common_deviation(group: Record, members: Block) -> float:
    """What to steer away now. Ask before `learn`, whose news the weights have yet to allow for."""
    mean = 0.0
    for member in members:
        mean += member.weight * member.deviation[FAST]
    return mean if abs(mean) > group.tolerance else DEVIATION_GAIN * mean


@kernel_step
def steer_deviations(members: Block, change: float) -> None:
    for member in members:
        _add_deviation(member, -change if member.readings else 0.0)


@kernel_step
def steer_offsets(group: Record, members: Block, work: Floats, at_once: bool) -> float:
    """Draw the offsets' robust mean toward 0, note its variance, and return the level's move.

    That mean is one step of a flat-topped biweight from the median. Absent members count too,
    and each by its stated accuracy.
    """
    count = 0
    for index, member in enumerate(members):
        work[index] = member.offset if _sets_level(group, member) else math.nan
        count += _sets_level(group, member)
    centre = median(work)
    for index, member in enumerate(members):
        work[index] = abs(member.offset - centre) if _sets_level(group, member) else math.nan
    blur = group.mean_square[SLOW] + group.noise / min(1 + group.rounds, MEMORY)
    limit = CUT_OFF * math.sqrt(median(work) ** 2 + MIN_SPREAD**2 * blur)
    widest = 0.0
    for member in members:
        widest = max(widest, member.accuracy)
    most = limit * 3 / min(max(count, 3), 7)  # among many, one far off casts little doubt
    total = weighted = plain = squares = 0.0
    for member in members:
        if _sets_level(group, member):
            distance = member.offset - centre
            accuracy = _accuracy(group, member, widest)
            weight = max(0.0, 1 - (distance / max(limit, 2 * (accuracy + widest))) ** 4) ** 2
            weight *= 3 / accuracy**2 if widest else 1.0
            total, weighted = total + weight, weighted + weight * distance
            distance = min(max(distance, -most), most)
            plain, squares = plain + distance, squares + distance * distance
    mean = weighted / total if total else 0.0
    if widest and total:
        group.level_variance = _misfit(group, members, centre + mean, widest) / total
    elif count > 1:
        variance = (squares - 2 * mean * plain + count * mean * mean) / (count - 1)
        group.level_variance = variance * (_student(count - 1) ** 2 / count + SHARED)
    change = (centre + mean) * (1.0 if at_once or abs(centre) > group.tolerance else LEVEL_GAIN)
    for member in members:
        member.offset -= change if member.readings else 0.0
    return change


@kernel_step
def _misfit(group: Record, members: Block, level: float, widest: float) -> float:
    """The squared Birge ratio: over 1 if the members differ by more than their accuracies."""
    squares = count = 0.0
    for member in members:
        if _sets_level(group, member):
            squares += 3 * ((member.offset - level) / _accuracy(group, member, widest)) ** 2
            count += 1
    return max(1.0, squares / max(count - 1, 1.0))


@kernel_step
def _accuracy(group: Record, member: Record, widest: float) -> float:
    """A member that states none is taken to be no better than those that do. 0 if none does."""
    return float(member.accuracy or (widest and max(widest, group.tolerance / 2)))


@kernel_step
def _sets_level(group: Record, member: Record) -> bool:
    faulty = member.diagnosis.fault != 0 and abs(member.offset) > group.tolerance / 2
    return bool(member.readings > 0 and not faulty)


@kernel_step
def _student(freedom: int) -> float:
    """Half of Student's 97.5% point, by the first terms of its series, and at most 3."""
    return min(3.0, 0.98 + 1.186 / freedom + 1.411 / freedom**2 + 1.8 / freedom**3)


@kernel_step
def find_usual(group: Record, members: Block, work: Floats) -> None:
    """What the median member's noise and deviations are."""
    for index, member in enumerate(members):
        work[index] = member.noise.variance if member.voting else math.nan
    group.noise = middle(work)[0]
    for scale in range(2):
        for index, member in enumerate(members):
            work[index] = member.mean_square[scale] if member.voting else math.nan
        group.mean_square[scale] = middle(work)[0]
