"""A 4 to 20 mA transmitter."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

import thermofuse
from thermofuse import Conversion, Floats, setting

# NAMUR NE 43, in mA, with room for the rounding of a scaled count
FAILS_LOW = 3.6 + 1e-6
FAILS_HIGH = 21.0 - 1e-6


class CurrentLoop(Conversion):
    """Milliamperes to the transmitter's span.

    3.6 mA or less and 21 mA or more are its failure signals (NAMUR NE 43).
    """

    name = "current-loop"

    class Settings(thermofuse.Settings):
        low: float = setting(..., "The value at 4 mA.", unit="tag's unit")
        high: float = setting(..., "The value at 20 mA.", unit="tag's unit")

        @model_validator(mode="after")
        def _has_a_span(self) -> Self:
            if self.low == self.high:
                raise ValueError("`low` and `high` should differ")
            return self

    settings: Settings

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        low, high = self.settings.low, self.settings.high
        sound = (values > FAILS_LOW) & (values < FAILS_HIGH)
        return np.where(sound, low + (values - 4) * ((high - low) / 16), np.nan)

    def forward(self, values: Floats) -> Floats:
        low, high = self.settings.low, self.settings.high
        return 4 + (values - low) * (16 / (high - low))
