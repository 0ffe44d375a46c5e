import asyncio
import time

import pytest
from asyncua import Client
from asyncua.server.internal_session import InternalSession
from asyncua.server.monitored_item_service import MonitoredItemService

from tests.adapters.opcua.client.hosting import hosting, said
from tests.peers import free_port, until
from tests.peers.plc import Plc, PlcProcess
from tests.peers.relay import Relay
from thermofuse import Quality, Reason
from thermofuse.live import engine
from thermofuse_adapters.opcua.client.reading.subscription import Subscription


def subscriptions(plc):
    return plc.server.iserver.subscription_service.subscriptions


async def test_a_plc_that_is_down_at_the_start_is_named_and_joined_later(tmp_path, caplog):
    plc = Plc({"A": 20.0}, free_port())
    async with hosting(tmp_path, plc.url, ["A"]) as record:
        await record.link_is_down("the connection was refused")
        async with plc:
            await record.shows("A", 20)
    assert said(caplog, "the connection was refused") == 1


async def test_a_restart_revives_no_old_value_and_finds_the_moved_namespace(tmp_path, plc, relay):
    async with hosting(tmp_path, relay.url, ["A", "B"]) as record:
        await record.shows("B", 21)
        relay.cut()
        await plc.stop()
        await record.gives_reason("A", Reason.HELD)
        since = {name: len(results) for name, results in record.results.items()}
        plc.nodes, plc.before = {"A": 25.0}, ["urn:decoy"]
        await plc.start()
        await plc.server.nodes.objects.add_variable("ns=2;s=A", "A", 99.0)
        relay.mend()
        await record.shows("A", 25)
        await record.confirmed(2)
    good = {
        name: {each.value for each in record.results[name][start:] if each.quality == Quality.GOOD}
        for name, start in since.items()
    }
    assert good == {"A": {25}, "B": set()}


async def test_a_value_that_is_not_sent_again_is_not_revived(tmp_path, plc, monkeypatch, caplog):
    send_first_value = MonitoredItemService.trigger_datachange

    async def except_for_b(service, handle, node, attribute):
        if node != plc.node_id("B"):
            await send_first_value(service, handle, node, attribute)

    async with hosting(tmp_path, plc.url, ["A", "B"], timeout=1) as record:
        await record.shows("B", 21)
        monkeypatch.setattr(MonitoredItemService, "trigger_datachange", except_for_b)
        await plc.delete_subscriptions()
        await record.gives_reason("B", Reason.HELD)
        since = len(record.results["B"])
        await record.confirmed()
        await record.shows("A", 20)
        assert all(result.quality != Quality.GOOD for result in record.results["B"][since:])
        await plc.set("B", 23.0)
        await record.shows("B", 23)
    assert said(caplog, "the server sends no value for it") == 1


async def test_a_deleted_subscription_is_replaced_while_a_node_is_retried(tmp_path, plc):
    async with Client(plc.url) as other, hosting(tmp_path, plc.url, ["A", "Missing"]) as record:
        await record.shows("A", 20)
        (ours,) = subscriptions(plc)
        await other.create_subscription(100, None)  # now the server keeps quiet about the loss
        await plc.server.iserver.subscription_service.delete_subscriptions([ours])
        await plc.set("A", 21.0)
        await record.shows("A", 21)
    assert record.values("A") == [20, 21]


async def test_a_silent_subscription_is_replaced(tmp_path, plc):
    async with hosting(tmp_path, plc.url, ["A"], timeout=1.5) as record:
        await record.shows("A", 20)
        (subscription,) = subscriptions(plc).values()
        await subscription.stop()
        await plc.set("A", 21.0)
        await record.shows("A", 21)
        assert len(subscriptions(plc)) == 1
    assert Reason.HELD in [result.reason for result in record.results["A"]]


@pytest.mark.parametrize("poll", [False, True], ids=["subscribed", "polled"])
async def test_a_link_that_falls_silent_leaves_good_and_recovers(tmp_path, plc, relay, poll):
    async with hosting(tmp_path, relay.url, ["A"], timeout=1, poll=poll) as record:
        await record.shows("A", 20)
        relay.swallow()
        await record.link_is_down("the server does not answer")
        await record.gives_reason("A", Reason.HELD)
        relay.mend()
        await record.shows("A", 20)
        await until(lambda: plc.sessions() == 1)


async def test_a_host_that_stands_still_does_not_blame_the_link(tmp_path, plc, relay):
    async with hosting(tmp_path, relay.url, ["A"], timeout=2) as record:
        await record.shows("A", 20)
        time.sleep(2.7)
        await record.confirmed(2)
    assert relay.accepted == 1


