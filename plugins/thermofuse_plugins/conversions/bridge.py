"""A resistive sensor in series with a reference resistor."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

import thermofuse
from thermofuse import Conversion, Floats, TagName, setting


class Bridge(Conversion):
    """A bridge's volts to the sensor's ohms, or with `temperature_coefficient` to temperature.

    The sensor R is driven with +V and the reference resistor with -ratio · V. The reading is the
    amplified voltage between them: gain · V · (reference - ratio · R) / (reference + R).
    Zhang, Liang, Feng and Tan, "Kalman Filter Based High Precision Temperature Data Processing
    Method", 2022, equations 1 and 2.
    """

    name = "bridge"

    class Settings(thermofuse.Settings):
        reference_resistance: float = setting(..., "The fixed resistor.", unit="Ω", gt=0)
        excitation: float | TagName = setting(
            ..., "The voltage on the sensor's end, or the tag that measures it.", unit="V"
        )
        ratio: float = setting(
            1.0,
            "The opposite voltage on the resistor's end, as a share of that; 0 if earthed.",
            ge=0,
        )
        gain: float = setting(1.0, "The amplifier's gain; negative if it inverts.")
        temperature_coefficient: float | None = setting(
            None,
            "The sensor's relative change of resistance at `centre`; negative for a thermistor. "
            "Left out: the result is in ohms, for `rtd` or `ntc` to follow.",
            unit="1/K",
        )
        centre: float | None = setting(
            None,
            "The temperature at which the sensor equals the reference resistor. "
            "Left out: the result is the deviation from it.",
            unit="tag's unit",
        )

        @model_validator(mode="after")
        def _can_be_solved(self) -> Self:
            for key in ("excitation", "gain", "temperature_coefficient"):
                if getattr(self, key) == 0:
                    raise ValueError(f"`{key}` should not be 0")
            if self.centre is not None and self.temperature_coefficient is None:
                raise ValueError("`centre` needs `temperature_coefficient`")
            return self

    settings: Settings

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        given = self.settings
        volts = inputs["excitation"] if isinstance(given.excitation, TagName) else given.excitation
        with np.errstate(all="ignore"):
            share = values / (given.gain * volts)
            relative = (1 - share) / (given.ratio + share)
        # At one rail the sensor is shorted, and at the other it is open.
        relative = np.where((share < 1) & (share > -given.ratio), relative, np.nan)
        if given.temperature_coefficient is None:
            return given.reference_resistance * relative
        per_degree = given.temperature_coefficient / self.unit.kelvin
        return (given.centre or 0.0) + (relative - 1) / per_degree

    def forward(self, values: Floats) -> Floats | None:
        given = self.settings
        if isinstance(given.excitation, TagName):
            return None
        ohms = self.resistance(values)
        relative = (values if ohms is None else ohms) / given.reference_resistance
        return given.gain * given.excitation * (1 - given.ratio * relative) / (1 + relative)

    def resistance(self, temperatures: Floats) -> Floats | None:
        """The sensor's ohms, if this conversion yields temperatures."""
        given = self.settings
        if given.temperature_coefficient is None:
            return None
        kelvins = (temperatures - (given.centre or 0.0)) / self.unit.kelvin
        return given.reference_resistance * (1 + given.temperature_coefficient * kelvins)
