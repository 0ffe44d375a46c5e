import asyncio
import time

import numpy as np
import pytest

from tests.adapters.influxdb import plant
from tests.peers import plc, until
from tests.peers.influxd import Influxd
from tests.running import SECOND, thermofuse
from thermofuse import Host, Quality, Readings, UsageError, load_config
from thermofuse_adapters.influxdb.source import poller


class Seen:
    """What a host's graph was given, and gave."""

    def __init__(self):
        self.readings, self.results = [], []

    def __call__(self, event, estimates):
        if isinstance(event, Readings):
            columns = (event.tag.tolist(), event.time.tolist(), event.value.tolist())
            self.readings += [(event.tags[n], *rest) for n, *rest in zip(*columns, strict=True)]
        self.results += estimates

    def values(self, tag="T"):
        return [value for name, _, value in self.readings if name == tag]


def config_of(influxd, folder, tags=None, **keys):
    tags = tags or {"T": {"address": plant.address("T"), "estimator": "none"}}
    return load_config(
        plant.document(influxd.connection(poll_every=0.05, **keys), tags), folder=folder
    )


def write(influxd, *points):
    plant.write_raw(influxd, {"T": tuple(zip(*points, strict=True))})


async def test_raw_series_come_out_filtered_and_fused(influxd, tmp_path):
    tags, seen = plant.tanks(), Seen()
    config = config_of(influxd, tmp_path, tags, late_window="10min")
    async with Host(config, seen):
        step = SECOND // 100
        series = plant.noisy_series(tags, 300, time.time_ns() - 300 * step, step)
        influxd.write(
            f"raw,sensor={name} value={value} {at}"
            for name, points in series.items()
            for at, value in zip(*points, strict=True)
        )
        await until(lambda: len(seen.readings) == sum(len(t) for t, _ in series.values()))
    points = plant.stored(influxd)
    assert points.keys() == plant.expected(seen.results).keys()
    last = max(int(times[-1]) for times, _ in series.values())
    assert points["Tank0", last][0] == pytest.approx(42 + np.sin(1), abs=0.3)
    assert points["Tank0", last] == plant.expected(seen.results)["Tank0", last]


async def test_a_plc_tag_and_a_series_are_members_of_one_fusion(influxd, tmp_path):
    tags = {
        "Wired": {"from": "plc", "address": plc.address("Wired")},
        "T": {"address": plant.address("T")},
        "Both": {"fuse": ["Wired", "T"], "fusion": "mean", "min_good": 2},
    }
    async with plc.Plc({"Wired": 20.0}) as peer:
        opcua = {"type": "opcua", "url": peer.url}
        table = plant.document(influxd.connection(poll_every=0.05), tags, plc=opcua)
        async with Host(load_config(table, folder=tmp_path)):
            write(influxd, (time.time_ns() - 2 * SECOND, 20.2))
            good = await until(
                lambda: [p for p in influxd.points("Both") if p["quality"] == "good"]
            )
    assert good[0]["value"] == pytest.approx(20.1)


async def test_a_late_point_is_picked_up_once_and_only_within_the_window(influxd, tmp_path):
    seen = Seen()
    async with Host(config_of(influxd, tmp_path, late_window=3000), seen):
        now = time.time_ns()
        write(influxd, (now - SECOND, 1))
        await until(seen.values)
        write(influxd, (now - 2000 * SECOND, 2), (now - 4000 * SECOND, 9), (now + 10**15, 9))
        await until(lambda: len(seen.values()) > 1)
        write(influxd, (now, 3))
        await until(lambda: 3 in seen.values())
    assert seen.values() == [1, 2, 3]


async def test_reading_resumes_where_it_stopped(influxd, tmp_path, monkeypatch):
    monkeypatch.setattr(poller, "PAGE", 1)  # catch up in several pages
    config, seen = config_of(influxd, tmp_path, late_window=1), Seen()
    async with Host(config, seen) as host:
        await until(lambda: host.health().links.get("historian"))
        now = time.time_ns()
        write(influxd, (now, 0))
        await until(seen.values)
    write(influxd, (now - 1, -1), *((now + n, n / 1000) for n in range(1, 700)))
    await asyncio.sleep(1)  # a fresh start would no longer look back as far
    async with Host(config, seen):
        await until(lambda: len(seen.values()) >= 701)
    assert seen.values() == [0, -1, *(n / 1000 for n in range(1, 700))]


