"""The check for adapters, which runs one in a real host."""

import asyncio
import inspect
import logging
import math
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from thermofuse.config.model import Choice, Config, Tag
from thermofuse.estimates import Estimates, Result
from thermofuse.live import connection_check
from thermofuse.live.host import Host
from thermofuse.quality import Quality, Status
from thermofuse.roles.adapter import Adapter
from thermofuse.settings import Settings
from thermofuse.testing.methods import PassThrough, check_help, require
from thermofuse.units import CELSIUS

_PATIENCE = 20.0  # seconds for each thing that must happen
_NAME, _OUTPUT, _OUTPUT_VALUE = "trial", "Output", 21.5
_NO_ADDRESSES: tuple[object, ...] = ("", " ", "?:/=", -1, 0.5, True, [], {}, {"?": []})
_PASS = Choice(PassThrough, Settings())
_AWAITED = ("open", "run", "notify", "close", "probe")


def check_adapter(
    plugin: type[Adapter],
    settings: Mapping[str, Any] | None = None,
    *,
    reads: Iterable[tuple[object, float]] = (),
    target: Mapping[str, Any] | None = None,
) -> None:
    """Raise `AssertionError`, naming the rule, unless the adapter keeps them all.

    It runs in a host, against the peer that `settings` name. `reads` pairs addresses with the
    numbers that they hold, which a source must deliver, and again after a reload. A sink is given
    the tag "Output" with the keys of `target`: a bad estimate, and then a good one of 21.5.

    No adapter may raise, find fault in `probe`, log a secret setting or leave a task behind.
    From an async test, call this through `asyncio.to_thread`.
    """
    choice = Choice(plugin, plugin.Settings.model_validate(dict(settings or {})))
    check_help(choice, plugin.Settings, plugin.Target)
    _check_methods(choice)

    tags, expected = _inputs(choice, list(reads))
    targets = ((_NAME, plugin.Target.model_validate(dict(target or {}))),) if plugin.writes else ()
    tags[_OUTPUT] = Tag(_OUTPUT, CELSIUS, _PASS, source="feed", address="x", targets=targets)
    with tempfile.TemporaryDirectory() as folder, _Log() as log, ThreadPoolExecutor(1) as thread:
        connections = {_NAME: choice, "feed": Choice(_Feed, Settings())}
        config = Config(tags, connections, Path(folder), 3600.0, 0.0, Path(), {})
        faults = thread.submit(connection_check.probe, config).result()
        require(choice, not faults, f"fails `check --connect`: {'; '.join(faults)}")
        tests = thread.submit(connection_check.send_tests, config).result()
        require(choice, not tests.get(_NAME), f"takes no test message: {tests.get(_NAME)}")
        thread.submit(asyncio.run, _Trial(choice, config, expected, log).run()).result()
    for key, value in choice.settings:
        if isinstance(value, SecretStr) and (secret := value.get_secret_value()):
            require(choice, all(secret not in line for line in log.lines), f"logs its `{key}`")


def _check_methods(choice: Choice) -> None:
    plugin = choice.plugin
    for name in (*_AWAITED, "bind", "publish"):
        kept = inspect.iscoroutinefunction(getattr(plugin, name)) == (name in _AWAITED)
        require(choice, kept, f"needs `{'async ' * (name in _AWAITED)}def {name}`")
    publishes = plugin.publish is not Adapter.publish
    if plugin.writes or plugin.sees_all:
        notifies = plugin.notify is not Adapter.notify
        require(choice, publishes or notifies, "is a sink, but has no `publish`")
    else:
        require(choice, not publishes, "has a `publish`, which is only called if `writes = True`")


