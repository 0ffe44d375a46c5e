"""A polled source is an adapter that only has to read one address when it is asked."""

from __future__ import annotations

import asyncio
import inspect
import logging
import math
import threading
from collections.abc import AsyncIterator, Callable, Hashable, Sequence
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from thermofuse import settings
from thermofuse.roles.adapter import Adapter, Port
from thermofuse.roles.polling import Polling, fault_words, number_of
from thermofuse.settings import Duration, setting

if TYPE_CHECKING:
    from thermofuse.config.model import Tag

log = logging.getLogger(__name__)


class PolledSource(Adapter):
    """Write `read`, and derive any further settings from `PolledSource.Settings`.

    The host reads every address each `interval`, hands over what changed, reports the link and
    logs each fault once. The text of an error is shown to users, and must hold no secret.
    """

    reads = True

    class Settings(settings.Settings):
        interval: Duration = setting(
            1.0, "How often each address is read.", unit="s", ge=0.01, le=3600
        )
        timeout: Duration = setting(5.0, "How long one read may take.", unit="s", ge=0.01, le=300)

    def __init_subclass__(cls) -> None:
        if not issubclass(cls.Settings, PolledSource.Settings):
            raise TypeError(f"{cls.__name__}.Settings must be derived from PolledSource.Settings")

    def __init__(self, settings: Any, port: Port) -> None:
        super().__init__(settings, port)
        self.__tags: Sequence[Tag] = ()
        self.__polling = Polling(port, settings.interval, self.read_many)
        self.__worker = _Worker(port.name)
        self.__connected = False

    def connect(self) -> Any:
        """Open what `read` needs. Called before the first read, and after a `ConnectionError`."""

    def read(self, address: Any) -> Any:
        """Return the number at an address. It may block, or be an `async def`.

        Raise `ConnectionError` if the link is down. Any other error makes only this address bad.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a `read` method")

    def device_of(self, address: Any) -> Hashable:
        """With `read_many`: the addresses of different devices are polled side by side."""
        return None

    async def read_many(self, addresses: Sequence[Any]) -> AsyncIterator[tuple[Any, Any]]:
        """Instead of `read`: yield each address of one device with its number, or with its error.

        Keep to `timeout` yourself. Raise `TimeoutError` if the device is silent, and
        `ConnectionError` if the link is down.
        """
        if not self.__connected:
            try:
                await self.__call(self.connect)
            except Exception as error:
                raise ConnectionError(fault_words(error)) from error
            self.__connected = True
        for address in addresses:
            try:
                outcome = await self.__call(self.read, address)
            except ConnectionError:
                self.__connected = False
                raise
            except Exception as error:
                outcome = error
            yield address, outcome

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        self.__tags = inputs
        self.__polling.bind(inputs, self.device_of)

    async def run(self) -> None:
        try:
            await self.__polling.run()
        finally:
            self.__worker.finish()

    async def probe(self) -> Sequence[str]:
        devices: dict[Hashable, dict[Hashable, None]] = {}
        for tag in self.__tags:
            devices.setdefault(self.device_of(tag.address), {})[tag.address] = None
        found: dict[Hashable, float | Exception] = {}
        try:
            for addresses in devices.values():
                try:
                    async for address, outcome in self.read_many(list(addresses)):
                        found[address] = number_of(outcome)
                except TimeoutError as error:
                    found |= dict.fromkeys(addresses.keys() - found.keys(), error)
        except ConnectionError as error:
            return [f"cannot connect: {fault_words(error)}"]
        finally:
            self.__worker.finish()
        faults = []
        for tag in self.__tags:
            label = f'"{tag.name}" from {tag.address}'
            if isinstance(value := found.get(tag.address, math.nan), Exception):
                faults.append(f"cannot read {label}: {fault_words(value)}")
            else:
                log.info("%s: %s reads %.7g", self.port.name, label, value)
        return faults

    async def __call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        seconds = self.settings.timeout
        if not inspect.iscoroutinefunction(method):
            return await self.__worker.call(lambda: method(*arguments), seconds)
        async with asyncio.timeout(seconds):
            return await method(*arguments)


class _Worker:
    """One thread for an adapter's blocking calls. One that hangs cannot stop the host's exit."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] | None = None
        self._last: Future[Any] | None = None

    async def call(self, job: Callable[[], Any], seconds: float) -> Any:
        """A call is never made beside a late one, whose answer it might take for its own."""
        if self._last is None or self._last.done():
            if self._jobs is None:
                self._jobs = SimpleQueue()
                name = f"source {self._name}"
                threading.Thread(None, self._work, name, [self._jobs], daemon=True).start()
            self._last = Future()
            self._jobs.put((job, self._last))
            answer = asyncio.wrap_future(self._last)
            try:
                if (await asyncio.wait([answer], timeout=seconds))[0]:
                    return answer.result()
            finally:
                answer.cancel()
        raise ConnectionError(f"a call has not returned within {seconds:g} s")

    def finish(self) -> None:
        if self._jobs is not None:
            self._jobs.put(None)
        self._jobs = None

    @staticmethod
    def _work(jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]) -> None:
        for job, answer in iter(jobs.get, None):
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(job())
                except BaseException as error:  # asyncio cannot carry every kind
                    plain = isinstance(error, Exception) and not isinstance(error, StopIteration)
                    answer.set_exception(error if plain else RuntimeError(repr(error)))
