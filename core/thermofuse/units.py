"""Units: three temperature scales that convert, and any other as a label."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from thermofuse.rows import Floats

_Number = TypeVar("_Number", float, "Floats")


@dataclass(frozen=True)
class Unit:
    """A tag's unit. A label behaves as if it were °C."""

    name: str
    kelvin: float = 1.0  # the size of one kelvin in this unit
    zero: float = 0.0  # 0 °C in this unit

    @staticmethod
    def parse(text: str) -> Unit:
        """Read `degC`, `°C`, `deg c`, `Celsius` and the like. Anything else is a label."""
        word = re.sub(r"^(degrees?|deg|[°º˚*])?[\s_.]*", "", text.strip().casefold())
        return _SPELLINGS.get(word) or Unit(text.strip())

    @property
    def is_temperature(self) -> bool:
        return self in (CELSIUS, FAHRENHEIT, KELVIN)

    @property
    def symbol(self) -> str:
        return {"degC": "°C", "degF": "°F"}.get(self.name, self.name)

    def from_celsius(self, value: _Number) -> _Number:
        return value * self.kelvin + self.zero

    def to_celsius(self, value: _Number) -> _Number:
        return (value - self.zero) / self.kelvin

    def scaling_to(self, other: Unit) -> tuple[float, float]:
        """The factor and the shift that take a value to `other`; none unless both convert."""
        if not (self.is_temperature and other.is_temperature):
            return 1.0, 0.0
        factor = other.kelvin / self.kelvin
        return factor, other.zero - factor * self.zero


CELSIUS = Unit("degC")
FAHRENHEIT = Unit("degF", 1.8, 32.0)
KELVIN = Unit("K", 1.0, 273.15)

_SPELLINGS = {
    **dict.fromkeys(("c", "℃", "cel", "celsius", "centigrade"), CELSIUS),
    **dict.fromkeys(("f", "℉", "fah", "fahrenheit"), FAHRENHEIT),
    **dict.fromkeys(("k", "kelvin"), KELVIN),
}
