"""Each tag's noise, lag, spikes and faults."""

import math
from dataclasses import dataclass, field

from thermofuse import Tag, Unit
from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.findings.faults import Fault
from thermofuse_adapters.tools.findings.summary import Findings
from thermofuse_adapters.tools.report.input_output import InputOutput
from thermofuse_adapters.tools.report.lag import Lag, lag_of
from thermofuse_adapters.tools.report.noise import noise_after


@dataclass
class Figures:
    """A number that the record cannot show is NaN."""

    tag: Tag
    rows: int
    interval: float  # seconds
    noise_before: float
    noise_after: float
    lag: Lag | str
    spikes: int
    faults: list[Fault]
    flat: bool  # its reading never changes
    spiking: float  # the share of its readings that jump away and come straight back
    grouped: bool
    is_temperature: bool
    length: int  # of the record, in nanoseconds
    troubled: bool  # it was not good throughout
    # Of a group
    quietest: str = ""
    distances: dict[str, float] = field(default_factory=dict)  # of each member above the result
    leads: dict[str, Lag] = field(default_factory=dict)  # by how much each member runs ahead

    @property
    def is_frozen(self) -> bool:
        return any(fault.why == "frozen" for fault in self.faults)

    def slow_members(self) -> dict[str, float]:
        """Those that trail a group's fastest member by over two readings, with the seconds."""
        fastest = max(self.leads.values(), key=lambda lag: lag.seconds, default=Lag(0, 0))
        return {
            name: behind
            for name, lag in self.leads.items()
            if (behind := fastest.seconds - lag.seconds)
            > 2 * self.interval + fastest.doubt + lag.doubt
        }

    def noise_in(self, unit: Unit) -> float:
        """The noise before, in another unit; NaN if it does not convert."""
        own = self.tag.unit
        converts = own == unit or (own.is_temperature and unit.is_temperature)
        return self.noise_before * own.scaling_to(unit)[0] if converts else math.nan


def figures_of(recorder: Recorder, pairs: InputOutput, findings: Findings) -> dict[str, Figures]:
    """For every tag. A group's noise before is that of its quietest sound sensor."""
    faults, temperatures = findings.told(), set(findings.temperatures)
    troubled = {fault.sensor for fault in findings.faults}
    found: dict[str, Figures] = {}
    for index, tag in enumerate(recorder.tags):
        frozen = (f for f in findings.faults if (f.sensor, f.why) == (tag.name, "frozen"))
        steps = pairs.steps(tag.name, [(fault.start, fault.end) for fault in frozen])
        own = found[tag.name] = Figures(
            tag,
            int(recorder.tallies["rows"][index]),
            float(steps.seconds.mean()) if len(steps) else math.nan,
            steps.noise,
            noise_after(steps),
            lag_of(steps, bool(tag.members)),
            int(recorder.tallies["spikes"][index]),
            [fault for fault in faults if fault.sensor == tag.name],
            steps.noise == 0 and not steps.reading.any(),
            steps.spiking,
            tag.name in recorder.groups_of,
            tag.name in temperatures,
            int(recorder.latest["time"].max() - recorder.tallies["first"][index]),
            tag.name in troubled,
        )
        if tag.members:
            sensors = [found[name] for name in sorted(_sensors(recorder, tag.name))]
            own.leads = _leads(own, [m for m in tag.members if not found[m].faults], pairs)
            # A sensor may be quiet because it is frozen, or slow.
            slow = own.slow_members()
            sound = [s for s in sensors if not s.is_frozen and s.tag.name not in slow] or sensors
            noises = [(s.noise_in(tag.unit), s.tag.name) for s in sound]
            moving = [pair for pair in noises if pair[0] > 0]  # no noise at all is a dead sensor
            own.noise_before, own.quietest = min(moving, default=(steps.noise, ""))
            own.spikes = sum(sensor.spikes for sensor in sensors)
            own.distances = pairs.raw_means[tag.name].distances()
    return found


def _leads(group: Figures, members: list[str], pairs: InputOutput) -> dict[str, Lag]:
    lags = {name: lag_of(pairs.steps_behind(group.tag.name, name), True) for name in members}
    return {name: lag for name, lag in lags.items() if isinstance(lag, Lag)}


def _sensors(recorder: Recorder, name: str) -> set[str]:
    members = recorder.tags[recorder.index[name]].members
    return set().union(*(_sensors(recorder, member) for member in members)) if members else {name}
