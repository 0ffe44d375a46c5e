"""Plugin state to JSON and back. Nothing in a state file can name code to run."""

import json
import math
from base64 import b64decode, b64encode
from collections import deque
from collections.abc import Iterable
from json.encoder import encode_basestring_ascii
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr


class Encoder:
    """Every container becomes a list that begins with its kind. Array layouts are listed once.

    It writes the JSON itself: `json` would search the arrays' long text for what to escape.
    """

    def __init__(self) -> None:
        self._layouts: dict[np.dtype[Any], int] = {}

    def layouts(self) -> str:
        return f"[{','.join(self.encode(dtype_to_descr(dtype)) for dtype in self._layouts)}]"

    def encode(self, value: Any) -> str:
        kind, encode = type(value), self.encode
        if isinstance(value, str):
            return encode_basestring_ascii(value)
        if kind is int or (kind is float and math.isfinite(value)):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            layout = self._layouts.setdefault(value.dtype, len(self._layouts))
            return f'["array",{layout},{list(value.shape)},"{b64encode(value.tobytes()).decode()}"]'
        if kind is dict:
            return _listed(
                "dict", [f"[{encode(key)},{encode(item)}]" for key, item in value.items()]
            )
        if kind is deque:
            return _listed("deque", map(encode, (value.maxlen, *value)))
        if kind in (list, tuple, set):
            return _listed(kind.__name__, map(encode, value))
        if isinstance(value, np.number | np.bool_):
            return json.dumps(value.item())
        if value is None or kind is float or isinstance(value, int):  # or an enumeration
            return json.dumps(value)
        raise TypeError(f"a {kind.__name__} cannot be saved")


def _listed(kind: str, items: Iterable[str]) -> str:
    return ",".join((f'["{kind}"', *items)) + "]"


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
