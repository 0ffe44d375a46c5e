"""The host as a process: signals, reloads and the service manager."""

import asyncio
import gc
import logging
import signal
from contextlib import suppress
from pathlib import Path

from thermofuse.config.loading import read_config
from thermofuse.config.model import Config
from thermofuse.errors import UsageError
from thermofuse.live.host import Host
from thermofuse.live.watchdog import interrupting_hangs, tell_systemd

log = logging.getLogger(__name__)

LOOK_EVERY = 0.5


class Process:
    """`thermofuse run`."""

    def __init__(self, path: Path, shard: tuple[int, int] | None, watch: bool) -> None:
        self._path, self._shard, self._watch = path, shard, watch
        self._stop, self._reload = asyncio.Event(), asyncio.Event()
        self._loaded: dict[Path, object] = {}  # each file's stamp, from just before it was read

    def run(self) -> None:
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        wishes = {"SIGTERM": self._stop, "SIGINT": self._stop, "SIGHUP": self._reload}
        for name, wish in wishes.items():
            if number := getattr(signal, name, None):
                signal.signal(number, lambda *_, wish=wish: loop.call_soon_threadsafe(wish.set))
        async with Host(self._load()) as host:
            # What exists now lives as long as the process: spare the collector from walking it.
            gc.collect()
            gc.freeze()
            gc.set_threshold(5000)  # short pauses, and little garbage at a time
            log.info("running %d tags of %s", len(host.config.tags), self._path)
            tell_systemd("READY=1")
            work = (self._stop.wait(), host.wait(), self._reloads(host), self._look(host))
            tasks = [asyncio.ensure_future(each) for each in work]
            with interrupting_hangs():
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        log.info("stopped")

    def _load(self) -> Config:
        stamps = {self._path: _stamp(self._path)}
        try:
            config = read_config(self._path, None, False, lambda p: stamps.update({p: _stamp(p)}))
        finally:  # a list that is refused is watched too
            self._loaded = stamps
        return config.sharded(*self._shard) if self._shard else config

    async def _reloads(self, host: Host) -> None:
        while await self._reload.wait():
            self._reload.clear()
            try:
                await host.reload(await asyncio.to_thread(self._load))
            except Exception as error:
                log.error("the new config is refused, and the old one keeps running:\n%s", error)
                log.debug("refused here", exc_info=not isinstance(error, UsageError))

    async def _look(self, host: Host) -> None:
        """Feed systemd's watchdog, and reload files that have changed and then come to rest."""
        seen, beat = self._loaded, 0
        while True:
            await asyncio.sleep(LOOK_EVERY)
            if beat != (beat := host.health().heartbeat):
                tell_systemd("WATCHDOG=1")
            if self._watch:
                stamps = {path: _stamp(path) for path in self._loaded}
                if stamps == seen != self._loaded and stamps[self._path] is not None:
                    self._loaded = stamps
                    self._reload.set()
                seen = stamps


def _stamp(path: Path) -> object:
    with suppress(OSError, ValueError):
        facts = path.stat()
        return facts.st_mtime_ns, facts.st_size, facts.st_ino
    return None
