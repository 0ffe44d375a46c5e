"""The weighted average of zones."""

import math

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Fusion, Record, kernel, setting
from thermofuse_plugins.steps.per_member import PerMember, by_member

GLIDE = np.dtype(
    [
        ("duration", "f8"),
        ("left", "f8"),  # seconds
        ("offset", "f8"),  # of the result from the average, when the glide began
        ("average", "f8"),  # in the previous row
        ("running", "i8"),  # a member has reported twice, so the first scan is over
    ]
)
ZONE = np.dtype([("weight", "f8"), ("value", "f8")])  # the previous row's; NaN if it was lost


class Mean(Fusion):
    """The weighted average of the members' estimates, for places that truly differ.

    When a member is lost or comes back, the result does not jump: it glides to the new average.
    It excludes nobody. After Xu, Li and Lu (2025), Eq. 25.
    """

    name = "mean"

    class Settings(thermofuse.Settings):
        weights: PerMember = setting(
            1.0, "A list in the order of `fuse`, or a table by member. Only their ratios matter."
        )
        glide: Duration = setting(
            60.0, "How long the way to a new average takes when the members change.", unit="s"
        )

    settings: Settings

    def start(self) -> None:
        self.glide = np.zeros(1, GLIDE)
        self.glide["duration"] = self.settings.glide
        self.zones = np.full(len(self.members), np.nan, ZONE)
        self.zones["weight"] = by_member("weights", self.settings.weights, self.members)

    def fuse_block(self, rows: Block, members: Block) -> None:
        _run(self.glide, self.zones, rows, members)


@kernel
def _run(glides: Block, zones: Block, rows: Block, members: Block) -> None:
    glide = glides[0]
    for index in range(len(rows)):
        row, line = rows[index], members[index]
        _average(zones, line, row)
        glide.left = max(0.0, glide.left - row.step)
        changed, movement = _compare(glide, zones, line)
        if math.isnan(movement):  # nobody stayed; a long outage leaves nothing to go on from
            changed, movement = row.step < glide.duration, 0.0
        if changed and glide.running:
            glide.offset = glide.average + _offset(glide) + movement - row.value
            glide.left = glide.duration
        glide.average, offset = row.value, _offset(glide)
        row.value += offset
        row.sigma = math.sqrt(row.sigma**2 + offset**2)


@kernel
def _average(zones: Block, line: Block, row: Record) -> None:
    """Sigmas add as they are: filters that lag behind one movement all err the same way."""
    total = 0.0
    for place in range(len(line)):
        total += zones[place].weight * line[place].usable
    row.value = row.sigma = row.rate = row.rate_sigma = 0.0
    for place in range(len(line)):
        member = line[place]
        if member.usable:
            member.weight = zones[place].weight / total
            row.value += member.weight * member.value
            row.sigma += member.weight * member.sigma
            row.rate += member.weight * member.rate
            row.rate_sigma += member.weight * member.rate_sigma


@kernel
def _compare(glide: Record, zones: Block, line: Block) -> tuple[bool, float]:
    """Whether the members have changed, and how far those who stayed have moved."""
    changed, moved, total = False, 0.0, 0.0
    for place in range(len(line)):
        zone, member = zones[place], line[place]
        was_usable = not math.isnan(zone.value)
        changed |= was_usable != member.usable
        if was_usable and (member.fresh or not member.usable):
            glide.running = 1
        if was_usable and member.usable:
            moved += zone.weight * (member.value - zone.value)
            total += zone.weight
        zone.value = member.value if member.usable else math.nan
    return changed, moved / total if total else math.nan


@kernel
def _offset(glide: Record) -> float:
    return float(glide.offset * glide.left / glide.duration) if glide.left else 0.0
