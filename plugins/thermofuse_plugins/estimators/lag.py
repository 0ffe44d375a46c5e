"""The first-order lag that plants use today."""

import math
from collections.abc import Mapping

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Estimator, Floats, kernel, setting
from thermofuse_plugins.steps.noise import FIRST_SIGMA, NOISE, measure

USUAL_READINGS = 5.0
WRONG_START = 50.0  # standard deviations

STATE = np.dtype(
    [
        *NOISE.descr,
        ("level", "f8"),
        ("gain", "f8"),  # the share of a reading's variance that is left in the level
        ("behind", "f8"),  # the running mean of reading less level
        ("interval", "f8"),
        ("readings", "i8"),
    ]
)


class Lag(Estimator):
    """A first-order lag: y += (1 − exp(−Δt / time_constant)) (reading − y).

    Its sigma covers the noise that gets through, and how far the lag has fallen behind.
    """

    name = "lag"

    class Settings(thermofuse.Settings):
        time_constant: Duration | None = setting(
            None, "Time to cover 63% of a step. Left out: five usual intervals.", unit="s", gt=0
        )

    settings: Settings

    def start(self) -> None:
        self.state = np.zeros(1, STATE)

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        _run(self.state, rows, self.settings.time_constant or 0.0, FIRST_SIGMA * self.unit.kelvin)


@kernel
def _run(states: Block, rows: Block, time_constant: float, first_sigma: float) -> None:
    state = states[0]
    for row in rows:
        measure(state, row)
        miss = row.reading - state.level
        # Unless the engineer asked for an exact lag, a wrong first reading is forgotten.
        young = time_constant == 0 and state.readings < 6
        if state.readings == 0 or (young and miss**2 > WRONG_START**2 * state.variance):
            state.level, state.gain, state.behind = row.reading, 1.0, 0.0
        elif row.step > 0:
            state.interval += 0.1 * (min(row.step, 4 * state.interval) - state.interval)
            state.interval = state.interval or row.step
            share = -math.expm1(-row.step / (time_constant or USUAL_READINGS * state.interval))
            state.level += share * miss
            state.gain = (1 - share) ** 2 * state.gain + share**2
            state.behind += share * ((1 - share) * miss - state.behind)
        state.readings += 1
        row.value = state.level
        row.sigma = math.sqrt(state.gain * state.variance + state.behind**2) or first_sigma
