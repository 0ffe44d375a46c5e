"""The fusion that tunes itself."""

import math
from typing import Any

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Fusion, Reason, Record, kernel, kernel_step, setting
from thermofuse_plugins.adaptive import diagnosis, noise, offsets, uncertainty, weights
from thermofuse_plugins.adaptive import tracker as tracking
from thermofuse_plugins.adaptive.members import FAST, GROUP, MEMBER
from thermofuse_plugins.steps import equaliser, well_bank
from thermofuse_plugins.upgrades import upgrade_auto

STEER_EVERY = 8  # rounds
START_UP = 64  # rounds in which the level is found at once
SCAN = 0.1  # usual intervals within which members count as reporting together

_Blocks = tuple[Block, Block, Block]


class Auto(Fusion):
    """For sensors that measure the same thing: fuses their readings, then filters the result.

    It weights members by how they disagree and learns their offsets, so that losing one moves
    nothing. It excludes a member that drifts, jumps, freezes or turns noisy, and takes it back once
    it behaves. Where nothing shows who is wrong it says `disagree`.
    """

    name = "auto"
    members_agree = True

    class Settings(thermofuse.Settings):
        tolerance: float = setting(
            1.0, "How far from the members' median a member is excluded.", unit="K", gt=0
        )
        max_lag: Duration | None = tracking.MAX_LAG_SETTING

    settings: Settings

    def start(self) -> None:
        # Two of each: as things are, and as they were before the current scan.
        self.tracker = tracking.new_tracker(self.settings.max_lag).repeat(2)
        self.group = np.zeros(2, GROUP)
        self.states = np.zeros((2, len(self.members)), MEMBER)
        self.group["tolerance"] = self.settings.tolerance * self.unit.kelvin
        noise.prepare(self.states["noise"], self.unit.kelvin)
        if self.response_times:
            self.states["behind_lag"] = np.greater(self.response_times, 0)
            common = equaliser.common_lag(self.response_times)
            self.banks, self.wells = well_bank.new_bank(common, 2)
            self.equalisers = equaliser.new_equalisers(self.response_times, 2)

    def upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        return upgrade_auto(state, self.save())

    def fuse_block(self, rows: Block, members: Block) -> None:
        if members.shape[1] != (count := self.states.shape[1]):
            raise ValueError(f"it has {count} members, and was given {members.shape[1]}")
        lags = (self.banks, self.wells, self.equalisers) if self.response_times else None
        _run((self.tracker, self.group, self.states), lags, rows, members, np.empty(count))


@kernel
def _run(own: _Blocks, lags: _Blocks | None, rows: Block, lines: Block, work: Block) -> None:
    trackers, groups, states = own
    tracker, group, members = trackers[0], groups[0], states[0]
    for index in range(len(rows)):
        row, line = rows[index], lines[index]
        step, joins = _join_scan(trackers, groups, members, states[1], line, row.step)
        for place in range(len(line)):
            members[place].reading = line[place].reading
        if lags is not None:
            _equalise(lags, members, line, step, joins)
        interval = _read(group, members, line, step, tracker.level)
        tracking.advance(tracker, step, interval)
        _choose_voters(members, line)
        young = group.rounds < START_UP
        due = young or (interval > 0 and group.rounds % STEER_EVERY == 0)
        if due:
            offsets.find_usual(group, members, work)
        expected = _correct(tracker, group, members, line, work)
        weights.weigh(group, members, work)
        level, sure = weights.gate(group, members, work, expected, tracker.move)
        taken, hidden, variance = _filter(tracker, group, members, sure)
        unseen = uncertainty.unfiltered_variance(group, members, level)
        change = offsets.common_deviation(group, members)
        offsets.learn(group, members, level)
        offsets.steer_deviations(members, change)
        if due:
            change += offsets.steer_offsets(group, members, work, young)
        tracking.shift(tracker, change)
        disagree, lead = diagnosis.diagnose(group, members, line, work, tracker.level, interval > 0)
        unseen += group.level_variance + lead
        tracking.report(tracker, row, unseen, hidden, taken)
        if lags is not None:
            bank, wells = lags[0][0], lags[1][0]
            if taken and variance:
                well_bank.take(bank, wells, tracker.kept[2], variance, tracker.interval)
            well_bank.shift(wells, change)
            well_bank.report(bank, wells, row, tracker.interval, unseen if taken else row.sigma**2)
        if taken:
            row.value = _near_members(row.value, line, group.tolerance)
        if disagree:
            row.reason = Reason.DISAGREE.value
        _show(members, line)


@kernel_step
def _join_scan(
    trackers: Block, groups: Block, members: Block, before: Block, line: Block, step: float
) -> tuple[float, bool]:
    """Say who is fresh in this scan. Return its step, and whether it was wound back.

    Members that report a hair apart are taken as one row: each of them winds the scan back.
    """
    age, whole = groups[0].scan_age + step, groups[0].scan_step + step
    joins, awaited = groups[0].awaited != 0 and age < SCAN * trackers[0].interval, False
    for index in range(len(members)):
        joins &= not (members[index].fresh and line[index].fresh)
        awaited |= line[index].usable and not line[index].fresh
    if joins or awaited:
        source = int(joins)
        trackers[1 - source], groups[1 - source] = trackers[source], groups[source]
    for index in range(len(members)):
        fresh = line[index].fresh or (joins and members[index].fresh != 0 and line[index].usable)
        if joins:
            members[index] = before[index]
        elif awaited:
            before[index] = members[index]
        members[index].fresh = fresh
    group = groups[0]
    group.awaited = joins or awaited
    group.scan_age, group.scan_step = (age, whole) if joins else (0.0, step)
    return float(group.scan_step), joins


