"""Keeps a slow write-back target from holding up the others.

Targets are written in batches, and a batch is answered as late as its slowest address. So all
begin in one lane, which has one batch under way at a time. A batch that is late is split over new
lanes, until the slow targets have lanes of their own. A target that is served promptly returns.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Collection, Coroutine, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

_Target = TypeVar("_Target")

MIN_PATIENCE, MAX_PATIENCE = 0.5, 6.0  # seconds; between them, thrice what a batch usually takes
MAX_UNDER_WAY = 32  # batches
_PARTS = 8


@dataclass(eq=False)
class _Lane(Generic[_Target]):
    is_refused: bool = False  # its targets were refused late, so splitting would free none
    due: dict[_Target, None] = field(default_factory=dict)
    batch: list[_Target] = field(default_factory=list)  # under way
    began: float = 0.0


class Lanes(Generic[_Target]):
    """`serve` writes a batch, and says of each target that it wrote whether that worked.

    A batch that was split is emptied, and its late write may undo newer ones: `doubt` is called for
    its targets, and they are served again.
    """

    def __init__(
        self,
        serve: Callable[[list[_Target]], Coroutine[Any, Any, Mapping[_Target, bool]]],
        doubt: Callable[[_Target], None],
    ) -> None:
        self._serve, self._doubt = serve, doubt
        self._main: _Lane[_Target] = _Lane()
        self._lane_of: dict[_Target, _Lane[_Target]] = {}
        self._active: set[_Lane[_Target]] = set()  # with something due or under way
        self._tasks: set[asyncio.Task[None]] = set()
        self._wake = asyncio.Event()
        self.patience = MIN_PATIENCE
        self._answered = 0.0  # when the newest batch that was answered began
        self._answered_at = 0.0

    def keep_only(self, targets: Iterable[_Target]) -> None:
        self._lane_of = {each: self._lane_of.get(each, self._main) for each in targets}
        for lane in self._active:
            lane.due = {each: None for each in lane.due if each in self._lane_of}
            lane.batch[:] = [each for each in lane.batch if each in self._lane_of]

    def groups(self) -> list[list[_Target]]:
        """The targets, by lane."""
        groups: dict[_Lane[_Target], list[_Target]] = {}
        for each, lane in self._lane_of.items():
            groups.setdefault(lane, []).append(each)
        return list(groups.values())

    def request(self, targets: Iterable[_Target]) -> None:
        for each in targets:
            if lane := self._lane_of.get(each):
                lane.due[each] = None
                self._active.add(lane)
                self._wake.set()

    async def run(self, beside: Coroutine[Any, Any, None]) -> None:
        """Serve until cancelled, or until `serve` or `beside` raises."""
        self._start(beside)
        try:
            while True:
                self._wake.clear()
                for task in [task for task in self._tasks if task.done()]:
                    self._tasks.remove(task)
                    task.result()
                for lane in list(self._active):
                    self._tend(lane)
                with suppress(TimeoutError):
                    async with asyncio.timeout(MIN_PATIENCE / 8 if self._active else None):
                        await self._wake.wait()
        finally:
            tasks, self._tasks = self._tasks, set()
            for task in tasks:
                task.cancel()
            for lane in self._active:
                lane.batch, lane.began = [], 0.0
            await asyncio.gather(*tasks, return_exceptions=True)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(lambda _: self._wake.set())

    def _tend(self, lane: _Lane[_Target]) -> None:
        if not lane.began and lane.due:
            lane.batch, lane.due, lane.began = list(lane.due), {}, time.monotonic()
            self._start(self._send(lane, lane.batch, lane.began))
        elif not lane.began:
            self._active.discard(lane)
        elif time.monotonic() - lane.began > self.patience and self._is_worth_splitting(lane):
            batch = list(lane.batch)
            lane.batch.clear()
            lane.batch, lane.began = [], 0.0
            size = -(-len(batch) // _PARTS) or 1
            for first in range(0, len(batch), size):
                self._move(batch[first : first + size], _Lane())
            for each in batch:
                self._doubt(each)
            self.request(batch)
            self._wake.set()

    def _is_worth_splitting(self, lane: _Lane[_Target]) -> bool:
        """Not while the controller works through the calls in turn: more would only queue."""
        if lane.is_refused or len({*lane.batch, *lane.due}) < 2:
            return False
        under_way = len(self._tasks) + sum(not each.began for each in self._active)
        if lane is self._main:
            return under_way < 2 * MAX_UNDER_WAY
        is_quiet = time.monotonic() - self._answered_at > self.patience  # and so has no queue
        return (self._answered > lane.began or is_quiet) and under_way < MAX_UNDER_WAY

    async def _send(self, lane: _Lane[_Target], batch: list[_Target], began: float) -> None:
        worked = await self._serve(batch)
        took, overtaken = time.monotonic() - began, self._answered > began
        if worked:
            self._answered, self._answered_at = max(self._answered, began), began + took
        if lane is self._main and worked and all(worked.values()):
            # Overtaken by its own parts, of which none is slow: it was only large.
            waits = [began + took - each.began for each in self._active if each.began]
            if not overtaken or max(waits, default=0) < min(took / 4, self.patience):
                usual = max(3 * took, 0.7 * self.patience)
                self.patience = min(max(usual, MIN_PATIENCE), MAX_PATIENCE)
        if lane.batch is not batch:
            for each in worked:
                self._doubt(each)
            self.request(worked)
            return
        lane.batch, lane.began = [], 0.0
        refused = {each for each in batch if not worked.get(each, True)}
        if took <= self.patience:
            self._move([each for each in batch if each in worked], self._main)
        elif refused:
            self._move([each for each in batch if worked.get(each)], self._main)
            self._move(refused, _Lane(is_refused=True))
        elif not overtaken:
            self._move(batch, self._main)

    def _move(self, targets: Collection[_Target], to: _Lane[_Target]) -> None:
        for each in targets:
            if (lane := self._lane_of.get(each, to)) is not to:
                self._lane_of[each] = to
                if each in lane.due:
                    del lane.due[each]
                    self.request([each])
