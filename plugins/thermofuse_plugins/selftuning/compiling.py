"""Compiles the small steps that only kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inner(function: _Function) -> _Function:
    """Like `kernel`, but without a Python entry or reference counts.

    A step may not make arrays. Its sums may be reordered, so that they run several at a time.
    It is cached only as part of its kernel.
    """
    compile_step = numba.njit(
        error_model="numpy",
        fastmath={"reassoc", "contract", "nsz"},
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )
    return cast(_Function, compile_step(function))
