"""From the graph's qualities and exclusions to faults: which sensor, from when, and how large."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from thermofuse import Config, Estimates, Floats, Quality, Readings, Status, Tag
from thermofuse_adapters.tools.charts.episodes import Episodes
from thermofuse_adapters.tools.charts.recorder import Recorder
from thermofuse_adapters.tools.findings.overview import (
    MEDIAN_STEP,
    Overview,
    bin_starts,
    binned,
    medians,
)

Blocks = Callable[[Sequence[str]], Iterable[Readings]]
"""Reads some series again."""

_DIAGNOSES = ("frozen", "jump", "drift", "noisy")
_JOINED = 0.02  # of the record: episodes that are closer are one fault
_MIN_SILENCE = 0.01  # of the record
_BINS = 512
_MIN_SIZE = 0.3  # K: in a guessed group, anything less may be a real difference
_CLEAR = 4.0  # times a member's usual scatter


@dataclass(frozen=True)
class Fault:
    sensor: str  # or a group, where its members disagree or all fail
    why: str
    start: int
    end: int | None  # None if it lasts to the record's end
    lasted: int  # nanoseconds, without the spells between its episodes
    count: int = 1  # of episodes
    size: float | None = None  # the greatest error, or the noise, in the sensor's unit
    group: str | None = None  # that showed it


class FaultLog:
    """Follows a graph's estimates. Only a tag that is in trouble, or just was, costs anything."""

    def __init__(self, config: Config, names: Iterable[str]) -> None:
        watched = set(names)
        self.tags = config.tags
        self.recorder = Recorder(
            [tag for tag in config.tags.values() if tag.name in watched], 2, []
        )
        self._open: set[int] = set()

    def add(self, estimates: Estimates) -> None:
        rows = estimates.rows
        troubled = rows["quality"] != np.uint8(Quality.GOOD)
        if len(estimates.exclusions) > 1:
            troubled |= rows["exclusion"] != 0
        if not (self._open or troubled.any()):
            return
        picked = np.zeros(len(estimates.tags), bool)
        picked[[*self._open]] = picked[rows["tag"][troubled]] = True
        self.recorder.add(estimates.where(picked[rows["tag"]]))
        episodes = self.recorder.episodes
        names = ((at, estimates.tags[at]) for at in np.flatnonzero(picked).tolist())
        self._open = {at for at, name in names if name in episodes and episodes[name].open}


def faults_of(
    logs: Sequence[FaultLog], overview: Overview, blocks: Blocks, guessed: Collection[str]
) -> list[Fault]:
    """The longest first. `guessed` are the groups that nobody has vouched for."""
    tags = {name: tag for log in logs for name, tag in log.tags.items()}
    first, last = int(overview.times[0]), int(overview.times[-1])
    episodes = defaultdict(list)
    for fault in _episodes(logs, overview):
        # A sensor that freezes may first be taken to drift.
        episodes[fault.sensor, "" if fault.why in _DIAGNOSES else fault.why].append(fault)
    faults = [f for own in episodes.values() for f in _joined(own, _JOINED * (last - first), last)]
    faults = [f for f in faults if f.why != "stale" or f.lasted >= _MIN_SILENCE * (last - first)]
    faults = _from_last_change(faults, blocks)
    faults = [_measured(fault, tags, overview) for fault in faults]
    faults = [
        f for f in faults if (f.group or f.sensor) not in guessed or _stands_out(f, tags, overview)
    ]
    return sorted(faults, key=lambda fault: -fault.lasted)


def _episodes(logs: Sequence[FaultLog], overview: Overview) -> Iterator[Fault]:
    last = int(overview.times[-1])
    for log in logs:
        for finder, episodes in log.recorder.episodes.items():
            members = log.tags[finder].members
            firsts = [overview.first[overview.index[m]] for m in members if m in overview.index]
            for fault in _as_faults(episodes, last):
                own = fault.sensor == finder
                if not (own or fault.why in (*_DIAGNOSES, "stale")):
                    continue  # the member tells of that itself
                at = overview.index.get(fault.sensor)
                begun = max(firsts, default=0) if at is None else overview.first[at]
                # A sensor that is connected late has not failed.
                if fault.start >= begun or fault.end is None or fault.count > 1:
                    yield replace(fault, group=None if own else finder)


def _as_faults(episodes: Episodes, last: int) -> Iterator[Fault]:
    for (who, why), earlier in episodes.earlier.items():
        yield Fault(who, why, earlier.start, earlier.end, earlier.lasted, earlier.count)
    for each in episodes.kept():
        lasted = (last if each.end is None else each.end) - each.start
        yield Fault(each.who, each.why, each.start, each.end, lasted)


def _joined(episodes: list[Fault], gap: float, last: int) -> list[Fault]:
    faults: list[Fault] = []
    longest = 0  # of the episodes in the latest fault
    for each in sorted(episodes, key=lambda fault: fault.start):
        reached = last if not faults or faults[-1].end is None else faults[-1].end
        if not faults or each.start > reached + gap:
            faults.append(each)
            longest = each.lasted
            continue
        former, stop = faults[-1], last if each.end is None else each.end
        decides = each.why == "frozen" or (former.why != "frozen" and each.lasted > longest)
        longest = max(longest, each.lasted)
        faults[-1] = replace(
            former,
            why=each.why if decides else former.why,
            end=None if None in (former.end, each.end) else max(reached, stop),
            lasted=former.lasted + min(max(stop - reached, 0), each.lasted),
            count=former.count + each.count - (each.start <= reached),
            group=former.group or each.group,
        )
    return faults


