"""Runs a kernel as plain Python, for a debugger, under NUMBA_DISABLE_JIT."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """As in numba, fields are attributes, and dividing by zero raises nothing."""

    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_adapt, arguments), **{k: _adapt(v) for k, v in named.items()})

    return run


def _adapt(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        records: Any = value.view((_Record, value.dtype))
        return records.view(_Records) if isinstance(value, np.ndarray) else records
    if type(value) is tuple:
        return tuple(map(_adapt, value))
    return np.float64(value) if type(value) is float else value


class _Record(np.void):  # type: ignore[misc]
    """Not `np.record`, where a method hides a field of its name, such as `repeat` or `mean`."""

    def __getattribute__(self, name: str) -> Any:
        fields = super().__getattribute__("dtype").names
        return _adapt(self[name]) if name in fields else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


class _Records(np.ndarray):
    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.names or ()):
            raise AttributeError(name)
        return _adapt(self[name])
