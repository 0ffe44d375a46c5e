"""The estimator that tunes itself."""

from collections.abc import Mapping

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Estimator, Floats, kernel, setting
from thermofuse_plugins.selftuning.follower import follow, new_follower, report, rescale, wait
from thermofuse_plugins.selftuning.noise import NOISE, hidden, is_held, listen, prepare, stir


class Auto(Estimator):
    """Learns the noise, the resolution and the pace of the process as it runs.

    It smooths hard while the process is still and follows ramps without lag. It sets aside spikes
    of one or two readings, and is on a real step by the third.
    """

    name = "auto"

    class Settings(thermofuse.Settings):
        noise: float | None = setting(
            None,
            "One reading's standard deviation. Give it where the noise is slow, and would pass "
            "for movement. Left out: measured.",
            unit="tag's unit",
            gt=0,
        )
        max_lag: Duration | None = setting(
            None,
            "Never answer a change more slowly than a first-order lag of this time constant. "
            "Left out: no limit.",
            unit="s",
            gt=0,
        )

    settings: Settings

    def start(self) -> None:
        self.follower, self.noise = new_follower(self.settings.max_lag), np.zeros(1, NOISE)
        prepare(self.noise, self.unit.kelvin)

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        _run(self.follower, self.noise, rows, (self.settings.noise or 0.0) ** 2)


@kernel
def _run(followers: Block, noises: Block, rows: Block, given: float) -> None:
    follower, noise = followers[0], noises[0]
    for row in rows:
        variance = doubt = given
        if not given:
            variance = noise.variance
            doubt = max(variance, noise.recent, noise.settled) * (1 + 10 / (1 + noise.count) ** 2)
        wait(follower, row.step, row.step)
        rescale(follower, variance, 0.0 if given else stir(noise))
        copy = is_held(noise, row.reading) and not follower.aside
        taken = copy or follow(follower, row.reading, variance, doubt, follower.readings == 0)
        listen(noise, row.reading, row.step, not taken)
        report(follower, row, 0.0, 0.0 if given else hidden(noise), taken)
