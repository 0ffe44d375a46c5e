"""The connection of type `dashboard`."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from pydantic import field_validator

import thermofuse
from thermofuse import Adapter, Estimates, Port, Tag, setting

if TYPE_CHECKING:
    from aiohttp.web import AppRunner

log = logging.getLogger(__name__)

_PAUSE = 0.25  # seconds between samples of the heartbeat and of some groups' members


class Dashboard(Adapter):
    """A read-only web page of every tag, with `/healthz`, `/metrics` and `/api/values`."""

    name = "dashboard"
    writes = True
    sees_all = on_standby = True
    threaded = False

    class Settings(thermofuse.Settings):
        url: str = setting(
            "http://127.0.0.1:8080",
            "Where the page is served. It has no login: beyond loopback, anyone who can reach "
            "the port can read it.",
        )

        @field_validator("url")
        @classmethod
        def _is_a_place_to_listen(cls, url: str) -> str:
            try:
                parts = urlsplit(url)
                sound = parts.scheme == "http" and parts.hostname and parts.port != 0
            except ValueError:
                sound = False
            if not sound or "@" in url or parts.path.strip("/") or parts.query or parts.fragment:
                raise ValueError(
                    'should be like "http://127.0.0.1:8080", with nothing after the port; '
                    "for HTTPS or a login, put a reverse proxy in front"
                )
            return url

    settings: Settings

    def __init__(self, settings: thermofuse.Settings, port: Port) -> None:
        # Every load of a config imports this module, and most have no dashboard.
        from thermofuse_adapters.dashboard.board import Board

        super().__init__(settings, port)
        self._board = Board(port)
        self._runner: AppRunner | None = None

    def bind(self, inputs: Sequence[Tag], outputs: Sequence[tuple[Tag, Any]]) -> None:
        self._board.show(list({tag.name: tag for tag, _ in outputs}.values()))

    async def open(self) -> None:
        from thermofuse_adapters.dashboard.server import serve

        self._runner, self._listener = await serve(self._board, self.settings.url)
        log.info("%s: the page is at %s", self.port.name, self.settings.url)

    async def run(self) -> None:
        while True:
            self._board.sample()
            await asyncio.sleep(_PAUSE)
            await self._listener.check()

    def publish(self, estimates: Estimates) -> None:
        self._board.recorder.add(estimates)

    async def close(self) -> None:
        if self._runner is not None:
            self._listener.close()
            await self._runner.cleanup()