@kernel_step
def _equalise(lags: _Blocks, members: Block, line: Block, step: float, joins: bool) -> None:
    """Give all readings the same lag. These records are wound back with the others."""
    banks, wells, equalisers = lags
    source, target = int(joins), int(not joins)
    banks[target] = banks[source]
    for mode in range(wells.shape[1]):
        wells[target, mode] = wells[source, mode]
    banks[0].elapsed += step
    for index in range(len(members)):
        equalisers[target, index] = equalisers[source, index]
        member, own = members[index], equalisers[0, index]
        if member.fresh:
            equaliser.take(own, member.reading, member.silence + step, line[index].outlier)
        member.reading += own.correction


@kernel_step
def _read(group: Record, members: Block, line: Block, step: float, level: float) -> float:
    """Measure the fresh readings. Return the length of the round that they end, or 0."""
    group.round_age += step
    interval = 0.0
    for index in range(len(members)):
        member, given = members[index], line[index]
        member.silence += step
        member.outlying_for += step
        if member.fresh:
            noise.measure(member.noise, member.reading, member.silence, given.outlier)
            if member.voting and member.readings and member.silence <= group.round_age:
                interval = group.round_age
            member.readings += 1
            member.silence = 0.0
            diagnosis.note_reading(member, given.value, level)
            # A fused member is smooth, and only its own sigma says how far off it may be.
            member.accuracy = given.accuracy
            own = 0.0 if member.behind_lag else given.sigma**2 - given.accuracy**2 / 3
            stated = min(own, 4 * (member.stated + member.noise.variance))
            member.stated += 0.05 * (max(0.0, stated - member.noise.variance) - member.stated)
    group.rounds += interval > 0
    group.round_age -= interval
    return interval


@kernel_step
def _choose_voters(members: Block, line: Block) -> None:
    """The usable members that are not excluded, or else those that are."""
    any_sound = False
    for index in range(len(members)):
        if line[index].excluded == Reason.FROZEN:  # the host saw it first
            members[index].diagnosis.fault = Reason.FROZEN.value
        any_sound |= line[index].usable and not members[index].diagnosis.fault
    for index in range(len(members)):
        member = members[index]
        member.voting = line[index].usable and not (any_sound and member.diagnosis.fault)


@kernel_step
def _correct(tracker: Record, group: Record, members: Block, line: Block, work: Block) -> float:
    """Bring each reading up to now, less its corrections. Return the level that is expected."""
    expected = tracking.confine(tracker, tracking.forecast(tracker)[0], tracker.low)
    for index in range(len(members)):
        member, given = members[index], line[index]
        # Counted from its arrival, and kept to what was read, or the slope would feed on itself.
        age = min(member.silence or min(given.age, group.scan_age), tracking.GAP * tracker.interval)
        read = member.reading - member.offset - member.deviation[FAST]
        member.corrected = (
            tracking.confine(tracker, read + tracker.slope * age, read) if age else read
        )
        member.recency = 1 / (1 + (age / tracker.interval) ** 2) if age else 1.0
        white = max(member.noise.variance + member.stated, member.noise.recent)
        member.variance = white + tracker.slope_variance * age**2
        if member.voting and not tracker.readings:
            expected = read
    for member in members:
        if member.fresh and member.readings == 1:
            level = tracker.level if tracker.readings else expected  # an early slope may be far off
            member.offset, member.corrected = member.corrected - level, level
    return expected


@kernel_step
def _filter(
    tracker: Record, group: Record, members: Block, sure: bool
) -> tuple[bool, float, float]:
    """Track the weighted mean of the fresh readings.

    Return whether it was taken, the variance of the noise that movement may hide, and its own.
    """
    total = reading = variance = most = measured = hidden = slope_noise = 0.0
    outlier = False
    for member in members:
        weight = member.weight
        measured += weight**2 * member.noise.variance
        hidden += weight**2 * noise.hidden(member.noise)
        slope_noise += weight * noise.slope_noise(member.noise)
        if member.voting and (member.fresh or not tracker.readings):
            outlier |= member.outliers != 0
            if not member.outliers:
                total += weight
                reading += weight * member.corrected
                variance += weight**2 * member.noise.variance / member.trust
                most += weight**2 * member.variance
    factor = uncertainty.noise_factor(group)
    tracking.rescale(tracker, measured * factor, slope_noise)
    if not total:
        return not outlier, hidden, 0.0
    variance *= factor / total**2
    most = max(variance, most / total**2 * min(factor, 1.0))
    return tracking.track(tracker, reading / total, variance, most, sure), hidden, variance


@kernel_step
def _near_members(value: float, line: Block, tolerance: float) -> float:
    """Offsets that were learned from badly timed readings must not lead far from every member."""
    low, high = math.inf, -math.inf
    for given in line:
        if given.usable:
            low, high = min(low, given.reading, given.value), max(high, given.reading, given.value)
    return min(max(value, low - tolerance), high + tolerance)


@kernel_step
def _show(members: Block, line: Block) -> None:
    for index in range(len(members)):
        member, shown = members[index], line[index]
        fault = member.diagnosis.fault
        shown.weight, shown.offset = 0.0 if fault else member.weight, member.offset
        if shown.usable:
            shown.excluded = fault
