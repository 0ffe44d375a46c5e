"""Says once where a server grants less than a subscription asked for."""

import logging
from collections.abc import Sequence
from typing import Any

from thermofuse_adapters.opcua.client.settings import ClientSettings

log = logging.getLogger(__name__)

_ROUNDING = 1.25  # a server has a few fixed rates, and takes the next
_FASTEST = 0.1  # seconds; slower than this is worth a word where every change was asked for


class Revisions:
    def __init__(self, connection: str, settings: ClientSettings) -> None:
        self._connection, self._settings = connection, settings
        self._said: dict[str, float] = {}  # the worst of each kind

    def of_publishing(self, interval: float) -> None:
        if interval > _ROUNDING * max(self._settings.interval, _FASTEST):
            words = f"publishes only at an interval of {interval:g} s, so readings wait that long"
            self._say("publishing", interval, words)

    def of_items(self, results: Sequence[Any]) -> None:
        asked, queue_size = self._settings.interval, self._settings.queue_size
        interval = max((each.RevisedSamplingInterval / 1000 for each in results), default=0)
        if interval > _ROUNDING * (asked or _FASTEST):
            words = (
                f"samples at an interval of {interval:g} s, not {asked:g} s, so faster changes "
                "are missed: lower its shortest sampling interval, or set `interval` to match"
            )
            self._say("sampling", interval, words)
        queue = min((max(each.RevisedQueueSize, 1) for each in results), default=queue_size)
        if queue < queue_size:
            words = (
                f"grants a queue of {queue}, not {queue_size}, so a cut loses samples sooner"
                f"{', and `overflows` cannot count them' if queue == 1 else ''}: "
                "raise its limit, or set `queue_size` to match"
            )
            self._say("queue", 1 / queue, words)

    def _say(self, kind: str, severity: float, words: str) -> None:
        if severity > self._said.get(kind, 0):
            self._said[kind] = severity
            log.warning("%s: the server %s", self._connection, words)
