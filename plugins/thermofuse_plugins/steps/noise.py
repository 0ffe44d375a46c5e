"""A plain running measure of a sensor's noise, from second differences.

Those are blind to a ramp. One large one counts only as three standard deviations, so that a step
or a spike does not pass for noise.
"""

import numpy as np

from thermofuse import Record, Status, kernel

NOISE = np.dtype([("variance", "f8"), ("last", "f8"), ("change", "f8"), ("count", "f8")])

FIRST_SIGMA = 0.5  # kelvin: what is reported while one reading says nothing of its noise
MEMORY = 100.0  # readings
CLIP = 9.0
SHOCK = 1e4


@kernel
def measure(noise: Record, row: Record) -> None:
    """Learn from a row's reading. The variance is 0 until two readings have differed."""
    if row.status == Status.REPEAT and noise.count:
        return
    change = row.reading - noise.last if noise.count else 0.0
    sample = (change - noise.change) ** 2 / 6
    noise.last, noise.change = row.reading, change
    if noise.variance == 0:
        noise.variance, noise.count = 3 * sample, 1.0
    elif noise.count < 5 and 0 < sample * SHOCK < noise.variance:
        noise.variance, noise.count = 10 * sample, 1.0  # what came before was a wrong start
    else:
        noise.count = min(noise.count + 1, MEMORY)
        noise.variance += (min(sample, CLIP * noise.variance) - noise.variance) / noise.count
