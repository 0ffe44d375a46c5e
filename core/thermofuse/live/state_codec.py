"""Plugin state to JSON and back. Nothing in a state file can name code to run."""

from base64 import b64decode, b64encode
from collections import deque
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

_PLAIN = frozenset((float, int, bool, str, type(None)))


class Encoder:
    """Every container becomes a list that begins with its kind. Array layouts are listed once."""

    def __init__(self) -> None:
        self._layouts: dict[np.dtype[Any], int] = {}

    def layouts(self) -> list[Any]:
        return [self.encode(dtype_to_descr(dtype)) for dtype in self._layouts]

    def encode(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            layout = self._layouts.setdefault(value.dtype, len(self._layouts))
            return ["array", layout, value.shape, b64encode(value.tobytes()).decode()]
        if type(value) is dict:
            return ["dict", *([self.encode(key), self.encode(item)] for key, item in value.items())]
        if type(value) is deque:
            return ["deque", value.maxlen, *map(self.encode, value)]
        if type(value) in (list, tuple, set):
            return [type(value).__name__, *map(self.encode, value)]
        if isinstance(value, np.number | np.bool_):
            return value.item()
        if isinstance(value, int | str):  # an enumeration, or a tag's name
            return value
        raise TypeError(f"a {type(value).__name__} cannot be saved")


class Decoder:
    def __init__(self, layouts: list[Any]) -> None:
        self._layouts = [descr_to_dtype(self.decode(layout)) for layout in layouts]
        if any(layout.hasobject for layout in self._layouts):
            raise ValueError("an array of objects")

    def decode(self, value: Any) -> Any:
        match value:
            case ["array", layout, shape, data]:
                return np.ndarray(shape, self._layouts[layout], bytearray(b64decode(data)))
            case ["dict", *pairs]:
                return {self.decode(key): self.decode(item) for key, item in pairs}
            case ["deque", most, *items]:
                return deque(map(self.decode, items), most)
            case [kind, *items]:
                return {"list": list, "tuple": tuple, "set": set}[kind](map(self.decode, items))
        return value
