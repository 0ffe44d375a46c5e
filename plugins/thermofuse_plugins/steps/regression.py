"""Learns how one member moves with the others, by ridge regression on their recent deviations.

Each member's distance from its own running mean is followed at several time scales. One of them
gives the coefficients. All of them show how the error of a prediction grows with its age.
"""

import math

import numpy as np

from thermofuse import Block, Record, kernel_step

SCALES = np.array([4.0, 16.0, 64.0, 256.0, 1024.0])  # readings
FITTED = 3  # the scale that gives the coefficients
MEMORY = 8000.0  # readings
RIDGE = 0.01  # of each input's variance
GROWTH = 2.5  # a change has twice the variance of a distance from the mean; the rest is a margin
MIN_GAIN = 0.02  # of the variance of holding the last value

MODEL = np.dtype(
    [
        ("readings", "f8"),
        ("interval", "f8"),  # seconds between them
        ("errors", "f8", len(SCALES)),  # the mean square that the latest fit leaves
        ("held", "f8", len(SCALES)),  # the same with no neighbours
    ]
)
INPUT = np.dtype([("used", "?"), ("coefficient", "f8")], align=True)


def new_models(copies: int, members: int) -> tuple[Block, Block]:
    """The models' records, and those of their members."""
    fields = [
        ("last", "f8"),  # NaN if it was missing
        ("mean", "f8", len(SCALES)),
        ("products", "f8", (len(SCALES), members)),  # of its deviation and each member's
    ]
    moments = np.zeros((copies, members), fields)
    moments["last"] = math.nan
    return np.zeros(copies, MODEL), moments


@kernel_step
def copy(models: Block, moments: Block, source: int, target: int) -> None:
    models[target] = models[source]
    for index in range(moments.shape[1]):
        moments[target, index] = moments[source, index]


@kernel_step
def learn(model: Record, moments: Block, line: Block, step: float, afresh: bool) -> None:
    """Take one row. A member that is missing counts as lying on its means."""
    if model.readings and not afresh:
        model.interval += (step - model.interval) / min(model.readings, 100)
    model.readings += 1
    for index in range(len(line)):
        own, member = moments[index], line[index]
        value = member.value if member.usable and not member.doubted else math.nan
        for scale in range(len(SCALES)):
            if math.isnan(own.last):
                own.mean[scale] = value
            own.mean[scale] += (value - own.mean[scale]) / SCALES[scale]
        own.last = value
    gain = 1 / min(model.readings, MEMORY)
    for own in moments:
        for scale in range(len(SCALES)):
            for index in range(len(moments)):
                product = _deviation(own, scale) * _deviation(moments[index], scale)
                own.products[scale, index] += gain * (product - own.products[scale, index])


@kernel_step
def _deviation(own: Record, scale: int) -> float:
    return 0.0 if math.isnan(own.last) else float(own.last - own.mean[scale])


@kernel_step
def fit(model: Record, moments: Block, inputs: Block, target: int, work: Block) -> None:
    """Find the coefficients of the inputs that are used, by Gauss-Jordan elimination."""
    count = len(moments)
    for row in range(count):
        for column in range(count):
            work[row, column] = moments[row].products[FITTED, column]
        work[row, row] *= 1 + RIDGE
    for pivot in range(count):
        for row in range(count):
            if row != pivot and inputs[pivot].used and work[pivot, pivot] > 0:
                factor = work[row, pivot] / work[pivot, pivot]
                for column in range(count):
                    work[row, column] -= factor * work[pivot, column]
    for row in range(count):
        used = inputs[row].used and work[row, row] > 0
        inputs[row].coefficient = work[row, target] / work[row, row] if used else 0.0
    inputs[target].coefficient = -1.0
    for scale in range(len(SCALES)):
        model.held[scale], model.errors[scale] = moments[target].products[scale, target], 0.0
        for row in range(count):
            for column in range(count):
                both = inputs[row].coefficient * inputs[column].coefficient
                model.errors[scale] += both * moments[row].products[scale, column]


@kernel_step
def predict(moments: Block, inputs: Block, line: Block, target: int, age: float) -> float:
    """The target's value, `age` readings after the last that was learned from."""
    value = _origin(moments[target], age)
    for index in range(len(line)):
        if inputs[index].used:
            value += inputs[index].coefficient * (line[index].value - _origin(moments[index], age))
    return value if math.isfinite(value) else 0.0


@kernel_step
def _origin(own: Record, age: float) -> float:
    """Its last value at first. What lay between two of its means fades at their time scale."""
    origin = faster = own.last
    for scale in range(FITTED + 1):
        origin += math.expm1(-2 * age / SCALES[scale]) * (faster - own.mean[scale])
        faster = own.mean[scale]
    return float(origin)


@kernel_step
def error_variance(model: Record, age: float) -> float:
    """That of a prediction of that age, as far as the past shows it."""
    place = math.log(max(age, 1e-3) / SCALES[0]) / math.log(SCALES[1] / SCALES[0])
    low = min(max(int(place), 0), len(SCALES) - 2)
    share = min(max(place - low, 0.0), 1.0)
    beyond = max(1.0, age / SCALES[len(SCALES) - 1])  # as for a random walk
    error = (1 - share) * model.errors[low] + share * model.errors[low + 1]
    return float(GROWTH * beyond * abs(error))


@kernel_step
def beats_holding(model: Record) -> bool:
    """Judged at scales that were not fitted, since slow wanders always look alike by chance."""
    left = (2 * model.errors[1] / model.held[1] + model.errors[2] / model.held[2]) / 3
    return bool(left < 1 - MIN_GAIN)