def _inputs(
    choice: Choice, reads: Sequence[tuple[object, float]]
) -> tuple[dict[str, Tag], dict[str, float]]:
    plugin = choice.plugin
    if not plugin.reads:
        require(choice, not reads, "is given `reads`, but lacks `reads = True`")
        return {}, {}
    require(choice, reads, "is a source: give `reads`, such as [(address, 21.5)]")
    for junk in _NO_ADDRESSES:
        try:
            hash(plugin.parse_address(junk))
        except ValueError:
            pass
        except Exception as error:
            require(choice, False, f"needs a `ValueError` for the address {junk!r}, not {error!r}")
    tags, expected = {}, {}
    for index, (given, value) in enumerate(reads):
        name, address = f"Input{index}", plugin.parse_address(given)
        again = plugin.parse_address(given)
        require(choice, len({address, again}) == 1, "parses one address to two different things")
        tags[name] = Tag(name, CELSIUS, _PASS, source=_NAME, address=address, fault_codes=False)
        expected[name] = value
    return tags, expected


class _Trial:
    def __init__(
        self, choice: Choice, config: Config, expected: Mapping[str, float], log: "_Log"
    ) -> None:
        self._choice, self._config, self._log = choice, config, log
        self._expected = expected
        self._latest: dict[str, Result] = {}
        self._host = Host(config, self._see)

    async def run(self) -> None:
        before = asyncio.all_tasks()
        async with self._host as host:
            await self._delivers("")
            await self._until(lambda: self._shows(_OUTPUT, _OUTPUT_VALUE), "holds up the host")
            if self._expected:
                await self._until(lambda: host.health().links.get(_NAME), "reports no link")
            tags = dict(self._config.tags)
            tags |= {name: replace(tags[name], hold_for=60.0) for name in self._expected}
            self._config, self._latest = replace(self._config, tags=tags), {}
            await host.reload(self._config)
            await self._delivers(" again after `bind`, when a reload has changed its tag")
        rule = "leaves a task running: `run` must end when cancelled, and `close` must end the rest"
        await self._until(lambda: asyncio.all_tasks() <= before, rule)

    def _see(self, _: object, estimates: Estimates) -> None:
        if self._host.config is self._config:  # and not the one before a reload
            self._latest |= {result.tag: result for result in estimates}

    def _shows(self, tag: str, value: float) -> bool:
        shown = self._latest.get(tag)
        if shown is None or shown.value is None or shown.quality != Quality.GOOD:
            return False
        return math.isclose(shown.value, value, rel_tol=1e-6)  # a 32-bit float will do

    async def _delivers(self, when: str) -> None:
        for name, value in self._expected.items():
            rule = f"does not deliver {value} from {self._config.tags[name].address}{when}"
            await self._until(lambda: self._shows(name, value), rule, name)  # noqa: B023

    async def _until(self, condition: Callable[[], object], rule: str, tag: str = "") -> None:
        deadline = time.monotonic() + _PATIENCE
        while not (self._log.errors or condition() or time.monotonic() > deadline):
            await asyncio.sleep(0.01)
        require(self._choice, not self._log.errors, f"fails: {'; '.join(self._log.errors)}")
        if last := self._latest.get(tag):
            rule += f": the tag is {last.quality}, at {last.value}"
        require(self._choice, condition(), rule)


class _Feed(Adapter):
    """Gives a sink something to write: a failed sensor, and then a sound one."""

    name = "feed"
    reads = True

    async def run(self) -> None:
        for value, status in ((math.nan, Status.BAD), (_OUTPUT_VALUE, Status.GOOD)):
            self.port.receive([(_OUTPUT, time.time_ns(), value, status)])
            await asyncio.sleep(0.05)
        while True:
            self.port.confirm()
            await asyncio.sleep(1)


class _Log(logging.Handler):
    """The host keeps an adapter's errors to itself, and logs them."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())
        if record.levelno >= logging.ERROR and record.getMessage().startswith(f"{_NAME}: "):
            self.errors.append(record.getMessage().removeprefix(f"{_NAME}: "))

    def __enter__(self) -> "_Log":
        logging.getLogger().addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger().removeHandler(self)
