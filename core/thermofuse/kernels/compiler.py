"""Compiles recursions with numba, once, and keeps the machine code on disk."""

import hashlib
import logging
import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# numba says so when a step that it compiled for one record serves another that begins alike.
warnings.filterwarnings("ignore", "Record.* has been considered a subtype of")


def kernel(function: _Function) -> _Function:
    """Compile a function on first use. Dividing by zero gives inf or NaN, as in NumPy."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    # numba watches only the kernel's own file, so after an upgrade it would run the old code of
    # the steps that the kernel calls.
    if index := getattr(compiled._cache, "_cache_file", None):
        index._source_stamp = index._source_stamp, _digest(function.__module__.partition(".")[0])
    if hasattr(compiled._cache, "_load_overload"):
        compiled._cache.load_overload = partial(_load, compiled._cache)
    return cast(_Function, compiled)


def _load(store: Any, signature: Any, context: Any) -> Any:
    """numba's own loader first sets up the whole compiler, which is a third of a short run."""
    rtsys.initialize(context)
    import_module("numba.cpython.hashing")  # defines symbols that cached code may need
    with store._guard_against_spurious_io_errors():
        return store._load_overload(signature, context)


@overload
def kernel_step(function: _Function, /) -> _Function: ...
@overload
def kernel_step(*, reorder: bool) -> Callable[[_Function], _Function]: ...
def kernel_step(function: Any = None, /, *, reorder: bool = False) -> Any:
    """A part of a kernel that Python never calls, and that makes no array. It compiles faster.

    With `reorder`, its sums may be taken in any order, and so several at a time.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    fastmath = {"reassoc", "contract", "nsz"} if reorder else False
    compile_step = numba.njit(**_OPTIONS, **options, fastmath=fastmath)
    return compile_step if function is None else compile_step(function)


@cache
def _digest(package: str) -> bytes:
    """Of the files that a package's kernels may draw on: those that compile, and our codes."""
    digest = hashlib.sha256((Path(__file__).parents[1] / "quality.py").read_bytes())
    for folder in getattr(sys.modules.get(package), "__path__", ()):
        for path in sorted(Path(folder).rglob("*.py")):
            if b"kernel" in (source := path.read_bytes()):
                digest.update(source)
    return digest.digest()


class OnFirstCompile(event.Listener):  # type: ignore[misc]
    """Calls `action` when something is not in the cache. Works as a context manager too."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]
        event.register("numba:compile", self)

    def on_start(self, _: object) -> None:
        if self._actions:
            self._actions.pop()()

    def on_end(self, _: object) -> None:
        pass

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        event.unregister("numba:compile", self)


OnFirstCompile(lambda: log.info("compiling the filters for this machine; later runs start at once"))
