"""The compound Kalman smoothing filter of Zhang, Wang, Li and Qi (2020)."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

import thermofuse
from thermofuse import Block, Estimator, Floats, Record, Status, kernel, setting
from thermofuse_plugins.steps import sensor, track, walk, wavelet

MAX_SMOOTHING = 32
PROCESS_RATIO = 0.2  # a left-out `process_noise`, for each reading and relative to the calm noise
CALM_MEMORY = 300  # readings
BURST = 9.0  # times the window's variance
JOLT = 16.0

STATE = np.dtype(
    [
        *walk.WALK.descr,
        ("steady_variance", "f8"),  # the window's, averaged while it changes little
        ("latest_variance", "f8"),  # of the last few details
        ("calm_variance", "f8"),  # the noise's, apart from spells of interference
        ("smoothing", "i8"),
        ("filtered", "i8"),  # levels since the start or a gap
        ("levels", "f8", (MAX_SMOOTHING,)),
        *sensor.SENSOR.descr,
    ]
)


class Cksf(Estimator):
    """For noise that comes and goes: a wavelet transform tracks it, and a Kalman filter uses it.

    A short trailing mean smooths the result. After Zhang, Wang, Li and Qi (2020).
    """

    name = "cksf"

    class Settings(thermofuse.Settings):
        process_noise: float | None = setting(
            None,
            "Standard deviation of the temperature's random change over one second. "
            "Left out: a fifth of the calm noise for each reading, and more while it moves.",
            unit="tag's unit",
            ge=0,
        )
        window: int = setting(
            30, "The span that gives the noise.", unit="readings", ge=9, le=wavelet.MAX_DETAILS
        )
        wavelet: Literal["haar", "db2", "db3", "db4", "db6", "db8", "sym4", "sym8"] = setting(
            "db4", "As PyWavelets names it. `dbN` is blind to polynomials of a degree below N."
        )
        smoothing: int = setting(
            5, "The trailing mean's span; 1 turns it off.", unit="readings", ge=1, le=MAX_SMOOTHING
        )

        @model_validator(mode="after")
        def _window_holds_the_wavelet(self) -> Self:
            least = len(_taps(self.wavelet)) + wavelet.YOUNG - 1
            if self.window < least:
                raise ValueError(f'"{self.wavelet}" needs a `window` of at least {least}')
            return self

    settings: Settings

    def start(self) -> None:
        given = self.settings
        self.state = np.zeros(1, STATE)
        self.state["smoothing"] = given.smoothing
        walk.prepare(self.state, given.process_noise)
        taps = _taps(given.wavelet)
        sensor.prepare(self.state, self.unit, None, sensor.ROUNDING, taps, given.window)

    @property
    def noise(self) -> float:
        """The standard deviation that the window shows."""
        return math.sqrt(self.state["noise_variance"][0])

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        _run(self.state, rows)


@cache
def _taps(name: str) -> tuple[float, ...]:
    import pywt  # slow to import, and every command loads this file

    return tuple(pywt.Wavelet(name).dec_hi)


@kernel
def _run(states: Block, rows: Block) -> None:
    state = states[0]
    for row in rows:
        repeat = row.status == Status.REPEAT
        jolt = min((row.reading - state.last - state.change) ** 2, (row.reading - state.level) ** 2)
        afresh = sensor.observe(state, row.reading, row.step, repeat)
        variance = _steady(state, sensor.measure_noise(state, repeat))
        _follow_calm(state, variance)
        variance = _allow_for_burst(state, variance, jolt, repeat)
        if afresh:
            walk.begin(state, row.reading, variance)
            state.filtered = 0
        else:
            walk.predict(state, row.step, state.interval, PROCESS_RATIO**2 * state.calm_variance)
            track.update(state, row.reading, variance)
        _report_trailing_mean(state, row)


@kernel
def _steady(state: Record, variance: float) -> float:
    """The median of so few details wobbles by a third, and a wobbling gain lets noise through."""
    steady = state.steady_variance + (variance - state.steady_variance) / state.capacity
    at_once = state.details < wavelet.YOUNG or variance > 2 * steady
    state.steady_variance = variance if at_once else min(steady, 8 * variance)
    return float(state.steady_variance)


@kernel
def _follow_calm(state: Record, variance: float) -> None:
    """A process noise tied to the present noise would fix the gain, and undo the method."""
    calm = state.calm_variance
    calm += (min(variance, 2 * calm) - calm) * (1 / CALM_MEMORY)
    young = state.details < state.capacity
    state.calm_variance = variance if young else min(max(calm, 0.01 * variance), 4 * variance)


@kernel
def _allow_for_burst(state: Record, variance: float, jolt: float, repeat: bool) -> float:
    """The median needs half a window to see a burst, and would trust its readings until then.

    The taps barely weigh the newest reading, so `jolt` gives its squared distance from the level
    or from the line through the last two readings, whichever is less.
    """
    if repeat or state.details < wavelet.YOUNG:
        state.latest_variance = 0.0
    else:
        state.latest_variance += (min(state.detail**2, 400 * variance) - state.latest_variance) / 3
        if jolt > JOLT * variance:
            state.latest_variance = max(state.latest_variance, min(jolt, 100 * variance))
    return float(state.latest_variance) if state.latest_variance > BURST * variance else variance


@kernel
def _report_trailing_mean(state: Record, row: Record) -> None:
    levels, count = state.levels, min(state.filtered + 1, state.smoothing)
    levels[state.filtered % state.smoothing] = state.level
    state.filtered += 1
    behind = 0.0
    for place in range(count):
        behind += state.level - levels[place]
    behind /= count
    row.value, row.sigma = state.level - behind, math.sqrt(state.level_variance + behind**2)
