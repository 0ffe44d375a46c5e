"""Runs shares on a Dask cluster. When a worker dies, Dask gives its share to another."""

import queue
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from thermofuse import UsageError
from thermofuse_adapters.influxdb.backfill.job import Progress, Share
from thermofuse_adapters.influxdb.backfill.worker import work

CONNECT_TIMEOUT = 15


class Cluster:
    """It needs thermofuse throughout, and on its workers the variables and `plugin_dirs`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UsageError('--scheduler needs Dask: pip install "thermofuse[dask]"') from None
        # A client that fails on its address takes half a minute to let go.
        if not re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:\d{1,5}", address):
            raise UsageError(f'--scheduler: "{address}" should be like tcp://127.0.0.1:8786')
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, RuntimeError, ValueError):
            raise OSError(f"no Dask scheduler answers at {address}") from None
        self._topic = f"thermofuse-backfill-{uuid.uuid4().hex}"
        self.count = sum(self._client.nthreads().values())

    def run(self, shares: Sequence[Share]) -> Iterator[tuple[Progress, bool]]:
        """Each share's progress, and whether that is its last."""
        from distributed import KilledWorker

        news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        topic = self._topic
        self._client.subscribe_topic(topic, lambda event: news.put(Progress(*event[1])))
        futures = [self._client.submit(_work, share, topic, pure=False) for share in shares]
        for future in futures:
            future.add_done_callback(news.put)
        left = len(futures)
        while left:
            with suppress(queue.Empty):  # on Windows, Ctrl-C does not end a wait
                entry = news.get(timeout=1)
                if isinstance(entry, Progress):
                    yield entry, False
                    continue
                if entry.cancelled():
                    raise OSError("the Dask scheduler is gone")
                try:
                    totals = entry.result()
                except KilledWorker:
                    raise OSError("Dask's workers die of this work: is memory short?") from None
                left -= 1
                yield totals, True

    def close(self) -> None:
        with suppress(OSError, ValueError):  # or the scheduler logs news that it cannot deliver
            self._client.unsubscribe_topic(self._topic)
        self._client.close()


def _work(share: Share, topic: str) -> Progress:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def report(progress: Progress) -> None:
        if task.state == "cancelled":  # Dask cannot stop a task that has begun
            raise InterruptedError("the backfill was interrupted")
        worker.log_event(topic, tuple(progress))

    return work(share, report)
