"""The textbook Kalman filter."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

import thermofuse
from thermofuse import Block, Estimator, Floats, Record, kernel, kernel_step, setting
from thermofuse_plugins.steps import track as steps
from thermofuse_plugins.steps import well
from thermofuse_plugins.steps.noise import FIRST_SIGMA, NOISE, measure

PROCESS_RATIO = 0.1  # a left-out `process_noise`, for each usual interval and relative to the noise
GAP = 100.0  # usual intervals after which a slope says nothing
WRONG_START = 50.0  # standard deviations
START_UP = 6  # readings in which a start may prove wrong

STATE = np.dtype(
    [
        *steps.TRACK.descr,
        *NOISE.descr,
        ("noise_variance", "f8"),  # these three are NaN where left out
        ("process_variance", "f8"),
        ("rate_variance", "f8"),
        ("first_variance", "f8"),
        ("interval", "f8"),
        ("readings", "i8"),
        ("has_slope", "i8"),
    ]
)


class Kalman(Estimator):
    """A Kalman filter for the level, or for the level and its slope.

    It starts at the first reading, with that reading's variance and a slope of 0 whose standard
    deviation is `noise` per second. It has no gate: a spike moves it.
    """

    name = "kalman"
    takes_response_time = True

    class Settings(thermofuse.Settings):
        model: Literal["level", "slope"] | None = setting(
            None, "`slope` follows ramps without lag. Left out: `slope` if `rate_noise` is given."
        )
        noise: float | None = setting(
            None, "One reading's standard deviation. Left out: measured.", unit="tag's unit", gt=0
        )
        process_noise: float | None = setting(
            None,
            "Standard deviation of the temperature's random change over one second. "
            "Left out: a tenth of the noise for each reading, or 0 with a slope.",
            unit="tag's unit",
            ge=0,
        )
        rate_noise: float | None = steps.RATE_NOISE_SETTING

    settings: Settings

    def start(self) -> None:
        given = self.settings
        has_slope = given.model == "slope" or (given.model is None and given.rate_noise is not None)
        self.state = np.zeros(1, STATE)
        self.state["has_slope"] = has_slope
        self.state["first_variance"] = (FIRST_SIGMA * self.unit.kelvin) ** 2
        self.state["noise_variance"] = _variance(given.noise, math.nan)
        self.state["process_variance"] = _variance(
            given.process_noise, 0 if has_slope else math.nan
        )
        self.state["rate_variance"] = _variance(given.rate_noise, math.nan) if has_slope else 0
        if self.response_times:
            self.well = np.zeros(1, well.WELL)

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        if self.response_times:
            _run_behind_lag(self.state, self.well, rows, self.response_times[0])
        else:
            _run(self.state, rows)


def _variance(sigma: float | None, otherwise: float) -> float:
    return otherwise if sigma is None else sigma**2


@kernel
def _run(states: Block, rows: Block) -> None:
    state = states[0]
    fixed = not (state.has_slope or math.isnan(state.noise_variance + state.process_variance))
    for index, row in enumerate(rows):
        if fixed and state.readings >= START_UP:
            _run_fixed(state, rows[index:])
            break
        variance = state.noise_variance
        if math.isnan(variance):
            variance = _measure_noise(state, row)
        if state.readings == 0 or _started_wrong(state, row.reading, variance):
            steps.begin(state, row.reading, variance, variance * state.has_slope)
        else:
            _advance(state, row, variance)
        state.readings += 1
        steps.report_level(state, row)
        if state.has_slope:
            steps.report_slope(state, row)


@kernel_step
def _run_fixed(state: Record, rows: Block) -> None:
    """`step_level` with nothing left to learn. At even steps the gain soon settles, and is kept."""
    level, variance = state.level, state.level_variance
    gain = sigma = predicted = math.nan
    for row in rows:
        before, predicted = predicted, variance + state.process_variance * row.step
        if predicted != before:
            gain = predicted / (predicted + state.noise_variance)
            variance = gain * state.noise_variance
            sigma = math.sqrt(variance)
        level += gain * (row.reading - level)
        row.value, row.sigma = level, sigma
    state.level, state.level_variance = level, variance
    state.readings += len(rows)


@kernel
def _measure_noise(state: Record, row: Record) -> float:
    """While the measure is young it moves by decades, and the covariance must move with it."""
    before: float = state.variance or state.first_variance
    measure(state, row)
    variance: float = state.variance or state.first_variance
    if state.count < 5:
        state.level_variance *= variance / before
        state.covariance *= variance / before
        state.slope_variance *= variance / before
    return variance


@kernel
def _started_wrong(state: Record, reading: float, variance: float) -> bool:
    """Whether the first few readings are so far from this one that they are best forgotten."""
    if state.readings >= START_UP:
        return False
    return bool(abs(reading - state.level) > WRONG_START * math.sqrt(variance))


@kernel
def _advance(state: Record, row: Record, variance: float) -> None:
    if state.has_slope and row.step > GAP * state.interval > 0:
        state.slope = state.covariance = 0.0
    process, rate = _process_noise(state, row.step, variance)
    if state.has_slope:
        steps.predict(state, row.step, process, rate)
        steps.update(state, row.reading, variance)
    else:
        steps.step_level(state, row.reading, variance, process * row.step)


@kernel
def _process_noise(state: Record, step: float, variance: float) -> tuple[float, float]:
    """The variances that a second adds to the level and to the slope."""
    if step > 0 and step != state.interval:
        state.interval += 0.1 * (min(step, 4 * state.interval) - state.interval)
        state.interval = state.interval or step
    interval = state.interval or 1.0
    process, rate = state.process_variance, state.rate_variance
    if math.isnan(process):
        process = PROCESS_RATIO**2 * variance / interval
    return process, steps.RATE_RATIO**2 * variance / interval**3 if math.isnan(rate) else rate


@kernel
def _run_behind_lag(states: Block, wells: Block, rows: Block, time_constant: float) -> None:
    """The same filter, with the probe as one more state."""
    state, own = states[0], wells[0]
    for row in rows:
        variance = state.noise_variance
        if math.isnan(variance):
            variance = _measure_noise(state, row)
        process, rate = _process_noise(state, row.step, variance)
        if state.readings == 0 or row.step > GAP * state.interval > 0:
            slope = variance * state.has_slope / time_constant**2
            well.begin(own, row.reading, variance, variance, slope)
        else:
            moves = well.transition(row.step, time_constant)
            well.predict(own, row.step, moves, process * row.step, rate * row.step)
            well.update(own, row.reading, variance)
        state.readings += 1
        well.report(own, row, 0.0)
        if not state.has_slope:
            row.rate = row.rate_sigma = math.nan
