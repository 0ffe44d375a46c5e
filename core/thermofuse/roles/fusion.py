"""A fusion makes one estimate of several tags."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from thermofuse.quality import Reason
from thermofuse.roles.estimator import Estimate
from thermofuse.roles.plugin import Plugin
from thermofuse.rows import MEMBER, Block, blank_rows

_FIELDS = MEMBER.names or ()


@dataclass(slots=True)
class Member:
    """One member at one moment, in the fused tag's unit.

    The fusion may set `excluded`, `weight` and `offset`.
    """

    reading: float
    value: float
    sigma: float
    rate: float = np.nan
    rate_sigma: float = np.nan
    covariance: float = 0.0
    age: float = 0.0  # seconds since the reading
    usable: bool = True  # if not, its numbers are NaN
    fresh: bool = True  # if not, the fusion has had this reading before
    repeat: bool = False  # fresh, but only the source's word that the value has not changed
    outlier: bool = False  # its own estimator set the reading aside
    doubted: bool = False  # its quality is uncertain, and too few members are good
    excluded: Reason = Reason.NONE  # why it is left out
    weight: float = np.nan  # its share of the result, for display
    offset: float = np.nan  # what is taken off its readings, for display
    accuracy: float = 0.0  # its stated ± limit, if any, which its sigma allows for

    @classmethod
    def _from_block(cls, members: Block) -> list["Member"]:
        found = [cls(*record) for record in members.tolist()]
        for member in found:
            member.excluded = Reason(member.excluded)
        return found

    @staticmethod
    def _to_block(members: Sequence["Member"]) -> Block:
        return np.array([tuple(getattr(each, key) for key in _FIELDS) for each in members], MEMBER)


class Fusion(Plugin):
    """Write `fuse`, or `fuse_block` for speed. Each of the two falls back on the other.

    It is called once for each time at which a member reports, with every member in the order of
    `self.members`, at least one of them usable. When a member is lost between readings it is
    called with a step of 0 and nobody fresh. The host counts the members that are left, and sets
    the quality. To revise a time for a member that came late, the host uses `save` and `load`.
    """

    kind = "fusion"
    takes_response_time = True  # each member's `value` is of the process, its `reading` is not
    members_agree: ClassVar[bool] = False  # they measure one thing, so their accuracies are checked
    min_good: ClassVar[int | None] = None  # in place of the tag's, where a majority means nothing

    def fuse(self, members: Sequence[Member], step: float) -> Estimate:
        """Fuse one moment, `step` seconds after the one before."""
        if type(self).fuse_block is Fusion.fuse_block:
            raise NotImplementedError("a fusion needs fuse() or fuse_block()")
        rows, block = blank_rows(1), Member._to_block(members).reshape(1, -1)
        rows["step"] = step
        self.fuse_block(rows, block)
        for member, now in zip(members, Member._from_block(block[0]), strict=True):
            member.excluded, member.weight, member.offset = now.excluded, now.weight, now.offset
        return Estimate._from_row(rows, 0)

    def fuse_block(self, rows: Block, members: Block) -> None:
        """Read each row's `step` and `members[row]`, and fill in the fields of `Estimate`."""
        for row, step in enumerate(rows["step"].tolist()):
            at_row = Member._from_block(members[row])
            estimate = self.fuse(at_row, step)
            members[row] = Member._to_block(at_row)
            estimate._to_row(rows, row)
