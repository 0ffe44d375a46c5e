"""A fusion that starts afresh has forgotten whom it left out, which is no sign that all is well.

So an alarm that rests on a method's verdict outlives a restart or a reload, until the method has
had the readings to find the fault again, and the readings themselves no longer show it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from thermofuse.alarms.event import FLAPPING, Entry, Key, Kind
from thermofuse.estimates import Estimates
from thermofuse.graph.graph import Graph
from thermofuse.roles.fusion import Member

VERDICTS = ("drift", "jump", "frozen", "noisy", "disagree", FLAPPING)
READINGS = 60  # as many as `auto` wants before it takes a member back
MOVES = 5  # of a reading that was frozen
RETURN = 0.7  # of its deviation, which a member that strayed must be within
MAX_STRAYING = 3600.0  # seconds in use after which the fusion's word is taken for that


def deviation(members: Mapping[str, Member], name: str, raw: bool = False) -> float | None:
    """How far a member stands above those in use. `raw` is for a jump, which its filter lags."""
    others = [each.value for other, each in members.items() if other != name and not each.excluded]
    if not others or name not in members:
        return None
    gap = (members[name].reading if raw else members[name].value) - sum(others) / len(others)
    return gap if math.isfinite(gap) else None


@dataclass
class _Tally:
    readings: int = 0
    moves: int = -1
    last: float = math.nan


class Probation:
    def __init__(self, graph: Graph, entries: Iterable[Entry], now: float) -> None:
        self._graph, self._began = graph, now
        self.trials = {
            entry.key: entry
            for entry in entries
            if entry.event.why in VERDICTS and entry.kind in (Kind.MEMBER, Kind.QUALITY)
        }
        self._tallies = {
            sensor: _Tally() for key in self.trials for sensor in self._sensors(key.subject)
        }
        self._counted = np.array([name in self._tallies for name in graph.tags], bool)

    def see(self, estimates: Estimates) -> None:
        if not self.trials:
            return
        rows = estimates.rows
        rows = rows[self._counted[rows["tag"]] & np.isfinite(rows["reading"])]
        for index, reading in zip(rows["tag"].tolist(), rows["reading"].tolist(), strict=True):
            tally = self._tallies[estimates.tags[index]]
            tally.readings += 1
            tally.moves += reading != tally.last
            tally.last = reading

    def has_passed(self, key: Key, now: float) -> bool:
        why, before = self.trials[key].event.why, self.trials[key].deviation
        tallies = [self._tallies[sensor] for sensor in self._sensors(key.subject)]
        if max(tally.readings for tally in tallies) < READINGS:
            return False
        if why == "frozen":
            return max(tally.moves for tally in tallies) >= MOVES
        if why in ("drift", "jump") and before and now - self._began < MAX_STRAYING:
            gap = deviation(self._graph.members(key.tag), key.subject)
            return gap is not None and abs(gap) < RETURN * abs(before)
        return True

    def _sensors(self, name: str) -> list[str]:
        members = self._graph.config.tags[name].members
        return [sensor for member in members for sensor in self._sensors(member)] or [name]
