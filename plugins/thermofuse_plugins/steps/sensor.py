"""What a filter learns of its sensor: interval, resolution, noise, and a wrong start."""

import math
from collections.abc import Sequence

import numpy as np

from thermofuse import Block, Record, Unit, kernel
from thermofuse_plugins.steps import wavelet
from thermofuse_plugins.steps.noise import FIRST_SIGMA

GAP = 100.0  # usual intervals after which the past says nothing
WRONG_START = 6.0  # times the spread of the readings that follow the first
COARSEST = 1.0  # kelvin: a larger step is movement, not resolution
ROUNDING = 1 / 12  # the variance of rounding to a step of 1
FLICKER = 1 / 4  # the variance under which a change of one step passes a test at 95%

SENSOR = np.dtype(
    [
        ("given_variance", "f8"),  # NaN if the noise is to be measured
        ("floor_share", "f8"),  # of the squared resolution
        ("kelvin", "f8"),
        ("noise_variance", "f8"),
        ("interval", "f8"),  # usual seconds between readings; 0 until known
        ("resolution", "f8"),  # 0 until two readings have differed
        ("readings", "i8"),  # since the start, repeats left out
        ("last", "f8"),
        ("change", "f8"),
        ("first", "f8"),
        ("low", "f8"),  # of the few readings after the first
        ("high", "f8"),
        *wavelet.WAVELET.descr,
    ]
)


def prepare(
    states: Block,
    unit: Unit,
    noise: object = None,
    floor_share: float = FLICKER,
    taps: Sequence[float] = wavelet.SECOND_DIFFERENCE,
    window: int = 65,
) -> None:
    """`noise` is None, or a standard deviation: one for all states, or one for each."""
    states["given_variance"] = np.square(np.asarray(noise, float))
    states["floor_share"], states["kelvin"] = floor_share, unit.kelvin
    states["noise_variance"] = (FIRST_SIGMA * unit.kelvin) ** 2
    wavelet.prepare(states, taps, window)


@kernel
def observe(sensor: Record, reading: float, step: float, repeat: bool) -> bool:
    """Learn all but the noise. Say whether the filter should start afresh from this reading."""
    after_gap: bool = step > GAP * sensor.interval > 0
    if step > 0:
        sensor.interval += 0.05 * (min(step, 20 * sensor.interval) - sensor.interval)
        sensor.interval = sensor.interval or step
    if 0 < sensor.readings < 6 and _started_wrong(sensor, reading):
        sensor.readings = sensor.details = sensor.oldest = 0
        sensor.resolution = 0.0
    afresh: bool = after_gap or sensor.readings == 0
    if sensor.readings == 0:
        sensor.first, sensor.low, sensor.high = reading, math.inf, -math.inf
    elif repeat:
        return afresh
    if afresh:
        sensor.last, sensor.change, sensor.known = reading, 0.0, 0
    sensor.readings += 1
    _follow_resolution(sensor, reading)
    return afresh


@kernel
def _started_wrong(sensor: Record, reading: float) -> bool:
    """Whether three or more readings agree, far from the first."""
    sensor.low, sensor.high = min(sensor.low, reading), max(sensor.high, reading)
    spread = sensor.high - sensor.low
    if sensor.given_variance > spread**2:
        spread = math.sqrt(sensor.given_variance)
    distance = max(sensor.low - sensor.first, sensor.first - sensor.high)
    return bool(sensor.readings >= 3 and distance > WRONG_START * spread)


@kernel
def _follow_resolution(sensor: Record, reading: float) -> None:
    """The smallest second difference of late: rounded readings have none below one step."""
    change = reading - sensor.last
    curvature = abs(change - sensor.change)
    if curvature > 0.01 * abs(change):  # less is the rounding of floats along a ramp
        sensor.resolution = min(
            curvature, 1.05 * sensor.resolution or curvature, COARSEST * sensor.kelvin
        )
    sensor.last, sensor.change = reading, change


@kernel
def measure_noise(sensor: Record, repeat: bool) -> float:
    """After `observe`: the variance of that reading."""
    if not math.isnan(sensor.given_variance):
        sensor.noise_variance = sensor.given_variance
    elif repeat:
        if sensor.details < wavelet.YOUNG:  # what passed for noise was a step, and it has stayed
            sensor.noise_variance = min(sensor.noise_variance, (FIRST_SIGMA * sensor.kelvin) ** 2)
    elif not _frozen(sensor):
        wavelet.add(sensor, sensor.last)
        sensor.noise_variance = floored(sensor, wavelet.variance(sensor))
    return float(sensor.noise_variance)


@kernel
def _frozen(sensor: Record) -> bool:
    """A sensor whose noise spans several steps does not turn noiseless by standing still."""
    if sensor.change != 0 or sensor.details < wavelet.YOUNG or sensor.known == 0:
        return False
    return bool(0 < 4 * sensor.resolution**2 < sensor.noise_variance)


@kernel
def floored(sensor: Record, variance: float) -> float:
    """Rounded readings can look noiseless, and a filter that believes so stops filtering."""
    variance = max(variance, sensor.floor_share * sensor.resolution**2)
    return variance if variance > 1e-60 else float((FIRST_SIGMA * sensor.kelvin) ** 2)
