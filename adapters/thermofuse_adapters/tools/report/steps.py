"""A tag's sample as steps from one reading to the next, which gaps and spikes do not spoil."""

import math

import numpy as np
from scipy.ndimage import median_filter

from thermofuse import Block, Floats

MIN_STEPS = 30  # steps, below which nothing is measured

_GAP = 5.0  # usual intervals
_CLIP = 4.0  # standard deviations
_SPIKE = 6.0


class Steps:
    """For each step its length in seconds, and the change of the reading and of the value.

    `noise` is one reading's standard deviation, or NaN if there are too few. `spiking` is the
    share of readings that jump away and come straight back; they make no step.
    """

    def __init__(self, pairs: Block) -> None:
        pairs = pairs[np.isfinite(pairs["reading"]) & np.isfinite(pairs["value"])]
        seconds, joined = _intervals(pairs)
        self.noise, self.spiking = math.nan, 0.0
        if joined.sum() >= MIN_STEPS:
            readings = pairs["reading"]
            changes = np.abs(np.diff(readings))
            resolution = float(changes[changes > 0].min()) if changes.any() else 0.0
            self.noise = _noise(readings, seconds, joined, resolution)
            # A median of five passes steps and ramps as they are.
            calm = median_filter(readings, 5, mode="nearest")
            far = np.abs(readings - calm) > max(_SPIKE * self.noise, 2.5 * resolution)
            self.spiking, pairs = float(far.mean()), pairs[~far]
            seconds, joined = _intervals(pairs)
        behind = pairs["reading"] - pairs["value"]
        self.seconds: Floats = seconds[joined]
        self.reading: Floats = np.diff(pairs["reading"])[joined]
        self.value: Floats = np.diff(pairs["value"])[joined]
        self.behind: Floats = ((behind[1:] + behind[:-1]) / 2)[joined]
        self._stretch = np.cumsum(~joined)[joined]

    def __len__(self) -> int:
        return len(self.seconds)

    def centred(self, series: Floats) -> Floats:
        """A series of these steps, less its mean between one gap and the next."""
        means = np.bincount(self._stretch, series) / np.maximum(1, np.bincount(self._stretch))
        centred: Floats = series - means[self._stretch]
        return centred


def _intervals(pairs: Block) -> tuple[Floats, np.ndarray]:
    """The seconds from each row to the next, and which of those are no gap."""
    seconds = np.diff(pairs["time"]) / 1e9
    forward = seconds[seconds > 0]
    usual = float(np.quantile(forward, 0.75)) if len(forward) else 0.0
    return seconds, (seconds >= 0) & (seconds <= _GAP * usual)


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
