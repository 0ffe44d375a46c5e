"""Random faults on loopback, while node-opcua watches what the host serves.

python -m benchmarks.soak [--minutes 10] [--seed 0]
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from benchmarks.soak.faults import Plant
from tests.peers import free_port, wait_for
from tests.peers.host import HostProcess
from tests.peers.influxd import Influxd
from tests.peers.node_opcua import NodeScada
from tests.peers.plc import PlcProcess, address
from tests.peers.relay import Relay

DETECTION = 5.0  # seconds, as docs/opcua-client.md states
MAX_GROWTH = 10  # MB
TANKS = {f"Tank{tank}": [f"TT{tank}{letter}" for letter in "ABC"] for tank in range(10)}
SENSORS = [name for members in TANKS.values() for name in members]


def config(relay, influxd, url):
    return {
        "plugin_dirs": [str(Path(__file__).parent / "plugins")],
        "connections": {
            "plc": {"type": "opcua", "url": relay.url},
            "scada": {"type": "opcua-server", "url": url},
            "historian": influxd.connection(),
            "journal": {"type": "journal"},
        },
        "defaults": {"from": "plc", "to": ["scada", "historian", "journal"]},
        "tags": {name: {"address": address(name)} for name in SENSORS}
        | {tank: {"fuse": members} for tank, members in TANKS.items()},
    }


def inflict(faults, chance, until):
    """One fault after another, each of up to ten seconds, with a pause between them."""
    count = Counter()
    while time.monotonic() < until:
        fault = chance.choice(faults)
        with fault():
            time.sleep(chance.uniform(1, 10))
        count[fault.__name__] += 1
        time.sleep(chance.uniform(2, 8))
    return count


def watch(plant, scada, troubles):
    """Return the longest that a value was good with its inputs gone, and the memory over time."""
    process, longest, memory = psutil.Process(plant.host.process.pid), 0.0, []
    while not all(trouble.done() for trouble in troubles):
        plant.scan()
        tag, since, asked = random.choice([*TANKS, *SENSORS]), plant.gone_since, time.monotonic()
        good = scada.read(f"nsu=urn:thermofuse;s={tag}")["status"] == "Good"
        if good and since is not None and since == plant.gone_since:
            longest = max(longest, asked - since)
        memory.append(process.memory_info().rss / 1e6)
        time.sleep(0.1)
    return longest, memory


def missing_points(journal, influxd):
    made = {}
    for line in journal.read_text().splitlines():
        tag, moment, quality, value = line.split(",")
        made[tag, int(moment)] = quality, None if value == "None" else float(value)
    stored = {
        (point["tag_name"], point["time"]): (
            point["quality"],
            None if point["quality"] == "bad" else point["value"],
        )
        for point in influxd.points()
    }
    return sum(stored.get(key) != point for key, point in made.items()), len(made)


def soak(stack, minutes, seed):
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    influxd = stack.enter_context(Influxd(folder))
    plc = stack.enter_context(PlcProcess(dict.fromkeys(SENSORS, 42.0)))
    relay = stack.enter_context(Relay(plc.port))
    host = stack.enter_context(HostProcess(folder, config(relay, influxd, url)))
    scada = stack.enter_context(NodeScada(folder / "scada"))
    scada.connect(url)
    plant, until = Plant(plc, relay, influxd, host, SENSORS), time.monotonic() + 60 * minutes
    with ThreadPoolExecutor() as pool:
        troubles = [
            pool.submit(inflict, faults, random.Random(f"{seed} {len(faults)}"), until)
            for faults in (plant.link_faults, plant.other_faults)
        ]
        longest, memory = watch(plant, scada, troubles)
    faults = sum((trouble.result() for trouble in troubles), Counter())

    def recovered():
        plant.scan()
        statuses = {scada.read(f"nsu=urn:thermofuse;s={tank}")["status"] for tank in TANKS}
        depth = scada.read("nsu=urn:thermofuse:health;s=historian.spool_depth")["value"]
        return statuses == {"Good"} and depth < 1000

    wait_for(recovered, 120)
    host.stop()
    missing, made = missing_points(folder / "state/journal.csv", influxd)
    fifths = [part.mean() for part in np.array_split(memory, 5)]
    print(f"{faults.total()} faults: {dict(faults)}")
    print(f"longest time good with the inputs gone: {longest:.1f} s (stated: {DETECTION} s)")
    print(f"points missing or wrong in InfluxDB: {missing} of {made}")
    print("memory in each fifth of the run:", *(f"{each:.1f}" for each in fifths), "MB")
    print(f"log lines: {len(host.log.splitlines())}, tracebacks: {host.log.count('Traceback')}")
    return longest <= DETECTION and not missing and fifths[-1] - fifths[1] < MAX_GROWTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with ExitStack() as resources:
        held = soak(resources, options.minutes, options.seed)
    sys.exit(not held)
