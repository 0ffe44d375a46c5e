"""Which members are excluded, why, and when they are taken back.

Everything is counted in readings or rounds, so that the rate of the source does not matter.
"""

import math

from thermofuse import Block, Floats, Reason, Record, kernel_step
from thermofuse_plugins.adaptive.members import FAST, MEMORY, SLOW, TIME_SCALES, middle

PATIENCE = 12.0  # readings for which a fault must show
PROBATION = 60.0  # readings for which an excluded member must be sound
HYSTERESIS = 0.8  # tolerances, within which a member is back
MAX_LAG = 100.0  # readings: the time constant that is allowed until movement has shown the real one
NOISIER = 12.0  # times its own usual variance, and the others'
NOTICEABLE = 0.1  # tolerances: less noise, or less movement missed, convicts nobody


@kernel_step
def note_reading(member: Record, value: float, level: float) -> None:
    """Follow how a member moves and rests. `value` is its own estimate."""
    state, change = member.diagnosis, abs(member.noise.change)
    state.rate = (value - state.recent) / TIME_SCALES[FAST] if member.readings > 1 else 0.0
    state.recent = state.recent + state.rate if member.readings > 1 else value
    state.jump *= 1 - 1 / PROBATION
    if change > 0:
        state.min_change = min(change, 1.01 * state.min_change) if state.min_change else change
        if state.fault != Reason.FROZEN:
            state.usual_rest = max(member.noise.rested, 0.995 * state.usual_rest)
    if member.noise.still <= 3:  # by then the fused level has caught up with its last change
        state.rest_level = level


@kernel_step
def is_stuck(member: Record) -> bool:
    """Whether it has rested far longer than it ever does. That alone convicts nobody."""
    still = member.noise.still
    return bool(still > 3 + 5 * member.diagnosis.usual_rest and member.readings - still > 20)


@kernel_step
def diagnose(
    group: Record, members: Block, line: Block, work: Floats, level: float, new_round: bool
) -> tuple[bool, float]:
    """Exclude and restore. Say whether the members disagree, and how far one may truly lead."""
    for index, member in enumerate(members):
        work[index] = _position(member) if member.voting else math.nan
    low, high = middle(work)
    low_rate = high_rate = lead = 0.0
    for member in members:
        if member.voting:
            low_rate = member.diagnosis.rate if _position(member) == low else low_rate
            high_rate = member.diagnosis.rate if _position(member) == high else high_rate
    if high - low <= group.tolerance:
        low = high = (low + high) / 2
    voting = apart = 0
    for index, member in enumerate(members):
        above = _position(member) > (low + high) / 2
        distance = _position(member) - (low if above else high)
        # Of two sensors with unequal lags, the one behind moves toward the other.
        sign = 1.0 if above else -1.0
        theirs, own = sign * (low_rate if above else high_rate), -sign * member.diagnosis.rate
        lag = _lag(group, member, distance, max(theirs, own), line[index].sigma)
        limit = group.tolerance * (HYSTERESIS if group.disagreement >= 3 else 1.0)
        member.diagnosis.apart = abs(distance) > limit + lag * max(theirs, own, 0.0)
        member.corrected = distance
        if member.voting:
            voting, apart = voting + 1, apart + member.diagnosis.apart
            ahead = sign * member.deviation[SLOW] - 3 * math.sqrt(group.mean_square[SLOW])
            lead = max(lead, min(ahead, lag * theirs))
    no_majority = 2 * apart >= voting > 1
    for member in members:
        if member.fresh and member.diagnosis.fault:
            _review(group, member, member.corrected)
        elif member.fresh and voting > 1:
            _examine(group, member, 0.0 if no_majority else member.corrected, level)
            voting -= member.diagnosis.fault != 0
    if no_majority and (new_round or group.rounds < 3):
        certain = group.disagreement >= 2 or group.rounds < 3
        group.disagreement = 3 + PATIENCE if certain else group.disagreement + 1
    elif new_round:  # slow to end, because a controller acts on it
        group.disagreement = group.disagreement - 1 if group.disagreement > 3 else 0.0
    return group.disagreement >= 3, (lead / 2) ** 2


@kernel_step
def _position(member: Record) -> float:
    return float(member.offset + member.deviation[FAST])


@kernel_step
def _lag(group: Record, member: Record, distance: float, closing: float, sigma: float) -> float:
    """The time constant to allow, in readings: twice what movement has shown."""
    state = member.diagnosis
    if member.fresh and member.voting and closing * TIME_SCALES[FAST] > 2 * sigma:
        # A lag that is there from the start is first taken for an offset.
        behind = max(abs(member.deviation[FAST]), abs(distance) - group.tolerance / 2)
        state.lag_product += behind * closing - state.lag_product / MEMORY
        state.lag_square += closing * closing - state.lag_square / MEMORY
    prior = (NOTICEABLE * group.tolerance) ** 2
    return float(
        min(MAX_LAG, (MAX_LAG * prior + 4 * state.lag_product) / (prior + state.lag_square))
    )


@kernel_step
def _examine(group: Record, member: Record, distance: float, level: float) -> None:
    state, noise, missed = member.diagnosis, member.noise, 0.0
    if noise.still >= PATIENCE:  # a move toward it is not one that it missed
        missed = min(abs(level - state.rest_level), abs(level + member.offset - noise.last))
    visible = max(NOTICEABLE * group.tolerance, 3 * state.min_change, 3 * math.sqrt(noise.variance))
    fault = Reason.NONE.value
    if is_stuck(member) and missed > visible:
        fault = Reason.FROZEN.value
    elif _is_noisy(group, member, NOISIER):
        fault = Reason.NOISY.value
    elif abs(distance) > group.tolerance:
        if not state.apart:  # lag explains it for now
            return
        fault = Reason.JUMP.value if 2 * state.jump / distance > 1 else Reason.DRIFT.value
        fault = Reason.FROZEN.value if 2 * missed > abs(distance) else fault
    state.count = state.count + 1 if fault else 0.0
    if state.count >= PATIENCE:
        state.fault, state.count = fault, 0.0
    elif not fault:
        memory = 10.0 if member.readings < 100 else 3 * MEMORY
        state.usual_variance += (noise.variance - state.usual_variance) / memory


@kernel_step
def _is_noisy(group: Record, member: Record, ratio: float) -> bool:
    state, noise = member.diagnosis, member.noise
    usual = max(min(state.usual_variance, group.tolerance**2 / NOISIER), group.noise)
    # A flicker of the last digit is not noise.
    least = max(ratio * usual, (NOTICEABLE * group.tolerance) ** 2, state.min_change**2)
    return bool(member.readings > 30 and min(noise.variance, 2 * noise.recent) > least)


@kernel_step
def _review(group: Record, member: Record, distance: float) -> None:
    state = member.diagnosis
    frozen = is_stuck(member) or (state.fault == Reason.FROZEN and member.noise.still > state.count)
    near = abs(distance) < HYSTERESIS * group.tolerance and abs(member.outliers) < 2
    sound = near and not (frozen or _is_noisy(group, member, NOISIER / 3))
    state.count = state.count + 1 if sound else 0.0
    if state.count >= PROBATION:
        # It may be a new sensor, so where it stands now is its offset.
        state.fault, state.count = Reason.NONE.value, 0.0
        member.offset += member.deviation[FAST]
        for scale in range(2):
            member.deviation[scale], member.mean_square[scale] = 0.0, group.mean_square[scale]
