"""The prediction of a level that walks at random, by a given process noise or by one it finds."""

import math

import numpy as np

from thermofuse import Block, Record, kernel
from thermofuse_plugins.steps import track

WALK = np.dtype(
    [
        *track.TRACK.descr,
        ("process_variance", "f8"),  # per second; NaN if left out
        ("movement", "f8"),  # the level's recent mean change for each reading
        ("level_before", "f8"),
    ]
)
MEMORY = 8  # readings


def prepare(state: Block, process_noise: float | None) -> None:
    state["process_variance"] = math.nan if process_noise is None else process_noise**2


@kernel
def begin(walk: Record, reading: float, variance: float) -> None:
    track.begin(walk, reading, variance, 0.0)
    walk.movement, walk.level_before = 0.0, reading


@kernel
def predict(walk: Record, step: float, interval: float, at_rest: float) -> None:
    """`at_rest` is the variance that a level at rest gains in a usual interval, unless given.

    Twice the recent movement is added to that, which keeps the lag on a ramp within the noise.
    """
    variance = walk.process_variance
    if math.isnan(variance):
        walk.movement += (walk.level - walk.level_before - walk.movement) / MEMORY
        walk.level_before = walk.level
        variance = (at_rest + (2 * walk.movement) ** 2) / (interval or 1.0)
    track.predict(walk, step, variance, 0.0)
