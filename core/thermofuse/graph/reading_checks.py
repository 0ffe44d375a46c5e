"""The checks between a sensor and its estimator."""

import math

from thermofuse.graph.frozen import is_frozen
from thermofuse.graph.quality_rules import seconds
from thermofuse.kernels.compiler import kernel, kernel_step
from thermofuse.quality import Quality, Reason, Status
from thermofuse.rows import Block, Record

# The limits of 16-bit words at the usual scalings, loggers' fill values, and a DS18B20's -127 °C
FAULT_CODES = (
    *(32767.0, -32767.0, -32768.0, 65535.0, 3276.7, -3276.7, -3276.8, 6553.5, 327.67, -327.68),
    *(9999.0, -9999.0, 99999.0, -99999.0, 999.9, -999.9, -999.0, -6999.0, -7999.0, -127.0, -196.6),
)
HUGE = 1e30
_LARGEST = math.nextafter(HUGE, 0)
JUMP = 0.05  # a code that is this near the last sound value, relatively, is a measurement
POWER_ON_JUMP = 20.0
POWER_ON_RUN = 2


@kernel
def check_readings(states: Block, spans: Block, rows: Block) -> None:
    """Give each row its checked reading and step, or a `cause`. Count each span's usable ones.

    Rows come with the raw value as their `reading`, and any converted one as their `value`.
    """
    for span in spans:
        span.usable = _check(states[span.tag], rows[span.start : span.stop])


@kernel_step
def _check(state: Record, rows: Block) -> int:
    usable = 0
    # As locals these stay in registers.
    fed_at, sound_raw, in_service = state.fed_at, state.sound_raw, state.in_service
    low, high = max(state.low, -_LARGEST), min(state.high, _LARGEST)
    for index in range(len(rows)):
        row = rows[index]
        raw, value, status, cause = row.reading, row.reading, row.status, row.cause
        if state.converted:
            value, row.value = row.value, math.nan
        if status <= Status.BAD:
            state.raw, state.status = math.nan if status == Status.BAD else raw, status
        if not in_service:
            cause = Reason.OUT_OF_SERVICE.value
        elif cause != Reason.NONE:
            pass
        elif status == Status.BAD or not low <= value <= high:
            cause = Reason.SENSOR.value
        elif abs(raw - sound_raw) <= JUMP * abs(raw) or not state.fault_codes:
            state.power_on_run = 0
        else:
            cause = _fault_code(state, raw, sound_raw)
        if cause == Reason.NONE:
            row.reading, row.step = value, seconds(fed_at, row.time)
            if is_frozen(state.rest, abs(raw - sound_raw), row.step, state.frozen_after):
                row.quality = Quality.UNCERTAIN.value
            fed_at, sound_raw = max(fed_at, row.time), raw
            usable += 1
        else:
            row.reading, row.cause = math.nan, cause
    state.fed_at, state.sound_raw = fed_at, sound_raw
    return usable


@kernel_step
def _fault_code(state: Record, raw: float, sound_raw: float) -> int:
    if abs(raw) >= HUGE:
        return Reason.SENSOR.value
    if abs(raw) > 100:
        for code in FAULT_CODES:
            if abs(raw - code) <= 1e-7 * abs(code):  # it may have passed through a 32-bit float
                return Reason.SENSOR.value
    if raw != state.power_on or abs(raw - sound_raw) < POWER_ON_JUMP:
        state.power_on_run = 0
        return Reason.NONE.value
    state.power_on_run += 1
    if state.power_on_run <= POWER_ON_RUN:
        return Reason.OUTLIER.value
    # It lasts. From a sensor that counts in sixteenths it is the fault; from others, a real 85.
    in_sixteenths = sound_raw * 16 % 1 == 0 and sound_raw * 2 % 1 != 0
    return Reason.SENSOR.value if in_sixteenths else Reason.NONE.value
