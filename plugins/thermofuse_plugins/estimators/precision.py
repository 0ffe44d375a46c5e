"""The high-precision filter of Zhang, Liang, Feng and Tan (2022)."""

import math
from collections.abc import Mapping

import numpy as np

import thermofuse
from thermofuse import Block, Estimator, Floats, Record, Status, kernel, setting
from thermofuse_plugins.steps import sensor, track

MAX_WINDOW = 64

STATE = np.dtype(
    [
        *track.TRACK.descr,
        ("window", "i8"),
        ("process_floor", "f8"),
        ("samples", "i8"),  # since the start or a gap
        ("process_variance", "f8"),  # for each usual interval
        ("bias", "f8"),  # the innovations' mean
        ("innovations", "f8", (MAX_WINDOW,)),
        ("increments", "f8", (MAX_WINDOW,)),
        *sensor.SENSOR.descr,
    ]
)


class Precision(Estimator):
    """For a nearly still temperature, read to a millikelvin: it smooths hard, and follows slowly.

    A Kalman filter that takes both its variances from the last seven samples. The `self-heating`
    conversion is the method's other half. After Zhang, Liang, Feng and Tan (2022).
    """

    name = "precision"

    class Settings(thermofuse.Settings):
        window: int = setting(
            7, "The span that gives both variances.", unit="readings", ge=5, le=MAX_WINDOW
        )
        process_floor: float = setting(
            0.003,
            "The least process variance for each reading, as a share of the noise's variance. "
            "The filter smooths over about 1/√ of it readings.",
            ge=1e-8,
            le=1,
        )

    settings: Settings

    def start(self) -> None:
        self.state = np.zeros(1, STATE)
        self.state["window"] = self.settings.window
        self.state["process_floor"] = self.settings.process_floor
        sensor.prepare(self.state, self.unit, floor_share=sensor.ROUNDING)

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        _run(self.state, rows)


@kernel
def _run(states: Block, rows: Block) -> None:
    state = states[0]
    for row in rows:
        if sensor.observe(state, row.reading, row.step, row.status == Status.REPEAT):
            track.begin(state, row.reading, state.noise_variance, 0.0)
            state.samples, state.process_variance, state.bias = 0, 0.0, 0.0
        elif row.status == Status.REPEAT:
            _filter(state, row)
            state.bias = row.reading - state.level
        else:
            _adapt_and_filter(state, row)
        # A level that lags leaves its innovations on one side, which its variance does not show.
        lag_squared = max(0.0, state.bias**2 - 4 * state.noise_variance / state.window)
        row.value, row.sigma = state.level, math.sqrt(state.level_variance + lag_squared)


@kernel
def _adapt_and_filter(state: Record, row: Record) -> None:
    place, count = state.samples % state.window, min(state.samples + 1, state.window)
    state.samples += 1
    before = state.level
    state.innovations[place] = row.reading - before
    state.bias, variance = _moments(state.innovations, count)  # Eq. 13
    if count < 3:  # too few to scatter about their own mean
        variance += state.bias**2
    state.noise_variance = sensor.floored(state, variance)
    _filter(state, row)
    state.increments[place] = state.level - before
    state.process_variance = _moments(state.increments, count)[1]  # Eq. 12


@kernel
def _filter(state: Record, row: Record) -> None:
    process = max(state.process_variance, state.process_floor * state.noise_variance)
    track.predict(state, row.step, process / (state.interval or 1.0), 0.0)
    track.update(state, row.reading, state.noise_variance)


@kernel
def _moments(samples: Floats, count: int) -> tuple[float, float]:
    """The mean and the variance of the first `count` samples."""
    total = squares = 0.0
    for place in range(count):
        total += samples[place]
    mean = total / count
    for place in range(count):
        squares += (samples[place] - mean) ** 2
    return mean, squares / count
