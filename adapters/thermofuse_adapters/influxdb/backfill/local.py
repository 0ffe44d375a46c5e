"""Runs shares on this machine's cores.

This process is the first worker. The others join in as they become ready, which takes seconds, so
that a small backfill never waits for them.
"""

import logging
import multiprocessing
import os
import queue
import signal
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from thermofuse import UsageError
from thermofuse_adapters.influxdb.backfill.job import Progress, Share
from thermofuse_adapters.influxdb.backfill.worker import work
from thermofuse_adapters.influxdb.background import in_background

_News = tuple[Progress, bool]


def usable_cores() -> int:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return len(cores) or os.cpu_count() or 1


class LocalWorkers:
    """`count` of them."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._processes: list[Any] = []
        self._waiting: deque[Share] = deque()
        self._news: queue.SimpleQueue[_News | BaseException] = queue.SimpleQueue()

    def run(self, shares: Sequence[Share]) -> Iterator[_News]:
        """Each share's progress, and whether that is its last."""
        self._waiting.extend(shares)
        context = multiprocessing.get_context("spawn")  # Polars' threads do not survive a fork
        for _ in range(min(self.count, len(shares)) - 1):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            self._processes.append(process)
            in_background(self._pass_on_failure, self._supply, ours)
        in_background(self._pass_on_failure, self._work_here)
        left = len(shares)
        while left:
            with suppress(queue.Empty):  # on Windows, Ctrl-C does not end a wait
                news = self._news.get(timeout=1)
                if isinstance(news, BaseException):
                    raise news
                left -= news[1]
                yield news

    def close(self) -> None:
        self._waiting.clear()
        for process in self._processes:
            process.kill()
            process.join()

    def _shares(self) -> Iterator[Share]:
        with suppress(IndexError):
            while True:
                yield self._waiting.popleft()

    def _work_here(self) -> None:
        for share in self._shares():
            self._news.put((work(share, lambda so_far: self._news.put((so_far, False))), True))

    def _supply(self, pipe: Any) -> None:
        with pipe:
            try:
                pipe.recv()  # it is ready
                for share in self._shares():
                    pipe.send(share)
                    while isinstance(news := pipe.recv(), tuple) and not news[1]:
                        self._news.put(news)
                    self._news.put(news)
            except (EOFError, OSError):
                raise OSError("a worker process died: is memory short? Try --workers 1") from None

    def _pass_on_failure(self, function: Any, *arguments: object) -> None:
        try:
            function(*arguments)
        except BaseException as error:
            self._news.put(error)


def _serve(pipe: Any) -> None:
    """A worker process. If its parent is killed, its next report ends it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="%(message)s")
    with suppress(EOFError, ConnectionError):
        pipe.send(None)
        while share := pipe.recv():
            try:
                pipe.send((work(share, lambda so_far: pipe.send((so_far, False))), True))
            except (UsageError, OSError) as error:
                pipe.send(error)
