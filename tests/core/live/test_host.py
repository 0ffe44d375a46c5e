"""The live host's own policy, behind an adapter that the tests drive by hand."""

import json
import time
from collections import deque

import numpy as np
import pytest

from tests.peers import ROOT, until
from tests.peers.adapters import made_adapters
from tests.running import SECOND
from thermofuse import Host, Quality, Reason, Status, UsageError, load_config
from thermofuse.live import inbox, sink_thread, state_files
from thermofuse.live.state_codec import Decoder, Encoder

TANK = {"A": {}, "B": {}, "C": {}, "Tank": {"fuse": ["A", "B", "C"]}}


@pytest.fixture
def config(tmp_path):
    def load(tags=TANK, other="", **top):
        document = {
            "plugin_dirs": [str(ROOT / "tests/core/local_plugins")],
            "connections": {
                "io": {"type": "memory"},
                "other": {"type": "memory", "trouble": other},
            },
            "defaults": {"from": "io", "address": "anywhere", "to": ["io", "other"]},
            "tags": tags,
        }
        return load_config(document | top, folder=tmp_path)

    return load


@pytest.fixture
def adapters():
    with made_adapters() as made:
        yield made


async def send(io, table, names="ABC", ago=0):
    """One row a second, the last `ago` seconds before now. Return each tag's newest result."""
    end = time.time_ns() - ago * SECOND
    before = len(io.results)
    io.port.receive(
        [
            (name, end - (len(table) - 1 - second) * SECOND, value, Status.GOOD)
            for second, row in enumerate(table)
            for name, value in zip(names, row, strict=True)
        ]
    )
    await until(lambda: len(io.results) > before)
    return {result.tag: result for result in io.results[before:]}


def faulty_tank(rows=1200):
    table = 42 + np.random.default_rng(0).normal(0, 0.1, (rows, 3)) + [0.3, 0, -0.2]
    table[600:, 2] += 3
    return table


async def test_after_a_warm_restart_the_value_stands_and_an_excluded_member_still_is(
    config, adapters
):
    table = faulty_tank()
    async with Host(config()):
        before = (await send(adapters["io"], table[:-1], ago=3))["Tank"]
    async with Host(config()):
        after = (await send(adapters["io"], table[-1:]))["Tank"]
    assert before.excluded == after.excluded == ("C",)
    assert after.quality == Quality.GOOD
    assert abs(after.value - before.value) < after.sigma < 0.4


async def test_state_is_saved_while_running(config, tmp_path):
    async with Host(config(save_every=0.05)):
        await until((tmp_path / "state/state.json").exists)
        assert json.loads((tmp_path / "state/state.json").read_text())["version"] == 1


COUNTER = {"A": {"estimator": "flaky"}}  # its sigma counts its readings


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: text.replace('"count",3', '"count",4'), "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: text.replace('"version": 1', '"version": 7'), "has format 7"),
    ],
)
async def test_harmed_state_is_set_aside_with_a_message(
    config, adapters, tmp_path, caplog, harm, message
):
    async with Host(config(COUNTER)):
        await send(adapters["io"], [[20]] * 3, "A")
    path = tmp_path / "state/state.json"
    path.write_text(harm(path.read_text()))
    async with Host(config(COUNTER)):
        assert (await send(adapters["io"], [[20]], "A"))["A"].sigma == 1
    assert message in caplog.text
    assert (tmp_path / "state/state.set-aside.json").exists()


@pytest.mark.parametrize(
    ("change", "count", "message"),
    [
        ({}, 4, ""),
        ({"state_max_age": 0}, 1, "is too old"),
        ({"tags": {"A": {"estimator": {"type": "flaky", "above": 60}}}}, 1, "other settings"),
        ({"tags": {"A": {"estimator": "flaky", "unit": "degF"}}}, 1, "other settings"),
    ],
)
async def test_only_recent_state_of_the_same_settings_is_used(
    config, adapters, caplog, change, count, message
):
    async with Host(config(COUNTER)):
        await send(adapters["io"], [[20]] * 3, "A")
    async with Host(config(**{"tags": COUNTER} | change)):
        assert (await send(adapters["io"], [[20]], "A"))["A"].sigma == count
    assert message in caplog.text


def test_every_kind_of_state_survives_json():
    state = {
        "numbers": [1, 2.5, float("inf"), np.float64(3), True, None, "list"],
        (1, 2): deque([(1, 2)], maxlen=3),
        "set": {1},
    }
    record = np.ones((2, 3), np.dtype([("a", "u1"), ("b", "f8", (2,))], align=True))
    encoder = Encoder()
    encoded, layouts = map(json.loads, (encoder.encode([state, record]), encoder.layouts()))
    decoded, array = Decoder(layouts).decode(encoded)
    assert decoded == state
    assert decoded[1, 2].maxlen == 3
    assert array.dtype == record.dtype
    assert np.array_equal(array, record)


async def test_a_disk_that_takes_no_state_does_not_stop_the_host(
    config, adapters, monkeypatch, caplog
):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(state_files, "write", full)
    async with Host(config(save_every=0.01)):
        await until(lambda: "No space" in caplog.text)
        assert (await send(adapters["io"], [[20, 20, 20]]))["Tank"].quality == Quality.GOOD
    assert caplog.text.count("No space") == 1


async def test_a_second_host_on_one_state_dir_is_refused_but_another_shard_is_not(config):
    async with Host(config()), Host(config().sharded(1, 2)):
        with pytest.raises(UsageError, match="another thermofuse is running"):
            await Host(config()).__aenter__()


