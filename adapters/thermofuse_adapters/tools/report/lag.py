"""How many seconds a result runs behind its readings.

Behind a first-order lag, reading − value = lag × the value's slope. Both sides are smoothed alike,
and the readings' slope serves as the instrument, over the shortest window in which the
temperature's movement stands clear of the noise.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from thermofuse import Floats
from thermofuse_adapters.tools.report.steps import MIN_STEPS, Steps

_CLEAR = 20.0  # the power of the smoothed slope, over what noise alone would give it
_BATCHES = 16
_MAX_DOUBT = 5  # intervals: up to this, even a mere bound is worth telling
_SLOW = 8  # windows: in a group, anything slower is taken for an offset


class Lag(NamedTuple):
    seconds: float
    doubt: float  # about two standard errors


def lag_of(steps: Steps, fused: bool) -> Lag | str:
    """The lag, or why the record cannot show it."""
    if len(steps) < MIN_STEPS or math.isnan(steps.noise):
        return "too few readings"
    interval = float(steps.seconds.mean())
    if interval == 0:
        return "the readings share one time"
    reading, value, behind = steps.reading, steps.value, steps.behind
    if fused:  # a group's readings lie beside its result by an offset, which may jump in a gap
        reading, value, behind = map(steps.centred, (reading, value, behind))
    cause = "the temperature moves too little" + (", or too evenly" if fused else "")
    for width in _widths(len(steps)):
        slope = _smoothed(reading, width, fused)
        if not np.mean(slope**2) > _CLEAR * _slope_variance(steps.noise, width):
            continue
        area = slope * _smoothed(behind, width, fused) * interval
        moved = slope * _smoothed(value, width, fused)
        cause = "the result follows the readings too loosely"
        if not moved.sum() > 0.5 * np.sum(slope**2):
            continue
        seconds = float(area.sum() / moved.sum())
        errors = [batch.sum() for batch in np.array_split(area - seconds * moved, _BATCHES)]
        doubt = 2 * math.hypot(*errors) / float(moved.sum())
        if doubt <= max(abs(seconds) / 2, _MAX_DOUBT * interval):
            return Lag(seconds, doubt)
    return cause


def _widths(steps: int) -> Iterator[int]:
    width = 5
    while width <= steps / 6:
        yield width
        width = 2 * width - 1


def _smoothed(series: Floats, width: int, without_slow: bool) -> Floats:
    """Without the ends, where the window is not full."""
    smooth = _triangle(series, width)[width:-width]
    return smooth - _triangle(smooth, _SLOW * width + 1) if without_slow else smooth


def _triangle(series: Floats, width: int) -> Floats:
    """A centred mean, which has no lag of its own."""
    smooth: Floats = uniform_filter1d(uniform_filter1d(series, width), width)
    return smooth


def _slope_variance(noise: float, width: int) -> float:
    return 2 * noise**2 / width**3
