import asyncio
import re
import socket
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.adapters.dashboard.hosting import TANK, groups
from tests.peers import ROOT, until
from tests.peers.promtool import promtool
from thermofuse import UsageError


@pytest.fixture(autouse=True)
def fresh_answers(monkeypatch):
    monkeypatch.setattr("thermofuse_adapters.dashboard.server._FRESH_FOR", 0)


async def metrics(site):
    families = text_string_to_metric_families(await (await site.get("/metrics")).text())
    samples = [sample for family in families for sample in family.samples]
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


async def test_a_tag_with_no_estimate_is_bad_and_waiting(site):
    async with site.running():
        tank = (await site.json("/api/values"))["tags"]["Tank"]
        assert (tank["quality"], tank["reason"]) == ("bad", "waiting")
        assert tank["value"] is tank["sigma"] is tank["time"] is None
        assert ("thermofuse_value", "Tank") not in await metrics(site)
        assert (await site.json("/page/tag", name="Tank"))["view"]["trend"]["result"]["time"] == []


async def test_the_values_name_who_is_left_out_and_why(site):
    async with site.running():
        await site.send({"A": 20.0, "B": 21.0, "C": None})
        tank = (await site.json("/api/values"))["tags"]["Tank"]
    assert (tank["value"], tank["unit"], tank["reason"]) == (20.5, "degC", "degraded")
    assert (tank["excluded"], tank["excluded_why"]) == (["C"], ["sensor"])
    assert tank["time"].endswith("Z")


async def test_prometheus_reads_tags_links_and_gauges_whatever_their_names(site):
    odd = 'a "b" \\ °'
    async with site.running({odd: {}, "B": {}, "Pair": {"fuse": [odd, "B"]}}):
        site.source.link(True)
        site.source.gauge("spool_depth", 12)
        await site.send({odd: 20.0, "B": None})
        found = await metrics(site)
    assert found["thermofuse_value", odd] == 20
    assert found["thermofuse_quality", "B"] == 2
    assert found["thermofuse_excluded", "B", "Pair", "sensor"] == 1
    assert found["thermofuse_link_up", "plc"] == 1
    assert found["thermofuse_connection_spool_depth", "plc"] == 12
    assert found["thermofuse_readings_total",] == 2


async def test_the_metrics_keep_prometheus_conventions_and_the_example_rules_hold(site):
    async with site.running({"A": {"unit": "degF"}, "B": {}, "Pair": {"fuse": ["A", "B"]}}):
        site.source.link(True)
        for name in ("dropped_points", "rejected_points", "dropped_estimates", "clock_skew"):
            site.source.gauge(name, 3)
        await site.send({"A": 70.0, "B": None})
        found, text = await metrics(site), await (await site.get("/metrics")).text()
    assert found["thermofuse_dropped_points_total", "plc"] == 3
    assert found["thermofuse_connection_dropped_points", "plc"] == 3
    assert found["thermofuse_tag_info", "A", "degF"] == 1
    rules = ROOT / "examples/prometheus/rules.yml"
    assert set(re.findall(r"thermofuse_\w+", rules.read_text())) <= {name for name, *_ in found}
    promtool("check", "metrics", text=text)
    promtool("test", "rules", rules.with_name("rules-test.yml"))


async def test_the_journal_is_served_with_since_tag_and_limit(site):
    async def events(**query):
        return (await site.json("/api/events", **query))["events"]

    async with site.running():
        assert await site.json("/api/events") == {"version": 1, "events": []}
        await site.send({"A": 20.0, "B": 20.0, "C": 20.0})
        await site.send({"B": None, "C": None})
        first, second, third = await until(events)
        assert (first["sensor"], third["event"], third["why"]) == ("B", "uncertain", "too-few")
        assert await events(since=second["time"]) == await events(limit=2) == [second, third]
        assert await events(since=first["id"], limit=1) == await events(tag="C") == [second]
        assert (await metrics(site))["thermofuse_open_alarms", "excluded"] == 2
        for query in ("since=lately", "limit=-1", "limit=10001"):
            assert (await site.get(f"/api/events?{query}")).status == 400