async def test_out_of_service_is_logged_and_survives_a_restart(config, adapters, caplog):
    async with Host(config()):
        adapters["io"].port.set_in_service("A", False, "maintenance")
    assert '"A" was taken out of service by maintenance' in caplog.text
    async with Host(config(state_max_age=0)):
        await until(lambda: adapters["io"].results)
        latest = await send(adapters["io"], [[99, 20, 20]])
        assert latest["A"].reason == Reason.OUT_OF_SERVICE
        assert latest["Tank"].value == pytest.approx(20)
        adapters["io"].port.set_in_service("A", True, "maintenance")
        assert adapters["io"].port.in_service("A")


async def test_a_reload_keeps_the_state_of_untouched_tags_only(config, adapters):
    counting = {"estimator": "flaky"}
    async with Host(config({"B": counting, "C": counting, "D": counting})) as host:
        await send(adapters["io"], [[20, 20, 20]] * 5, "BCD")
        io = adapters["io"]
        changed = counting | {"range": [0, 50]}
        await host.reload(config({"A": counting, "B": changed, "C": counting | {"to": "io"}}))
        assert adapters["io"] is io
        assert adapters["other"].outputs == ["A", "B"]
        latest = await send(adapters["io"], [[20, 20, 20, 20]], "ABCD")
    assert {tag: result.sigma for tag, result in latest.items()} == {"A": 1, "B": 1, "C": 6}


async def test_a_reload_that_cannot_open_a_connection_leaves_the_old_config_running(
    config, adapters
):
    async with Host(config()) as host:
        with pytest.raises(OSError, match="the port is taken"):
            await host.reload(config({"Z": {}}, other="open"))
        with pytest.raises(UsageError, match="takes a restart"):
            await host.reload(config(state_dir="elsewhere"))
        await send(adapters["io"], [[20, 20, 20]])
        await until(lambda: len(adapters["other"].results) == 4)


async def test_a_connection_that_cannot_open_stops_the_start_and_frees_the_folder(config, adapters):
    with pytest.raises(OSError, match="the port is taken"):
        await Host(config(other="open")).__aenter__()
    async with Host(config()):
        assert await send(adapters["io"], [[20, 20, 20]])


async def test_a_sink_that_blocks_holds_up_nothing_and_its_queue_is_bounded(
    config, adapters, monkeypatch
):
    monkeypatch.setattr(sink_thread, "MAX_ROWS", 8)
    async with Host(config(other="block")) as host:
        for value in range(20, 30):
            assert (await send(adapters["io"], [[value] * 3]))["A"].reading == value
        assert host.health().gauges["other"]["dropped_estimates"] >= 28
        blocked = adapters["other"]
        blocked.released = True
    assert blocked.closed
    assert [result.reading for result in blocked.results if result.tag == "A"][-2:] == [28, 29]


@pytest.mark.parametrize("trouble", ["publish", "run"])
async def test_an_adapter_s_error_is_logged_once_and_harms_no_other(
    config, adapters, caplog, trouble
):
    async with Host(config(other=trouble)):
        for _ in range(3):
            assert await send(adapters["io"], [[20, 20, 20]])
        await until(lambda: adapters["other"].runs == (2 if trouble == "run" else 1))
    assert sum("it broke" in record.message for record in caplog.records) == 1


async def test_under_overload_the_oldest_readings_go_and_are_counted(config, adapters, monkeypatch):
    monkeypatch.setattr(inbox, "MAX_READINGS", 10)
    async with Host(config({"A": {"estimator": "none"}})) as host:
        await send(adapters["io"], [[value] for value in range(20, 45)], "A")
        assert [result.value for result in adapters["io"].results] == list(range(35, 45))
        assert (host.health().readings, host.health().dropped_readings) == (25, 15)


async def test_a_link_s_change_is_logged_once(config, adapters, caplog):
    async with Host(config()) as host:
        await send(adapters["io"], [[20, 20, 20]])
        for cause in ("refused", "refused", "untrusted", "refused"):
            adapters["io"].port.link(False, cause)
        await until(lambda: adapters["io"].results[-1].reason == Reason.HELD)
        assert (host.health().links, host.health().details) == ({"io": False}, {"io": "refused"})
    assert caplog.text.count("link is down: refused") == caplog.text.count("untrusted") == 1
    assert caplog.text.count("refused") == 1


@pytest.mark.parametrize("step", [-3600, 3600])
async def test_a_step_of_the_host_s_clock_ages_nothing(config, adapters, monkeypatch, step):
    async with Host(config({"A": {}})) as host:
        await send(adapters["io"], [[20]], "A")
        real = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: real() + step * SECOND)
        latest = (await send(adapters["io"], [[20]], "A"))["A"]
        assert abs(latest.time - time.time_ns()) < 60 * SECOND
        assert host.health().late_readings == 0
        assert {result.quality for result in adapters["io"].results} == {Quality.GOOD}


async def test_one_wild_time_blocks_nothing_after_it(config, adapters):
    async with Host(config({"A": {}})) as host:
        await send(adapters["io"], [[20]], "A", ago=-70 * 365 * 86400)
        await send(adapters["io"], [[20]], "A")
        assert host.health().late_readings == 0


def test_shards_together_hold_every_tag_once_and_keep_groups_whole(config):
    tags = {}
    for number in range(40):
        tags |= {
            f"A{number}": {},
            f"B{number}": {},
            f"T{number}": {"fuse": [f"A{number}", f"B{number}"]},
        }
    whole = config(tags)
    shares = [set(whole.sharded(index, 3).tags) for index in (1, 2, 3)]
    assert sorted(name for share in shares for name in share) == sorted(tags)
    assert all(share and len(share) % 3 == 0 for share in shares)
    fewer = config(dict(reversed(list(tags.items())[:60])))
    assert set(fewer.sharded(1, 3).tags) == shares[0] & set(fewer.tags)
