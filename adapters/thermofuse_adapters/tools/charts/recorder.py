"""All that a page shows of some tags, in bounded memory. Only a change of state costs Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from thermofuse import Block, Estimates, Member, Quality, Reason, Tag
from thermofuse_adapters.tools.charts.episodes import Episodes, Finding
from thermofuse_adapters.tools.charts.history import History, begins
from thermofuse_adapters.tools.charts.shares import Shares

WORDS = {int(reason): str(reason) for reason in Reason}

LATEST = np.dtype(
    [
        ("time", "i8"),
        ("reading", "f8"),
        ("value", "f8"),
        ("sigma", "f8"),
        ("rate", "f8"),
        ("tag", "i4"),
        ("exclusion", "i4"),  # index into Recorder.exclusions
        ("quality", "u1"),
        ("reason", "u1"),
        ("fault", "u1"),  # Reason: what lies behind a quality that is not good
    ],
    align=True,
)
_TALLY = np.dtype([("rows", "i8"), ("first", "i8"), ("spikes", "i8"), ("spike_at", "i8")])

_NO_FAULTS = frozenset(("", "waiting", "outlier"))
_MAX_EPISODES = 100_000  # over all tags
_MAX_EXCLUSIONS = 50_000


class Recorder:
    """Each tag's latest estimate and episodes, and a `History` for each of `spans`."""

    def __init__(self, tags: Sequence[Tag], slots: int, spans: Sequence[float | None]) -> None:
        self.tags = list(tags)
        self.index = {tag.name: index for index, tag in enumerate(tags)}
        self.groups_of: dict[str, list[str]] = {}
        for tag in tags:
            for member in tag.members:
                self.groups_of.setdefault(member, []).append(tag.name)
        self.latest = np.zeros(len(tags), LATEST)
        for field in ("reading", "value", "sigma", "rate"):
            self.latest[field] = np.nan
        self.latest["quality"], self.latest["reason"] = Quality.BAD, Reason.WAITING
        self.tallies = np.zeros(len(tags), _TALLY)
        self._fused = np.array([bool(tag.members) for tag in tags], bool)
        self.histories = [History(len(tags), slots, span) for span in spans]
        self.shares = {
            tag.name: [Shares(len(tag.members), min(slots, 600), span) for span in spans]
            for tag in tags
            if tag.members
        }
        self.episodes: dict[str, Episodes] = {}
        self.exclusions: list[tuple[Finding, ...]] = [()]
        self._numbers: dict[tuple[Finding, ...], int] = {(): 0}
        self._most_episodes = min(500, max(10, _MAX_EPISODES // max(1, len(tags))))
        self._names: Sequence[str] = ()
        self._places = np.zeros(0, np.int32)

    def add(self, estimates: Estimates) -> None:
        """Take a block. Tags that are not this recorder's are passed over."""
        if estimates.tags is not self._names:
            self._names = estimates.tags
            self._places = np.array([self.index.get(name, -1) for name in self._names], np.int32)
        if len(self.exclusions) > _MAX_EXCLUSIONS:
            self._forget_exclusions()
        rows = self._own_rows(estimates)
        tags = rows["tag"].astype(np.intp)
        first, before = begins(tags), rows.take(np.arange(len(rows)) - 1)
        last = np.roll(first, -1)
        before.put(np.flatnonzero(first), self.latest.take(tags[first]))
        self.latest.put(tags[last], rows.compress(last))
        # A row is settled by the next, unless that one revises it.
        new = first & (self.tallies["rows"][tags] == 0)
        settles = ~new & ~(self._fused[tags] & (rows["time"] == before["time"]))
        self._tally(rows, new, settles)
        settled = before.compress(settles)
        for history in self.histories:
            history.add(settled)
        changed = (rows["fault"] != before["fault"]) | (rows["exclusion"] != before["exclusion"])
        self._note(rows.compress(changed))

    def sample(self, name: str, members: Mapping[str, Member]) -> None:
        """Take a fused tag's members as they stood at its latest estimate."""
        index = self.index[name]
        if self.tallies["rows"][index] and tuple(members) == self.tags[index].members:
            for shares in self.shares[name]:
                shares.add(int(self.latest["time"][index]), members)

    def excluded(self, index: int) -> dict[str, str]:
        """Who is left out of a fused tag now, and why."""
        return dict(self.exclusions[self.latest["exclusion"][index]])

    def adopt(self, former: Recorder) -> None:
        """Carry over the tags that a reload left as they were."""
        for index, tag in enumerate(self.tags):
            before = former.index.get(tag.name)
            if before is None or former.tags[before] != tag:
                continue
            self.latest[index], self.tallies[index] = former.latest[before], former.tallies[before]
            self.latest["tag"][index] = index
            self.latest["exclusion"][index] = self._number(tuple(former.excluded(before).items()))
            for history, old in zip(self.histories, former.histories, strict=True):
                history.adopt(index, old, before)
            if tag.members:
                self.shares[tag.name] = former.shares[tag.name]
            if tag.name in former.episodes:
                self.episodes[tag.name] = former.episodes[tag.name]

    def _own_rows(self, estimates: Estimates) -> Block:
        """In the form of `latest`, and sorted by tag."""
        places = self._places[estimates.rows["tag"]]
        order = np.argsort(places, kind="stable")[np.count_nonzero(places < 0) :]
        given, rows = estimates.rows.take(order), np.empty(len(order), LATEST)
        for field in ("time", "reading", "value", "sigma", "rate", "quality", "reason"):
            rows[field] = given[field]
        numbers = [self._number(tuple(zip(*each, strict=True))) for each in estimates.exclusions]
        rows["tag"], rows["exclusion"] = places[order], np.take(numbers, given["exclusion"])
        faults = np.where(given["cause"], given["cause"], given["reason"])
        rows["fault"] = faults * (given["quality"] != Quality.GOOD)
        return rows

    def _tally(self, rows: Block, new: np.ndarray, settles: np.ndarray) -> None:
        tallies, tags, times = self.tallies, rows["tag"], rows["time"]
        spiked = (rows["reason"] == Reason.OUTLIER) & ~self._fused[tags]
        tallies["rows"] += np.bincount(tags[new | settles], minlength=len(tallies))
        tallies["first"][tags[new]] = times[new]
        np.add.at(tallies["spikes"], tags[spiked], 1)
        tallies["spike_at"][tags[spiked]] = times[spiked]

    def _number(self, exclusion: tuple[Finding, ...]) -> int:
        number = self._numbers.setdefault(exclusion, len(self.exclusions))
        if number == len(self.exclusions):
            self.exclusions.append(exclusion)
        return number

    def _forget_exclusions(self) -> None:
        """A wide group can go through ever new sets of members; keep those in force."""
        current = [self.exclusions[number] for number in self.latest["exclusion"].tolist()]
        self.exclusions, self._numbers = [()], {(): 0}
        self.latest["exclusion"] = [self._number(exclusion) for exclusion in current]

    def _note(self, changed: Block) -> None:
        columns = (changed[field].tolist() for field in ("tag", "time", "fault", "exclusion"))
        for index, time, fault, exclusion in zip(*columns, strict=True):
            name = self.tags[index].name
            findings = [(name, WORDS[fault]), *self.exclusions[exclusion]]
            findings = [finding for finding in findings if finding[1] not in _NO_FAULTS]
            if findings and name not in self.episodes:
                self.episodes[name] = Episodes(self._most_episodes)
            if name in self.episodes:
                self.episodes[name].note(time, findings)
