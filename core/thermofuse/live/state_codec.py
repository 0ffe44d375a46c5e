"""Plugin state to JSON and back. Nothing in a state file can name code to run."""

import json
import math
from base64 import b64decode, b64encode
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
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
        self._by_type: dict[type, Callable[[Any], str]] = {
            str: encode_basestring_ascii,
            int: repr,
            float: _float,
            np.ndarray: self._array,
            dict: self._dict,
            deque: lambda items: self._listed("deque", (items.maxlen, *items)),
            **{kind: partial(self._listed, kind.__name__) for kind in (list, tuple, set)},
        }

    def layouts(self) -> str:
        return f"[{','.join(self.encode(dtype_to_descr(dtype)) for dtype in self._layouts)}]"

    def encode(self, value: Any) -> str:
        return self._by_type.get(type(value), self._other)(value)

    def _array(self, array: np.ndarray) -> str:
        if array.dtype.hasobject:
            raise TypeError("an array of objects cannot be saved")
        layout = self._layouts.setdefault(array.dtype, len(self._layouts))
        return f'["array",{layout},{list(array.shape)},"{b64encode(array.tobytes()).decode()}"]'

    def _dict(self, items: dict[Any, Any]) -> str:
        pairs = [f",[{self.encode(key)},{self.encode(item)}]" for key, item in items.items()]
        return "".join(('["dict"', *pairs, "]"))

    def _listed(self, kind: str, items: Iterable[Any]) -> str:
        return ",".join((f'["{kind}"', *map(self.encode, items))) + "]"

    def _other(self, value: Any) -> str:
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, np.number | np.bool_):
            return json.dumps(value.item())
        if value is None or isinstance(value, int | str):  # or an enumeration, or a tag's name
            return json.dumps(value)
        raise TypeError(f"a {type(value).__name__} cannot be saved")


def _float(value: float) -> str:
    return repr(value) if math.isfinite(value) else json.dumps(value)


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
