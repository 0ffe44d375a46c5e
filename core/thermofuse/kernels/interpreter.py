"""Runs a kernel as plain Python: while the compiler is at work, and under NUMBA_DISABLE_JIT."""

import math
from collections.abc import Callable, Iterator
from functools import cache, wraps
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

# As in compiled code, these give NaN or inf where `math` raises.
_MATH = SimpleNamespace(
    **vars(math) | {name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "log", "floor")}
)


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """As in numba, fields are attributes, and dividing by zero raises nothing."""

    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            adapted = {name: _adapt(value) for name, value in named.items()}
            return _uncompiled(function)(*map(_adapt, arguments), **adapted)

    return run


@cache
def _uncompiled(function: Any) -> Any:
    """A copy of a function that calls no compiled one."""
    space = _Names(function.__globals__)
    copy = FunctionType(function.__code__, space, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


class _Names(dict[str, Any]):
    """A module's names, each translated when it is first used."""

    def __init__(self, originals: dict[str, Any]) -> None:
        super().__init__(__builtins__=originals.get("__builtins__"))
        self._originals = originals

    def __missing__(self, name: str) -> Any:
        value = self._originals[name]
        if value is math:
            value = _MATH
        elif isinstance(value, ModuleType) and value.__name__.startswith("thermofuse"):
            value = _Module(_Names(vars(value)))
        elif hasattr(value, "py_func"):
            value = _uncompiled(value.py_func)
        self[name] = value
        return value


class _Module:
    def __init__(self, names: _Names) -> None:
        self._names = names

    def __getattr__(self, name: str) -> Any:
        return self._names[name]


def _adapt(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names:
        return _Block(value)
    if isinstance(value, np.void) and value.dtype.names:
        return _record_class(value.dtype)(value)
    if type(value) is tuple:
        return tuple(map(_adapt, value))
    return np.float64(value) if type(value) is float else value


class _Record:
    """Not `np.record`, which is slow, and where a method hides a field such as `mean`."""

    __slots__ = ("_value",)

    def __init__(self, value: np.void) -> None:
        self._value = value

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self, name, value)


@cache
def _record_class(dtype: np.dtype[Any]) -> type[_Record]:
    def field(name: str) -> property:
        def put(record: Any, value: Any) -> None:
            record._value[name] = value

        if dtype[name].names:
            return property(lambda record: _adapt(record._value[name]))
        return property(lambda record: record._value[name], put)

    fields = {name: field(name) for name in dtype.names or ()}
    return type("Record", (_Record,), {"__slots__": (), **fields})


class _Block:
    """An array of records."""

    def __init__(self, value: np.ndarray) -> None:
        self._value = value

    def __len__(self) -> int:
        return len(self._value)

    def __iter__(self) -> Iterator[Any]:
        return map(_adapt, self._value)

    def __getitem__(self, place: Any) -> Any:
        return _adapt(self._value[place])

    def __setitem__(self, place: Any, value: Any) -> None:
        self._value[place] = getattr(value, "_value", value)

    def __getattr__(self, name: str) -> Any:
        is_field = name in (self._value.dtype.names or ())
        return self[name] if is_field else getattr(self._value, name)
