"""What the host does for a source that has only `read`."""

import asyncio
import logging
import math
import threading
from contextlib import asynccontextmanager

import pytest

from tests.adapters.opcua.client.hosting import Record, said
from tests.peers import until
from thermofuse import Config, Host, PolledSource, Reason, Registry, Tag, Unit
from thermofuse.config.model import Choice
from thermofuse.roles import polling


@pytest.fixture(autouse=True)
def _quick_timers(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "thermofuse")
    for name in ("CONFIRM_EVERY", "LONGEST_WAIT", "CALM"):
        monkeypatch.setattr(polling, name, 0.05)


def source_of(values, calls=None):
    """An address gives what `values` has for it: a number, an error, or an event to wait for."""

    class Source(PolledSource):
        name = "source"

        def connect(self):
            calls is None or calls.append("connect")

        def read(self, address):
            calls is None or calls.append(address)
            if isinstance(value := values[address], threading.Event):
                value.wait(30)
                return 99.0
            if isinstance(value, BaseException):
                raise value
            return value

    return Source


@asynccontextmanager
async def hosting(folder, plugin, **settings):
    none = Registry().estimators["none"]
    method, unit = Choice(none, none.Settings()), Unit.parse("degC")
    tags = {name: Tag(name, unit, method, 0.01, "plc", name) for name in "AB"}
    source = Choice(plugin, plugin.Settings(interval=0.01, **settings))
    record = Record()
    async with Host(
        Config(tags, {"plc": source}, folder, 60, 0, folder, {}), record
    ) as record.host:
        yield record


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (ValueError("bad CRC"), "bad CRC"),
        (FileNotFoundError(2, "No such file", "w1_slave"), "No such file: w1_slave"),
        (KeyError("t"), "KeyError: 't'"),
        (TimeoutError(), "no answer in time"),
        (StopIteration(), "RuntimeError: StopIteration()"),
        (SystemExit(1), "RuntimeError: SystemExit(1)"),
        (None, "None is not a number"),
        (math.nan, "nan is not a number"),
    ],
)
async def test_a_faulty_address_is_logged_once_and_the_others_go_on(
    tmp_path, caplog, outcome, words
):
    values = {"A": outcome, "B": 20.0}
    async with hosting(tmp_path, source_of(values)) as record:
        await record.gives_reason("A", Reason.SENSOR)
        await record.confirmed()
        assert record.gauge("unread_nodes") == 1
        values["A"] = 21.0
        await until(lambda: said(caplog, 'plc: can read "A" from A now'))
        await record.shows("A", 21)
    assert record.values("B") == [20] and len(record.values("A")) == 2
    assert said(caplog, "cannot read") == said(caplog, f'cannot read "A" from A: {words}') == 1


async def test_a_lost_link_is_connected_again_and_no_old_value_comes_back(tmp_path):
    values, calls = {"A": 20.0, "B": 21.0}, []
    async with hosting(tmp_path, source_of(values, calls)) as record:
        await record.shows("B", 21)
        assert calls.count("connect") == 1
        values["A"] = ConnectionError("unplugged")
        await record.link_is_down("unplugged")
        await record.gives_reason("B", Reason.NO_LINK)
        record.results.clear()
        values |= {"B": (slow := threading.Event()), "A": 20.0}
        await record.shows("A", 20)
        await asyncio.sleep(3 * polling.CONFIRM_EVERY)
        slow.set()
        await record.shows("B", 99)
    assert calls.count("connect") > 1
    assert {result.value for result in record.results["B"]} <= {None, 99}


async def test_a_read_that_hangs_is_waited_for_and_its_answer_dropped(tmp_path):
    values, calls = {"A": (hung := threading.Event()), "B": 21.0}, []
    async with hosting(tmp_path, source_of(values, calls), timeout=0.2) as record:
        await until(lambda: "A" in calls)
        await record.link_is_down("has not returned within 0.2 s")
        await asyncio.sleep(3 * polling.LONGEST_WAIT)
        assert calls[-1] == "A" and "B" not in calls
        values["A"] = 20.0
        hung.set()
        await record.shows("A", 20)
    assert 99 not in record.values("A") + record.values("B")
    await until(lambda: all(each.name != "source plc" for each in threading.enumerate()))


async def test_an_async_read_that_hangs_spoils_only_its_own_tag(tmp_path):
    class Source(PolledSource):
        name = "source"

        async def read(self, address):
            return 21 if address == "B" else await asyncio.Event().wait()

    async with hosting(tmp_path, Source, timeout=0.02) as record:
        await record.gives_reason("A", Reason.SENSOR)
        await record.shows("B", 21)
