"""Random faults on loopback, while a SCADA and a controller watch what a standby pair gives them.

python -m benchmarks.soak [--faults 300] [--seed 0]
"""

import argparse
import asyncio
import logging
import random
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
from asyncua import Client, ua

from benchmarks.soak.faults import NOISE, Plant, temperature
from tests.peers import free_port
from tests.peers.host import HostProcess
from tests.peers.influxd import Influxd
from tests.peers.plc import PlcProcess, address
from tests.peers.relay import Relay

DETECTION = 5.0  # seconds, as docs/opcua-client.md states
MAX_ERROR = 10 * NOISE  # K; a value that is further off is wrong
MAX_HOLE = 1.0  # seconds
MAX_GROWTH = 10  # MB
SCAN = 0.2
START_TIME = ua.ObjectIds.Server_ServerStatus_StartTime
ROLES = ("primary", "backup")
TANKS = {f"Tank{tank}": [f"TT{tank}{letter}" for letter in "ABC"] for tank in range(4)}
SENSORS = [name for members in TANKS.values() for name in members]
OUTPUTS = {"PV": 0.0, "Ok": False, "Beat": {"type": "Int16"}, "Lease": {"type": "Int32"}}


def config(role, relay, influxd, url):
    sinks = ["scada", "historian", "journal"]
    places = {"address": "PV", "quality_address": "Ok", "heartbeat_address": "Beat"}
    back = {"connection": "plc"} | {key: address(name) for key, name in places.items()}
    tags = {name: {"address": address(name), "frozen_after": "3s"} for name in SENSORS}
    tags |= {tank: {"fuse": members} for tank, members in TANKS.items()}
    tags["Tank0"]["to"] = [*sinks, back]
    return {
        "plugin_dirs": [str(Path(__file__).parent / "plugins")],
        "standby": {"role": role, "connection": "plc", "lease_address": address("Lease")},
        "connections": {
            "plc": {"type": "opcua", "url": relay.url},
            "scada": {"type": "opcua-server", "url": url},
            "historian": influxd.connection(),
            "journal": {"type": "journal"},
        },
        "defaults": {"from": "plc", "to": sinks},
        "tags": tags,
    }


def inflict(faults, chance, count, total):
    """One fault after another, each of up to eight seconds, with a pause between them."""
    while count.total() < total:
        fault = chance.choice(faults)
        count[fault.__name__] += 1
        with fault():
            time.sleep(chance.uniform(1, 8))
        time.sleep(chance.uniform(1, 4))


class Observations:
    """What was called good, by both hosts' servers and in the PLC."""

    def __init__(self, plant, is_over):
        self._plant, self._is_over = plant, is_over
        self.good = Counter()
        self.wrong = []  # seconds for which a wrong value had been good, and where
        self._wrong_since = {}
        # How long a value was good with its inputs gone: in all, and since its host's start
        self.longest = self.longest_seen = 0.0
        self.memory = []

    def note(self, where, value):
        """`value` is None unless it is good."""
        self.good[where[0]] += value is not None
        if value is None or abs(error := value - temperature(time.time())) <= MAX_ERROR:
            self._wrong_since.pop(where, None)
        else:
            lasted = time.monotonic() - self._wrong_since.setdefault(where, time.monotonic())
            self.wrong.append((round(lasted, 1), round(error, 1), *where, time.strftime("%X")))

    async def watch_server(self, role, url):
        while not self._is_over():
            with suppress(OSError, ua.UaError):
                async with Client(url, timeout=15, watchdog_intervall=3600) as client:
                    started = await client.get_node(START_TIME).read_value()
                    while not self._is_over():
                        await self._read_tanks(role, client, started.timestamp())
            for tank in TANKS:
                self.note((role, tank), None)
            await asyncio.sleep(0.5)

    async def _read_tanks(self, role, client, started):
        age = time.time() - started
        since, asked = self._plant.gone_since[role], time.monotonic()
        samples = await client.read_attributes([client.get_node(f"ns=2;s={t}") for t in TANKS])
        if time.monotonic() - asked > 1:  # the host was paused, and served nothing meanwhile
            for tank in TANKS:
                self.note((role, tank), None)
        for tank, sample in zip(TANKS, samples, strict=True):
            self.note((role, tank), sample.Value.Value if sample.StatusCode.is_good() else None)
            if sample.StatusCode.is_good() and since and since == self._plant.gone_since[role]:
                self.longest = max(self.longest, asked - since)
                self.longest_seen = max(self.longest_seen, min(asked - since, age))
        await asyncio.sleep(SCAN)

    def run_plc(self):
        """Its program takes the value while the quality is true and the heartbeat moves."""
        plant, beat, beat_at = self._plant, None, 0.0
        process = psutil.Process(plant.hosts["primary"].process.pid)
        while not self._is_over():
            if plant.plc_runs.acquire(timeout=SCAN):
                try:
                    plant.scan()
                    if beat != (beat := plant.plc.get("Beat")):
                        beat_at = time.monotonic()
                    is_good = time.monotonic() - beat_at < 3 and plant.plc.get("Ok")
                    self.note(("PLC", "PV"), plant.plc.get("PV") if is_good else None)
                finally:
                    plant.plc_runs.release()
            else:
                self.note(("PLC", "PV"), None)
            self.memory.append(process.memory_info().rss / 1e6)
            time.sleep(SCAN)


