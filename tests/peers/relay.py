"""A TCP relay that breaks the link in the ways that networks do."""

import asyncio
import threading
import time

from tests.peers import free_port


class Relay:
    """Forwards `port` to `target` on loopback. It has its own thread, so any test can use it.

    with Relay(plc.port) as relay:
        ...  # connect to relay.url
        relay.cut()
        relay.mend()
    """

    def __init__(self, target):
        self.target, self.port = target, free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.delay = 0.0  # seconds, in each direction
        self.accepted = 0  # connections that were put through
        self._refusing = self._swallowing = False
        self._writers = set()

    def drop(self):
        """Close the connections that are open. New ones are put through."""
        self._do(self._abort)

    def cut(self):
        """Close every connection, and each new one, until `mend`."""
        self._refusing = True
        self.drop()

    def swallow(self):
        """Keep connections open and deliver nothing. Those that lost bytes stay silent for good."""
        self._swallowing = True

    def mend(self):
        self._refusing = self._swallowing = False

    def __enter__(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(listening)])
        self._thread.daemon = True
        self._thread.start()
        assert listening.wait(30), "the relay did not start"
        return self

    def __exit__(self, *_):
        self.cut()
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join()

    def _do(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine(), self._loop).result()

    async def _abort(self):
        for writer in list(self._writers):
            writer.transport.abort()

    async def _serve(self, listening):
        self._loop, self._ended = asyncio.get_running_loop(), asyncio.Event()
        async with await asyncio.start_server(self._join, "127.0.0.1", self.port):
            listening.set()
            await self._ended.wait()

    async def _join(self, reader, writer):
        writers = {writer}
        try:
            if not self._refusing:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target)
                writers.add(far_writer)
            if not self._refusing:  # a cut may have come meanwhile
                self._writers |= writers
                self.accepted += 1
                await asyncio.gather(self._pipe(reader, far_writer), self._pipe(far_reader, writer))
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            self._writers -= writers
            for each in writers:
                each.transport.abort()

    async def _pipe(self, reader, writer):
        line = asyncio.Queue()
        delivery = asyncio.create_task(self._deliver(line, writer))
        silent = False
        try:
            while data := await reader.read(1 << 16):
                silent |= self._swallowing
                if not silent:
                    line.put_nowait((time.monotonic() + self.delay, data))
            line.put_nowait((0, b""))
            await delivery
        finally:
            delivery.cancel()
        writer.close()

    @staticmethod
    async def _deliver(line, writer):
        while (entry := await line.get())[1] and not writer.is_closing():
            await asyncio.sleep(entry[0] - time.monotonic())
            writer.write(entry[1])
