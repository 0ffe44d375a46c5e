"""Sets what went into each tag's method beside what came out."""

from collections.abc import Iterable, Mapping

import numpy as np

from thermofuse import Block, Estimates, Floats, Graph, Status, Tag
from thermofuse_adapters.tools.report.raw_mean import RawMean
from thermofuse_adapters.tools.report.row_sample import PAIR, RowSample
from thermofuse_adapters.tools.report.steps import Steps


class InputOutput:
    """A sample of each tag's pairs of reading and value. A group's reading is its `RawMean`."""

    def __init__(self, tags: Mapping[str, Tag], most: int) -> None:
        self._tags = tags
        self.samples = {name: RowSample(most) for name in tags}
        self.raw_means = {name: RawMean(tag.members) for name, tag in tags.items() if tag.members}
        self._times = dict.fromkeys(tags, 0)  # how many distinct ones
        self._latest = dict.fromkeys(tags, (-1, np.nan))  # time and reading, from blocks before

    def add(self, estimates: Estimates, graph: Graph) -> None:
        column = estimates.rows["tag"]
        order = np.argsort(column, kind="stable")
        ends = np.searchsorted(column[order], np.arange(len(estimates.tags) + 1)).tolist()
        done: dict[str, Block] = {}
        for name, start, stop in zip(estimates.tags, ends, ends[1:], strict=False):
            if start == stop:
                continue
            tag, rows = self._tags[name], estimates.rows.take(order[start:stop])
            pairs = done[name] = np.zeros(len(rows), PAIR)
            for field in ("time", "reading", "value"):
                pairs[field] = rows[field]
            if tag.members:  # they come before their group
                readings = np.array([self._as_of(m, done, rows["time"], tag) for m in tag.members])
                own = Estimates(estimates.tags, rows, estimates.exclusions)
                pairs["reading"] = self.raw_means[name].follow(readings, own, graph.members(name))
            self.samples[name].add(pairs[rows["status"] != Status.CLOCK])
        for name, pairs in done.items():
            times = pairs["time"]
            self._times[name] += int(
                np.count_nonzero(np.diff(times, prepend=self._latest[name][0]))
            )
            self._latest[name] = int(times[-1]), float(pairs["reading"][-1])

    def steps(self, name: str, without: Iterable[tuple[int, int | None]] = ()) -> Steps:
        """A tag's sample, ready to be measured, without some spans of time."""
        pairs = self._pairs(name)
        for start, end in without:
            pairs = pairs[(pairs["time"] < start) | (pairs["time"] >= (end or np.inf))]
        # Members that take turns give their group several rows for each fresh set of readings.
        busiest = max(self._times[each] for each in self._tags[name].members or (name,))
        return Steps(pairs[:: max(1, round(self._times[name] / max(1, busiest)))])

    def steps_behind(self, group: str, member: str) -> Steps:
        """One member's readings beside its group's result."""
        own, results = self._pairs(member), self._pairs(group)
        _, here, there = np.intersect1d(own["time"], results["time"], return_indices=True)
        factor, shift = self._tags[member].unit.scaling_to(self._tags[group].unit)
        pairs = own[here]
        pairs["reading"] = pairs["reading"] * factor + shift
        pairs["value"] = results["value"][there]
        return Steps(pairs)

    def _pairs(self, name: str) -> Block:
        pairs = self.samples[name].pairs()
        if self._tags[name].members and len(pairs):
            pairs = pairs[np.append(np.diff(pairs["time"]) != 0, True)]  # the last revision stands
        return pairs

    def _as_of(self, member: str, done: dict[str, Block], times: np.ndarray, group: Tag) -> Floats:
        pairs = done.get(member, np.empty(0, PAIR))
        readings = np.append(self._latest[member][1], pairs["reading"])
        places = np.searchsorted(np.maximum.accumulate(pairs["time"]), times, side="right")
        factor, shift = self._tags[member].unit.scaling_to(group.unit)
        scaled: Floats = readings[places] * factor + shift
        return scaled
