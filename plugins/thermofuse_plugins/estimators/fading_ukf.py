"""The fading unscented Kalman filter of Yang, Nan and Jin (2020)."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from thermofuse import Block, Duration, Estimator, Floats, Record, Status, TagName, kernel, setting
from thermofuse_plugins.steps import chi_square, heat, sensor, track, unscented

CURVE_REACH = 10.0  # kelvin: over more, three sigma points miss a thermistor's curve badly
MAX_FADINGS = 4

STATE = np.dtype(
    [
        *heat.HEAT.descr,
        ("heater_gain", "f8"),
        ("heater", "f8"),  # the last value known; NaN before the first
        ("ambient", "f8"),
        ("raw_variance", "f8"),
        *sensor.SENSOR.descr,
    ]
)
_ABSENT: Floats = np.empty(0)


class FadingUkf(Estimator):
    """For a heated tank: an unscented filter on its heat balance, quick to drop a wrong model.

    It can use the heater's power and the ambient temperature, and filter a sensor's raw signal.
    It follows a spike as it follows a cold snap. After Yang, Nan and Jin (2020).
    """

    name = "fading-ukf"
    wants_raw = True

    class Settings(heat.HeatSettings):
        noise: float | None = setting(
            None, "One reading's standard deviation. Left out: measured.", unit="tag's unit", gt=0
        )
        raw_noise: float | None = setting(
            None,
            "The raw signal's standard deviation, in place of `noise`: filters the signal itself.",
            unit="signal's unit",
            gt=0,
        )
        heater: TagName | None = setting(None, "The tag that gives the heater's power.")
        heater_gain: float | None = setting(
            None, "The rate that one unit of `heater` adds.", unit="tag's unit/s"
        )
        ambient: TagName | None = setting(None, "The tag that gives the ambient temperature.")
        time_constant: Duration | None = setting(
            None, "Of the heat loss to the ambient. Left out: no loss.", unit="s"
        )

        @model_validator(mode="after")
        def _complete(self) -> Self:
            if self.noise is not None and self.raw_noise is not None:
                raise ValueError("give `noise` or `raw_noise`, not both")
            if (self.heater is None) != (self.heater_gain is None):
                raise ValueError("`heater` and `heater_gain` go together: give both")
            if self.ambient is not None and self.time_constant is None:
                raise ValueError("`ambient` needs a `time_constant`")
            if self.time_constant is not None and self.time_constant < 0.001:
                raise ValueError(
                    "`time_constant` should be at least 1 ms: leave it out for no loss"
                )
            return self

    settings: Settings

    def start(self) -> None:
        given = self.settings
        self.state = np.zeros(1, STATE)
        self.state["heater"] = self.state["ambient"] = math.nan
        self.state["heater_gain"] = given.heater_gain or 0.0
        self.state["loss"] = 1 / (given.time_constant or math.inf)
        heat.prepare(self.state, given)
        sensor.prepare(self.state, self.unit, given.noise)
        self.table = None
        if given.raw_noise is not None:
            self.state["raw_variance"] = given.raw_noise**2
            self.table = unscented.tabulate(self.conversions, self.unit)

    def save(self) -> dict[str, Any]:
        return {"state": self.state.copy()}  # the table follows from the config

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        heater, ambient = inputs.get("heater", _ABSENT), inputs.get("ambient", _ABSENT)
        if self.table is None:
            _run(self.state, rows, heater, ambient)
        else:
            _run_raw(self.state, rows, heater, ambient, inputs["raw"], self.table)


@kernel
def _run(states: Block, rows: Block, heater: Floats, ambient: Floats) -> None:
    """With a linear measurement the sigma points give exactly the Kalman update."""
    state = states[0]
    for index in range(len(rows)):
        row = rows[index]
        repeat = row.status == Status.REPEAT
        afresh = sensor.observe(state, row.reading, row.step, repeat)
        variance = sensor.measure_noise(state, repeat)
        if afresh:
            heat.begin(state, row.reading, variance, state.interval)
        else:
            heat.predict(state, row.step, state.interval, variance)
            heat.update(state, row.reading, variance, 0.0)
        _finish(state, row, _at(heater, index), _at(ambient, index))


@kernel
def _run_raw(
    states: Block,
    rows: Block,
    heater: Floats,
    ambient: Floats,
    raw: Floats,
    table: unscented.Table,
) -> None:
    state = states[0]
    for index in range(len(rows)):
        row = rows[index]
        variance = state.raw_variance / max(unscented.steepness(table, row.reading) ** 2, 1e-60)
        state.given_variance = variance
        if sensor.observe(state, row.reading, row.step, row.status == Status.REPEAT):
            heat.begin(state, row.reading, variance, state.interval)
        else:
            heat.predict(state, row.step, state.interval, variance)
            distance = (row.reading - state.level) ** 2 + state.level_variance
            if distance < (CURVE_REACH * state.kelvin) ** 2:
                _update_raw(state, raw[index], table)
            else:
                heat.update(state, row.reading, variance, 0.0)
        _finish(state, row, _at(heater, index), _at(ambient, index))


@kernel
def _update_raw(state: Record, signal: float, table: unscented.Table) -> None:
    """Fading moves the sigma points along the curve, so its factor is found in a few rounds."""
    variance = state.raw_variance
    expected, spread, sensitivity = unscented.transform(state, table)
    limit = chi_square.judge(state, signal - expected, spread + variance)
    for _ in range(MAX_FADINGS):
        if not chi_square.fade(state, signal - expected, spread, variance, limit):
            break
        expected, spread, sensitivity = unscented.transform(state, table)
    unscented.update(state, signal - expected, spread + variance, sensitivity)


@kernel
def _at(column: Floats, index: int) -> float:
    return float(column[index]) if len(column) else math.nan


@kernel
def _finish(state: Record, row: Record, heater: float, ambient: float) -> None:
    """Inputs act from this reading on. One that has no value is taken to be unchanged."""
    if not math.isnan(heater):
        if not math.isnan(state.heater):
            state.slope += state.heater_gain * (heater - state.heater)
        state.heater = heater
    if not math.isnan(ambient):
        if not math.isnan(state.ambient):
            state.slope += state.loss * (ambient - state.ambient)
        state.ambient = ambient
    track.report_level(state, row)
    track.report_slope(state, row)
