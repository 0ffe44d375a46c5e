"""Blocking calls that nobody has to wait for at exit, and jobs that end together."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, ParamSpec, TypeVar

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


async def until_one_ends(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run jobs side by side. When one returns or raises, cancel the others and do as it did.

    Not a `TaskGroup`, which loses a cancellation that comes together with a failure.
    """
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
