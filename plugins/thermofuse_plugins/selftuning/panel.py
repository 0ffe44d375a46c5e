"""What the fusion knows of its members, and how it lines their readings up.

A member reads the common level, plus an offset that is learned over thousands of readings, plus a
deviation that is followed over tens, plus noise. A deviation that noise cannot explain costs the
member its weight. Both are measured from the median member, which no single fault can move.
"""

import math

import numpy as np

from thermofuse import Block, Record, kernel_step
from thermofuse_plugins.selftuning.noise import NOISE

DEVIATION_MEMORY = 35.0  # readings
OFFSET_MEMORY = 3000.0
WANDER_MEMORY = 1000.0
MOST_WANDER = 0.05  # tolerances: how far healthy members may be expected to wander apart
SCATTER_MEMORY = 200.0
MOST_SLOWNESS = 12.0
LEAD_MEMORY = 5.0  # readings
LEAD = 1.2  # noise standard deviations by which a member may lead its deviation
SIGNIFICANT = 2.5  # standard deviations of a healthy member's deviation
PERSISTENCE = 100.0  # a deviation counts as this many times its square: no filter averages it out
GATE = 4.2  # standard deviations
NEWCOMER = 6  # readings
STRIKES = 3  # readings outside the gate, on one side, that make a jump

SEAT = np.dtype(
    [
        ("noise", NOISE),
        ("readings", "f8"),
        ("silence", "f8"),  # seconds since its last fresh reading
        ("claimed", "f8"),  # the variance that it reports for itself
        ("offset", "f8"),
        ("deviation", "f8"),
        ("lead", "f8"),  # how far its latest readings are ahead of that
        ("proven", "f8"),  # the part of the deviation that is known to be its own
        ("jump", "f8"),  # the part that came suddenly
        ("wander", "f8"),  # the deviation's mean square
        ("scatter", "f8"),  # its squared distance from the others, over what its noise explains
        ("strikes", "i8"),  # signed by their side
        ("struck_for", "f8"),  # seconds
        # For the verdicts
        ("verdict", "i8"),  # a Reason
        ("suspicion", "f8"),
        ("behaved", "f8"),
        ("usual_still", "f8"),
        ("left_behind", "i8"),  # a neighbour's reading has changed since its own came to rest
        ("still_level", "f8"),  # the fused level when that happened
        ("least_change", "f8"),
        ("usual_variance", "f8"),
        ("near_past", "f8"),  # its level, through a short lag and a long one
        ("far_past", "f8"),
        # In this row
        ("fresh", "i8"),  # it has reported in this moment
        ("votes", "i8"),
        ("position", "f8"),  # its reading, brought up to now, less offset and deviation
        ("blur", "f8"),  # the variance of that
        ("weight", "f8"),
        ("ballot", "f8"),  # what `median` takes the median of; NaN to abstain
        ("sorted", "f8"),
    ]
)

PANEL = np.dtype(
    [
        ("tolerance", "f8"),
        ("rounds", "i8"),
        ("round_age", "f8"),  # seconds
        ("moment_step", "f8"),  # seconds from the moment before
        ("moment_age", "f8"),  # seconds from the first row of this one
        ("awaited", "i8"),  # others may yet join it
        ("voters", "i8"),
        ("agreeing", "i8"),  # voters inside the gate, in this row
        ("typical_variance", "f8"),
        ("typical_wander", "f8"),
        ("slowness", "f8"),  # what the measured noise is multiplied by, for being slow
        ("offset_spread", "f8"),
        ("discord", "f8"),
    ]
)


