"""A tag that fuses others."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from thermofuse.config.model import Tag, given_to_method
from thermofuse.estimates import NOBODY, Exclusion
from thermofuse.graph.guard import Guard, interruptible
from thermofuse.graph.members import GROUP, SIGNAL, align, set_reasons
from thermofuse.graph.quality_rules import UNSTATED, set_quality
from thermofuse.quality import Quality, Reason
from thermofuse.roles.fusion import Fusion, Member
from thermofuse.rows import MEMBER, NEVER, Block

_MAX_CELLS = 8192  # member records at a time, to stay in the processor's cache
_WORDS = {int(reason): str(reason) for reason in Reason}


@interruptible
def _fuse(fusion: Fusion, rows: Block, members: Block) -> None:
    fusion.fuse_block(rows, members)


class FusedTag:
    """One fusion, and the latest row of each member."""

    def __init__(self, tag: Tag) -> None:
        self.tag = tag
        method = tag.method
        make = partial(method.plugin, method.settings, tag.unit, **given_to_method(tag))
        self.guard = Guard(tag.name, method.plugin.name, make)
        self._group = np.zeros(1, GROUP)
        self._group["min_good"] = tag.min_good
        self._group["time"] = self._group["clock"] = NEVER
        self._signals = np.zeros(len(tag.members), SIGNAL)
        self._signals["time"], self._signals["quality"] = NEVER, Quality.BAD
        self._signals["reason"] = self._signals["cause"] = Reason.WAITING
        self._exclusion = NOBODY
        self._before_last: Any = None  # the plugin's state before the latest time
        self._latest = np.zeros((0, len(tag.members)), MEMBER)

    def attach(self, index: int, state: Block, members: Sequence[tuple[int, Tag]]) -> None:
        """Take a place in a graph, which a reload may do again."""
        self.state = state
        self._blocks = (state, self._group, self._signals)
        self._group["index"] = index
        for signal, (place, member) in zip(self._signals, members, strict=True):
            signal["index"] = place
            signal["factor"], signal["shift"] = member.unit.scaling_to(self.tag.unit)
            signal["accuracy"] = member.accuracy or UNSTATED
            signal["hold_for"] = np.nan if member.hold_for is None else member.hold_for

    def process(
        self, routes: Block, rows: Block, at: int, most: int, now: int, exclusions: list[Exclusion]
    ) -> int:
        """Write up to `most` rows from `rows[at]` on, and return where they end."""
        width = len(self._signals)
        lines = np.empty((min(most, max(1, _MAX_CELLS // width)), width), MEMBER)
        more = True
        while more:
            count, usable, revises, more = align(self._blocks, routes, rows, at, lines, now)
            own, members = rows[at : at + count], lines[:count]
            if revises:
                self.guard.load(self._before_last)
            if count > 1:
                self._run(own[:-1], members[:-1], usable == count)
            if count > 1 or not revises:
                self._before_last = self.guard.save()
            self._run(own[-1:], members[-1:], usable == count)
            self._name_excluded(own, members, exclusions)
            set_quality(self.state, own)
            at += count
        self._latest = members if len(lines) < 8 else members[-1:].copy()
        return at

    def _run(self, rows: Block, members: Block, all_usable: bool) -> None:
        if all_usable:
            self.guard.run(_fuse, rows, members)
        elif len(chosen := np.flatnonzero(rows["cause"] == Reason.NONE)):
            part, lines = rows.take(chosen), members.take(chosen, axis=0)
            self.guard.run(_fuse, part, lines)
            rows[chosen], members[chosen] = part, lines

    def _name_excluded(self, rows: Block, members: Block, exclusions: list[Exclusion]) -> None:
        current = 0
        if self._exclusion is not NOBODY:
            current = len(exclusions)
            exclusions.append(self._exclusion)
        if not set_reasons(self._blocks, rows, members, current):
            return
        column = rows["exclusion"]
        changes = np.flatnonzero(column < 0)
        known: dict[tuple[int, ...], int] = {}
        numbers = []
        for line in map(tuple, members["excluded"][changes].tolist()):
            if line not in known:
                known[line] = len(exclusions)
                exclusions.append(self._word(line))
            numbers.append(known[line])
        column[changes[0] :] = np.repeat(numbers, np.diff(changes, append=len(rows)))
        self._exclusion = exclusions[numbers[-1]]

    def _word(self, line: Sequence[int]) -> Exclusion:
        names = tuple(name for name, why in zip(self.tag.members, line, strict=True) if why)
        return (names, tuple(_WORDS.get(why, "plugin") for why in line if why)) if names else NOBODY

    def members(self) -> dict[str, Member]:
        if not len(self._latest):
            return {}
        return dict(zip(self.tag.members, Member._from_block(self._latest[-1]), strict=True))
