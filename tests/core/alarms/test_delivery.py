"""From the journal to a receiver, through its outages and the host's."""

import asyncio
import re
from unittest.mock import AsyncMock

import pytest

from tests.core.alarms.hosting import TANK, document, running
from tests.peers import ROOT, until, wait_for
from tests.peers.host import HostProcess, Scan
from tests.peers.plc import PlcProcess, address
from tests.peers.receiver import Receiver
from thermofuse import Notifier, Settings, UsageError, load_config

TWO_TANKS = TANK | {"D": {}, "E": {}, "F": {}, "Vat[1]": {"fuse": ["D", "E", "F"]}}


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


def hook(receiver, **keys):
    return {"hook": {"type": "webhook", "url": receiver.url, **keys}}


def heard(receiver):
    return [(event["event"], event["sensor"] or event["tag"]) for event in receiver.events]


def test_an_event_outlives_the_receiver_s_outage_and_a_kill_and_comes_once(tmp_path):
    receiver, nodes = Receiver(), dict.fromkeys("ABC", 42.0)
    with PlcProcess(nodes) as plc, Scan(plc, nodes) as scan:
        config = {
            "connections": {"plc": {"type": "opcua", "url": plc.url}, **hook(receiver)},
            "defaults": {"from": "plc"},
            "tags": TANK | {name: {"address": address(name)} for name in nodes},
        }
        with HostProcess(tmp_path, config) as host:
            wait_for(lambda: "plc: link is up" in host.log)
            scan.broken.add("C")
            wait_for(lambda: "Tank: C excluded" in host.log)
            host.kill()
            host.start()
            with receiver:
                wait_for(lambda: receiver.events, 10)
                wait_for(lambda: host.log.count("plc: link is up") > 1)
                scan.broken.add("B")
                wait_for(lambda: len(receiver.events) > 1)
            assert heard(receiver)[:2] == [("excluded", "C"), ("excluded", "B")]
            assert host.log.count("C excluded") == 1
            assert "s3cret" not in host.log


async def test_a_backlog_comes_in_order_and_nothing_comes_again_after_a_restart(tmp_path, receiver):
    receiver.status = 503
    async with running(tmp_path, hook(receiver)) as site:
        for broken in ("A", "", "B"):
            await site.fail(*broken)
        assert site.host.health().details == {"hook": "the receiver answered HTTP 503"}
    receiver.status = 200
    async with running(tmp_path, hook(receiver), broken="B") as site:
        await until(lambda: site.host.health().links.get("hook"))
    async with running(tmp_path, hook(receiver)) as site:
        await until(lambda: len(receiver.events) >= 4)
    assert heard(receiver) == [(e, name) for name in "AB" for e in ("excluded", "restored")]


async def test_a_receiver_that_hangs_delays_neither_estimates_nor_others(tmp_path, receiver):
    receiver.answering.clear()
    with Receiver() as other:
        connections = hook(receiver, timeout=100) | {"other": hook(other)["hook"]}
        async with running(tmp_path, connections) as site:
            await site.fail("A")
            await until(lambda: receiver.asked)
            await site.fail()
            await until(lambda: len(other.events) == 2)
            assert site.fed[-1].excluded == () and not receiver.events


async def test_an_alarm_that_ends_within_the_delay_is_journalled_and_not_told(tmp_path, receiver):
    with Receiver() as patient:
        connections = hook(receiver, delay="200ms") | {"late": hook(patient, delay="1h")["hook"]}
        async with running(tmp_path, connections) as site:
            await site.fail("A")
            await until(lambda: receiver.events)
            await site.fail()
            await until(lambda: len(receiver.events) == 2)
            ended = (await site.port.events())[-1]
            await until(lambda: site.host._engine.alarms.cursors["late"] == (ended.id, set()))
        assert not patient.asked


async def test_patterns_pick_groups_with_their_members_and_links(tmp_path, receiver):
    async with running(tmp_path, hook(receiver, tags="Vat[?]"), TWO_TANKS) as site:
        site.port.link(True)
        await site.fail("A", "D")
        for tag in "BD":
            site.port.set_in_service(tag, False, "anna")
        site.port.link(False, "cut")
        await until(lambda: len(receiver.events) >= 3)
    assert heard(receiver) == [("excluded", "D"), ("out-of-service", "D"), ("link-down", "plc")]


def test_a_pattern_that_matches_nothing_is_refused(receiver):
    with pytest.raises(UsageError, match=r'hook.tags: no tag "Tnak\*" \(did you mean "Tank"'):
        load_config(document(hook(receiver, tags=["A", "Tnak*"])))


async def test_a_notifier_that_a_reload_adds_begins_with_the_next_event(tmp_path, receiver):
    async with running(tmp_path, {}) as site:
        await site.fail("A")
        await site.host.reload(load_config(document(hook(receiver)), folder=tmp_path))
        await site.fail()
        await until(lambda: receiver.events)
    assert heard(receiver) == [("restored", "A")]


async def test_the_manual_s_notifier_is_tried_again_until_it_works(tmp_path, monkeypatch, caplog):
    manual = (ROOT / "docs/plugins.md").read_text("utf-8")
    (tmp_path / "printer.py").write_text(re.search(r"(?s)```python fragment(.*?)```", manual)[1])
    table = document({"paper": {"type": "printer", "path": "later/alarms.txt"}})
    table["plugin_dirs"].append(str(tmp_path))
    monkeypatch.setattr("tests.core.alarms.hosting.document", lambda *_: table)
    async with running(tmp_path, {}) as site:
        await site.fail("A")
        await until(lambda: "paper: could not take events: FileNotFoundError" in caplog.text)
        (tmp_path / "later").mkdir()
        await until(lambda: site.host.health().links["paper"])
    assert "Z Tank: A excluded: sensor" in (tmp_path / "later/alarms.txt").read_text()


@pytest.mark.parametrize("fault", [SystemExit, asyncio.CancelledError])
async def test_whatever_a_notifier_raises_it_is_tried_again(fault, tmp_path, receiver):
    async with running(tmp_path, hook(receiver)) as site:
        site.adapters["hook"].notify = notify = AsyncMock(side_effect=[fault(), None])
        await site.fail("A")
        await until(lambda: site.host.health().links.get("hook"))
    assert notify.call_args_list[0] == notify.call_args_list[1]


@pytest.mark.parametrize("body", [{"notify": lambda *_: None}, {"Settings": Settings}])
def test_a_notifier_that_could_not_work_is_refused_as_it_loads(body):
    with pytest.raises(TypeError, match=f"Pager.{next(iter(body))} must be"):
        type("Pager", (Notifier,), body)
