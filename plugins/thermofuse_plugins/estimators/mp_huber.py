"""The MP-Huber Kalman filter of Xu, Li and Lu (2025)."""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

import thermofuse
from thermofuse import Block, Estimator, Floats, Reason, Record, Status, kernel, setting
from thermofuse_plugins.steps import chi_square, sensor, track, walk

PROCESS_RATIO = 0.1  # a left-out `process_noise`, for each reading and relative to the noise

STATE = np.dtype(
    [
        *walk.WALK.descr,
        ("trust_limit", "f8"),
        ("reject_limit", "f8"),
        ("max_outliers", "i8"),
        ("run", "i8"),  # rejected readings in a row: positive above the level, negative below
        *sensor.SENSOR.descr,
    ]
)


class MpHuber(Estimator):
    """For spikes: a Kalman filter that weighs each reading by how likely it is.

    A doubtful reading counts less, and an outlier not at all, unless more follow on the same
    side. After Xu, Li and Lu (2025).
    """

    name = "mp-huber"

    class Settings(thermofuse.Settings):
        noise: float | None = setting(
            None, "One reading's standard deviation. Left out: measured.", unit="tag's unit", gt=0
        )
        process_noise: float | None = setting(
            None,
            "Standard deviation of the temperature's random change over one second. "
            "Left out: a tenth of the noise for each reading, and more while it moves.",
            unit="tag's unit",
            ge=0,
        )
        trust: float = setting(
            0.95, "The share of sound readings that get their full weight.", ge=0.5, lt=1
        )
        confidence: float = setting(
            0.999, "The share of sound readings that get any weight.", ge=0.5, lt=1
        )
        max_outliers: int = setting(
            3,
            "How many in a row, on one side, are set aside. The next is taken as a real step.",
            unit="readings",
            ge=1,
            le=10_000,
        )

        @model_validator(mode="after")
        def _in_order(self) -> Self:
            if self.trust > self.confidence:
                raise ValueError("`trust` should be no more than `confidence`")
            return self

    settings: Settings

    def start(self) -> None:
        given = self.settings
        self.state = np.zeros(1, STATE)
        self.state["trust_limit"] = chi_square.quantile(given.trust)
        self.state["reject_limit"] = chi_square.quantile(given.confidence)
        self.state["max_outliers"] = given.max_outliers
        walk.prepare(self.state, given.process_noise)
        sensor.prepare(self.state, self.unit, given.noise)

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        _run(self.state, rows)


@kernel
def _run(states: Block, rows: Block) -> None:
    state = states[0]
    for row in rows:
        repeat = row.status == Status.REPEAT
        afresh = sensor.observe(state, row.reading, row.step, repeat)
        variance = sensor.measure_noise(state, repeat)
        if afresh:
            walk.begin(state, row.reading, variance)
            state.run = 0
        else:
            walk.predict(state, row.step, state.interval, PROCESS_RATIO**2 * variance)
            _update(state, row, variance)
        track.report_level(state, row)


@kernel
def _update(state: Record, row: Record, variance: float) -> None:
    innovation = row.reading - state.level
    weight = _weight(state, innovation**2 / (state.level_variance + variance))
    if weight > 0:
        state.run = 0
        track.update(state, row.reading, variance / weight)
        return
    state.run = max(state.run, 0) + 1 if innovation > 0 else min(state.run, 0) - 1
    if abs(state.run) > state.max_outliers:
        state.run = 0
        track.begin(state, row.reading, variance, 0.0)
    else:
        row.reason = Reason.OUTLIER.value


@kernel
def _weight(state: Record, distance: float) -> float:
    """Eq. 14, of the squared Mahalanobis distance."""
    if distance < state.trust_limit:
        return 1.0
    return math.sqrt(state.trust_limit / distance) if distance < state.reject_limit else 0.0
