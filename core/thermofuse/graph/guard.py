"""Keeps a plugin's failure to its own tag."""

import logging
import math
from collections.abc import Callable
from types import CodeType
from typing import Any, TypeVar

import numpy as np

from thermofuse.kernels.compiler import kernel
from thermofuse.quality import Reason
from thermofuse.rows import NEVER, SECOND, Block, blank_rows

log = logging.getLogger(__name__)

SUSPENSION = 60 * SECOND
INTERRUPTIBLE: set[CodeType] = set()
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OUTPUTS = ("value", "sigma", "rate", "rate_sigma", "covariance", "reason")


class PluginHung(BaseException):
    """The live host raises this inside a plugin that takes too long."""


def interruptible(function: _Function) -> _Function:
    """Mark a call into a plugin, within which `PluginHung` is caught."""
    INTERRUPTIBLE.add(function.__code__)
    return function


class Guard:
    """Runs one tag's plugin. Where it fails, that row is bad and a new instance takes the next."""

    def __init__(self, tag: str, name: str, make: Callable[[], Any]) -> None:
        self._label = f'tag "{tag}": plugin "{name}"'
        self._make = make
        self._logged = False
        self._suspended_until = NEVER
        self.plugin: Any = None
        self.restart()

    def restart(self) -> None:
        try:
            self.plugin = self._make()
        except (Exception, SystemExit) as error:
            self.plugin = None
            self.report(error)

    def report(self, error: BaseException) -> None:
        if not self._logged:
            self._logged = True
            cause = f"{type(error).__name__}: {error}"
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
            if rows["time"][0] < self._suspended_until:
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
        except (Exception, SystemExit) as error:
            self.report(error)
            self.restart()
        return min(count_sound(rows), len(rows) - 1)

    def suspend(self, now: int) -> None:
        self.report(TimeoutError("it took too long, and is tried again once a minute"))
        self.plugin, self._suspended_until = None, now + SUSPENSION

    def suspended(self, now: int) -> bool:
        return now < self._suspended_until

    def save(self) -> Any:
        try:
            return None if self.plugin is None else self.plugin.save()
        except Exception as error:
            self.report(error)
            return None

    def load(self, state: Any) -> None:
        try:
            if state is not None and self.plugin is not None:
                self.plugin.load(state)
        except Exception as error:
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
