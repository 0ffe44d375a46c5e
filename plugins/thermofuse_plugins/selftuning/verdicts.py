"""Which members are excluded, why, and when they are taken back.

Everything is counted in readings or rounds, so that the pace of the source does not matter.
"""

import math

from thermofuse import Block, Reason, Record, kernel_step
from thermofuse_plugins.selftuning.panel import middle

PATIENCE = 8.0  # readings for which a fault must show
SETTLING = 3.0  # readings in which the fused level catches up with a member's last change
PROBATION = 60.0  # readings for which an excluded member must behave
BACK_WITHIN = 0.8  # tolerances
SLOWEST = 100.0  # readings: the longest response time that a healthy member may have
NEAR = 10.0
EXCUSED = 0.005  # what a reading counts for while a response time may explain its distance
NOISIER = 12.0  # times its own usual variance, and the others'
NOTICEABLE = 0.1  # tolerances: less noise, or less movement missed, convicts nobody


@kernel_step
def note_stillness(seats: Block, level: float) -> None:
    """Note how the members rest and change, after their noises have heard the row."""
    stirred = False
    for seat in seats:
        size = abs(seat.noise.change)
        if seat.fresh and size > 0:
            stirred |= not seat.verdict
            seat.least_change = min(size, 1.01 * seat.least_change) if seat.least_change else size
            if seat.verdict != Reason.FROZEN:
                seat.usual_still = max(seat.noise.rested, 0.995 * seat.usual_still)
    for seat in seats:
        if not seat.left_behind:
            seat.still_level = level
        seat.left_behind = seat.noise.still >= SETTLING and (stirred or seat.left_behind != 0)


@kernel_step
def is_stuck(seat: Record) -> bool:
    """Whether it has rested far longer than it ever does. That alone convicts nobody."""
    return bool(
        seat.noise.still > 3 + 5 * seat.usual_still and seat.readings - seat.noise.still > 20
    )


@kernel_step
def judge(panel: Record, seats: Block, line: Block, level: float, new_round: bool) -> bool:
    """Pass and lift verdicts, and say whether the members disagree with nobody to blame."""
    present, apart = 0, False
    for index in range(len(seats)):
        seat = seats[index]
        heard = line[index].usable and not seat.verdict
        seat.ballot = seat.offset + seat.deviation if heard else math.nan
        present += heard
        if seat.fresh:
            _remember(seat, level + seat.deviation)
    low, high = middle(seats, 0.0)
    centre, agreeing = (low + high) / 2, 0
    for seat in seats:
        agreeing += abs(seat.ballot - centre) <= panel.tolerance
    apart = high - low > panel.tolerance or 2 * agreeing <= present
    slack = _slack(seats, level) if apart or agreeing < present else 0.0
    for index in range(len(seats)):
        seat = seats[index]
        if not seat.fresh or not present:
            continue
        distance = seat.offset + seat.deviation - centre
        if seat.verdict:
            _review(panel, seat, distance, level)
        elif present > 1:
            if present == 2:  # the whole gap is its own, if that is proven
                distance *= 2 * (abs(seat.proven) > 0.6 * (high - low))
            elif apart:
                distance = 0.0
            _try(panel, seat, distance, slack, level)
            present -= seat.verdict != 0
    if new_round or panel.rounds < 3:
        _weigh_discord(panel, apart and present > 1, _width(seats) if apart else 0.0, slack)
    return bool(panel.discord > PATIENCE + 2)


@kernel_step
def _remember(seat: Record, level: float) -> None:
    if seat.readings <= 5:
        seat.near_past = seat.far_past = level
    seat.near_past += (level - seat.near_past) * (1 / NEAR)
    seat.far_past += (level - seat.far_past) * (1 / SLOWEST)


@kernel_step
def _slack(seats: Block, level: float) -> float:
    """How far response times could part the members, given the movement that most of them see."""
    for seat in seats:
        if not math.isnan(seat.ballot):
            now = level + seat.deviation
            seat.ballot = max(
                abs(now - seat.far_past), abs(now - seat.near_past) * 1.5 * SLOWEST / NEAR
            )
    return middle(seats, 0.0)[0]


@kernel_step
def _width(seats: Block) -> float:
    low, high = math.inf, -math.inf
    for seat in seats:
        if not math.isnan(seat.ballot):
            low, high = (
                min(low, seat.offset + seat.deviation),
                max(high, seat.offset + seat.deviation),
            )
    return high - low


@kernel_step
def _try(panel: Record, seat: Record, distance: float, slack: float, level: float) -> None:
    missed = 0.0
    if seat.left_behind and seat.noise.still >= PATIENCE:  # a move toward it is not one it missed
        missed = min(abs(level - seat.still_level), abs(level + seat.offset - seat.noise.last))
    visible = max(NOTICEABLE * panel.tolerance, 3 * seat.least_change)
    fault, weight = Reason.NONE.value, 1.0
    if is_stuck(seat) and missed > max(visible, 3 * math.sqrt(seat.noise.variance)):
        fault = Reason.FROZEN.value
    elif _is_noisy(panel, seat, NOISIER):
        fault, weight = Reason.NOISY.value, 0.5
    elif abs(distance) > panel.tolerance:
        fault = Reason.JUMP.value if 2 * abs(seat.jump) > abs(distance) else Reason.DRIFT.value
        if 2 * missed > abs(distance):
            fault = Reason.FROZEN.value
        if abs(distance) < panel.tolerance + slack:
            weight = EXCUSED
    seat.suspicion = seat.suspicion + weight if fault else 0.0
    if seat.suspicion >= PATIENCE:
        seat.verdict, seat.suspicion, seat.behaved = fault, 0.0, 0.0
    elif not fault:
        memory = 10.0 if seat.readings < 100 else 3000.0
        seat.usual_variance += (seat.noise.variance - seat.usual_variance) / memory


@kernel_step
def _is_noisy(panel: Record, seat: Record, ratio: float) -> bool:
    usual = min(seat.usual_variance, panel.tolerance**2 / NOISIER)
    least = max(ratio * max(usual, panel.typical_variance), (NOTICEABLE * panel.tolerance) ** 2)
    least = max(least, seat.least_change**2)  # a flicker of the last digit is not noise
    return bool(seat.readings > 30 and min(seat.noise.variance, 2 * seat.noise.recent) > least)


@kernel_step
def _review(panel: Record, seat: Record, distance: float, level: float) -> None:
    frozen = seat.verdict == Reason.FROZEN and seat.noise.still > seat.behaved
    near = abs(distance) < BACK_WITHIN * panel.tolerance and abs(seat.strikes) < 2
    behaves = near and not (frozen or is_stuck(seat) or _is_noisy(panel, seat, NOISIER / 3))
    seat.behaved = seat.behaved + 1 if behaves else 0.0
    if seat.behaved >= PROBATION:
        # It may be a new sensor, so where it stands now is its offset.
        seat.offset += seat.deviation
        seat.verdict, seat.deviation = Reason.NONE.value, 0.0


@kernel_step
def _weigh_discord(panel: Record, apart: bool, width: float, slack: float) -> None:
    """Slow to begin and slow to end, because a controller acts on it."""
    if apart:
        excess = (width - slack) / panel.tolerance
        panel.discord += excess * excess if excess > 1 else EXCUSED
        if panel.discord >= PATIENCE + 2 or (panel.rounds < 3 and width > panel.tolerance):
            panel.discord = 3 * PATIENCE
    else:
        panel.discord = panel.discord - 1 if panel.discord > PATIENCE + 3 else 0.0