@kernel_step
def middle(seats: Block, otherwise: float) -> tuple[float, float]:
    """The two middle ballots, which are one and the same of an odd number."""
    count = 0
    for index in range(len(seats)):
        ballot = seats[index].ballot
        if not math.isnan(ballot):
            place = count
            while place and seats[place - 1].sorted > ballot:
                seats[place].sorted = seats[place - 1].sorted
                place -= 1
            seats[place].sorted = ballot
            count += 1
    if count == 0:
        return otherwise, otherwise
    return seats[(count - 1) // 2].sorted, seats[count // 2].sorted


@kernel_step
def weigh(panel: Record, seats: Block) -> tuple[float, float]:
    """Give the voters their weights. Return the weighted deviation, and the variance it leaves."""
    total = 0.0
    for seat in seats:
        seat.weight = 0.0
        if seat.votes:
            variance = max(seat.noise.variance, seat.claimed)
            excess = max(0.0, seat.deviation**2 - usual_square(panel, seat))
            seat.weight = 1 / (variance + PERSISTENCE * excess)
            total += seat.weight
    deviation = unseen = 0.0
    share = 1 / total
    for seat in seats:
        seat.weight *= share
        deviation += seat.weight * (seat.deviation - (seat.proven if panel.voters <= 2 else 0.0))
        excess = max(0.0, seat.deviation**2 - usual_square(panel, seat))
        own = max(0.0, seat.claimed - seat.noise.variance) + seat.deviation**2 - excess
        unseen += seat.weight * (excess + seat.weight * own)
    return deviation, unseen


@kernel_step
def usual_square(panel: Record, seat: Record) -> float:
    """The largest squared deviation that is no sign of a fault."""
    from_noise = (seat.noise.variance + panel.typical_variance) * (0.5 / DEVIATION_MEMORY)
    return float(SIGNIFICANT**2 * max(from_noise, panel.typical_wander))


@kernel_step
def screen(panel: Record, seats: Block, line: Block, expected: float, pace: float) -> float:
    """Strike the fresh readings that lie far from the others, and return the others' level."""
    for seat in seats:
        placed = seat.readings > 1 or math.isnan(expected)
        seat.ballot = seat.position if seat.votes and placed else math.nan
    low, high = middle(seats, expected)
    centre = (low + high) / 2 if math.isnan(expected) else min(max(expected, low), high)
    common = panel.typical_variance + panel.typical_wander + pace * pace
    total = level = oldest = 0.0
    panel.agreeing = 0
    for index in range(len(seats)):
        seat, member = seats[index], line[index]
        if not member.usable:
            continue
        miss = seat.position - centre
        inside = miss * miss <= GATE**2 * (seat.blur + common)
        if seat.fresh and seat.readings <= (1 if inside else NEWCOMER):
            # Nothing says yet that this reading is the wrong one, rather than those before it.
            seat.offset += miss
            seat.position, miss, inside = centre, 0.0, True
        if seat.fresh:
            side = 1 if miss > 0 else -1
            if inside or seat.strikes * side <= 0:
                seat.strikes, seat.struck_for = 0, 0.0
            seat.strikes += 0 if inside else side
        if seat.votes:
            oldest = max(oldest, member.age)
            if inside:
                panel.agreeing += 1
                total += seat.weight
                level += seat.weight * miss
    level = centre + level / total if total else centre
    for index in range(len(seats)):
        seat = seats[index]
        # Until the others have reported, it may only be the first to see a real change.
        if seat.fresh and abs(seat.strikes) >= STRIKES and seat.struck_for > oldest:
            _note_jump(seat, seat.position - level)
    return level


@kernel_step
def _note_jump(seat: Record, size: float) -> None:
    seat.deviation += size
    seat.jump += size
    seat.proven += size
    seat.position -= size
    seat.strikes = 0


@kernel_step
def learn(panel: Record, seats: Block, level: float) -> None:
    """Move each fresh member's deviation toward what it read, and its offset after that."""
    for seat in seats:
        if seat.fresh and not seat.strikes:
            miss = seat.position - level
            if seat.readings <= DEVIATION_MEMORY:
                seat.offset += miss / seat.readings
                continue
            lead = seat.lead + (miss - seat.lead) * (1 / LEAD_MEMORY)
            bound = LEAD * math.sqrt(seat.blur + 0.5 * panel.typical_variance)
            seat.lead = min(max(lead, -bound), bound)
            seat.deviation += miss * (1 / DEVIATION_MEMORY) + (lead - seat.lead) * 2
            if seat.votes and panel.voters > 1:
                _learn_offset(panel, seat)
                ratio = miss * miss / (seat.noise.variance * max(1 - seat.weight, 0.2))
                seat.scatter += (min(ratio, 4 + 4 * seat.scatter) - seat.scatter) / SCATTER_MEMORY


@kernel_step
def _learn_offset(panel: Record, seat: Record) -> None:
    """Only as much of a deviation as noise explains is learned at a time, so a drift outruns it."""
    bound = math.sqrt(usual_square(panel, seat))
    usual = min(max(seat.deviation, -bound), bound)
    unlearning = seat.deviation * seat.offset < 0 and abs(seat.offset) > bound
    moved = (seat.deviation if unlearning else usual) / min(seat.readings, OFFSET_MEMORY)
    if abs(seat.offset) > panel.tolerance:  # no sound member has such an offset: it is stale
        moved = seat.deviation
    seat.offset += moved
    seat.deviation -= moved
    square = min(usual * usual, (MOST_WANDER * panel.tolerance) ** 2)
    seat.wander += (square - seat.wander) / min(seat.readings, WANDER_MEMORY)


@kernel_step
def centre_deviations(panel: Record, seats: Block) -> None:
    """Measure deviations from the median voter. A pair splits what neither is known to own."""
    for seat in seats:
        own = seat.proven if panel.voters <= 2 else 0.0
        seat.ballot = seat.deviation - own if seat.votes else math.nan
    low, high = middle(seats, 0.0)
    for seat in seats:
        if seat.readings:
            seat.deviation -= (low + high) / 2
        least, most = min(0.0, seat.deviation), max(0.0, seat.deviation)
        seat.jump = min(max(seat.jump, least), most)
        seat.proven = seat.deviation if panel.voters > 2 else min(max(seat.proven, least), most)


@kernel_step
def take_stock(panel: Record, seats: Block, gain: float) -> None:
    """Find what is typical of the members, and draw the median offset toward 0 by `gain`.

    Members that are away still count in that median, so that their leaving moves nothing.
    """
    for seat in seats:
        seat.ballot = seat.noise.variance if seat.votes else math.nan
    panel.typical_variance = middle(seats, 0.0)[0]
    for seat in seats:
        seat.ballot = seat.wander if seat.votes else math.nan
    panel.typical_wander = middle(seats, 0.0)[0]
    for seat in seats:
        seat.ballot = seat.scatter if seat.votes else math.nan
    # Slow noise hides from a sensor's own bends, but shows beside its neighbours. Such noise also
    # averages out slowly, hence the square.
    panel.slowness = min(max(1.0, (middle(seats, 0.0)[0] / 1.2) ** 2), MOST_SLOWNESS)
    for seat in seats:
        seat.ballot = seat.offset if seat.readings else math.nan
    low, high = middle(seats, 0.0)
    if abs(low + high) > 2 * panel.tolerance:
        gain = 1.0
    for seat in seats:
        seat.ballot = abs(seat.ballot - (low + high) / 2)
        if seat.readings:
            seat.offset -= gain * (low + high) / 2
    panel.offset_spread = middle(seats, 0.0)[1]
