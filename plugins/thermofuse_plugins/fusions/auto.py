"""The fusion that tunes itself."""

import math

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Fusion, Reason, Record, kernel, kernel_step, setting
from thermofuse_plugins.selftuning import panel as steps
from thermofuse_plugins.selftuning.follower import (
    GAP,
    confine,
    follow,
    forecast,
    new_follower,
    report,
    rescale,
    wait,
)
from thermofuse_plugins.selftuning.noise import hidden, listen, prepare, stir
from thermofuse_plugins.selftuning.verdicts import is_stuck, judge, note_stillness

STOCK_EVERY = 8  # rounds
YOUTH = 64  # rounds
MOMENT = 0.1  # usual intervals within which members count as reporting together


class Auto(Fusion):
    """For sensors that measure the same thing: fuses their readings, then filters the result.

    It weights members by their measured noise and learns their offsets, so that losing one moves
    nothing. It excludes a member that drifts, jumps, freezes or turns noisy, and takes it back once
    it behaves. Where nothing shows who is wrong it says `disagree`.
    """

    name = "auto"

    class Settings(thermofuse.Settings):
        tolerance: float = setting(
            1.0, "How far from the members' median a member is excluded.", unit="K", gt=0
        )
        max_lag: Duration | None = setting(
            None,
            "Never answer a change more slowly than a first-order lag of this time constant. "
            "Left out: no limit.",
            unit="s",
            gt=0,
        )

    settings: Settings

    def start(self) -> None:
        # Two of each: as things are, and as they were before the current moment.
        self.follower = new_follower(self.settings.max_lag).repeat(2)
        self.panel = np.zeros(2, steps.PANEL)
        self.seats = np.zeros((2, len(self.members)), steps.SEAT)
        self.panel["tolerance"] = self.settings.tolerance * self.unit.kelvin
        prepare(self.seats["noise"], self.unit.kelvin)

    def fuse_block(self, rows: Block, members: Block) -> None:
        if members.shape[1] != (count := self.seats.shape[1]):
            raise ValueError(f"it has {count} members, and was given {members.shape[1]}")
        _run(self.follower, self.panel, self.seats, rows, members)


@kernel
def _run(followers: Block, panels: Block, benches: Block, rows: Block, members: Block) -> None:
    follower, panel, seats, before = followers[0], panels[0], benches[0], benches[1]
    for index in range(len(rows)):
        row, line = rows[index], members[index]
        step = _join(followers, panels, seats, before, line, row.step)
        lap = _hear(panel, seats, line, step)
        wait(follower, step, lap)
        note_stillness(seats, follower.level)
        _call_voters(panel, seats, line)
        steps.centre_deviations(panel, seats)
        _place(follower, seats, line, panel.moment_age)
        deviation, unseen = steps.weigh(panel, seats)
        expected = forecast(follower)[0] - deviation if follower.readings else math.nan
        level = steps.screen(panel, seats, line, expected, follower.pace)
        measured, unmeasured, moved = _joint_noise(seats)
        rescale(follower, measured * panel.slowness, moved)
        taken = _feed(follower, panel, seats, line, deviation)
        steps.learn(panel, seats, level)
        if panel.rounds < YOUTH or (lap > 0 and panel.rounds % STOCK_EVERY == 0):
            steps.take_stock(panel, seats, 1.0 if panel.rounds < YOUTH else 0.05)
        report(follower, row, unseen + panel.offset_spread**2, unmeasured, taken)
        if judge(panel, seats, line, row.value - deviation, lap > 0):
            row.reason = Reason.DISAGREE.value
        _show(seats, line)


@kernel_step
def _join(
    followers: Block, panels: Block, seats: Block, before: Block, line: Block, step: float
) -> float:
    """Say who is fresh in this moment, and return its step.

    Members that report a hair apart are heard as one row: each newcomer winds the moment back.
    """
    age, whole = panels[0].moment_age + step, panels[0].moment_step + step
    joins, awaited = panels[0].awaited != 0 and age < MOMENT * followers[0].interval, False
    for index in range(len(seats)):
        joins &= not (seats[index].fresh and line[index].fresh)
        awaited |= line[index].usable and not line[index].fresh
    if joins or awaited:
        source = int(joins)
        followers[1 - source], panels[1 - source] = followers[source], panels[source]
    for index in range(len(seats)):
        fresh = line[index].fresh or (joins and seats[index].fresh != 0 and line[index].usable)
        if joins:
            seats[index] = before[index]
        elif awaited:
            before[index] = seats[index]
        seats[index].fresh = fresh
    panel = panels[0]
    panel.awaited = joins or awaited
    panel.moment_age, panel.moment_step = (age, whole) if joins else (0.0, step)
    return float(panel.moment_step)


