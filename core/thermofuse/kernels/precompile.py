"""Compiles for a reload in another process, since numba would hold up the values being served."""

import asyncio
import os
import pickle
import sys
import threading
from contextlib import suppress

from numba.core import event

from thermofuse.config.loading import load_config
from thermofuse.config.model import Config
from thermofuse.kernels.warm_up import warm_up_live


async def warm_up_while_serving(config: Config) -> None:
    """Load a config's kernels from the cache on disk, having those compiled that it lacks."""
    if not await asyncio.to_thread(_load_cached, config):
        with suppress(OSError):
            await _fill_cache(config)
        await asyncio.to_thread(warm_up_live, config)  # compiles only where no cache can be written


class _NotCached(BaseException):
    """No `Exception`, which would count as a plugin's failure."""


class _NoCompiling(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def _load_cached(config: Config) -> bool:
    try:
        with event.install_listener("numba:compile", _NoCompiling()):
            warm_up_live(config)
    except _NotCached:
        return False
    return True


async def _fill_cache(config: Config) -> None:
    work, quiet = pickle.dumps((config.document, config.folder)), asyncio.subprocess.DEVNULL
    compiler = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=quiet,
        stderr=quiet,
    )
    try:
        await compiler.communicate(work)
    finally:
        if compiler.returncode is None:  # the host is stopping
            compiler.kill()
            await compiler.wait()


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(10)
    document, folder = pickle.load(sys.stdin.buffer)
    warm_up_live(load_config(document, folder=folder, offline=True))
