"""Turns a sensor's readings into those of one with another time constant.

It is the lead-lag (1 + τ s) / (1 + τ' s), with τ the sensor's own and τ' the common one.
"""

import math
from collections.abc import Sequence

import numpy as np

from thermofuse import Block, Record, kernel_step

# On a slow sensor's noise. A slower one keeps a little more lag, and has little weight.
MAX_GAIN = 8.0

EQUALISER = np.dtype(
    [
        ("own", "f8"),
        ("common", "f8"),
        ("reading", "f8"),
        ("elapsed", "f8"),  # seconds since then
        ("correction", "f8"),  # what is to be added to a reading
    ]
)


def common_lag(time_constants: Sequence[float]) -> float:
    """The shortest, since what one sensor sees sooner must not be thrown away."""
    return max(min(time_constants), 1e-3 * max(time_constants))


def new_equalisers(time_constants: Sequence[float], copies: int) -> Block:
    equalisers = np.zeros((copies, len(time_constants)), EQUALISER)
    equalisers["own"] = own = np.maximum(time_constants, common_lag(time_constants))
    equalisers["common"] = np.maximum(common_lag(time_constants), own / MAX_GAIN)
    equalisers["reading"] = math.nan
    return equalisers


@kernel_step
def take(state: Record, reading: float, step: float, outlier: bool) -> None:
    """Exact if the readings move evenly in between. An outlier would leave a tail."""
    state.elapsed += step
    if outlier:
        return
    if not math.isnan(state.reading):
        steps = max(state.elapsed / state.common, 1e-9)
        lead = (state.own / state.common - 1) * (reading - state.reading) / steps
        state.correction += math.expm1(-steps) * (state.correction - lead)
    state.reading, state.elapsed = reading, 0.0
