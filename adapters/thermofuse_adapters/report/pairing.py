"""Sets what went into each tag's method beside what came out.

What goes into a fusion is taken to be the plain mean of the readings that it uses.
"""

from collections.abc import Mapping

import numpy as np

from thermofuse import Block, Estimates, Floats, Status, Tag
from thermofuse_adapters.report.steps import Steps
from thermofuse_adapters.report.stretches import PAIR, Stretches


class Pairing:
    """A sample of each tag's pairs, and sums over all of its rows."""

    def __init__(self, tags: Mapping[str, Tag], most: int) -> None:
        self._tags = tags
        self.stretches = {name: Stretches(most) for name in tags}
        self._rows = dict.fromkeys(tags, 0)  # with distinct times
        self._latest = dict.fromkeys(tags, (-1, np.nan))  # time and reading, from blocks before
        self._distances = {name: np.zeros((2, len(tag.members))) for name, tag in tags.items()}

    def add(self, estimates: Estimates) -> None:
        column = estimates.rows["tag"]
        order = np.argsort(column, kind="stable")
        ends = np.searchsorted(column[order], np.arange(len(estimates.tags) + 1)).tolist()
        blocks = {
            name: estimates.rows.take(order[start:stop])
            for name, start, stop in zip(estimates.tags, ends, ends[1:], strict=False)
            if stop > start
        }
        inputs: dict[str, Block] = {}
        for name, rows in blocks.items():  # members come before their groups
            tag = self._tags[name]
            pairs = np.zeros(len(rows), PAIR)
            pairs["time"], pairs["value"] = rows["time"], rows["value"]
            if tag.members:
                self._average(tag, rows, estimates, inputs, pairs)
            else:
                pairs["reading"] = rows["reading"]
            inputs[name] = pairs
            self.stretches[name].add(pairs[rows["status"] != Status.CLOCK])
        for name, pairs in inputs.items():
            times = pairs["time"]
            self._rows[name] += int(np.count_nonzero(np.diff(times, prepend=self._latest[name][0])))
            self._latest[name] = int(times[-1]), float(pairs["reading"][-1])

    def steps(self, name: str) -> Steps:
        """A tag's sample, ready to be measured."""
        pairs, members = self.stretches[name].pairs(), self._tags[name].members
        if members and len(pairs):
            pairs = pairs[np.append(np.diff(pairs["time"]) != 0, True)]  # the last revision stands
            # Members that take turns give several rows for each fresh set of readings.
            busiest = max(self._rows[member] for member in members)
            pairs = pairs[:: max(1, round(self._rows[name] / max(1, busiest)))]
        return Steps(pairs)

    def distances(self, name: str) -> Floats:
        """How far each member of a group reads above its result, on average."""
        total, count = self._distances[name]
        distances: Floats = total / np.where(count > 0, count, np.nan)
        return distances

    def _average(
        self, tag: Tag, rows: Block, estimates: Estimates, inputs: Mapping[str, Block], pairs: Block
    ) -> None:
        readings = np.array([self._as_of(m, inputs.get(m), rows["time"], tag) for m in tag.members])
        distances = readings - rows["value"]
        self._distances[tag.name] += np.nansum(distances, 1), np.isfinite(distances).sum(1)

        numbers, places = np.unique(rows["exclusion"], return_inverse=True)
        verdicts = [dict(zip(*estimates.exclusions[n], strict=True)) for n in numbers.tolist()]
        # A spike's member stays in: the spike is part of what the method had to cope with.
        kept = [[why.get(m, "outlier") == "outlier" for why in verdicts] for m in tag.members]
        used = np.array(kept)[:, places] & np.isfinite(readings)
        count = used.sum(0)
        pairs["reading"] = np.where(used, readings, 0).sum(0) / np.where(count > 0, count, np.nan)
        # Members differ by offsets, so their mean jumps when one comes or goes.
        pairs["regime"] = np.random.default_rng(0).integers(2**40, size=len(used)) @ used

    def _as_of(self, member: str, pairs: Block | None, times: np.ndarray, group: Tag) -> Floats:
        pairs = np.empty(0, PAIR) if pairs is None else pairs
        readings = np.append(self._latest[member][1], pairs["reading"])
        places = np.searchsorted(np.maximum.accumulate(pairs["time"]), times, side="right")
        factor, shift = self._tags[member].unit.scaling_to(group.unit)
        scaled: Floats = readings[places] * factor + shift
        return scaled