async def test_damaged_cursors_are_set_aside(influxd, tmp_path, caplog):
    file = tmp_path / "state/influxdb/historian/cursors.json"
    file.parent.mkdir(parents=True)
    file.write_text('{"version": 1, "body": {"T": 3}}')
    async with Host(config_of(influxd, tmp_path), seen := Seen()):
        write(influxd, (time.time_ns(), 1))
        await until(seen.values)
    assert "is damaged" in caplog.text
    assert file.with_suffix(".damaged").exists()


async def test_a_changed_tag_gets_its_current_value_again(influxd, tmp_path):
    async with Host(config_of(influxd, tmp_path), seen := Seen()) as host:
        write(influxd, (time.time_ns() - 1000, 1), (time.time_ns(), 2))
        await until(seen.values)
        await host.reload(config_of(influxd, tmp_path, {"T": {"address": plant.address("T")}}))
        await until(lambda: len(seen.values()) > 2)
    assert seen.values() == [1, 2, 2]


async def test_a_lost_server_holds_its_tags_and_they_return(tmp_path):
    with Influxd(tmp_path) as influxd:
        async with Host(config_of(influxd, tmp_path), seen := Seen()) as host:
            write(influxd, (time.time_ns(), 1))
            await until(seen.values)
            influxd.kill()
            await until(lambda: seen.results[-1].quality != Quality.GOOD)
            assert "cannot reach" in host.health().details["historian"]
            await asyncio.to_thread(influxd.start)
            write(influxd, (time.time_ns(), 2))
            await until(lambda: any(r.value == 2 and not r.quality for r in seen.results))


@pytest.mark.parametrize("key", ["address", "history"])
@pytest.mark.parametrize("target", ["historian", "twin"])
def test_reading_the_config_s_own_results_is_a_config_error(target, key):
    def load(name):
        address = {"measurement": "thermofuse", "tags": {"tag_name": name}}
        echo = {"address": plant.address("Echo")}
        echo[key] = address if key == "address" else {"connection": "historian", "address": address}
        tags = {"T": {"address": plant.address("T"), "to": target}, "Echo": echo}
        connection = {"type": "influxdb", "url": "http://127.0.0.1:8086", "bucket": "plant"}
        return load_config(plant.document(connection, tags, twin=connection))

    assert "Echo" in load("Another host's").tags
    with pytest.raises(UsageError, match=r"tags\.Echo: its address takes in this config's own"):
        load("T")


def test_check_names_each_series_that_is_missing_or_ambiguous(influxd, tmp_path):
    influxd.write(["raw,sensor=A value=1", "raw,sensor=B value=2", "old value=1 5"])
    tags = {
        "Fine": {"address": plant.address("A")},
        "Old": {"address": {"measurement": "old"}},
        "Typo": {"address": plant.address("a")},
        "Vague": {"address": {"measurement": "raw"}},
    }
    path = plant.save_config(tmp_path, plant.document(influxd.connection(), tags))
    done = thermofuse("check", path, "--connect")
    assert done.returncode
    assert 'Typo: there is no field "value" of raw,sensor=a' in done.stderr
    assert 'Vague: field "value" of raw matches several series' in done.stderr
    assert "Fine" not in done.stderr and "Old" not in done.stderr
    assert not influxd.points()


@pytest.mark.parametrize(
    ("keys", "address", "message"),
    [
        ({}, "raw", "should be a table such as"),
        ({}, {"measurement": "m", "feild": "v"}, 'did you mean "field"'),
        ({}, {"measurement": "m\n"}, "`measurement` should be one line"),
        ({}, {"measurement": "m", "tags": {"a": 1.5}}, 'the tag "a" should be text'),
        ({"url": "127.0.0.1:8086"}, None, "url: should be like"),
        ({"url": "http://127.0.0.1:port"}, None, "url: should be like"),
        ({"url": "http://me:hunter2@127.0.0.1"}, None, "should hold no credentials"),
        ({"token": "hunter2\nx"}, None, "one line of ASCII"),
        ({"token": "hunter2", "username": "me"}, None, "not both"),
        ({"password": "hunter2"}, None, "needs `username`"),
        ({"ca_file": "ca.pem"}, None, "https://"),
        ({"measurement": "#a"}, None, "not begin with"),
        ({"tag_key": "quality"}, None, "choose another"),
    ],
)
def test_a_mistake_in_the_config_is_named_and_no_secret_shown(keys, address, message):
    connection = {"type": "influxdb", "url": "http://127.0.0.1:8086", "bucket": "plant"} | keys
    with pytest.raises(UsageError, match=message) as refusal:
        load_config(plant.document(connection, {"T": {"address": address or plant.address("T")}}))
    assert "hunter2" not in str(refusal.value)
