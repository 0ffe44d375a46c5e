"""Compiles recursions with numba, once, and keeps the machine code on disk."""

import logging
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event

from thermofuse.kernels.disk_cache import DiskCache
from thermofuse.kernels.interpreter import interpreted

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# numba says so when a step that it compiled for one record serves another that begins alike.
warnings.filterwarnings("ignore", "Record.* has been considered a subtype of")

# The threads that are compiling in the background. Meanwhile all others interpret.
COMPILING: set[threading.Thread] = set()


def interpreting() -> bool:
    return bool(COMPILING) and threading.current_thread() not in COMPILING


def kernel(function: _Function) -> _Function:
    """Compile a function on first use. Dividing by zero gives inf or NaN, as in NumPy."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, interpreted(function))
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # neither the install nor a cache folder can be written
        compiled._cache = DiskCache(function)
    compile_now, plain = compiled._compile_for_args, interpreted(function)

    def choose(*arguments: Any, **named: Any) -> Any:
        """numba asks this for what to call, where it has no machine code for the arguments."""
        return plain if interpreting() else compile_now(*arguments, **named)

    compiled._compile_for_args = choose
    return cast(_Function, compiled)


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


class OnFirstCompile(event.Listener):  # type: ignore[misc]
    """Calls `action` when something is not in the cache. As a context, only on its own thread."""

    def __init__(self, action: Callable[[], object], kind: str = "numba:compile") -> None:
        self._actions, self._kind = [action], kind
        self._thread: int | None = None
        event.register(kind, self)

    def on_start(self, _: object) -> None:
        if self._actions and self._thread in (None, threading.get_ident()):
            self._actions.pop()()

    def on_end(self, _: object) -> None:
        pass

    def __enter__(self) -> None:
        self._thread = threading.get_ident()

    def __exit__(self, *_: object) -> None:
        event.unregister(self._kind, self)


def say_compiling() -> None:
    log.info("compiling the filters for this machine; later runs start at once")


OnFirstCompile(say_compiling, "numba:run_pass")  # a mere look into the cache never gets so far