def _from_last_change(faults: list[Fault], blocks: Blocks) -> list[Fault]:
    """A check needs time to be sure, but a sensor was frozen for as long as its reading stood."""
    frozen = [at for at, fault in enumerate(faults) if fault.why == "frozen"]
    names = list(dict.fromkeys(faults[at].sensor for at in frozen))
    rests = dict.fromkeys(frozen, (0, 0))  # the longest that overlaps the fault
    standing: dict[str, tuple[float, int]] = {}
    for block in blocks(names) if names else ():
        block = block[block.status == Status.GOOD]
        for number, name in enumerate(block.tags):
            if not len(own := block[block.tag == number]):
                continue
            value, since = standing.get(name, (np.nan, int(own.time[0])))
            starts = np.append(since, own.time[np.diff(own.value, prepend=value) != 0])
            stops = np.append(starts[1:], own.time[-1])
            standing[name] = own.value[-1], starts[-1]
            for at in (at for at in frozen if faults[at].sensor == name):
                overlap = (stops >= faults[at].start) & (starts <= (faults[at].end or stops[-1]))
                best = int(np.argmax((stops - starts) * overlap))
                if overlap[best] and stops[best] - starts[best] > rests[at][1] - rests[at][0]:
                    rests[at] = int(starts[best]), int(stops[best])
    faults = list(faults)
    for at, (start, stop) in rests.items():
        if stop > start and start < faults[at].start:
            faults[at] = _since(faults[at], start)
    return faults


def _error_of(fault: Fault, tags: Mapping[str, Tag], overview: Overview) -> Floats | None:
    """A member less the median of the others, or a group's spread. None if that is not known."""
    members = tags[fault.group or fault.sensor].members
    if not members or any(m not in overview.index or tags[m].conversions for m in members):
        return None
    unit = tags[fault.sensor].unit
    levels = {m: unit.from_celsius(tags[m].unit.to_celsius(overview.levels(m))) for m in members}
    if fault.why == "disagree":
        table = np.array([*levels.values()])
        return np.asarray(np.fmax.reduce(table) - np.fmin.reduce(table))
    if fault.why not in _DIAGNOSES or fault.group is None or len(members) < 2:
        return None
    return levels.pop(fault.sensor) - medians(np.array([*levels.values()]).T)


def _during(fault: Fault, times: np.ndarray) -> np.ndarray:
    inside: np.ndarray = (times >= fault.start) & (times <= (fault.end or times[-1]))
    return inside


def _measured(fault: Fault, tags: Mapping[str, Tag], overview: Overview) -> Fault:
    """With its size beside the other members, and from when it began to grow."""
    error, during = _error_of(fault, tags, overview), _during(fault, overview.times)
    if error is None or not np.isfinite(error[during]).any():
        return fault
    if fault.why == "noisy":
        return replace(fault, size=_noise(error[during]) or None)
    bins = min(_BINS, len(error))
    times = overview.times[bin_starts(len(error), bins)]
    before = binned(error, bins)[times < fault.start]
    early = before[np.isfinite(before)]
    early = early[: len(early) // 2 + 1]
    if fault.why == "disagree" or not len(early):
        return replace(fault, size=_extreme(error[during]))
    usual = np.median(early)
    size = _extreme(error[during] - usual)
    if size and fault.why != "frozen":
        # Back to where it last lay within its usual scatter
        scatter = 2 * np.median(np.abs(early - usual))
        within = np.flatnonzero((before - usual) * np.sign(size) <= scatter)
        if len(within) and within[-1] + 1 < len(before):
            fault = _since(fault, int(times[within[-1] + 1]))
    return replace(fault, size=size)


def _stands_out(fault: Fault, tags: Mapping[str, Tag], overview: Overview) -> bool:
    """Series that only resemble each other always differ somewhat, and that is no fault."""
    if fault.why == "frozen" or (error := _error_of(fault, tags, overview)) is None:
        return True
    during, kelvin = _during(fault, overview.times), tags[fault.sensor].unit.kelvin
    usual = error[~during & np.isfinite(error)]
    if fault.size is None or len(usual) < len(error) / 20:
        return False
    if fault.why == "noisy":
        return fault.size > max(_CLEAR * _noise(usual), _MIN_SIZE / 3 * kelvin)
    slow = binned(usual, min(len(usual), _BINS // 4))
    size = _extreme(error[during] - np.median(slow)) or 0
    return bool(
        abs(size)
        > max(_CLEAR * 1.48 * np.median(np.abs(slow - np.median(slow))), _MIN_SIZE * kelvin)
    )


def _noise(errors: Floats) -> float:
    steps = np.abs(np.diff(errors[np.isfinite(errors)]))
    return float(np.median(steps)) / MEDIAN_STEP if len(steps) else 0.0


def _since(fault: Fault, start: int) -> Fault:
    return replace(fault, start=start, lasted=fault.lasted + fault.start - start)


def _extreme(errors: Floats) -> float | None:
    """The greatest, with its sign, of what lasts longer than a spike."""
    if not len(errors):
        return None
    smooth = np.nan_to_num(binned(errors, min(-(-len(errors) // 5), 100)))
    return float(smooth[np.abs(smooth).argmax()]) or None
