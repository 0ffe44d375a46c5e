"""Finds the members that stand further from the others than their stated accuracies allow."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations
from statistics import fmean, median

from thermofuse.alarms.event import NORMAL, Condition, Key, Kind
from thermofuse.graph.graph import Graph
from thermofuse.roles.fusion import Member

EVERY = 2.0  # seconds between looks
MIN_LOOKS, MAX_LOOKS = 5, 30  # that a member's distance is averaged over
LAG = 30.0  # seconds by which response times may differ, unstated
SUSPECT = 0.7  # of the limit, from which a conflict counts in choosing whom to blame
HYSTERESIS = 0.8  # of the limit, within which a member is accurate again

_INACCURATE = Condition("inaccurate", "calibration")


class CalibrationCheck:
    """For fusions whose members measure one thing, and at least two of which state an accuracy."""

    def __init__(self, graph: Graph) -> None:
        self._graph, tags = graph, graph.config.tags
        self._groups = [
            tag.name
            for tag in tags.values()
            if sum(tags[member].accuracy is not None for member in tag.members) > 1
            if tag.method.plugin.members_agree
        ]
        self._averages: dict[Key, tuple[int, float, float]] = {}  # looks, distance and movement
        self._due = -math.inf
        self.deviations: dict[Key, float] = {}  # of those at fault, from those they conflict with

    def covers(self, key: Key) -> bool:
        accuracy = self._graph.config.tags[key.subject].accuracy
        return key.tag in self._groups and accuracy is not None

    def changes(self, now: float) -> Iterator[tuple[Key, Condition]]:
        if now < self._due:
            return
        self._due = now + EVERY
        for tag in self._groups:
            members = {
                Key(Kind.ACCURACY, tag, name): member
                for name, member in self._graph.members(tag).items()
                if member.accuracy and not (member.excluded or member.doubted)
            }
            if len(members) > 1:
                self._average(members)
                known = {k: m for k, m in members.items() if self._averages[k][0] >= MIN_LOOKS}
                yield from self._judge(known)

    def _average(self, members: Mapping[Key, Member]) -> None:
        centre = median(member.value for member in members.values())
        for key, member in members.items():
            looks, distance, movement = self._averages.get(key, (0, 0.0, 0.0))
            looks = min(looks + 1, MAX_LOOKS)
            distance += (member.value - centre - distance) / looks
            movement += (LAG * (0.0 if math.isnan(member.rate) else member.rate) - movement) / looks
            self._averages[key] = looks, distance, movement

    def _judge(self, members: Mapping[Key, Member]) -> Iterator[tuple[Key, Condition]]:
        """Blame the member with the most conflicts, or of equals the less accurate, until none."""
        gaps, near = {}, Counter[Key]()
        for one, other in combinations(members, 2):
            (_, distance, movement), (_, theirs, _) = self._averages[one], self._averages[other]
            limit = members[one].accuracy + members[other].accuracy
            limit *= HYSTERESIS if one in self.deviations or other in self.deviations else 1.0
            share = abs(distance - theirs) / (limit + abs(movement))
            near.update((one, other) if share > SUSPECT else ())
            if share > 1:
                gaps[one, other], gaps[other, one] = distance - theirs, theirs - distance
        blamed = {}
        while gaps:
            worst = max((k for k, _ in gaps), key=lambda k: (near[k], members[k].accuracy))
            blamed[worst] = fmean(gap for (one, _), gap in gaps.items() if one == worst)
            gaps = {pair: gap for pair, gap in gaps.items() if worst not in pair}
        for key in members if len(members) > 1 else ():
            self.deviations.pop(key, None)
            yield key, _INACCURATE if key in blamed else NORMAL
        self.deviations |= blamed
