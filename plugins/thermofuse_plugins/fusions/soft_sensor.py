"""Stands in for a sensor that has no twin."""

import math

import numpy as np

import thermofuse
from thermofuse import Block, Duration, Fusion, Reason, Record, kernel, kernel_step, setting
from thermofuse_plugins.steps import regression

MIN_READINGS = 30  # that must have been learned from
DOUBT = 0.05  # of the move that is inferred: the past does not show all that may come
BRIDGE = 0.1  # how much of a step in the inferred value is let through in a usual interval

OUTAGE = np.dtype(
    [
        ("sensor", "i8"),  # its place among the members
        ("max_duration", "f8"),
        ("on", "i8"),
        ("since", "f8"),  # seconds from the last reading that was learned from
        ("since_change", "f8"),
        ("reading", "f8"),  # the last
        ("sigma", "f8"),  # the sensor's own, at that time
        ("value", "f8"),  # in the previous row
        ("bridge", "f8"),  # what is added to the prediction, so that it begins with no step
    ]
)


class SoftSensor(Fusion):
    """Gives one sensor's estimate while that is sound, and infers it from the others when not.

    It learns how the sensor moves with its neighbours. An inferred value is uncertain, and ends
    after `stand_in_for`, or when the neighbours tell no more than the last value does.
    """

    name = "soft-sensor"
    min_good = 1

    class Settings(thermofuse.Settings):
        sensor: str = setting(..., "The member to stand in for.")
        stand_in_for: Duration = setting(
            86400.0, "How long a value may be inferred.", unit="s", gt=0
        )

    settings: Settings

    def start(self) -> None:
        if self.settings.sensor not in self.members:
            raise ValueError(f'`fuse` must list the `sensor`, "{self.settings.sensor}"')
        if len(self.members) < 2:
            raise ValueError("`fuse` must also list the tags to tell the sensor from")
        self.outage = np.zeros(1, OUTAGE)
        self.outage["sensor"] = self.members.index(self.settings.sensor)
        self.outage["max_duration"] = self.settings.stand_in_for
        # As it is, and as it was when the sensor last changed: what follows may prove frozen.
        self.models, self.moments = regression.new_models(2, len(self.members))
        self.inputs = np.zeros(len(self.members), regression.INPUT)

    def fuse_block(self, rows: Block, members: Block) -> None:
        work = np.empty((len(self.members),) * 2)
        _run(self.outage, self.models, self.moments, self.inputs, rows, members, work)


@kernel
def _run(
    outages: Block,
    models: Block,
    moments: Block,
    inputs: Block,
    rows: Block,
    lines: Block,
    work: Block,
) -> None:
    outage = outages[0]
    for index in range(len(rows)):
        row, line = rows[index], lines[index]
        outage.since += row.step
        outage.since_change += row.step
        if line[outage.sensor].usable:
            _pass_on(outage.sensor, row, line)
            _learn(outage, models, moments, line)
        else:
            if not outage.on:
                regression.copy(models, moments, 1, 0)
            _infer(outage, models[0], moments[0], inputs, row, line, work)
        outage.on, outage.value = not line[outage.sensor].usable, row.value


@kernel_step
def _pass_on(place: int, row: Record, line: Block) -> None:
    sensor = line[place]
    row.value, row.sigma, row.rate = sensor.value, sensor.sigma, sensor.rate
    row.rate_sigma, row.covariance = sensor.rate_sigma, sensor.covariance
    row.reason = Reason.OUTLIER.value if sensor.outlier else Reason.NONE.value
    for index in range(len(line)):
        line[index].weight = index == place


@kernel_step
def _learn(outage: Record, models: Block, moments: Block, line: Block) -> None:
    sensor = line[outage.sensor]
    if not sensor.fresh or sensor.outlier or sensor.doubted:
        return
    regression.learn(models[0], moments[0], line, outage.since, outage.on != 0)
    if sensor.reading != outage.reading:
        regression.copy(models, moments, 0, 1)
        outage.reading, outage.sigma, outage.since_change = sensor.reading, sensor.sigma, 0.0
    outage.since = 0.0


@kernel_step
def _infer(
    outage: Record,
    model: Record,
    moments: Block,
    inputs: Block,
    row: Record,
    line: Block,
    work: Block,
) -> None:
    sensor, interval = outage.sensor, model.interval or 1.0
    age = outage.since_change / interval
    changed = not outage.on
    for index in range(len(line)):
        used = index != sensor and line[index].usable and not line[index].doubted
        used = used and not math.isnan(moments[index].last)
        changed |= used != inputs[index].used
        inputs[index].used = used
    if changed:
        regression.fit(model, moments, inputs, sensor, work)
    value = regression.predict(moments, inputs, line, sensor, age)
    outage.bridge = (
        outage.value - value if changed else outage.bridge * math.exp(-BRIDGE * row.step / interval)
    )
    row.value = value + outage.bridge
    error = regression.error_variance(model, age) + (DOUBT * (value - moments[sensor].last)) ** 2
    row.sigma = math.sqrt(outage.sigma**2 + error + outage.bridge**2)
    row.reason = Reason.INFERRED.value
    useful = model.readings >= MIN_READINGS and regression.beats_holding(model)
    if not useful or outage.since > outage.max_duration:
        cause = line[sensor].excluded
        row.cause = cause if Reason.WAITING <= cause < Reason.PLUGIN else Reason.SENSOR.value
        row.value, row.sigma = outage.value, 0.0
