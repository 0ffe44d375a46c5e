"""An estimator filters one sensor's readings."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np

from thermofuse.quality import Reason, Status
from thermofuse.roles.plugin import Plugin
from thermofuse.rows import Block, Floats, blank_rows

_NUMBERS = ("value", "sigma", "rate", "rate_sigma", "covariance")


class Reading(NamedTuple):
    """One converted, checked, finite reading."""

    value: float
    step: float  # seconds since the previous one: never negative, 0 at first and for a late one
    inputs: Mapping[str, float] = MappingProxyType({})
    repeat: bool = False  # only the source's word that the value has not changed


class Estimate(NamedTuple):
    """What an estimator or a fusion makes of a reading."""

    value: float
    sigma: float
    rate: float = math.nan
    rate_sigma: float = math.nan
    covariance: float = 0.0
    reason: Reason = Reason.NONE  # OUTLIER if the reading was set aside; for a fusion, DISAGREE

    @classmethod
    def _from_row(cls, rows: Block, row: int) -> "Estimate":
        value, sigma, rate, rate_sigma, covariance = (float(rows[key][row]) for key in _NUMBERS)
        return cls(value, sigma, rate, rate_sigma, covariance, Reason(rows["reason"][row]))

    def _to_row(self, rows: Block, row: int) -> None:
        if not (math.isfinite(self.value) and 0 <= self.sigma < math.inf):
            raise ValueError(f"it returned value {self.value} and sigma {self.sigma}")
        rows["reason"][row] = self.reason
        for key in reversed(_NUMBERS):  # the value last: it marks the row as done
            rows[key][row] = getattr(self, key)


class Estimator(Plugin):
    """Write `update`, or `update_block` for speed. Each of the two falls back on the other.

    `inputs` holds, for each setting that names a tag, that tag's estimate: NaN while it has none,
    and in `self.unit` if a temperature.
    """

    kind = "estimator"
    wants_raw: ClassVar[bool] = False  # adds the unconverted reading to the inputs, as "raw"

    def update(self, reading: Reading) -> Estimate:
        """Take one reading, and return the estimate at its time."""
        if type(self).update_block is Estimator.update_block:
            raise NotImplementedError("an estimator needs update() or update_block()")
        rows = blank_rows(1)
        rows["reading"], rows["step"] = reading.value, reading.step
        rows["status"] = Status.REPEAT if reading.repeat else Status.GOOD
        self.update_block(rows, {key: np.array([x], float) for key, x in reading.inputs.items()})
        return Estimate._from_row(rows, 0)

    def update_block(self, rows: Block, inputs: Mapping[str, Floats]) -> None:
        """Read each row's `reading`, `step` and `status`, and fill in the fields of `Estimate`."""
        columns = (rows[field].tolist() for field in ("reading", "step", "status"))
        for row, (value, step, status) in enumerate(zip(*columns, strict=True)):
            at_row = {key: float(column[row]) for key, column in inputs.items()}
            self.update(Reading(value, step, at_row, status == Status.REPEAT))._to_row(rows, row)
