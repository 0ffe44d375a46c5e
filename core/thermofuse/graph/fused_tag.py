"""A tag that fuses others: its plugin, and what it remembers of its members."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from thermofuse.config.model import Tag, given_to_method
from thermofuse.estimates import Exclusion
from thermofuse.graph.guard import Guard, interruptible
from thermofuse.graph.members import GROUP, SIGNAL
from thermofuse.graph.quality_rules import UNSTATED
from thermofuse.quality import Quality, Reason
from thermofuse.roles.fusion import Fusion, Member
from thermofuse.rows import MEMBER, NEVER, Block

_WORDS = {int(reason): str(reason) for reason in Reason}


@interruptible
def _fuse(fusion: Fusion, rows: Block, members: Block) -> None:
    fusion.fuse_block(rows, members)


class FusedTag:
    """One fusion, and the latest row of each member."""

    def __init__(self, tag: Tag) -> None:
        self.tag = tag
        self.width = len(tag.members)
        method = tag.method
        make = partial(method.plugin, method.settings, tag.unit, **given_to_method(tag))
        self.guard = Guard(tag.name, method.plugin.name, make)
        self._group = np.zeros(1, GROUP)
        self._group["min_good"], self._group["width"] = tag.min_good, self.width
        self._group["time"] = self._group["clock"] = NEVER
        self._signals = np.zeros(self.width, SIGNAL)
        self._signals["time"], self._signals["quality"] = NEVER, Quality.BAD
        self._signals["reason"] = self._signals["cause"] = Reason.WAITING
        self._latest = np.zeros(self.width, MEMBER)
        self._before_last: Any = None  # the plugin's state before the latest time

    def attach(
        self, group: Block, signals: Block, latest: Block, members: Sequence[tuple[int, Tag]]
    ) -> None:
        """Move its records into a stage's arrays, which a reload does again."""
        group[:], signals[:], latest[:] = self._group, self._signals, self._latest
        self._group, self._signals, self._latest = group, signals, latest
        for signal, (place, member) in zip(signals, members, strict=True):
            signal["index"] = place
            signal["factor"], signal["shift"] = member.unit.scaling_to(self.tag.unit)
            signal["accuracy"] = member.accuracy or UNSTATED
            signal["hold_for"] = np.nan if member.hold_for is None else member.hold_for

    def fuse(self, rows: Block, members: Block, usable: int, revises: bool) -> None:
        """Fill in `rows`, of which `usable` have no `cause`. The last may be revised later."""
        all_usable = usable == len(rows)
        if revises:
            self.guard.load(self._before_last)
        if len(rows) > 1:
            self._run(rows[:-1], members[:-1], all_usable)
            rows, members, revises = rows[-1:], members[-1:], False
        if not revises:
            self._before_last = self.guard.save()
        self._run(rows, members, all_usable)

    def _run(self, rows: Block, members: Block, all_usable: bool) -> None:
        if all_usable:
            self.guard.run(_fuse, rows, members)
        elif len(chosen := np.flatnonzero(rows["cause"] == Reason.NONE)):
            part, lines = rows.take(chosen), members.take(chosen, axis=0)
            self.guard.run(_fuse, part, lines)
            rows[chosen], members[chosen] = part, lines

    def exclusion(self, line: Sequence[int]) -> Exclusion:
        """From each member's `excluded`."""
        names = tuple(name for name, why in zip(self.tag.members, line, strict=True) if why)
        return names, tuple(_WORDS.get(why, "plugin") for why in line if why)

    def members(self) -> dict[str, Member]:
        if self._group["time"][0] == NEVER:
            return {}
        return dict(zip(self.tag.members, Member._from_block(self._latest), strict=True))
