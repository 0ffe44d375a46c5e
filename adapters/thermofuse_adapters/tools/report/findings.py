"""What a record shows of each tag."""

import math
from dataclasses import dataclass, field

from thermofuse import Tag, Unit
from thermofuse_adapters.tools.charts.history import SECOND
from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.report.lag import Lag, lag_of
from thermofuse_adapters.tools.report.noise import noise_after
from thermofuse_adapters.tools.report.pairing import Pairing


@dataclass(frozen=True)
class Fault:
    why: str
    count: int
    seconds: float
    share: float  # of the tag's record


@dataclass
class Findings:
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
    # Of a group
    quietest: str = ""
    distances: dict[str, float] = field(default_factory=dict)  # of each member above the result
    leads: dict[str, float] = field(default_factory=dict)  # seconds by which a member runs ahead

    def noise_in(self, unit: Unit) -> float:
        """The noise before, in another unit; NaN if it does not convert."""
        own = self.tag.unit
        converts = own == unit or (own.is_temperature and unit.is_temperature)
        return self.noise_before * own.scaling_to(unit)[0] if converts else math.nan


def findings_of(recorder: Recorder, pairing: Pairing) -> dict[str, Findings]:
    """For every tag. A group's noise before is that of its quietest sensor."""
    found: dict[str, Findings] = {}
    for index, tag in enumerate(recorder.tags):
        steps = pairing.steps(tag.name)
        own = found[tag.name] = Findings(
            tag,
            int(recorder.tallies["rows"][index]),
            float(steps.seconds.mean()) if len(steps) else math.nan,
            steps.noise,
            noise_after(steps),
            lag_of(steps, bool(tag.members)),
            int(recorder.tallies["spikes"][index]),
            _faults(tag.name, recorder),
            steps.noise == 0 and not steps.reading.any(),
            steps.spiking,
            tag.name in recorder.groups_of,
        )
        if tag.members:
            sensors = [found[name] for name in sorted(_sensors(recorder, tag.name))]
            noises = [(s.noise_in(tag.unit), s.tag.name) for s in sensors]
            moving = [pair for pair in noises if pair[0] > 0]  # no noise at all is a dead sensor
            own.noise_before, own.quietest = min(moving, default=(steps.noise, ""))
            own.spikes = sum(sensor.spikes for sensor in sensors)
            own.distances = pairing.blends[tag.name].distances()
            own.leads = _leads(own, [m for m in tag.members if not found[m].faults], pairing)
    return found


def _leads(group: Findings, members: list[str], pairing: Pairing) -> dict[str, float]:
    if isinstance(group.lag, str):
        return {}
    lags = {name: lag_of(pairing.steps_behind(group.tag.name, name), True) for name in members}
    return {name: lag.seconds for name, lag in lags.items() if isinstance(lag, Lag)}


def _sensors(recorder: Recorder, name: str) -> set[str]:
    members = recorder.tags[recorder.index[name]].members
    return set().union(*(_sensors(recorder, member) for member in members)) if members else {name}


def _faults(name: str, recorder: Recorder) -> list[Fault]:
    """A tag's own faults and its groups' verdicts on it, the longest first."""
    finders = [name, *recorder.groups_of.get(name, ())]
    end = max(int(recorder.latest["time"][recorder.index[finder]]) for finder in finders)
    length = max(1, end - int(recorder.tallies["first"][recorder.index[name]]))
    faults: dict[str, Fault] = {}
    for finder in finders:
        totals = recorder.episodes[finder].totals(end) if finder in recorder.episodes else {}
        for (who, why), (count, lasted) in totals.items():
            if who == name:
                faults.setdefault(why, Fault(why, count, lasted / SECOND, lasted / length))
    return sorted(faults.values(), key=lambda fault: -fault.seconds)
