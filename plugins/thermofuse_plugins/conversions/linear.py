"""A straight line."""

from collections.abc import Mapping

from pydantic import field_validator

import thermofuse
from thermofuse import Conversion, Floats, setting


class Linear(Conversion):
    """value = scale · reading + offset. For counts, tenths of a degree, or a known offset."""

    name = "linear"

    class Settings(thermofuse.Settings):
        scale: float = setting(1.0, "What the reading is multiplied by.")
        offset: float = setting(0.0, "What is added after that.")

        @field_validator("scale")
        @classmethod
        def _not_zero(cls, scale: float) -> float:
            if scale == 0:
                raise ValueError("should not be 0, which would make every reading the same")
            return scale

    settings: Settings

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        return values * self.settings.scale + self.settings.offset

    def forward(self, values: Floats) -> Floats:
        return (values - self.settings.offset) / self.settings.scale
