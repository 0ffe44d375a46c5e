"""A tag's sample as steps from one reading to the next, which gaps and spikes do not spoil."""

import math

import numpy as np
from scipy.ndimage import median_filter

from thermofuse import Block, Floats

FEWEST = 30  # steps, below which nothing is measured

_GAP = 5.0  # usual intervals
_CLIP = 4.0  # standard deviations
_SPIKE = 6.0


class Steps:
    """For each step its length in seconds, and the change of the reading and of the value.

    `noise` is one reading's standard deviation, or NaN if there are too few.
    """

    def __init__(self, pairs: Block) -> None:
        pairs = pairs[np.isfinite(pairs["reading"]) & np.isfinite(pairs["value"])]
        seconds = np.diff(pairs["time"]) / 1e9
        forward = seconds[seconds > 0]
        usual = float(np.quantile(forward, 0.75)) if len(forward) else 0.0
        joined = (seconds >= 0) & (seconds <= _GAP * usual)
        readings = pairs["reading"]
        self.seconds: Floats = seconds[joined]
        self.noise = math.nan
        if len(self.seconds) >= FEWEST:
            changes = np.abs(np.diff(readings))
            resolution = float(changes[changes > 0].min()) if changes.any() else 0.0
            self.noise = _noise(readings, seconds, joined, resolution)
            # A median of five passes steps and ramps as they are.
            calm = median_filter(readings, 5, mode="mirror")
            far = np.abs(readings - calm) > max(_SPIKE * self.noise, 2.5 * resolution)
            readings = np.where(far, calm, readings)
        behind = readings - pairs["value"]
        self.reading: Floats = np.diff(readings)[joined]
        self.value: Floats = np.diff(pairs["value"])[joined]
        self.behind: Floats = ((behind[1:] + behind[:-1]) / 2)[joined]

    def __len__(self) -> int:
        return len(self.seconds)


def _noise(readings: Floats, seconds: Floats, joined: np.ndarray, resolution: float) -> float:
    """From each reading's distance to the line through its neighbours, which no ramp affects."""
    before, both = seconds[:-1], seconds[:-1] + seconds[1:]
    inner = joined[:-1] & joined[1:]
    share = np.divide(before, both, out=np.full(len(both), 0.5), where=inner & (both > 0))
    line = (1 - share) * readings[:-2] + share * readings[2:]
    distances = (np.abs(readings[1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))[inner]
    if not len(distances):
        return math.nan
    # Spikes and real steps are dropped; the flicker of a coarse sensor's last digit is not.
    limit = max(_CLIP * float(np.quantile(distances, 0.68)), 1.7 * resolution)
    for _ in range(5):
        noise = math.sqrt(np.mean(distances[distances <= limit] ** 2))
        limit = max(_CLIP * noise, 1.7 * resolution)
    return noise if noise > 1e-12 * np.abs(readings).max() else 0.0
