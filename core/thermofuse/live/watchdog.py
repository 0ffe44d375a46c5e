"""Interrupts a plugin that hangs, and tells systemd that the host has not."""

import os
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from thermofuse.graph.guard import INTERRUPTED, INTERRUPTIBLE, PluginHung

LOOK_EVERY = 0.5
MAX_LOOKS = 4


@contextmanager
def interrupting_hangs() -> Iterator[None]:
    """Raise `PluginHung` in a plugin call that is still the same after about two seconds."""
    if sys.platform == "win32":  # no interval timer: there a hang stops the heartbeat
        yield
        return
    last: FrameType | None = None
    looks = 0
    tracer = sys.gettrace()  # a debugger's, say

    def look(_: int, frame: FrameType | None) -> None:
        nonlocal last, looks
        within = []
        while frame is not None and frame.f_code not in INTERRUPTIBLE:
            within.append(frame)
            frame = frame.f_back
        last, looks = frame, looks + 1 if frame is last else 1
        if sys.gettrace() is _trace_no_calls:
            sys.settrace(tracer)
        if frame is not None and looks >= MAX_LOOKS:
            if frame in INTERRUPTED:  # the plugin caught the last one, and goes on
                for each in within:
                    each.f_trace = _Unwinder(each)
            INTERRUPTED.add(frame)
            raise PluginHung

    before = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, LOOK_EVERY, LOOK_EVERY)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
        sys.settrace(tracer)


class _Unwinder:
    """A frame's trace function that raises at every line, and so within any `except` clause too."""

    def __init__(self, frame: FrameType) -> None:
        self._frame = frame
        sys.settrace(_trace_no_calls)

    @staticmethod  # so that no traceback keeps the instance alive
    def __call__(frame: FrameType, event: str, _: object) -> None:
        if event == "line":
            raise PluginHung

    def __del__(self) -> None:
        """Python drops a trace function that raises, and an outer `except` may be waiting."""
        caller: FrameType | None = sys._getframe().f_back
        if INTERRUPTED and caller is self._frame and caller.f_trace is None:
            caller.f_trace = _Unwinder(caller)


def _trace_no_calls(*_: object) -> None:
    """Switches tracing on, for the frames that have a trace function of their own."""


def tell_systemd(message: str) -> None:
    """Send `READY=1` or `WATCHDOG=1`, where systemd listens."""
    if sys.platform != "win32" and (address := os.environ.get("NOTIFY_SOCKET")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
