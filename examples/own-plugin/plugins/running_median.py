from collections import deque
from statistics import median

import thermofuse
from thermofuse import Estimate, Estimator, hookimpl, setting


class RunningMedian(Estimator):
    """The median of the last few readings."""

    name = "running-median"

    class Settings(thermofuse.Settings):
        window: int = setting(5, "How many readings.", ge=1, le=1000)

    def start(self):
        self.readings = deque(maxlen=self.settings.window)

    def update(self, reading):
        self.readings.append(reading.value)
        middle = median(self.readings)
        noise = 1.48 * median(abs(each - middle) for each in self.readings)
        return Estimate(middle, sigma=1.25 * noise / len(self.readings) ** 0.5)


@hookimpl
def register_estimators():
    return [RunningMedian]
