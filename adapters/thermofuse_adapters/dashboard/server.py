"""The HTTP routes. Browsers poll, so nothing is ever queued for one that has stopped reading."""

import asyncio
import errno
import ipaddress
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from thermofuse_adapters.dashboard import alarm_views, api_values, metrics, views
from thermofuse_adapters.dashboard.board import SPANS, Board
from thermofuse_adapters.dashboard.snapshot import Snapshot
from thermofuse_adapters.listener import Listener
from thermofuse_adapters.tools.charts.assets import shared_assets

_STATIC = Path(__file__).with_name("static")
# Windows' registry can give scripts a type that browsers refuse.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # Plotly sets styles inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_FRESH_FOR = 0.5  # seconds for which an answer is served again, for each 2,000 tags
_MAX_SEARCH = 200
_USUAL_EVENTS, _MAX_EVENTS = 1000, 10_000


async def serve(board: Board, url: str) -> tuple[web.AppRunner, Listener]:
    """Listen at `url`, until the listener is closed and the runner cleaned up."""
    parts = urlsplit(url)
    app = _application(board, private=_is_loopback(parts.hostname))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=30)
    await runner.setup()
    assert runner.server is not None
    listener = Listener(board.port.name, runner.server, parts.hostname or "", parts.port or 80)
    try:
        await listener.open()
    except OSError as error:
        await runner.cleanup()
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror or error
        raise OSError(f"cannot serve the page at {url}: {cause}; choose another `url`") from error
    return runner, listener


def _application(board: Board, private: bool) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # A web site can point its own name at 127.0.0.1, and so read through a visitor's browser.
        if private and not _is_loopback(request.url.host):
            raise web.HTTPForbidden(text="Ask for this page as 127.0.0.1 or localhost.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    answers = _Answers(board)
    app = web.Application(middlewares=[guard])
    own = {name: _STATIC / name for name in ("page.css", "page.js", "alarms.js")}
    files = {**shared_assets(), **own}
    app.add_routes(
        [
            web.get("/", _file(_STATIC / "index.html")),
            web.get("/healthz", answers.healthz),
            web.get("/metrics", _cached(board, metrics.as_text, "text/plain; version=0.0.4")),
            web.get("/api/values", _cached(board, api_values.as_json, "application/json")),
            web.get("/api/events", answers.events),
            # The page's own, which may change with it
            web.get("/page/overview", answers.overview),
            web.get("/page/tag", answers.detail),
            *(web.get(f"/page/{name}", _file(path)) for name, path in files.items()),
        ]
    )
    return app


@dataclass
class _Answers:
    """The routes that are worked out for each request."""

    board: Board

    def _with_health(self, view: dict[str, Any] | None) -> web.Response:
        return web.json_response({"now": time.time(), "health": self.board.health(), "view": view})

    async def overview(self, request: web.Request) -> web.Response:
        search = request.query.get("search", "")[:_MAX_SEARCH]
        page, alarms = _whole(request, "page", 10**6), await alarm_views.overview(self.board.port)
        return self._with_health(views.overview(self.board, search, page) | alarms)

    async def detail(self, request: web.Request) -> web.Response:
        name, tier = request.query.get("name", ""), _whole(request, "span", len(SPANS) - 1)
        alarms = await alarm_views.of_tag(self.board.port, name)
        is_known = name in self.board.recorder.index
        return self._with_health(
            views.detail(self.board, name, tier) | alarms if is_known else None
        )

    async def events(self, request: web.Request) -> web.Response:
        since, tag = (request.query.get(key) or None for key in ("since", "tag"))
        limit = _whole(request, "limit", _MAX_EVENTS, _USUAL_EVENTS)
        try:
            found = await self.board.port.events(since, tag, limit)
        except ValueError as error:
            raise web.HTTPBadRequest(text=f"since {error}") from None
        body = await asyncio.to_thread(alarm_views.as_json, found)
        return web.Response(body=body, headers=_typed("application/json"))

    async def healthz(self, request: web.Request) -> web.Response:
        health = self.board.health()
        return web.json_response(health, status=503 if health["status"] == "stalled" else 200)


def _file(path: Path) -> Handler:
    async def send(request: web.Request) -> web.StreamResponse:
        return web.FileResponse(path, headers=_typed(_TYPES[path.suffix]))

    return send


def _cached(board: Board, write: Callable[[Snapshot], bytes], kind: str) -> Handler:
    """However many ask, all tags are written out by one thread, and only so often."""
    turn, body, written_at = asyncio.Lock(), b"", -math.inf

    async def send(request: web.Request) -> web.Response:
        nonlocal body, written_at
        async with turn:
            fresh_for = _FRESH_FOR * max(1, len(board.recorder.tags) / 2000)
            if time.monotonic() - written_at >= fresh_for:
                body = await asyncio.to_thread(write, Snapshot(board))
                written_at = time.monotonic()
        return web.Response(body=body, headers=_typed(kind))

    return send


def _typed(kind: str) -> dict[str, str]:
    return {"Content-Type": f"{kind}; charset=utf-8"}


def _whole(request: web.Request, key: str, most: int, usual: int = 0) -> int:
    text = request.query.get(key, str(usual))
    if not (text.isascii() and text.isdigit() and len(text) < 9 and int(text) <= most):
        raise web.HTTPBadRequest(text=f"{key} should be a whole number from 0 to {most}")
    return int(text)


def _is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"
