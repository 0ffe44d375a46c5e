"""The check for adapters catches each fault that it names."""

import asyncio
import logging
import time

import pytest
from pydantic import SecretStr

from thermofuse import Adapter, PolledSource, Status, setting
from thermofuse.testing import adapters, check_adapter


class Sound(PolledSource):
    """Reads 20 everywhere."""

    name = "sound"

    class Settings(PolledSource.Settings):
        password: SecretStr = setting(SecretStr("s3cret"), "Not used.")

    def read(self, address):
        return 20


def rounds(self, estimates):
    return [round(result.value) for result in estimates]


async def leaks(self):
    self.task = asyncio.create_task(asyncio.Event().wait())


async def tells(self):
    logging.getLogger("mine").warning(
        "logging in with %s", self.settings.password.get_secret_value()
    )


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"__doc__": None}, "needs a docstring"),
        ({"close": lambda self: None}, "needs `async def close`"),
        ({"publish": rounds}, "only called if `writes = True`"),
        ({"writes": True}, "has no `publish`"),
        ({"parse_address": classmethod(lambda _, text: text.lower())}, "needs a `ValueError`"),
        ({"read": lambda *_: 1 / 0}, "fails `check --connect`: .*ZeroDivisionError"),
        ({"read": lambda *_: 200}, "does not deliver 20 from x: the tag is good, at 200"),
        ({"publish": rounds, "writes": True}, "could not take estimates: TypeError"),
        ({"open": leaks}, "leaves a task running"),
        ({"open": tells}, "logs its `password`"),
    ],
)
def test_a_fault_is_named(monkeypatch, changes, rule):
    if "deliver" in rule or "task" in rule:
        monkeypatch.setattr(adapters, "_PATIENCE", 1.5)
    faulty = type("Faulty", (Sound,), {"__doc__": "Faulty."} | changes)
    with pytest.raises(AssertionError, match=rule):
        check_adapter(faulty, reads=[("x", 20)])


def test_a_source_must_deliver_again_after_a_reload(monkeypatch):
    class Once(Adapter):
        """Sends one reading."""

        name, reads = "once", True

        async def run(self):
            self.port.link(True)
            self.port.receive([("Input0", time.time_ns(), 20, Status.GOOD)])

    monkeypatch.setattr(adapters, "_PATIENCE", 1.5)
    with pytest.raises(AssertionError, match="again after `bind`"):
        check_adapter(Once, reads=[("x", 20)])
