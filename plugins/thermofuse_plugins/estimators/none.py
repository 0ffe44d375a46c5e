"""No filtering."""

import math
from collections.abc import Mapping

import numpy as np

import thermofuse
from thermofuse import Block, Estimator, Floats, kernel, setting
from thermofuse_plugins.steps.noise import FIRST_SIGMA, NOISE, measure


class PassThrough(Estimator):
    """Passes each checked reading through. Its sigma is the sensor's noise."""

    name = "none"

    class Settings(thermofuse.Settings):
        noise: float | None = setting(
            None, "One reading's standard deviation. Left out: measured.", unit="tag's unit", ge=0
        )

    settings: Settings

    def start(self) -> None:
        self.noise = np.zeros(1, NOISE)

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        if self.settings.noise is None:
            _run(self.noise, rows, FIRST_SIGMA * self.unit.kelvin)
        else:
            rows["value"], rows["sigma"] = rows["reading"], self.settings.noise


@kernel
def _run(noises: Block, rows: Block, first_sigma: float) -> None:
    noise = noises[0]
    for row in rows:
        measure(noise, row)
        row.value, row.sigma = row.reading, math.sqrt(noise.variance) or first_sigma
