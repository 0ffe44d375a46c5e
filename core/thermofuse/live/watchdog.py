"""Interrupts a plugin that hangs, and tells systemd that the host has not."""

import os
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from thermofuse.graph.guard import INTERRUPTIBLE, PluginHung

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

    def look(_: int, frame: FrameType | None) -> None:
        nonlocal last, looks
        while frame is not None and frame.f_code not in INTERRUPTIBLE:
            frame = frame.f_back
        last, looks = frame, looks + 1 if frame is last else 1
        if frame is not None and looks >= MAX_LOOKS:
            raise PluginHung

    before = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, LOOK_EVERY, LOOK_EVERY)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def tell_systemd(message: str) -> None:
    """Send `READY=1` or `WATCHDOG=1`, where systemd listens."""
    if sys.platform != "win32" and (address := os.environ.get("NOTIFY_SOCKET")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