async def test_health_fails_for_a_stopped_engine_but_not_for_a_lost_link(site, monkeypatch):
    async with site.running():
        assert (await site.json("/healthz"))["status"] == "ok"
        site.source.link(False, "refused")
        response = await site.get("/healthz")
        health = await response.json()
        assert (response.status, health["status"]) == (200, "degraded")
        assert health["connections"]["plc"]["detail"] == "refused"
        site.stop_heartbeat(monkeypatch)

        async def fails():
            return (await site.get("/healthz")).status == 503

        await until(fails)


async def test_a_reload_keeps_the_past_of_unchanged_tags_only(site):
    async with site.running(TANK | {"Gone": {}, "Changed": {}}):
        for value in (20.0, 35.0):
            await site.send({"A": value, "B": value, "C": None, "Gone": 1.0, "Changed": 1.0})
        await site.host.reload(site.config({"New": {}, "Changed": {"unit": "K"}} | TANK))
        await site.send({"A": 30.0, "B": 30.0})
        tags = (await site.json("/api/values"))["tags"]
        trend = (await site.json("/page/tag", name="Tank"))["view"]["trend"]
    assert "Gone" not in tags
    assert tags["New"]["reason"] == tags["Changed"]["reason"] == "waiting"
    levels = trend["result"]["level"]
    assert (levels[0], max(levels), levels[-1]) == (20, 35, 30)
    assert [(each["who"], each["end"]) for each in trend["episodes"]] == [("C", None)]


async def test_members_in_other_units_are_drawn_in_their_groups_unit(site):
    tags = {"A": {}, "B": {"unit": "degF"}, "Pair": {"fuse": ["A", "B"], "unit": "degC"}}
    async with site.running(tags):
        await site.send({"A": 20.0, "B": 68.0})
        sensors = (await site.json("/page/tag", name="Pair"))["view"]["trend"]["sensors"]
    assert [sensor["readings"]["level"] for sensor in sensors] == [[20], [20]]


async def test_a_port_in_use_stops_the_host_with_a_clear_message(site):
    with (
        socket.create_server(("127.0.0.1", urlsplit(site.url).port)),
        pytest.raises(OSError, match=f"{site.url}: the port is in use"),
    ):
        async with site.running():
            pass


@pytest.mark.parametrize(
    "url",
    ["8080", "https://127.0.0.1", "http://:80", "http://127.0.0.1:99999", "http://127.0.0.1/page"],
)
def test_a_url_that_cannot_be_served_is_a_config_error(site, url):
    site.url = url
    with pytest.raises(UsageError, match=r"connections\.page\.url: should be like"):
        site.config()


async def test_it_is_read_only_and_refuses_odd_requests(site):
    async with site.running():
        assert (await site.get("/api/values", "POST")).status == 405
        assert (await site.get("/page/overview?page=-1")).status == 400
        assert (await site.get("/page/tag?name=A&span=2")).status == 400
        assert (await site.get("/", headers={"Host": "plant.example"})).status == 403
        assert (await site.get("/", headers={"Host": "localhost:1"})).status == 200
        assert (await site.json("/page/tag", name="Nobody"))["view"] is None


async def test_browsers_that_stop_reading_hold_up_neither_values_nor_the_stop(site):
    tags = groups(100)
    stalled = []
    async with site.running(tags):
        for route in ("/page/plotly.js", "/api/values", "/metrics", "/page/overview"):
            stalled.append(client := socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", urlsplit(site.url).port))
            client.sendall(f"GET {route} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode() * 100)
        for value in (20.0, 21.0, 22.0):
            await site.send({name: value for name in tags if name.startswith("TT")})
            assert (await site.json("/api/values"))["tags"]["Tank0099"]["value"] == value
    for client in stalled:
        client.close()
    with pytest.raises(ConnectionError):
        await asyncio.open_connection("127.0.0.1", urlsplit(site.url).port)


async def test_the_page_listens_again_when_its_socket_is_closed_under_it(site, caplog):
    async with site.running():
        (listening,) = site.host._connections["page"].adapter._listener._server.sockets
        asyncio.get_running_loop().remove_reader(listening.fileno())
        listening._sock.close()  # as asyncio does on Windows
        await until(lambda: "open again" in caplog.text)
        assert (await site.get("/healthz")).status == 200
