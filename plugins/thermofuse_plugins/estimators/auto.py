"""The estimator that tunes itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Estimator, Floats, kernel, setting
from thermofuse_plugins.adaptive import noise as sensor
from thermofuse_plugins.adaptive.tracker import (
    MAX_LAG_SETTING,
    advance,
    new_tracker,
    report,
    rescale,
    track,
)
from thermofuse_plugins.steps import well_bank
from thermofuse_plugins.upgrades import upgrade_auto


class Auto(Estimator):
    """Learns the noise, the resolution and how fast the process moves, as it runs.

    It smooths hard while the process is still and follows ramps without lag. It sets aside spikes
    of one or two readings, and is on a real step by the third.
    """

    name = "auto"
    takes_response_time = True

    class Settings(thermofuse.Settings):
        noise: float | None = setting(
            None,
            "One reading's standard deviation. Give it where the noise is slow, and would pass "
            "for movement. Left out: measured.",
            unit="tag's unit",
            gt=0,
        )
        max_lag: Duration | None = MAX_LAG_SETTING

    settings: Settings

    def start(self) -> None:
        self.tracker, self.noise = new_tracker(self.settings.max_lag), np.zeros(1, sensor.NOISE)
        sensor.prepare(self.noise, self.unit.kelvin)
        if self.response_times:
            self.bank, self.wells = well_bank.new_bank(self.response_times[0])

    def upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        return upgrade_auto(state, self.save())

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        given = (self.settings.noise or 0.0) ** 2
        if self.response_times:
            _run_behind_lag(self.tracker, self.noise, self.bank, self.wells, rows, given)
        else:
            _run(self.tracker, self.noise, rows, given)


@kernel
def _run(trackers: Block, noises: Block, rows: Block, given: float) -> None:
    tracker, noise = trackers[0], noises[0]
    for row in rows:
        variance = most = given
        if not given:
            variance = noise.variance
            most = max(variance, noise.recent, noise.settled) * (1 + 10 / (1 + noise.count) ** 2)
        advance(tracker, row.step, row.step)
        rescale(tracker, variance, 0.0 if given else sensor.slope_noise(noise))
        copy = sensor.is_copy(noise, row.reading) and not tracker.aside
        taken = copy or track(tracker, row.reading, variance, most, tracker.readings == 0)
        sensor.measure(noise, row.reading, row.step, not taken)
        report(tracker, row, 0.0, 0.0 if given else sensor.hidden(noise), taken)


@kernel
def _run_behind_lag(
    trackers: Block, noises: Block, banks: Block, wells: Block, rows: Block, given: float
) -> None:
    """The probe is tracked as ever, for its noise and its outliers."""
    tracker, noise, bank = trackers[0], noises[0], banks[0]
    for index in range(len(rows)):
        row = rows[index]
        copy = sensor.is_copy(noise, row.reading)
        _run(trackers, noises, rows[index : index + 1], given)
        bank.elapsed += row.step
        if not (copy or row.reason):
            well_bank.take(bank, wells, row.reading, given or noise.variance, tracker.interval)
        doubt = row.sigma**2 if row.reason else 0.0
        well_bank.report(bank, wells, row, tracker.interval, doubt)
