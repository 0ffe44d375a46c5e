"""Blocking calls that nobody has to wait for at exit."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Outcome = TypeVar("_Outcome")


def in_background(
    function: Callable[_Arguments, _Outcome], *args: _Arguments.args, **kwargs: _Arguments.kwargs
) -> Future[_Outcome]:
    """Call on a daemon thread. An executor's would hold the process while a server hangs."""
    future: Future[_Outcome] = Future()
    future.set_running_or_notify_cancel()

    def call() -> None:
        try:
            future.set_result(function(*args, **kwargs))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future
