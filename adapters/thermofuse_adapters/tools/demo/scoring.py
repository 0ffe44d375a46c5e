"""Sets what thermofuse says beside what really happens in the plant."""

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

from thermofuse import Estimates, Quality, Reason, Result
from thermofuse_adapters.tools.demo.physics import Plant
from thermofuse_adapters.tools.demo.plants import Fault

SPIKE_SEEN_WITHIN = 3.0  # seconds; a later outlier is another one
KEPT = 20

_VERBS = {"spike": "spikes", "drift": "starts to drift", "break": "breaks", "freeze": "freezes"}


@dataclass
class Errors:
    """One tag's distance from the truth."""

    count: int = 0
    squares: float = 0.0
    largest: float = 0.0

    def add(self, error: float) -> None:
        self.count += 1
        self.squares += error**2
        self.largest = max(self.largest, abs(error))

    @property
    def rms(self) -> float | None:
        return math.sqrt(self.squares / self.count) if self.count else None


@dataclass
class Incident:
    """A fault in the plant, and what thermofuse made of it."""

    fault: Fault
    began: float
    caught_after: float | None = None
    reason: str = ""

    def __str__(self) -> str:
        return f"{self.fault.sensor} {_VERBS[self.fault.kind]}"


class Record:
    """Times are the plant's seconds."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.latest: dict[str, Result] = {}
        self.errors: defaultdict[str, Errors] = defaultdict(Errors)  # of raw and of fused values
        self.good: Counter[str] = Counter()  # scans in which a fused tag was good
        self.scans: Counter[str] = Counter()  # scans since its first value
        self.incidents: deque[Incident] = deque(maxlen=KEPT)
        self.news: deque[str] = deque(maxlen=KEPT)
        self._open: dict[str, Incident] = {}  # by sensor
        self._faults: dict[str, Fault] = {}
        self._excluded: dict[str, str] = {}

    @property
    def all_good(self) -> bool:
        """Whether every fused tag is."""
        results = map(self.latest.get, self._plant.truths())
        return all(result and result.quality == Quality.GOOD for result in results)

    def score(self) -> None:
        """Call it before each scan, when the host has had time to answer the one before."""
        truths = self._plant.truths()
        for loop in self._plant.layout.loops:
            for sensor in loop.sensors:
                if (reading := self._plant.readings[sensor]) is not None:
                    self.errors[sensor].add(reading - truths[loop.name])
        for name, truth in truths.items():
            result = self.latest.get(name)
            if result is not None and result.value is not None:
                self.errors[name].add(result.value - truth)
            if result is not None and self.errors[name].count:
                self.scans[name] += 1
                self.good[name] += result.quality == Quality.GOOD

    def note_faults(self) -> None:
        """Call it after each scan."""
        before, self._faults = self._faults, self._plant.faults
        for sensor, fault in self._faults.items():
            if before.get(sensor) != fault:
                self._open[sensor] = incident = Incident(fault, self._plant.time)
                self.incidents.append(incident)
                self._announce("plant", str(incident))
        for sensor, fault in before.items():
            if sensor not in self._faults and fault.kind != "spike":
                self._open.pop(sensor, None)
                self._announce("plant", f"{sensor} is mended")

    def observe(self, _: object, estimates: Estimates) -> None:
        """The host's observer."""
        latest = {}
        for result in estimates:
            latest[result.tag] = result
            if result.reason == Reason.OUTLIER and self._catch(result.tag, "outlier", spike=True):
                self._announce("thermofuse", f"{result.tag}'s reading is set aside (outlier)")
        self.latest |= latest
        layout = self._plant.layout
        groups = {loop.name: loop.sensors for loop in layout.loops}
        for name, sensors in (groups | {r.name: (r.sensor,) for r in layout.rooms[:1]}).items():
            if fused := latest.get(name):
                excluded = dict(zip(fused.excluded, fused.excluded_why, strict=True))
                for sensor in sensors:
                    self._follow(name, sensor, excluded.get(sensor, ""))

    def _follow(self, loop: str, sensor: str, why: str) -> None:
        if why == str(Reason.WAITING):
            return
        if why:
            self._catch(sensor, why, spike=why == str(Reason.OUTLIER))
        if why != self._excluded.get(sensor, ""):
            self._excluded[sensor] = why
            change = f"is left out of {loop} ({why})" if why else f"is back in {loop}"
            self._announce("thermofuse", f"{sensor} {change}")

    def _catch(self, sensor: str, reason: str, *, spike: bool) -> bool:
        incident = self._open.get(sensor)
        if incident is None or spike != (incident.fault.kind == "spike"):
            return False
        del self._open[sensor]
        after = self._plant.time - incident.began
        if spike and after > SPIKE_SEEN_WITHIN:
            return False
        incident.caught_after, incident.reason = after, reason
        return True

    def _announce(self, who: str, what: str) -> None:
        self.news.append(f"{self._plant.time:5.0f} s  {who + ':':<12}{what}")
