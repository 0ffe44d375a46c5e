"""Platinum resistance thermometers."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

import thermofuse
from thermofuse import Conversion, Floats, setting

# IEC 60751's range in °C, with room for a table's rounding of the ends
LOWEST, HIGHEST = -200.05, 850.05
NEWTON_STEPS = 3  # the quadratic is 2.4 K off at worst, and each step squares the error


class Rtd(Conversion):
    """Ohms to temperature by Callendar-Van Dusen (IEC 60751), from -200 to 850 °C.

    R = r0 · (1 + a·t + b·t² + c·(t - 100)·t³), with t in °C and the last term only below 0 °C.
    """

    name = "rtd"

    class Settings(thermofuse.Settings):
        r0: float = setting(100.0, "The resistance at 0 °C: 1000 for a Pt1000.", unit="Ω", gt=0)
        a: float = setting(3.9083e-3, "The linear coefficient.", unit="1/°C", gt=0)
        b: float = setting(-5.775e-7, "The quadratic coefficient.", unit="1/°C²")
        c: float = setting(-4.183e-12, "The coefficient for below 0 °C.", unit="1/°C⁴")
        lead_resistance: float = setting(
            0.0, "Both leads of a two-wire sensor together.", unit="Ω", ge=0
        )

        @model_validator(mode="after")
        def _rises_throughout(self) -> Self:
            if _slope(self, np.linspace(LOWEST, 0, 21)).min() <= 0:
                raise ValueError("with this `b` and `c` the resistance does not rise below 0 °C")
            return self

    settings: Settings

    def start(self) -> None:
        given = self.settings
        # A fitted curve may have its peak before the range ends.
        highest = min(HIGHEST, -given.a / (2 * given.b)) if given.b < 0 else HIGHEST
        self._least, self._most = _rise(given, np.array([LOWEST, highest])).tolist()

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        given = self.settings
        rise = (values - (given.lead_resistance + given.r0)) / given.r0
        rise[(rise < self._least) | (rise > self._most)] = np.nan
        # The quadratic's root, in the form that keeps its digits as b goes to 0
        root = np.sqrt(np.maximum(given.a**2 / 4 + given.b * rise, 0))
        celsius = rise / (given.a / 2 + root)
        cold = rise < 0
        if cold.any():
            guess, wanted = celsius[cold], rise[cold]
            for _ in range(NEWTON_STEPS):
                guess -= (_rise(given, guess) - wanted) / _slope(given, guess)
            celsius[cold] = guess
        return self.unit.from_celsius(celsius)

    def forward(self, values: Floats) -> Floats:
        return self.resistance(values) + self.settings.lead_resistance

    def resistance(self, temperatures: Floats) -> Floats:
        """The element's own ohms, without the leads."""
        return self.settings.r0 * (1 + _rise(self.settings, self.unit.to_celsius(temperatures)))


def _rise(curve: Rtd.Settings, celsius: Floats) -> Floats:
    """R / r0 - 1"""
    cold: Floats = np.minimum(celsius, 0.0)
    return celsius * (curve.a + celsius * (curve.b + curve.c * cold * (cold - 100)))


def _slope(curve: Rtd.Settings, cold: Floats) -> Floats:
    """The derivative of `_rise` below 0 °C."""
    return curve.a + cold * (2 * curve.b + curve.c * cold * (4 * cold - 300))
