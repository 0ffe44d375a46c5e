"""A host never compiles while it serves. It runs in a fresh process, where no kernel is loaded."""

import asyncio
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

from numba.core import event

from tests.peers import ROOT, until
from tests.peers.adapters import made_adapters
from thermofuse import Host, Reason, Registry, Status, load_config

UNCACHED = """
from thermofuse import Conversion, hookimpl, kernel

@kernel
def halve(values):
    halves = values.copy()
    for index in range(len(values)):
        halves[index] /= 2
    return halves

class Half(Conversion):
    name = "half"

    def convert_block(self, values, inputs):
        return halve(values)

@hookimpl
def register_conversions():
    return [Half]
"""


class Threads(event.Listener):
    """The threads on which an event of numba's came."""

    def __init__(self, kind):
        self.seen = set()
        event.register(kind, self)

    def on_start(self, _):
        self.seen.add(threading.current_thread())

    def on_end(self, _):
        pass


async def put_through_its_paces(io, tags):
    """Blocks of each size, a bad reading, a confirmation, maintenance and a lost link."""

    async def comes(reason):
        await until(lambda: any(result.reason == reason for result in io.results))
        io.results.clear()

    sensors = [name for name, keys in tags.items() if "fuse" not in keys]
    for statuses in ([Status.GOOD], [Status.GOOD] * 50, [Status.UNCERTAIN, Status.BAD]):
        io.port.receive([(n, time.time_ns(), 110.0, each) for each in statuses for n in sensors])
        await comes(Reason.HELD if Status.BAD in statuses else Reason.NONE)
    io.port.receive([(name, time.time_ns(), 110.0, Status.GOOD) for name in sensors])
    io.port.confirm()
    io.port.set_in_service(sensors[0], False, "maintenance")
    await comes(Reason.OUT_OF_SERVICE)
    io.port.set_in_service(sensors[0], True, "maintenance")
    io.port.link(True)
    io.port.link(False)
    await comes(Reason.HELD)


async def serve_and_reload(folder):
    def config(tags):
        defaults = {"from": "io", "address": "anywhere", "to": "io"}
        connections = {"io": {"type": "memory"}}
        document = {"connections": connections, "defaults": defaults, "tags": tags}
        return load_config(document | {"plugin_dirs": ["."]}, folder=folder)

    registry = Registry()
    few = {"A": {}, "B": {}}
    every = {name: {"estimator": name, "convert": "rtd"} for name in registry.estimators}
    every |= {f"{name}!": {"fuse": list(every), "fusion": name} for name in registry.fusions}
    every["soft-sensor!"]["fusion"] = {"type": "soft-sensor", "sensor": "auto"}
    every["stated"] = {"accuracy": "A", "response_time": 5}
    every["own"] = {"convert": "half"}
    with made_adapters() as adapters:
        async with Host(config(few)) as host:
            compiling, loading = Threads("numba:run_pass"), Threads("numba:compiler_lock")
            await put_through_its_paces(adapters["io"], few)
            assert not loading.seen
            await host.reload(await asyncio.to_thread(config, every))
            await put_through_its_paces(adapters["io"], every)
    assert not compiling.seen
    assert loading.seen and threading.main_thread() not in loading.seen


def test_a_serving_host_compiles_nothing_even_for_a_reload_that_brings_new_methods(tmp_path):
    (tmp_path / "half.py").write_text(UNCACHED)
    shutil.copy(ROOT / "tests/core/local_plugins/memory.py", tmp_path)
    command = [sys.executable, "-m", "tests.end_to_end.test_compiling", tmp_path]
    assert subprocess.run(command, cwd=ROOT).returncode == 0


if __name__ == "__main__":
    asyncio.run(serve_and_reload(Path(sys.argv[1])))
