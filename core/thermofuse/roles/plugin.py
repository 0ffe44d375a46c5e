"""What conversions, estimators and fusions have in common."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np

from thermofuse.settings import Settings as NoSettings
from thermofuse.units import CELSIUS, Unit

_GIVEN = frozenset(("settings", "unit", "conversions", "members", "response_times"))


class Plugin:
    """One tag's instance of a method. The class's docstring is its help text."""

    kind: ClassVar[str]
    name: ClassVar[str]
    Settings: ClassVar[type[NoSettings]] = NoSettings
    takes_response_time: ClassVar[bool] = False  # else a tag with that key is refused

    def __init__(
        self,
        settings: NoSettings | None = None,
        unit: Unit = CELSIUS,
        *,
        conversions: Sequence[Any] = (),
        members: Sequence[str] = (),
        response_times: Sequence[float] = (),
    ) -> None:
        self.settings: Any = self.Settings() if settings is None else settings
        self.unit = unit
        self.conversions = tuple(conversions)  # each `Conversion` that comes before this plugin
        self.members = tuple(members)  # a fusion's tags
        self.response_times = tuple(response_times)  # its sensor's or each member's, if any has one
        self.start()

    def start(self) -> None:
        """Set up the attributes that hold the plugin's state.

        This is also tried as the config loads, where a `ValueError` is a config error: raise one
        if the settings do not fit the members or the conversions.
        """

    def save(self) -> dict[str, Any]:
        """A copy of the state: by default, of every attribute that the plugin set.

        To outlive a restart it may hold numbers, text, None, lists, tuples, deques, dicts and
        NumPy arrays.
        """
        return _copy(vars(self))

    def load(self, state: dict[str, Any]) -> None:
        """Go back to what `save` returned, which must stay unchanged."""
        vars(self).update(_copy(state))

    def upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        """Bring what an earlier version of the plugin saved into the form that `load` takes.

        The host calls it at a restart, on a new instance, with any saved state.
        """
        return state


def _copy(state: dict[str, Any]) -> dict[str, Any]:
    return {key: _copy_value(value) for key, value in state.items() if key not in _GIVEN}


def _copy_value(value: object) -> object:
    if not isinstance(value, np.ndarray) or value.dtype.hasobject:
        return deepcopy(value)
    if value.dtype.names is None:
        return value.copy()
    # NumPy copies records field by field, many times slower than their bytes.
    return np.ndarray(value.shape, value.dtype, bytearray(value.tobytes()))
