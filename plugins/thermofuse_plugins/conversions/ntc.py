"""Thermistors with a negative temperature coefficient."""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

import thermofuse
from thermofuse import Conversion, Floats, setting

ICE = 273.15
LOWEST, HIGHEST = -80.0, 300.0  # °C; beyond any common part, so an open or a shorted one


class Ntc(Conversion):
    """Ohms to temperature, from -80 to 300 °C. Give `r25` and `beta`, or `a`, `b` and `c`.

    Steinhart-Hart: 1/T = a + b·ln R + c·(ln R)³. Beta: 1/T = 1/298.15 K + ln(R / r25) / beta.
    """

    name = "ntc"

    class Settings(thermofuse.Settings):
        r25: float | None = setting(None, "The resistance at 25 °C.", unit="Ω", gt=0)
        beta: float | None = setting(None, "The data sheet's B value.", unit="K", gt=0)
        a: float | None = setting(None, "Steinhart-Hart's constant term.", unit="1/K")
        b: float | None = setting(None, "The coefficient of ln R.", unit="1/K", gt=0)
        c: float | None = setting(None, "The coefficient of (ln R)³.", unit="1/K")

        @model_validator(mode="after")
        def _one_form(self) -> Self:
            given = {key for key, value in self if value is not None}
            if given not in ({"r25", "beta"}, {"a", "b", "c"}):
                raise ValueError("needs either `r25` and `beta`, or `a`, `b` and `c`")
            return self

    settings: Settings

    def start(self) -> None:
        given = self.settings
        self._a, self._b, self._c = given.a or 0.0, given.b or 0.0, given.c or 0.0
        if given.r25 and given.beta:
            self._b = 1 / given.beta
            self._a = 1 / (ICE + 25) - math.log(given.r25) / given.beta
        # The ln R at which the cubic term's slope equals the linear one's. With c < 0 the curve
        # turns back there, and an open circuit would read as a fair temperature.
        self._knee = math.sqrt(abs(self._b / (3 * self._c))) if self._c else math.inf

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            log = np.log(values)
            celsius = 1 / (self._a + log * (self._b + self._c * log * log)) - ICE
        valid = (celsius >= LOWEST) & (celsius <= HIGHEST)
        if self._c < 0:
            valid &= np.abs(log) < self._knee
        return self.unit.from_celsius(np.where(valid, celsius, np.nan))

    def forward(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            log = (1 / (self.unit.to_celsius(values) + ICE) - self._a) / self._b
            if self._c:  # the cubic's root, in its trigonometric form
                sine, arcsine = (np.sinh, np.arcsinh) if self._c > 0 else (np.sin, np.arcsin)
                log = 2 * self._knee * sine(arcsine(1.5 * log / self._knee) / 3)
            return np.exp(log)

    def resistance(self, temperatures: Floats) -> Floats:
        """The thermistor's ohms."""
        return self.forward(temperatures)
