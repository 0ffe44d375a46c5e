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
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.soak.faults import Plant, temperature
from benchmarks.soak.journals import PLUGINS, journal_of
from benchmarks.soak.observations import SERVED, SINCE_FIRST, WRITTEN, Observations
from tests.peers import free_port
from tests.peers.host import HostProcess
from tests.peers.influxd import Influxd
from tests.peers.plc import PlcProcess, address
from tests.peers.relay import Relay

DETECTION = 5.0  # seconds, as docs/opcua-client.md states
MAX_HOLE = 1.0  # seconds
MAX_GROWTH = 10  # MB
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
        "plugin_dirs": [PLUGINS],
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


def inflict(faults, chance, count, total, log):
    """One fault after another, each of up to eight seconds, with a pause between them."""
    while count.total() < total:
        fault, seconds = chance.choice(faults), chance.uniform(1, 8)
        count[fault.__name__] += 1
        log.write(f"{datetime.now():%X.%f} {fault.__name__} for {seconds:.1f} s\n")
        with fault():
            time.sleep(seconds)
        time.sleep(chance.uniform(1, 4))


def holes(folder, influxd):
    """The times of either host's results that have no stored point near them, where the history
    says good. Also those of them that came of a new reading, and the count of all results.
    """
    made, stored, found, read = defaultdict(set), defaultdict(list), [], set()
    for role in ROLES:
        last = {}
        for row in journal_of(folder / role):
            made[row.tag].add(row.time)
            if row.tag in SENSORS and row.reading not in (None, last.get(row.tag)):
                last[row.tag] = row.reading
                read.add(row.time)
    for point in influxd.points():
        stored[point["tag_name"]].append((point["time"], point["quality"] == "good"))
    for tag, moments in made.items():
        times, good = np.array(sorted(stored[tag]), np.int64).T
        wanted = np.array(sorted(moments))
        after = np.searchsorted(times, wanted).clip(1, len(times) - 1)
        distance = np.minimum(abs(wanted - times[after - 1]), abs(times[after] - wanted))
        found += wanted[(distance > MAX_HOLE * 1e9) & (good[after - 1] == 1)].tolist()
    return found, [each for each in found if each in read], sum(map(len, made.values()))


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
    seen, began = Observations(plant, TANKS, lambda: bool(ended)), time.monotonic()
    log = stack.enter_context((folder / "faults.log").open("w", buffering=1))
    with ThreadPoolExecutor(5) as pool:
        watchers = [pool.submit(seen.run_plc)]
        watchers += [pool.submit(asyncio.run, seen.watch_server(*each)) for each in urls.items()]
        try:
            time.sleep(10)
            seen.wrong.clear()  # the sensors stood still while the hosts started
            troubles = [
                pool.submit(inflict, each, random.Random(f"{seed} {len(each)}"), count, total, log)
                for each in (plant.input_faults, plant.other_faults)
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
    print(f"{count.total()} faults in {(time.monotonic() - began) / 60:.0f} min: {dict(count)}")
    return report(seen, "".join(host.log for host in hosts.values()), *holes(folder, influxd))


def report(seen, log, missing, lost, made):
    """Return whether all held."""
    print(f"takeovers: {log.count(': takeover:')}, tracebacks: {log.count('Traceback')}")
    print(f"longest time good with the inputs gone (stated: {DETECTION} s):")
    for measure, (seconds, where) in seen.longest.items():
        print(f"  {seconds:.1f} s {measure} ({where})")
    print(f"wrong and called good: {len(seen.wrong)} of {dict(seen.good)}")
    longest = max(seen.wrong, default=(0,))
    print("  for the longest time (s, K):", longest)
    print("  by most:", sorted(seen.wrong, key=lambda each: -abs(each[1]))[:40:4])
    when = sorted({time.strftime("%X", time.localtime(each / 1e9)) for each in missing})
    print(f"results in a hole of the history: {len(missing)} of {made}", *when[:20])
    print(f"  of a new reading, and not a repeat of one that stood: {len(lost)}")
    fifths = np.array_split(seen.memory, 5)
    print("the primary's memory in each fifth:", *(f"{each.mean():.1f}" for each in fifths), "MB")
    is_flat = fifths[-1].mean() - fifths[1].mean() < MAX_GROWTH
    delays = [longest[0], *(seen.longest[each][0] for each in (WRITTEN, SERVED, SINCE_FIRST))]
    return max(delays) <= DETECTION and not lost and is_flat and "Traceback" not in log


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
