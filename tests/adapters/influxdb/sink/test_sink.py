import asyncio
import json
import subprocess
import threading
import time

from tests.adapters.influxdb import plant
from tests.adapters.influxdb.front import Front
from tests.peers import until, wait_for
from tests.peers.influxd import Influxd
from tests.running import COMMAND, SECOND
from thermofuse import Host, load_config

# A source that counts, and notes each reading's time in a file once it is handed over.
COUNTER = """
import asyncio, itertools, time
from thermofuse import Adapter, hookimpl

class Counter(Adapter):
    name, reads = "counter", True

    def bind(self, inputs, outputs):
        self.inputs = inputs

    async def run(self):
        with (self.port.state_dir.parent / "readings").open("a") as notes:
            for number in itertools.count():
                now = time.time_ns()
                self.port.receive([(tag.name, now, number / 100, 0) for tag in self.inputs])
                print(f"[{now}, {number / 100}]", file=notes, flush=True)
                await asyncio.sleep(0.02)

@hookimpl
def register_adapters():
    return [Counter]
"""


def table_of(connection, folder, names=("T",)):
    (folder / "plugins").mkdir(exist_ok=True)
    (folder / "plugins" / "counter.py").write_text(COUNTER)
    (folder / "readings").touch()
    tags = {name: {"from": "counter", "address": "n", "estimator": "none"} for name in names}
    return plant.document(connection, tags, counter={"type": "counter"}) | {
        "plugin_dirs": ["plugins"]
    }


def host_of(connection, folder, names=("T",)):
    return Host(load_config(table_of(connection, folder, names), folder=folder))


def readings(folder):
    return dict(map(json.loads, (folder / "readings").read_text().split("\n")[:-1]))


def values(influxd, **where):
    return {point["time"]: point["value"] for point in influxd.points("T", **where)}


def gauge(host, name):
    return host.health().gauges["historian"].get(name, 0)


async def test_every_point_is_written_by_the_time_the_host_has_stopped(influxd, tmp_path):
    async with host_of(influxd.connection(), tmp_path) as host:
        await until(lambda: gauge(host, "written_points"))
        assert host.health().links["historian"]
        await asyncio.sleep(0.1)
    assert values(influxd) == readings(tmp_path)


def test_an_outage_and_a_kill_lose_no_estimate_older_than_a_second(tmp_path):
    with Influxd(tmp_path) as influxd:
        path = plant.save_config(tmp_path, table_of(influxd.connection(), tmp_path))
        host = subprocess.Popen([*COMMAND, "run", path])
        try:
            wait_for(influxd.points, 120)
            influxd.stop()
            outage = time.time_ns()
            wait_for(lambda: max(readings(tmp_path)) > outage + 2 * SECOND)
            host.kill()
            host.wait()
            before = readings(tmp_path)
            host = subprocess.Popen([*COMMAND, "run", path])
            wait_for(lambda: len(readings(tmp_path)) > len(before), 120)
            influxd.start()
            wait_for(lambda: max(values(influxd)) > max(before))
        finally:
            host.kill()
            host.wait()
        due = {at: value for at, value in before.items() if at < max(before) - SECOND}
        assert max(due) > outage
        assert due.items() <= values(influxd).items()


async def test_a_rejected_point_is_set_aside_and_blocks_no_other(influxd, tmp_path, caplog):
    def answer(_, body, __):
        return (400, b'{"error": "too many series"}', {}) if b"=Poison " in body else None

    with Front(influxd, answer) as front:
        async with host_of(influxd.connection(url=front.url), tmp_path, ("Poison", "T")) as host:
            await until(lambda: gauge(host, "rejected_points") > 1)
    assert values(influxd) == readings(tmp_path)
    aside = (tmp_path / "state/influxdb/historian/rejected.txt").read_text()
    assert aside.count("=Poison ") == len(readings(tmp_path))
    assert caplog.text.count("too many series") == 1


async def test_points_wait_for_a_database_that_does_not_exist_yet(influxd, tmp_path):
    later = f"{influxd.database}later"
    async with host_of(influxd.connection(bucket=later), tmp_path) as host:
        await until(lambda: gauge(host, "spool_depth") and host.health().details)
        assert f'CREATE DATABASE "{later}"' in host.health().details["historian"]
        influxd.query(f'CREATE DATABASE "{later}"')
    assert values(influxd, database=later) == readings(tmp_path)


async def test_a_server_that_hangs_does_not_keep_the_host_from_stopping(influxd, tmp_path, caplog):
    released = threading.Event()
    with Front(influxd, lambda *_: released.wait() and (503, b"", {})) as front:
        async with host_of(influxd.connection(url=front.url, timeout=600), tmp_path) as host:
            await until(lambda: gauge(host, "spool_depth"))
        released.set()
    assert not values(influxd)
    async with host_of(influxd.connection(), tmp_path) as host:
        await until(lambda: gauge(host, "written_points"))
    assert values(influxd) == readings(tmp_path)
    assert "wait in the spool for the next start" in caplog.text
