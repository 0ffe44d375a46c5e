"""One host's side of the lease. There is no I/O and no clock here. Times are in seconds.

A PLC offers only reads and writes, so this is Fischer's mutual exclusion by timing: claim, wait
longer than a rival's claim can take, and read again. A write that took too long may have replaced
the mark of an active host, so its author then waits until that host's lease has surely run out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

# A mark is positive in any 32-bit type: a flag, the role, the process's instance, and a count.
_IS_MARK, _IS_BACKUP = 1 << 30, 1 << 29
INSTANCES, _COUNTS = 1 << 15, 1 << 14
_RELEASED = 0  # as a count
_MAX_UNSEEN = 32  # writes; a gateway may answer reads from a cache

# Their sum keeps a takeover within `takeover_after` and a second.
MAX_PERIOD, MAX_SETTLING = 0.2, 0.4
MAX_HEAD_START = 1.0  # of the primary, when neither has seen the other


@dataclass(slots=True)
class _Write:
    sent: float
    deadline: float  # a write that lands by then has replaced no active host's mark
    is_claim: bool
    landed: float | None = None  # at the latest


class Lease:
    """Read it, tell `on_read`, write what that returns, tell `on_written`, and `pause`."""

    def __init__(self, is_primary: bool, takeover_after: float, instance: int) -> None:
        self.period = min(takeover_after / 15, MAX_PERIOD)
        self.writes_until = -math.inf  # this host may write back before then
        self.holds_until = -math.inf  # its mark stands before then, maybe still as a claim
        self.other_alive_at = -math.inf  # the other host has changed the lease since then
        self.other_was_last = False  # to be seen changing it
        self.other_released = False
        self.other_run: int | None = None  # changes when the other host restarts
        self.has_twin = False  # the other host has this one's role
        self._is_primary, self._term = is_primary, takeover_after
        self._settling = min(takeover_after / 5, MAX_SETTLING)
        self._identity = _IS_MARK | (0 if is_primary else _IS_BACKUP) | instance * _COUNTS
        self._count = 0
        self._value: int | None = None
        self._read_at = self._claim_at = -math.inf
        self._writes: dict[int, _Write] = {}  # by mark, oldest first
        self._settled_at = self._safe_at = self._failed_at = self._tie_until = -math.inf
        self._was_active_last = False

    def on_read(self, value: int, sent: float, now: float) -> int | None:
        """Take what a read that was sent at `sent` gave. Return the mark to write, if any."""
        own, is_new = self._writes.get(value), value != self._value
        if own is not None:
            self._claim_at = self._land(own, now) + self._term
        elif is_new:
            self._on_foreign(value, now)
        self._value, self._read_at = value, sent
        self.writes_until = self.holds_until = -math.inf
        if own is not None and now < own.sent + self._term:
            if sent >= self._failed_at:
                self.holds_until = own.sent + self._term
            if sent >= max(self._safe_at, self._failed_at):
                self.writes_until, self._was_active_last = self.holds_until, True
            if sent >= self._settled_at:
                return self._next_mark(_Write(now, own.sent + self._term, is_claim=False))
        elif is_new and own is None and now < self._tie_until and _is_backups(value):
            return self._next_mark(_Write(now, self._tie_until, is_claim=True))
        elif sent >= max(self._claim_at, self._settled_at) or self._is_free(value, is_new):
            # The backup cannot be active before then, so the primary may write over its claim.
            self._tie_until = now + self._settling if self._is_primary else -math.inf
            return self._next_mark(_Write(now, sent + self._settling, is_claim=True))
        return None

    def on_written(self, mark: int, now: float) -> None:
        if mark in self._writes:
            self._land(self._writes[mark], now)

    def on_failure(self, now: float) -> None:
        """A request or the link has failed: nothing is written back until a later read."""
        self._failed_at = now
        self.writes_until = self.holds_until = -math.inf

    def pause(self, now: float) -> float:
        """Seconds until the next read."""
        due = self._settled_at if self._settled_at > now else self._claim_at
        return min(self.period, due - now) if due > now else self.period

    def release(self, now: float) -> int | None:
        """Stop for good. Return the mark that lets the other host claim at once, if active."""
        is_active = now < self.writes_until
        self.on_failure(math.inf)
        return self._identity | _RELEASED if is_active else None

    def _on_foreign(self, value: int, now: float) -> None:
        self._writes.clear()
        self._claim_at = now + self._term
        if _is_mark(value):
            self._was_active_last = False
        if _is_mark(value) and self._value is not None and not _same_host(value, self._identity):
            self.other_alive_at, self.other_was_last = self._read_at, True
            self.other_run = value // _COUNTS
            self.other_released = value % _COUNTS == _RELEASED
            if _same_host(value, self._value):  # or it may be this host's own, of an earlier run
                self.has_twin = _is_backups(value) != self._is_primary
        elif not self._is_primary:
            self._claim_at += min(self._term / 3, MAX_HEAD_START)

    def _is_free(self, value: int, is_new: bool) -> bool:
        """Released, or reset by a restart of the PLC, after which no host writes without a read."""
        if not _is_mark(value):
            return is_new and self._was_active_last
        # A backup that finds it released at its start leaves the primary its head start.
        return is_new and value % _COUNTS == _RELEASED and (self._is_primary or self.other_was_last)

    def _land(self, write: _Write, now: float) -> float:
        if write.landed is None:
            write.landed, is_late = now, now > write.deadline
            if write.is_claim or is_late:
                self._settled_at = now + self._settling
                self._safe_at = max(
                    self._safe_at, now + (self._term if is_late else self._settling)
                )
                self.writes_until = -math.inf
        return write.landed

    def _next_mark(self, write: _Write) -> int:
        self._count = self._count % (_COUNTS - 1) + 1
        self._writes[mark := self._identity | self._count] = write
        if len(self._writes) > _MAX_UNSEEN:
            del self._writes[next(iter(self._writes))]
        return mark


def _is_mark(value: int) -> bool:
    return value >> 30 == 1


def _is_backups(value: int) -> bool:
    return _is_mark(value) and bool(value & _IS_BACKUP)


def _same_host(one: int, other: int) -> bool:
    return one // _COUNTS == other // _COUNTS
