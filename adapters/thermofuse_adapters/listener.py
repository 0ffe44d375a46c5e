"""A listening socket that is opened again if the event loop gives it up.

On Windows, asyncio closes one for good when a client resets its connection while it is being
accepted (python/cpython#93821).
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

log = logging.getLogger(__name__)


class Listener:
    """Call `open`, then `check` every second or so. Both raise `OSError` if the port is taken."""

    def __init__(
        self, name: str, make_protocol: Callable[[], asyncio.BaseProtocol], host: str, port: int
    ) -> None:
        self._name, self._make_protocol, self._place = name, make_protocol, (host, port)
        self._server: asyncio.Server | None = None

    async def open(self) -> None:
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(self._make_protocol, *self._place)

    async def check(self) -> None:
        if self._server is None or any(each.fileno() == -1 for each in self._server.sockets):
            self.close()  # connections that are open stay so
            await self.open()
            log.warning("%s: the listening socket had closed, and is open again", self._name)

    def close(self) -> None:
        if self._server is not None:
            with suppress(ValueError):  # of a selector, for a socket that is closed already
                self._server.close()
            self._server = None
