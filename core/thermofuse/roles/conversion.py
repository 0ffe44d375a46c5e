"""A conversion turns a signal (ohms, millivolts, counts) into the tag's unit."""

from collections.abc import Mapping

import numpy as np

from thermofuse.roles.plugin import Plugin
from thermofuse.rows import Floats


class Conversion(Plugin):
    """Write `convert`, or `convert_block` for speed. A conversion keeps no memory of readings.

    One that yields a temperature yields it in `self.unit`. `inputs` holds, for each setting that
    names a tag, that tag's estimate: NaN while it has none, and in `self.unit` if a temperature.
    """

    kind = "conversion"

    def convert(self, value: float, inputs: Mapping[str, float]) -> float:
        """Convert one finite value. NaN says that it is outside the valid range."""
        if type(self).convert_block is Conversion.convert_block:
            raise NotImplementedError("a conversion needs convert() or convert_block()")
        columns = {key: np.array([number], float) for key, number in inputs.items()}
        return float(self.convert_block(np.array([value], float), columns)[0])

    def convert_block(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        """Convert a column, and leave it unchanged. NaN in gives NaN out."""
        converted = np.full(len(values), np.nan)
        for row in np.flatnonzero(np.isfinite(values)):
            at_row = {key: float(column[row]) for key, column in inputs.items()}
            converted[row] = self.convert(float(values[row]), at_row)
        return converted

    def forward(self, values: Floats) -> Floats | None:
        """The signal that would convert to `values`; None if unknown or if it depends on a tag."""
        return None
