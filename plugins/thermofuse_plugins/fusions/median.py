"""The two-out-of-three vote."""

import math

import numpy as np

import thermofuse
from thermofuse import Block, Fusion, Reason, kernel, setting


class Median(Fusion):
    """The median of the members' estimates: a voter, for any number of members.

    Its sigma covers both the members' own and their scatter. It excludes nobody, and says
    `disagree` when no majority lies within `tolerance` of the median.
    """

    name = "median"
    members_agree = True

    class Settings(thermofuse.Settings):
        tolerance: float | None = setting(
            None, "How far from the median a member agrees. Left out: no limit.", unit="K", gt=0
        )

    settings: Settings

    def fuse_block(self, rows: Block, members: Block) -> None:
        _run(rows, members, (self.settings.tolerance or math.inf) * self.unit.kelvin)


@kernel
def _run(rows: Block, members: Block, tolerance: float) -> None:
    order = np.empty(members.shape[1], np.int64)
    for index in range(len(rows)):
        row, line = rows[index], members[index]
        count = _rank(line, order)
        low, high = line[order[(count - 1) // 2]], line[order[count // 2]]
        row.value, row.rate = (low.value + high.value) / 2, (low.rate + high.rate) / 2
        agreeing, nearest = 0, math.inf
        for place in range(count):
            member = line[order[place]]
            member.weight = 0.0
            distance = abs(member.value - row.value)
            agreeing += distance <= tolerance
            if 2 * place + 1 != count:
                nearest = min(nearest, distance)
        low.weight += 0.5
        high.weight += 0.5
        scatter = nearest if count > 1 else 0.0
        row.sigma = math.sqrt((low.sigma**2 + high.sigma**2) / 2 + scatter**2)
        if 2 * agreeing <= count:
            row.reason = Reason.DISAGREE.value


@kernel
def _rank(line: Block, order: np.ndarray) -> int:
    """Put the usable members' indices in `order`, by rising value, and count them."""
    count = 0
    for index in range(len(line)):
        if line[index].usable:
            place = count
            while place and line[order[place - 1]].value > line[index].value:
                order[place] = order[place - 1]
                place -= 1
            order[place] = index
            count += 1
    return count
