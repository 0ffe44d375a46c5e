"""Feeds a sink that may block from a thread of its own."""

import threading
from collections import deque
from collections.abc import Callable

from thermofuse.estimates import Estimates

MAX_ROWS = 500_000


class SinkThread:
    """A bounded queue before a sink. When it is full the oldest estimates go, and are counted."""

    def __init__(self, name: str, publish: Callable[[Estimates], None]) -> None:
        self._publish = publish
        self._queue: deque[Estimates] = deque()
        self._rows = 0
        self._ending = False
        self._changed = threading.Condition()
        self.dropped = 0
        self._thread = threading.Thread(target=self._work, name=f"sink {name}", daemon=True)
        self._thread.start()

    def put(self, estimates: Estimates) -> None:
        with self._changed:
            self._queue.append(estimates)
            self._rows += len(estimates)
            while self._rows > MAX_ROWS and len(self._queue) > 1:
                gone = len(self._queue.popleft())
                self._rows -= gone
                self.dropped += gone
            self._changed.notify()

    def finish(self, timeout: float) -> None:
        """Wait for the queue to empty. What is left after `timeout` seconds is dropped."""
        with self._changed:
            self._ending = True
            self._changed.notify()
        self._thread.join(timeout)
        with self._changed:
            self.dropped += self._rows
            self._queue.clear()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._ending)
                if not self._queue:
                    return
                estimates = self._queue.popleft()
                self._rows -= len(estimates)
            self._publish(estimates)
