import time
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from tests.adapters.opcua.client.hosting import config_of, hosting, said
from tests.peers import until
from tests.peers.plc import BAD, UNCERTAIN, Plc, address
from tests.running import SECOND
from thermofuse import Quality, Reason, Status

either_way = pytest.mark.parametrize("poll", [False, True], ids=["subscribed", "polled"])


@either_way
async def test_a_steady_value_stays_good_and_is_read_once(tmp_path, plc, poll):
    async with hosting(tmp_path, plc.url, {"A": {"hold_for": 0.1}}, poll=poll) as record:
        await record.confirmed(8)
    assert record.values("A") == [20]
    assert {result.quality for result in record.results["A"]} == {Quality.GOOD}


async def test_after_one_change_and_silence_the_estimate_arrives(tmp_path, plc):
    tags = {"A": {"estimator": {"type": "kalman", "noise": 0.1, "process_noise": 0.3}}}
    async with hosting(tmp_path, plc.url, tags) as record:
        await record.shows("A", 20)
        await plc.set("A", 30.0)
        await until(lambda: record.results["A"][-1].value == pytest.approx(30, abs=0.05))
    assert record.values("A") == [20, 30]


@either_way
async def test_only_the_top_two_bits_give_severity(tmp_path, plc, poll):
    codes = [0xC0, 0x480, 0x002F0000, UNCERTAIN, BAD, 0xC0000000]
    async with hosting(tmp_path, plc.url, ["A"], poll=poll) as record:
        await record.shows("A", 20)
        for count, code in enumerate(codes, 2):
            await plc.set("A", 20.0 + count, code)
            await until(lambda count=count: len(record.readings["A"]) == count)
        await until(lambda: record.gauge("overflows") == 1)
    statuses = [status for _, _, status in record.readings["A"]]
    assert statuses == [Status.GOOD] * 4 + [Status.UNCERTAIN, Status.BAD, Status.BAD]


@either_way
async def test_an_unknown_node_is_named_once_and_picked_up_later(tmp_path, plc, poll, caplog):
    async with hosting(tmp_path, plc.url, ["A", "Late", "B"], poll=poll) as record:
        await record.shows("A", 20)
        await record.shows("B", 21)
        await record.confirmed(2)
        assert record.results["Late"][-1].quality == Quality.BAD
        assert len(record.readings["Late"]) == record.gauge("unread_nodes") == 1
        await plc.add("Late", 23.0)
        await record.shows("Late", 23)
    assert said(caplog, f'cannot read "Late" from {address("Late")}: the server has no such') == 1
    assert said(caplog, 'can read "Late"') == 1


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")  # why asyncua says no word
async def test_a_node_that_is_deleted_goes_bad_and_returns(tmp_path, plc):
    async with hosting(tmp_path, plc.url, ["A", "B"]) as record:
        await record.shows("A", 20)
        await plc.server.delete_nodes([plc.server.get_node(plc.node_id("A"))])
        await until(lambda: record.readings["A"][-1][2] == Status.BAD)
        await record.shows("B", 21)
        await plc.add("A", 25.0)
        await record.shows("A", 25)


async def test_odd_node_ids_and_every_numeric_type_are_read(tmp_path, plc, caplog):
    odd = {'"DB1"."T"[2]': 1.5, "::Prog:T1": 2.5, "a;b=c": 3.5, " Kühler ": 4.5}
    typed = {kind: {"type": kind, "value": 7} for kind in ("Byte", "Int16", "UInt64", "Float")}
    nodes = odd | typed | {"On": True, "Text": {"type": "String", "value": "21"}}
    for name, node in nodes.items():
        await plc.add(name, node)
    tags = {f"T{i}": {"address": address(name)} for i, name in enumerate(nodes)}
    async with hosting(tmp_path, plc.url, tags) as record:
        await record.confirmed(2)
    assert [record.results[tag][-1].value for tag in tags] == [*odd.values(), 7, 7, 7, 7, 1, None]
    assert said(caplog, "its value is not a single number") == 1


@either_way
async def test_a_namespace_that_moves_is_followed_past_a_decoy(tmp_path, plc, poll):
    async with hosting(tmp_path, plc.url, ["A"], poll=poll) as record:
        await record.shows("A", 20)
        await plc.server.nodes.objects.add_variable(ua.NodeId("A", plc.index + 1), "A", 25.0)
        namespaces = await plc.server.get_namespace_array()
        await plc.server.nodes.namespace_array.write_value(
            [*namespaces[:-1], "urn:decoy", namespaces[-1]]
        )
        await record.shows("A", 25)
        await plc.set("A", 99.0)
        await record.confirmed()
    assert record.values("A") == [20, 25]


