"""A real host with a dashboard, whose source the test drives by hand."""

import time
from contextlib import asynccontextmanager

import aiohttp

from tests.peers import ROOT, free_port, until
from thermofuse import Host, Status, load_config

TANK = {"A": {}, "B": {}, "C": {}, "Tank": {"fuse": ["A", "B", "C"]}}


def groups(count):
    tags = {}
    for number in range(count):
        members = [f"TT{number:04}{letter}" for letter in "ABC"]
        tags |= {name: {} for name in members} | {f"Tank{number:04}": {"fuse": members}}
    return tags


class Site:
    def __init__(self, folder):
        self.url, self._folder = f"http://127.0.0.1:{free_port()}", folder

    def config(self, tags=TANK):
        document = {
            "plugin_dirs": [str(ROOT / "tests/core/local_plugins")],
            "connections": {
                "plc": {"type": "memory"},
                "page": {"type": "dashboard", "url": self.url},
            },
            "defaults": {
                "from": "plc",
                "address": "anywhere",
                "estimator": "none",
                "fusion": "median",
                "hold_for": "1h",
            },
            "tags": tags,
        }
        return load_config(document, folder=self._folder)

    @asynccontextmanager
    async def running(self, tags=TANK):
        self._fed = 0
        async with Host(self.config(tags), self._count) as self.host:
            self.source = self.host._connections["plc"]
            yield

    def _count(self, event, estimates):
        self._fed += len(estimates)

    async def send(self, values):
        """A reading for each tag named, now. None is a bad one."""
        before, now = self._fed, time.time_ns()
        self.source.receive(
            [
                (name, now, value or 0.0, Status.BAD if value is None else Status.GOOD)
                for name, value in values.items()
            ]
        )
        await until(lambda: self._fed >= before + len(values))

    async def get(self, route, method="GET", **options):
        async with aiohttp.request(method, self.url + route, **options) as response:
            await response.read()
            return response

    async def json(self, route, **query):
        return await (await self.get(route, params=query)).json()

    def stop_heartbeat(self, monkeypatch):
        monkeypatch.setattr("thermofuse_adapters.dashboard.board.STALLED_AFTER", 0.2)
        monkeypatch.setattr(self.host._engine, "work", lambda: None)
