"""Any smooth curve."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from pydantic import model_validator

import thermofuse
from thermofuse import Conversion, Floats, setting

TABLE_POINTS = 257
NEWTON_STEPS = 3


class Polynomial(Conversion):
    """value = c0 + c1·reading + c2·reading² + …, as `thermofuse calibrate` fits it."""

    name = "polynomial"

    class Settings(thermofuse.Settings):
        coefficients: tuple[float, ...] = setting(
            ..., "The constant term first. They yield the tag's unit.", max_length=16
        )
        domain: tuple[float, float] | None = setting(
            None, "The lowest and highest reading for which the curve holds. Left out: any."
        )

        @model_validator(mode="after")
        def _is_a_curve(self) -> Self:
            if not any(self.coefficients[1:]):
                raise ValueError("`coefficients` needs more than a constant term")
            if self.domain and self.domain[0] >= self.domain[1]:
                raise ValueError("`domain` should be [lowest, highest]")
            return self

    settings: Settings

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        if domain := self.settings.domain:
            values = np.where((values >= domain[0]) & (values <= domain[1]), values, np.nan)
        return self._curve(values)

    def forward(self, values: Floats) -> Floats | None:
        """Known for a straight line, and for a curve that only rises or falls in its `domain`."""
        coefficients, domain = self.settings.coefficients, self.settings.domain
        if not any(coefficients[2:]):
            return (values - coefficients[0]) / coefficients[1]
        if domain is None:
            return None
        slope, table = polyder(coefficients), np.linspace(*domain, TABLE_POINTS)
        if polyval(table[0], slope) < 0:
            table = table[::-1]
        if (polyval(table, slope) * (table[1] - table[0]) <= 0).any():
            return None
        readings: Floats = np.interp(values, self._curve(table), table, np.nan, np.nan)
        for _ in range(NEWTON_STEPS):
            readings = readings - (self._curve(readings) - values) / polyval(readings, slope)
        return readings

    def _curve(self, readings: Floats) -> Floats:
        return np.asarray(polyval(readings, self.settings.coefficients), np.float64)
