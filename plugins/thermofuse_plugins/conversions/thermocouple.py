"""Thermocouples of the eight letter types."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

import thermofuse
from thermofuse import Conversion, Floats, TagName, setting
from thermofuse_plugins.conversions import its90

STEP = 0.05  # K; straight lines this short stay within 0.2 mK of the reference function
ROUNDING = 0.00051  # mV; the printed tables' first and last entries may lie this far outside
TYPE_B_FROM = 250.0  # °C; lower down its voltage is tiny, and below 42 °C ambiguous

Letter = Annotated[
    Literal["B", "E", "J", "K", "N", "R", "S", "T"],
    BeforeValidator(lambda letter: letter.upper() if isinstance(letter, str) else letter),
]


class Thermocouple(Conversion):
    """Millivolts to temperature, by the ITS-90 reference function of the letter type.

    The cold junction's own voltage is added first: E(t) = reading + E(cold junction).
    """

    name = "thermocouple"

    class Settings(thermofuse.Settings):
        letter: Letter = setting(..., "The thermocouple's type.")
        cold_junction: float | TagName | None = setting(
            None,
            "The temperature of the terminals, or the tag that measures it. "
            "Left out: 0 °C, which suits an input card that has already compensated.",
            unit="tag's unit",
        )

    settings: Settings

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        given = self.settings.cold_junction
        if isinstance(given, TagName):
            values = values + self._voltage(inputs["cold_junction"])
        elif given is not None:
            values = values + self._voltage(np.array([given]))
        celsius = np.interp(values, *_inverse_table(self.settings.letter), np.nan, np.nan)
        return self.unit.from_celsius(celsius)

    def forward(self, values: Floats) -> Floats | None:
        given = self.settings.cold_junction
        if isinstance(given, TagName):
            return None
        return self._voltage(values) - (0.0 if given is None else self._voltage(np.array([given])))

    def _voltage(self, temperatures: Floats) -> Floats:
        celsius = self.unit.to_celsius(temperatures)
        return np.interp(celsius, *_table(self.settings.letter), np.nan, np.nan)


@cache
def _table(letter: str) -> tuple[Floats, Floats]:
    """°C and mV. Unlike NIST's inverse polynomials, a table is as good backward as forward."""
    low, high = its90.PIECES[letter][0][0], its90.PIECES[letter][-1][1]
    celsius = np.linspace(low, high, round((high - low) / STEP) + 1)
    return celsius, its90.millivolts(letter, celsius)


@cache
def _inverse_table(letter: str) -> tuple[Floats, Floats]:
    celsius, voltage = _table(letter)
    if letter == "B":
        first = round(TYPE_B_FROM / STEP)
        celsius, voltage = celsius[first:], voltage[first:]
    widened = np.concatenate(([voltage[0] - ROUNDING], voltage, [voltage[-1] + ROUNDING]))
    return widened, np.pad(celsius, 1, "edge")
