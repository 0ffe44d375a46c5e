"""What counts as a plugin's fault, and how it is named."""

import signal
import threading


def raise_if_ctrl_c(error: BaseException) -> None:
    """Whatever a plugin raises is its own fault, except the user's Ctrl-C.

    Where a handler takes the signal, as in the live host, a `KeyboardInterrupt` is the plugin's.
    """
    if (
        isinstance(error, KeyboardInterrupt)
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ):
        raise error


def describe(error: BaseException) -> str:
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:  # its __str__ is the plugin's code too
        return type(error).__name__