def holes(journals, influxd):
    """Either host's results that have no stored point near them, where the history says good."""
    made, stored, found = defaultdict(set), defaultdict(list), []
    for journal in journals:
        for line in journal.read_text().splitlines():
            if len(fields := line.split(",")) == 3:  # or a kill has cut it short
                made[fields[0]].add(int(fields[1]))
    for point in influxd.points():
        stored[point["tag_name"]].append((point["time"], point["quality"] == "good"))
    for tag, moments in made.items():
        times, good = np.array(sorted(stored[tag]), np.int64).T
        wanted = np.array(sorted(moments))
        after = np.searchsorted(times, wanted).clip(1, len(times) - 1)
        distance = np.minimum(abs(wanted - times[after - 1]), abs(times[after] - wanted))
        found += wanted[(distance > MAX_HOLE * 1e9) & (good[after - 1] == 1)].tolist()
    return found, sum(map(len, made.values()))


def soak(stack, folder, total, seed):
    random.seed(seed)
    urls = {role: f"opc.tcp://127.0.0.1:{free_port()}" for role in ROLES}
    influxd = stack.enter_context(Influxd(folder))
    nodes = dict.fromkeys(SENSORS, temperature(time.time())) | OUTPUTS
    plc, relays, hosts = stack.enter_context(PlcProcess(nodes)), {}, {}
    for role in ROLES:
        (folder / role).mkdir()
        relays[role] = stack.enter_context(Relay(plc.port))
        table = config(role, relays[role], influxd, urls[role])
        hosts[role] = stack.enter_context(HostProcess(folder / role, table))
    plant, count, ended = Plant(plc, relays, influxd, hosts, SENSORS), Counter(), []
    seen, began = Observations(plant, lambda: bool(ended)), time.monotonic()
    with ThreadPoolExecutor(5) as pool:
        watchers = [pool.submit(seen.run_plc)]
        watchers += [pool.submit(asyncio.run, seen.watch_server(*each)) for each in urls.items()]
        try:
            time.sleep(10)
            seen.wrong.clear()  # the sensors stood still while the hosts started
            troubles = [
                pool.submit(inflict, faults, random.Random(f"{seed} {len(faults)}"), count, total)
                for faults in (plant.input_faults, plant.other_faults)
            ]
            for trouble in troubles:
                trouble.result()
            time.sleep(20)  # for the spools to empty
        finally:
            ended.append(True)
    for watcher in watchers:
        watcher.result()
    for host in hosts.values():
        host.stop(30)
    missing, made = holes([folder / role / "state/journal.csv" for role in ROLES], influxd)
    fifths, log = np.array_split(seen.memory, 5), "".join(host.log for host in hosts.values())
    print(f"{count.total()} faults in {(time.monotonic() - began) / 60:.0f} min: {dict(count)}")
    print(f"takeovers: {log.count(': takeover:')}, tracebacks: {log.count('Traceback')}")
    print(f"longest time good with the inputs gone: {seen.longest:.1f} s")
    print(f"  of it with the host running: {seen.longest_seen:.1f} s (stated: {DETECTION} s)")
    print(f"wrong and called good: {len(seen.wrong)} of {dict(seen.good)}")
    longest = max(seen.wrong, default=(0,))
    print("  for the longest time (s, K):", longest)
    print("  by most:", sorted(seen.wrong, key=lambda each: -abs(each[1]))[:40:4])
    when = sorted({time.strftime("%X", time.localtime(each / 1e9)) for each in missing})
    print(f"results in a hole of the history: {len(missing)} of {made}", *when[:20])
    print("the primary's memory in each fifth:", *(f"{each.mean():.1f}" for each in fifths), "MB")
    is_flat = fifths[-1].mean() - fifths[1].mean() < MAX_GROWTH
    return max(seen.longest_seen, longest[0]) <= DETECTION and not missing and is_flat


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="an empty one, in which the logs are kept")
    options = parser.parse_args()
    logging.disable(logging.CRITICAL)
    with ExitStack() as resources:
        place = options.folder or Path(resources.enter_context(tempfile.TemporaryDirectory()))
        held = soak(resources, place, options.faults, options.seed)
    sys.exit(not held)