@kernel_step
def _hear(panel: Record, seats: Block, line: Block, step: float) -> float:
    """Hear the fresh readings. Return the length of the round that they end, or 0.

    A round ends when a voter reports again, so it is the same whether or not members share a row.
    """
    panel.round_age += step
    lap = 0.0
    for index in range(len(seats)):
        seat, member = seats[index], line[index]
        seat.silence += step
        seat.struck_for += step
        if seat.fresh:
            listen(seat.noise, member.reading, seat.silence, member.outlier)
            if seat.votes and seat.readings and seat.silence <= panel.round_age:
                lap = panel.round_age
            seat.readings += 1
            seat.silence = 0.0
            # A fused member is smooth, and only its own sigma says how far off it may be.
            claim = min(member.sigma**2, 4 * max(seat.claimed, seat.noise.variance))
            seat.claimed += 0.05 * (claim - seat.claimed)
    panel.rounds += lap > 0
    panel.round_age -= lap
    return lap


@kernel_step
def _call_voters(panel: Record, seats: Block, line: Block) -> None:
    """The sound members vote; failing those the stuck ones, and last the excluded."""
    best = 0
    for index in range(len(seats)):
        seat = seats[index]
        seat.votes = 0 if not line[index].usable else 1 if seat.verdict else 3 - is_stuck(seat)
        best = max(best, seat.votes)
    panel.voters = 0
    for seat in seats:
        seat.votes = seat.votes == best
        panel.voters += seat.votes


@kernel_step
def _place(follower: Record, seats: Block, line: Block, moment_age: float) -> None:
    for index in range(len(seats)):
        seat, member = seats[index], line[index]
        # Counted from its arrival, and kept to what was read, or the slope would feed on itself.
        age = min(seat.silence or min(member.age, moment_age), GAP * follower.interval)
        read = member.reading - seat.offset - seat.deviation
        seat.position = confine(follower, read + follower.slope * age, read)
        seat.blur = (
            max(seat.noise.variance, seat.noise.recent, seat.claimed)
            + follower.slope_variance * age**2
        )


@kernel_step
def _feed(follower: Record, panel: Record, seats: Block, line: Block, deviation: float) -> bool:
    """Give the follower the mean of the voters' fresh readings. False if all were set aside."""
    total = reading = variance = doubt = 0.0
    struck, low, high = False, math.inf, -math.inf
    for index in range(len(seats)):
        seat = seats[index]
        if seat.votes and not seat.verdict:
            low, high = min(low, line[index].reading), max(high, line[index].reading)
        if seat.votes and (seat.fresh or not follower.readings):
            struck |= seat.strikes != 0
            if not seat.strikes:
                total += seat.weight
                reading += seat.weight * seat.position
                variance += seat.weight**2 * seat.noise.variance
                doubt += seat.weight**2 * seat.blur
    low, high, sure = low - panel.tolerance, high + panel.tolerance, panel.agreeing > 1
    if total:
        share = 1 / total
        reading = reading * share + deviation
        variance, doubt = variance * share**2 * panel.slowness, doubt * share**2
    elif struck and panel.voters > 1 and low <= high and not low <= follower.level <= high:
        # They do not agree on where it is, but they do on where it is not.
        reading, variance, sure = follower.level, panel.typical_variance, True
    else:
        return not struck
    # Sound members cannot all be so wrong: it is their corrections that are.
    if low <= high and not low <= reading <= high:
        reading = min(max(reading, low), high)
        for seat in seats:
            seat.proven *= panel.voters < 2 or not seat.votes
    return follow(follower, reading, variance, max(variance, doubt), sure)


@kernel_step
def _joint_noise(seats: Block) -> tuple[float, float, float]:
    """The measured and hidden variance of the voters' mean, were all to report, and its stir."""
    measured = unmeasured = moved = 0.0
    for seat in seats:
        measured += seat.weight**2 * seat.noise.variance
        unmeasured += seat.weight**2 * hidden(seat.noise)
        moved += seat.weight * stir(seat.noise)
    return measured, unmeasured, moved


@kernel_step
def _show(seats: Block, line: Block) -> None:
    for index in range(len(seats)):
        seat, member = seats[index], line[index]
        member.weight, member.offset = 0.0 if seat.verdict else seat.weight, seat.offset
        if member.usable:
            member.excluded = seat.verdict
