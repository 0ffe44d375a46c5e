"""Runs shares on this machine's cores.

Compiled methods release the interpreter's lock, so threads serve them, and start at once.
Only methods in plain Python need processes, which take seconds to start.
"""

import logging
import multiprocessing
import os
import queue
import signal
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from thermofuse import Config, Conversion, Estimator, Fusion, UsageError
from thermofuse_adapters.background import in_background
from thermofuse_adapters.influxdb.backfill.job import Progress, Share
from thermofuse_adapters.influxdb.backfill.worker import work

_ROW_BY_ROW = (Conversion.convert_block, Estimator.update_block, Fusion.fuse_block)
_News = tuple[Progress, bool]


class LocalWorkers:
    """`count` of them, or one for each core."""

    def __init__(self, config: Config, count: int | None) -> None:
        self.count = count or _usable_cores()
        self._need_processes = _has_plain_python(config)
        self._processes: list[Any] = []
        self._threads: list[Future[None]] = []
        self._waiting: deque[Share] = deque()
        self._news: queue.SimpleQueue[_News | BaseException] = queue.SimpleQueue()
        self._closed = False

    def run(self, shares: Sequence[Share]) -> Iterator[_News]:
        """Each share's progress, and whether that is its last."""
        self._waiting.extend(shares)
        for number in range(min(self.count, len(shares))):
            pipe = self._start_process() if number and self._need_processes else None
            self._threads.append(in_background(self._work, pipe))
        left = len(shares)
        while left:
            with suppress(queue.Empty):  # on Windows, Ctrl-C does not end a wait
                news = self._news.get(timeout=1)
                if isinstance(news, BaseException):
                    raise news
                left -= news[1]
                yield news

    def close(self) -> None:
        self._closed = True
        for process in self._processes:
            process.kill()
            process.join()
        wait(self._threads, timeout=2)

    def _start_process(self) -> Any:
        context = multiprocessing.get_context("spawn")  # Polars' threads do not survive a fork
        ours, theirs = context.Pipe()
        with theirs:
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
        self._processes.append(process)
        return ours

    def _work(self, pipe: Any) -> None:
        try:
            if pipe is not None:
                self._supply(pipe)
            for share in self._shares():
                self._news.put((work(share, self._report), True))
        except BaseException as error:
            self._news.put(error)

    def _report(self, progress: Progress) -> None:
        if self._closed:
            raise InterruptedError("the backfill was interrupted")
        self._news.put((progress, False))

    def _shares(self) -> Iterator[Share]:
        with suppress(IndexError):
            while not self._closed:
                yield self._waiting.popleft()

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


def _usable_cores() -> int:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return len(cores) or os.cpu_count() or 1


def _has_plain_python(config: Config) -> bool:
    plugins = {c.plugin for tag in config.tags.values() for c in (*tag.conversions, tag.method)}
    return any(getattr(p, slow.__name__, None) is slow for p in plugins for slow in _ROW_BY_ROW)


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