async def test_twenty_reconnects_lose_nothing_and_keep_one_session(tmp_path, plc, relay):
    async with hosting(tmp_path, relay.url, ["A"]) as record:
        await record.shows("A", 20)
        for value in range(21, 61, 2):
            await plc.set("A", float(value))
            relay.drop()
            await plc.set("A", value + 1.0)
            await record.shows("A", value + 1)
            assert plc.sessions() == 1
    assert record.values("A") == list(range(20, 61))
    assert plc.sessions() == 0


@pytest.mark.parametrize("kept", [True, False], ids=["republished", "forgotten"])
async def test_a_change_that_the_cut_swallowed_still_arrives(tmp_path, plc, relay, kept):
    async with hosting(tmp_path, relay.url, ["A", "B"]) as record:
        await record.shows("A", 20)
        (subscription,) = subscriptions(plc).values()
        deliver = subscription.pub_result_callback

        async def into_the_cut(result, request):
            if not result.NotificationMessage.NotificationData:
                return await deliver(result, request)
            if not kept:
                subscription._not_acknowledged_results.clear()
            return relay.drop()

        subscription.pub_result_callback = into_the_cut
        await plc.set("A", 25.0)
        await record.shows("A", 25)
        assert (list(subscriptions(plc).values()) == [subscription]) == kept
    assert [each.value for each in record.results["A"] if each.quality == Quality.GOOD][-1] == 25


async def test_another_clients_session_with_the_same_number_is_not_used(tmp_path, plc, relay):
    async with hosting(tmp_path, relay.url, ["A"]) as record:
        await record.shows("A", 20)
        (session,) = plc._sessions()
        relay.cut()
        await plc.stop()
        await plc.start()
        await plc.set("A", 25.0)
        counter, InternalSession._auth_counter = (
            InternalSession._auth_counter,
            session.auth_token.Identifier,
        )
        async with Client(plc.url) as other:
            InternalSession._auth_counter = counter
            subscription = await other.create_subscription(100, None)
            await subscription.subscribe_data_change(other.get_node(plc.node_id("B")))
            relay.mend()
            await record.shows("A", 25)
            assert plc.sessions() == 2
    assert record.values("A") == [20, 25]


async def test_closing_during_a_cut_does_not_wait_for_the_plc(tmp_path, plc, relay, caplog):
    async with hosting(tmp_path, relay.url, ["A"]) as record:
        await record.shows("A", 20)
        relay.swallow()
    assert said(caplog, "did not close") == 0
    assert not [task for task in asyncio.all_tasks() if "opcua/client" in repr(task.get_coro())]


async def test_an_answer_that_lay_waiting_during_a_pause_vouches_for_no_value(tmp_path):
    with PlcProcess({"T": 41.0}) as plc:
        async with hosting(tmp_path, plc.url, ["T"]) as record:
            await record.shows("T", 41.0)
            await record.confirmed(2)
            time.sleep(1.2)  # a keep-alive arrives
            plc.set("T", 50.0)
            changed_at = time.time_ns()
            time.sleep(1.2)
            await record.shows("T", 50.0)
    assert not [
        r for r in record.results["T"] if r.value == 41.0 and not r.quality and r.time > changed_at
    ]


async def test_a_pause_does_not_put_off_noticing_a_silent_link(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "MAX_UNHEARD", 1.0)
    with PlcProcess({"T": 41.0}) as plc, Relay(plc.port) as relay:
        async with hosting(tmp_path, relay.url, ["T"], timeout=300) as record:
            await record.shows("T", 41.0)
            await record.confirmed()
            plc.set("T", 50.0)
            time.sleep(0.6)  # an answer arrives, and lies waiting
            relay.swallow()
            time.sleep(0.7)
            await until(lambda: record.results["T"][-1].value == 50.0)
            await until(lambda: record.results["T"][-1].reason == Reason.HELD, timeout=10)
            relay.mend()
            relay.drop()
            await record.shows("T", 50.0)


async def test_a_link_that_fails_again_after_one_late_answer_leaves_nothing_good(
    tmp_path, plc, relay, monkeypatch
):
    async def late(self, received, publish=Subscription._publish):
        await asyncio.sleep(0.8)
        return await publish(self, received)

    async with hosting(tmp_path, relay.url, ["A"]) as record:
        await record.shows("A", 20)
        relay.cut()
        await record.gives_reason("A", Reason.HELD)
        monkeypatch.setattr(Subscription, "_publish", late)
        await plc.set("A", 21.0)
        relay.mend()
        await record.shows("A", 21)
        relay.cut()
        await until(lambda: record.results["A"][-1].reason == Reason.HELD, timeout=10)
