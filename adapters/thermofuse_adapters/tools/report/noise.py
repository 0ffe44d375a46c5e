"""How much of a sensor's noise gets through a filter.

A filter's output is smooth, so its scatter from one reading to the next would flatter it. Instead
the record gives the share of power that passes at each frequency, |H|² = S_out / S_in, and white
noise leaves with its standard deviation times the root of that share's mean.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thermofuse import Floats
from thermofuse_adapters.tools.report.steps import Steps

_SHORTEST, _LONGEST = 16, 512  # steps in a window


def noise_after(steps: Steps) -> float:
    """The standard deviation of the noise in the result; NaN if the record cannot show it."""
    if not steps.noise > 0:
        return steps.noise
    if len(steps) < _SHORTEST:
        return math.nan
    length = min(_LONGEST, max(_SHORTEST, len(steps) // 16 * 2))
    before, after = _powers(steps.reading, length), _powers(steps.value, length)
    moving = before.any(axis=1)
    if not moving.any():
        return math.nan
    # Medians, so that the few windows with a real step do not speak for the rest
    before, after = np.median(before[moving], axis=0), np.median(after[moving], axis=0)
    passed = np.ones(len(before))  # whatever is slower than a window passes in full
    # A spectrum's chance dips would count as gain, unless evened out with their neighbours.
    passed[1:] = _evened(after[1:]) / np.maximum(_evened(before[1:]), 1e-300)
    return steps.noise * math.sqrt(np.trapezoid(passed) / (len(passed) - 1))


def _powers(changes: Floats, length: int) -> Floats:
    windows = sliding_window_view(changes, length)[:: length // 4]
    windows = windows - windows.mean(axis=1, keepdims=True)  # a ramp is no noise
    powers: Floats = np.abs(np.fft.rfft(windows * np.hanning(length + 2)[1:-1])) ** 2
    return powers


def _evened(powers: Floats) -> Floats:
    return np.convolve(powers, [0.25, 0.5, 0.25], "same")
