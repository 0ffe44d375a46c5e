"""Keeps a plugin's failure to its own tag."""

import logging
import math
import sys
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, TypeVar, cast

import numpy as np

from thermofuse.kernels.compiler import kernel
from thermofuse.plugin_faults import describe, raise_if_ctrl_c
from thermofuse.quality import Reason
from thermofuse.rows import NEVER, SECOND, Block, blank_rows

log = logging.getLogger(__name__)

SUSPENSION = 60 * SECOND
INTERRUPTIBLE: set[CodeType] = set()
INTERRUPTED: set[FrameType] = set()  # the calls in which `PluginHung` was raised
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OUTPUTS = ("value", "sigma", "rate", "rate_sigma", "covariance", "reason")


class PluginHung(BaseException):
    """The live host raises this inside a plugin that takes too long."""


class _NoException(Exception):
    """Stands for its cause, such as `SystemExit`, which would pass every `except Exception`."""


def interruptible(function: _Function) -> _Function:
    """Mark a call into a plugin. It raises only an `Exception`, `PluginHung` or a user's Ctrl-C."""

    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, PluginHung):
            raise
        except BaseException as error:
            raise_if_ctrl_c(error)
            raise _NoException from error
        finally:
            if INTERRUPTED and sys._getframe() in INTERRUPTED:
                INTERRUPTED.clear()
                raise PluginHung  # also where the plugin caught it

    INTERRUPTIBLE.add(call.__code__)
    return cast(_Function, call)


@interruptible
def _save(plugin: Any) -> Any:
    return plugin.save()


class Guard:
    """Runs one tag's plugin. Where it fails, that row is bad and a new instance takes the next."""

    def __init__(self, tag: str, name: str, make: Callable[[], Any]) -> None:
        self._label = f'tag "{tag}": plugin "{name}"'
        self._make = make
        self._logged = False
        self._suspended_until: int | None = NEVER  # None: it begins with the next rows
        self.plugin: Any = None
        self.restart()

    def restart(self) -> None:
        try:
            self.plugin = self._make()
        except BaseException as error:
            raise_if_ctrl_c(error)
            self.plugin = None
            self.report(error)

    def report(self, error: BaseException) -> None:
        if not self._logged:
            self._logged = True
            cause = describe((isinstance(error, _NoException) and error.__cause__) or error)
            log.error("%s failed, and is restarted whenever it does: %s", self._label, cause)
            log.debug("%s failed here", self._label, exc_info=error)

    def run(self, call: Callable[[Any, Block, Any], None], rows: Block, extra: Any) -> None:
        """`call(plugin, rows, extra)`, where `extra` is a block or columns beside `rows`."""
        done = self._attempt(call, rows, extra)
        size = 0
        while done < len(rows):
            if size == 0:
                rows["cause"][done] = Reason.PLUGIN
                done, size = done + 1, 1
                continue
            # Go on in growing pieces: a plugin that always fails must not cost the square.
            part = slice(done, done + size)
            piece, blank = rows[part], blank_rows(1)
            for field in _OUTPUTS:
                piece[field] = blank[field]
            sound = self._attempt(call, piece, cut(extra, part))
            done, size = done + sound, 2 * size if sound == len(piece) else 0

    def _attempt(self, call: Callable[[Any, Block, Any], None], rows: Block, extra: Any) -> int:
        """How many rows were done before a failure."""
        if self.plugin is None:
            if self.suspended(int(rows["time"][0])):
                return 0
            self.restart()
            if self.plugin is None:
                return 0
        try:
            call(self.plugin, rows, extra)
            sound = count_sound(rows)
            if sound == len(rows):
                return sound
            raise ValueError(f"it gave value {rows['value'][sound]}, sigma {rows['sigma'][sound]}")
        except PluginHung:
            self.suspend(int(rows["time"][-1]))
        except Exception as error:
            self.report(error)
            self.restart()
        return min(count_sound(rows), len(rows) - 1)

    def suspend(self, now: int | None) -> None:
        self.report(TimeoutError("it took too long, and is tried again once a minute"))
        self.plugin, self._suspended_until = None, None if now is None else now + SUSPENSION

    def suspended(self, now: int) -> bool:
        if self._suspended_until is None:
            self._suspended_until = now + SUSPENSION
        return now < self._suspended_until

    def save(self) -> Any:
        try:
            return None if self.plugin is None else _save(self.plugin)
        except PluginHung:
            self.suspend(None)
        except Exception as error:
            self.report(error)
        return None

    def load(self, state: Any) -> None:
        try:
            if state is not None and self.plugin is not None:
                self.plugin.load(state)
        except BaseException as error:
            raise_if_ctrl_c(error)
            self.report(error)
            self.restart()


def cut(extra: Any, part: slice | np.ndarray) -> Any:
    if isinstance(extra, dict):
        return {key: column[part] for key, column in extra.items()}
    return extra[part]


@kernel
def count_sound(rows: Block) -> int:
    for index in range(len(rows)):
        row = rows[index]
        if not (abs(row.value) < math.inf and 0 <= row.sigma < math.inf) or math.isinf(row.rate):
            return index
    return len(rows)
