"""Takes a chunk through many tags at once.

The tags of a stage need only those of earlier stages. So all that the host does before and after
their plugins is one kernel call for the stage, however few rows each tag has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thermofuse.config.model import Tag
from thermofuse.estimates import Exclusion
from thermofuse.graph.fused_tag import FusedTag
from thermofuse.graph.members import GROUP, SIGNAL, align, set_reasons
from thermofuse.graph.quality_rules import set_quality
from thermofuse.graph.read_tag import ReadTag
from thermofuse.graph.reading_checks import check_readings
from thermofuse.graph.routing import SPAN
from thermofuse.rows import MEMBER, Block, Floats

_MAX_CELLS = 8192  # member records at a time, to stay in the processor's cache
_MAX_SPANS = 1024

Node = ReadTag | FusedTag
_Tags = Mapping[str, tuple[int, Tag]]  # with their indices


@dataclass(slots=True)
class Chunk:
    """The events that `route` has laid out, on their way through the stages."""

    rows: Block
    spans: Block  # of the read tags
    end: int  # of the rows so far. Fused rows are added there.
    exclusions: dict[Exclusion, int]  # with their numbers, which `rows` refer to
    shown: Mapping[int, float]  # what each extra input's tag showed before


def lay_out(nodes: Sequence[Node], states: Block, routes: Block) -> list["ReadStage | FusedStage"]:
    """Sort a graph's tags, each of which follows those that it needs, into stages."""
    depths: dict[str, int] = {}
    read: dict[int, dict[int, ReadTag]] = {}
    fused: dict[int, dict[int, FusedTag]] = {}
    for place, node in enumerate(nodes):
        needs = (*node.tag.members, *node.tag.inputs)
        depths[node.tag.name] = depth = max((depths[name] + 1 for name in needs), default=0)
        if isinstance(node, ReadTag):
            read.setdefault(depth, {})[place] = node
        else:
            fused.setdefault(depth, {})[place] = node
    tags = {node.tag.name: (place, node.tag) for place, node in enumerate(nodes)}
    stages: list[ReadStage | FusedStage] = []
    for depth in sorted(read.keys() | fused.keys()):
        stages += [ReadStage(read[depth], tags, states, routes)] if depth in read else []
        stages += [FusedStage(fused[depth], tags, states, routes)] if depth in fused else []
    return stages


class ReadStage:
    """Convert, check, estimate."""

    def __init__(
        self, nodes: Mapping[int, ReadTag], tags: _Tags, states: Block, routes: Block
    ) -> None:
        self._nodes, self._tags, self._states, self._routes = nodes, tags, states, routes
        self._has = np.isin(np.arange(len(states)), list(nodes))
        self._to_prepare = {index for index, node in nodes.items() if node.needs_preparing}

    def process(self, chunk: Chunk) -> None:
        nodes, rows = self._nodes, chunk.rows
        spans = chunk.spans.compress(self._has[chunk.spans["tag"]])
        inputs = {}
        for index, start, stop, *_ in spans.tolist() if self._to_prepare else ():
            if index in self._to_prepare:
                node, own = nodes[index], rows[start:stop]
                inputs[index] = node.prepare(own, self._extra_inputs(node.tag, own, chunk))
        check_readings(self._states, spans, rows)
        for index, start, stop, usable, _, _, _ in spans.tolist():
            nodes[index].estimate(rows[start:stop], usable, inputs.get(index) or {})
        set_quality(self._states, spans, rows)

    def _extra_inputs(self, user: Tag, own: Block, chunk: Chunk) -> dict[str, Floats]:
        """Each of a tag's extra inputs, as of each of its rows."""
        inputs = {}
        for name in user.inputs:
            index, tag = self._tags[name]
            route = self._routes[index]
            theirs = chunk.rows[route["start"] : route["stop"]]
            values = np.concatenate(([chunk.shown[index]], theirs["value"]))
            values = values[np.searchsorted(theirs["instant"], own["instant"], side="right")]
            factor, shift = tag.unit.scaling_to(user.unit)
            inputs[name] = values * factor + shift
        return inputs


class FusedStage:
    """Line the members up, fuse, and count who is left."""

    def __init__(
        self, nodes: Mapping[int, FusedTag], tags: _Tags, states: Block, routes: Block
    ) -> None:
        self._nodes, self._states, self._routes = list(nodes.values()), states, routes
        widths = [node.width for node in self._nodes]
        ends = np.cumsum([0, *widths])
        self._groups = np.zeros(len(nodes), GROUP)
        self._signals, self._latest = np.zeros(ends[-1], SIGNAL), np.zeros(ends[-1], MEMBER)
        for place, node in enumerate(self._nodes):
            own, members = (
                slice(*ends[place : place + 2]),
                [tags[name] for name in node.tag.members],
            )
            group = self._groups[place : place + 1]
            node.attach(group, self._signals[own], self._latest[own], members)
        self._groups["index"], self._groups["first"] = list(nodes), ends[:-1]
        self._cell_count = max(_MAX_CELLS, *widths)
        self._spans = np.zeros(_MAX_SPANS, SPAN)
        self._changes = np.zeros((self._cell_count, 2), np.int64)

    def process(self, chunk: Chunk) -> None:
        blocks, rows, place = (self._states, self._groups, self._signals), chunk.rows, 0
        while place < len(self._nodes):
            cells, first = np.empty(self._cell_count, MEMBER), chunk.end
            count, place, chunk.end = align(
                blocks, self._routes, rows, self._spans, cells, place, first
            )
            spans = self._spans[:count]
            for _, start, stop, usable, group, cell, revises in spans.tolist():
                node = self._nodes[group]
                members = cells[cell : cell + (stop - start) * node.width].reshape(-1, node.width)
                node.fuse(rows[start:stop], members, usable, revises)
            if changes := set_reasons(
                self._groups, spans, rows, cells, self._latest, self._changes
            ):
                column = rows["exclusion"][first : chunk.end]
                column[:] = self._number_exclusions(changes, cells, chunk.exclusions)[column]
            set_quality(self._states, spans, rows)

    def _number_exclusions(
        self, count: int, cells: Block, known: dict[Exclusion, int]
    ) -> np.ndarray:
        numbers, reasons = [0], cells["excluded"].tobytes()
        for group, cell in self._changes[:count].tolist():
            node = self._nodes[group]
            exclusion = node.exclusion(reasons[cell : cell + node.width])
            numbers.append(known.setdefault(exclusion, len(known)))
        return np.array(numbers)
