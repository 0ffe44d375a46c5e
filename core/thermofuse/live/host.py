"""The live host: starts, reloads and stops the engine and its connections."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Iterable

from thermofuse.config.model import Config
from thermofuse.errors import UsageError
from thermofuse.kernels.warm_up import warm_up_live, warm_up_while_serving
from thermofuse.live import state_files
from thermofuse.live.connection import Connection, receivers_of
from thermofuse.live.engine import Engine, Observer
from thermofuse.live.saved_state import SavedState
from thermofuse.roles.adapter import Health

log = logging.getLogger(__name__)

SAVING_PAUSE = 0.01  # seconds between the pieces of a save, so that the values keep their pace


class Host:
    """Runs a config for the length of an `async with`.

    `observer(event, estimates)` is called, on the event loop, for all that the graph is fed.
    """

    def __init__(self, config: Config, observer: Observer | None = None) -> None:
        self._connections: dict[str, Connection] = {}
        self._engine = Engine(config, self._connections, observer)
        self._state = SavedState(config)
        self._tasks: list[asyncio.Task[None]] = []
        self._changing = asyncio.Lock()

    @property
    def config(self) -> Config:
        return self._engine.graph.config

    def health(self) -> Health:
        return self._engine.health()

    async def __aenter__(self) -> Host:
        engine = self._engine
        self._lock = state_files.lock(self.config.host_dir)
        try:
            await asyncio.to_thread(warm_up_live, self.config)
            self._state.restore(engine.graph)
            engine.service.load()
            await engine.alarms.open(engine.graph, engine.service.in_service, engine.seconds())
            await engine.alarms.enrol(receivers_of(self.config))
            self._start(await self._open(self.config.connections, self.config))
        except BaseException:
            await engine.alarms.close()
            self._lock.close()
            raise
        engine.apply_service_list()
        works = engine.run(), self._keep_saving(), *([engine.pair.run()] if engine.pair else [])
        self._tasks = [asyncio.create_task(work) for work in works]
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        ends = await asyncio.gather(*self._tasks, return_exceptions=True)
        failure = next((end for end in ends if isinstance(end, Exception)), None)
        connections = list(self._connections.values())
        try:
            if self._engine.pair is not None:
                await self._engine.pair.hand_over()
            await asyncio.gather(*(each.halt() for each in connections))
            if failure is None:
                self._engine.work()
        finally:
            saving = [] if failure else [self._state.save(self._engine.graph)]
            await asyncio.gather(*(each.close() for each in connections), *saving)
            await self._engine.alarms.close()
            self._lock.close()
        if failure is not None:
            raise failure

    async def wait(self) -> None:
        """Return only if the engine fails. Leaving the `async with` then raises that failure."""
        await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)

    async def reload(self, config: Config) -> None:
        """Change to another config. If this raises, the old one is still running."""
        async with self._changing:
            old, running = self.config, self._connections
            if config.host_dir != old.host_dir:
                raise UsageError("state_dir: a change takes a restart")
            if config.standby != old.standby:
                raise UsageError("standby: a change takes a restart")
            await warm_up_while_serving(config)
            ending = [n for n, each in running.items() if config.connections.get(n) != each.choice]
            await self._stop(ending)  # first, since its successor may want the same port
            try:
                await self._engine.alarms.enrol({*receivers_of(old), *receivers_of(config)})
                opened = await self._open(
                    [n for n in config.connections if n not in running], config
                )
            except Exception:
                self._start(await self._open(ending, old))
                raise
            self._engine.follow(config)
            self._state.follow(config)
            for connection in running.values():
                connection.bind(config)
                connection.confirm_again()
            self._start(opened)
            await self._engine.alarms.enrol(receivers_of(config))
        changed = sum(old.tags.get(name, tag) != tag for name, tag in config.tags.items())
        added, removed = config.tags.keys() - old.tags.keys(), old.tags.keys() - config.tags.keys()
        log.info(
            "reloaded: %d tags added, %d changed, %d removed", len(added), changed, len(removed)
        )

    async def _open(self, names: Iterable[str], config: Config) -> list[Connection]:
        opened: list[Connection] = []
        try:
            for name in names:
                connection = Connection(name, config, self._engine)
                await connection.open()
                opened.append(connection)
        except BaseException:
            await asyncio.gather(*(each.close() for each in opened))
            raise
        return opened

    def _start(self, connections: list[Connection]) -> None:
        for connection in connections:
            self._connections[connection.name] = connection
            connection.start()

    async def _stop(self, names: list[str]) -> None:
        ending = [self._connections[name] for name in names]
        await asyncio.gather(*(each.halt() for each in ending))
        self._engine.work()
        for connection in ending:
            del self._connections[connection.name]
            connection.lose_tags()
        await asyncio.gather(*(each.close() for each in ending))

    async def _keep_saving(self) -> None:
        took = 0.0
        while True:
            await asyncio.sleep(max(self.config.save_every - took, self.config.save_every / 2))
            began = time.monotonic()
            async with self._changing:
                await self._state.save(self._engine.graph, SAVING_PAUSE)
            took = time.monotonic() - began
