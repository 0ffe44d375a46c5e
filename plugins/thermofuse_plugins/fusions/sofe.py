"""The sequential observation fusion estimator of Yang, Nan and Jin (2020)."""

import math

import numpy as np

from thermofuse import Block, Fusion, Reason, Record, kernel, setting
from thermofuse_plugins.steps import heat, sensor, track
from thermofuse_plugins.steps.per_member import PerMember, by_member

STATE = np.dtype([*heat.HEAT.descr, ("threshold", "f8"), ("started", "i8")])
PROBE = np.dtype(
    [
        ("factor", "f8"),
        ("waited", "f8"),  # seconds since its last reading
        ("information", "f8"),  # of one reading: the inverse variance, times the factor if cold
        *sensor.SENSOR.descr,
    ]
)


class Sofe(Fusion):
    """For the sensors of one tank: fuses their readings one by one, then filters the result.

    Each counts by its inverse variance, and by less while it is in a cold spot. It excludes
    nobody. After Yang, Nan and Jin (2020), Eqs. 30 and 31.
    """

    name = "sofe"
    members_agree = True
    takes_response_time = False  # it fuses readings

    class Settings(heat.HeatSettings):
        noise: PerMember | None = setting(
            None,
            "One reading's standard deviation: one number, a list in the order of `fuse`, or a "
            "table by member. Left out: measured for each.",
            unit="tag's unit",
        )
        threshold: float | None = setting(
            None, "A member below this is in a cold spot. Left out: none is.", unit="tag's unit"
        )
        factors: PerMember = setting(
            0.1, "What a member's weight is multiplied by in a cold spot, written as `noise` is."
        )

    settings: Settings

    def start(self) -> None:
        given = self.settings
        self.state = np.zeros(1, STATE)
        self.state["threshold"] = -math.inf if given.threshold is None else given.threshold
        heat.prepare(self.state, given)
        self.probes = np.zeros(len(self.members), PROBE)
        self.probes["factor"] = by_member("factors", given.factors, self.members)
        noise = None if given.noise is None else by_member("noise", given.noise, self.members)
        sensor.prepare(self.probes, self.unit, noise)

    def fuse_block(self, rows: Block, members: Block) -> None:
        _run(self.state, self.probes, rows, members)


@kernel
def _run(states: Block, probes: Block, rows: Block, members: Block) -> None:
    state = states[0]
    for index in range(len(rows)):
        row, line = rows[index], members[index]
        afresh, interval = _listen(state, probes, line, row.step)
        centre, scatter, total = _weigh(probes, line)
        reading, information = _fuse(probes, line)
        if afresh:
            level, certainty = (reading, information) if information else (centre, total)
            heat.begin(state, level, 1 / certainty, interval)
        else:
            heat.predict(state, row.step, interval, 1 / total)
            if information:
                # Sensors that differ, and report in turn, are no sign that the model is wrong.
                heat.update(state, reading, 1 / information, scatter)
        for member in line:
            if member.fresh and member.outlier:
                row.reason = Reason.OUTLIER.value
        track.report_level(state, row)
        track.report_slope(state, row)


@kernel
def _listen(state: Record, probes: Block, line: Block, step: float) -> tuple[bool, float]:
    """Learn from the fresh members. Return whether to start afresh, and their shortest interval."""
    interval, wrong_start = math.inf, False
    for place in range(len(line)):
        probe, member = probes[place], line[place]
        probe.waited += step
        if member.fresh or (member.usable and not probe.readings):
            before = probe.readings
            sensor.observe(probe, member.reading, probe.waited if before else 0.0, member.repeat)
            sensor.measure_noise(probe, member.repeat)
            wrong_start |= probe.readings < before
            probe.waited = 0.0
        if member.usable:
            factor = probe.factor if member.value < state.threshold else 1.0
            probe.information = factor / probe.noise_variance
            interval = min(interval, probe.interval or math.inf)
    interval = interval if interval < math.inf else 0.0
    afresh = not state.started or wrong_start or step > sensor.GAP * interval > 0
    state.started = 1
    return afresh, interval


@kernel
def _weigh(probes: Block, line: Block) -> tuple[float, float, float]:
    """The weighted mean and variance of the members' estimates, and their total information."""
    total = centre = scatter = 0.0
    for place in range(len(line)):
        total += probes[place].information * line[place].usable
    for place in range(len(line)):
        if line[place].usable:
            line[place].weight = probes[place].information / total
            centre += line[place].weight * line[place].value
    for member in line:
        if member.usable:
            scatter += member.weight * (member.value - centre) ** 2
    return centre, scatter, total


@kernel
def _fuse(probes: Block, line: Block) -> tuple[float, float]:
    """Eqs. 30 and 31: the new readings, one by one. Return the result and its inverse variance."""
    reading = information = 0.0
    for place in range(len(line)):
        member = line[place]
        if member.fresh and not member.outlier:
            information += probes[place].information
            reading += probes[place].information / information * (member.reading - reading)
    return reading, information