async def test_a_right_clock_keeps_its_times_and_a_wild_time_blocks_nothing(tmp_path, plc, caplog):
    await plc.set("A", 20.0, time=datetime.now(UTC) - timedelta(days=3))
    wild = [None, "1601-01-01T00:00:00Z", "2099-01-01T00:00:00Z", "2099-01-01T00:00:00Z"]
    began = time.time_ns()
    async with hosting(tmp_path, plc.url, ["A"]) as record:
        await record.shows("A", 20)
        for value, stamp in enumerate(wild, 21):
            await plc.set("A", float(value), time=stamp)
            await record.shows("A", value)
        stamp = datetime.now(UTC)
        await plc.set("A", 30.0, time=stamp)
        await record.shows("A", 30)
        assert record.host.health().late_readings == 0
    times = [moment for moment, _, _ in record.readings["A"]]
    assert began < times[0] and times == sorted(set(times))
    assert times[-1] == pytest.approx(stamp.timestamp() * SECOND, abs=1000)
    assert said(caplog, "timestamps") == 0


@either_way
async def test_two_skewed_clocks_line_up_and_are_reported_once(tmp_path, plc, poll, caplog):
    async with hosting(tmp_path, plc.url, ["A", "B", "C"], poll=poll) as record:
        await record.shows("C", 22)
        for value in (30.0, 31.0, 32.0, 33.0):
            began = time.time_ns()
            for name, hours in (("A", 1), ("B", -17), ("C", -17)):
                await plc.set(name, value, time=datetime.now(UTC) + timedelta(hours=hours))
            for name in "ABC":
                await record.shows(name, value)
                assert began - SECOND < record.readings[name][-1][0] <= time.time_ns()
    assert said(caplog, "1.0 h ahead of") == said(caplog, "17.0 h behind") == 1


@either_way
async def test_a_reload_leaves_untouched_tags_alone(tmp_path, plc, poll):
    async with hosting(tmp_path, plc.url, ["A", "B"], poll=poll) as record:
        await record.confirmed()
        tags = {"A": {}, "B": {"range": [0, 50]}, "C": {}}
        await record.host.reload(config_of(tmp_path, plc.url, tags, poll=poll))
        await record.shows("C", 22)
        await until(lambda: record.values("B") == [21, 21])
        await record.host.reload(config_of(tmp_path, plc.url, ["A"], poll=poll))
        await plc.set("C", 99.0)
        await record.confirmed()
        subscriptions = plc.server.iserver.subscription_service.subscriptions.values()
        items = [len(each.monitored_item_srv._monitored_items) for each in subscriptions]
    assert items == ([] if poll else [1])
    assert (record.values("A"), record.values("C")) == ([20], [22])
    assert {result.reason for result in record.results["A"]} == {Reason.NONE}


async def test_a_limit_that_the_server_does_not_state_is_found(tmp_path, monkeypatch):
    async with Plc({f"T{i}": 20.0 + i for i in range(12)}) as plc:
        service = plc.server.iserver.subscription_service
        create = service.create_monitored_items

        async def at_most_five(parameters):
            if len(parameters.ItemsToCreate) > 5:
                raise ua.uaerrors.BadTooManyOperations
            return await create(parameters)

        monkeypatch.setattr(service, "create_monitored_items", at_most_five)
        async with hosting(tmp_path, plc.url, list(plc.nodes)) as record:
            await record.shows("T11", 31)
    assert [record.values(name) for name in plc.nodes] == [[value] for value in plc.nodes.values()]


@pytest.mark.parametrize("hours", [1, -1])
async def test_a_step_of_the_hosts_clock_disturbs_nothing(tmp_path, plc, monkeypatch, hours):
    async with hosting(tmp_path, plc.url, ["A"]) as record:
        await record.shows("A", 20)
        wall = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: wall() + hours * 3600 * SECOND)
        for value in (21.0, 22.0, 23.0):
            await plc.set("A", value)
            await record.shows("A", value)
        assert record.host.health().late_readings == 0
    assert {result.reason for result in record.results["A"]} == {Reason.NONE}
    assert record.readings["A"][-1][0] == pytest.approx(wall(), abs=60 * SECOND)
