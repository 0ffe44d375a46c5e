"""The warmth that measuring puts into a resistive sensor."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

import thermofuse
from thermofuse import Conversion, Floats, TagName, setting

MAX_CURRENT = 0.05  # A; more than any sensor is given, so surely meant as mA
FORWARD_STEPS = 8  # each cuts the error by the change of the offset per kelvin: some hundredths


class SelfHeating(Conversion):
    """Takes the excitation's own heat off a temperature: power · thermal_resistance.

    The power is current² · R, or voltage² · R / (R + series_resistance)². R comes from the `rtd`,
    `ntc` or `bridge` conversion before this one.
    """

    name = "self-heating"

    class Settings(thermofuse.Settings):
        thermal_resistance: float = setting(
            ...,
            "From the sensor to its medium: 1000 over the dissipation constant in mW/K.",
            unit="K/W",
            gt=0,
        )
        current: float | TagName | None = setting(
            None, "The RMS current through the sensor, or the tag that measures it.", unit="A"
        )
        voltage: float | TagName | None = setting(
            None, "In its place, the RMS voltage, or the tag that measures it.", unit="V"
        )
        series_resistance: float = setting(
            0.0, "A resistor that shares that voltage with the sensor.", unit="Ω", ge=0
        )
        resistance: float | TagName | None = setting(
            None,
            "The sensor's resistance, or the tag that measures it. "
            "Left out: from the conversion before.",
            unit="Ω",
        )

        @model_validator(mode="after")
        def _one_excitation(self) -> Self:
            if (self.current is None) == (self.voltage is None):
                raise ValueError("needs either `current` or `voltage`")
            if isinstance(self.current, float) and abs(self.current) > MAX_CURRENT:
                raise ValueError("`current` is in amperes: write 1 mA as 0.001")
            if self.series_resistance and self.voltage is None:
                raise ValueError("`series_resistance` goes with `voltage`")
            if isinstance(self.resistance, float) and self.resistance <= 0:
                raise ValueError("`resistance` should be greater than 0")
            return self

    settings: Settings

    def start(self) -> None:
        if self.settings.resistance is None and self._from_chain(np.zeros(0)) is None:
            raise ValueError("needs `resistance`, or to follow an `rtd`, `ntc` or `bridge`")

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        return values - self._offset(values, inputs)

    def forward(self, values: Floats) -> Floats | None:
        if self.settings.input_tags():
            return None
        warmed = values
        for _ in range(FORWARD_STEPS):
            warmed = values + self._offset(warmed, {})
        return warmed

    def _offset(self, warmed: Floats, inputs: Mapping[str, Floats]) -> Floats:
        given: dict[str, Any] = {**vars(self.settings), **inputs}
        ohms, amperes = given["resistance"], given["current"]
        if ohms is None:
            ohms = self._from_chain(warmed)
        if amperes is None:
            amperes = given["voltage"] / (ohms + given["series_resistance"])
        offset: Floats = amperes * amperes * ohms * (given["thermal_resistance"] * self.unit.kelvin)
        return offset

    def _from_chain(self, warmed: Floats) -> Floats | None:
        """Undo any trims, back to the conversion that knows the sensor's resistance."""
        values: Floats | None = warmed
        for conversion in reversed(self.conversions):
            if values is None:
                break
            if hasattr(conversion, "resistance"):
                ohms: Floats | None = conversion.resistance(values)
                return ohms
            values = conversion.forward(values)
        return None
