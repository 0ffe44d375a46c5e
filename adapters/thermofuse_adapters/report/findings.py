"""What a record shows of each tag."""

import math
from dataclasses import dataclass, field

from thermofuse import Tag
from thermofuse_adapters.charts.history import SECOND
from thermofuse_adapters.charts.recorder import Recorder
from thermofuse_adapters.report.lag import Lag, lag_of
from thermofuse_adapters.report.noise import noise_after
from thermofuse_adapters.report.pairing import Pairing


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
    distances: dict[str, float] = field(default_factory=dict)  # of each member from the result


def findings_of(name: str, recorder: Recorder, pairing: Pairing) -> Findings:
    index = recorder.index[name]
    tag, steps = recorder.tags[index], pairing.steps(name)
    return Findings(
        tag,
        int(recorder.tallies["rows"][index]),
        float(steps.seconds.mean()) if len(steps) else math.nan,
        steps.noise,
        noise_after(steps),
        lag_of(steps, bool(tag.members)),
        sum(int(recorder.tallies["spikes"][recorder.index[s]]) for s in _sensors(recorder, name)),
        _faults(name, recorder),
        dict(zip(tag.members, pairing.distances(name).tolist(), strict=True)),
    )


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
