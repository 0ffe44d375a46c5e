"""The live host under load: `auto` on every sensor, fusion in threes, one subscriber to all."""

import argparse
import re
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.live.players import SCANS, sensor_names
from tests.peers import free_port, wait_for
from tests.peers.host import HostProcess
from tests.peers.influxd import Influxd
from tests.peers.json_lines import JsonLines
from tests.peers.plc import NAMESPACE, address
from tests.running import thermofuse

SETTLE = 3  # seconds of readings before the measurement
PATIENCE = 10  # and after it, for the last results to come
SPAN = 10  # the default `save_every`, so that each run pays for its share of saving state
PAIRS = 3
LARGE = 10_000  # sensors


class Run(NamedTuple):
    pace: float  # readings a second
    cost: float  # CPU seconds for a reading
    megabytes: float
    median_delay: float
    worst_delay: float  # of 99%
    due: int
    served: int
    stored: int | None

    def __str__(self):
        stored = "" if self.stored is None else f" and {self.stored:,} stored"
        return (
            f"{self.pace:,.0f} readings a second at {self.cost * 1e6:.0f} µs each, "
            f"peak {self.megabytes:.0f} MB, delay median "
            f"{self.median_delay * 1e3:.1f} ms and 99% {self.worst_delay * 1e3:.1f} ms, "
            f"of {self.due:,} results {self.served:,} served{stored}"
        )


def play(stack, role, **options):
    player = stack.enter_context(JsonLines([sys.executable, "-m", "benchmarks.live.players", role]))
    player.call("start", **options)
    return player


def plant(sensors, source, own, influxd):
    names = sensor_names(sensors)
    tags = {name: {"address": address(name)} for name in names}
    tags |= {f"F{first}": {"fuse": names[first : first + 3]} for first in range(0, sensors, 3)}
    connections = {
        "plc": {"type": "opcua", "url": source},
        "scada": {"type": "opcua-server", "url": own},
    } | ({"historian": influxd.connection()} if influxd else {})
    defaults = {"from": "plc", "to": list(connections)[1:]}
    return {"connections": connections, "defaults": defaults, "tags": tags}


def measure(sensors, seconds, *, relay=False, historian=False):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        influxd = stack.enter_context(Influxd(folder)) if historian else None
        ports = free_port(), free_port()
        source_url, url = (f"opc.tcp://127.0.0.1:{port}" for port in ports)
        source = play(stack, "source", sensors=sensors, port=ports[0])
        if relay:
            host = play(stack, "relay", url=source_url, sensors=sensors, port=ports[1])
            namespace, names = NAMESPACE, sensor_names(sensors)
        else:
            config = plant(sensors, source_url, url, influxd)
            host = stack.enter_context(HostProcess(folder, config))
            namespace, names = "urn:thermofuse", list(config["tags"])
        subscriber = play(stack, "subscriber", url=url, namespace=namespace, names=names)
        source.call("scan")
        time.sleep(SETTLE)

        since, spent = time.time(), -cpu_seconds(host.process)
        time.sleep(seconds)
        before, spent = time.time(), spent + cpu_seconds(host.process)
        scans = source.call("scans", since=since, before=before)
        readings = sensors * len(scans) / SCANS  # fewer than planned, if the PLC lacked CPU
        del scans[len(scans) // SCANS * SCANS :]  # whole rounds have one result of each tag
        due = len(names) * len(scans) // SCANS
        for _ in range(PATIENCE):
            time.sleep(1)
            served, *delays = subscriber.call("tally", scans=scans)
            if served >= due:
                break
        megabytes, stored = peak_megabytes(host.process), None
        subscriber.kill()  # before the host, whose going it would report
        if influxd:
            source.kill()
            host.stop(60)
            stored = count_stored(influxd, {stamp for stamp, _ in scans})
        return Run(readings / seconds, spent / readings, megabytes, *delays, due, served, stored)


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e6


def count_stored(influxd, stamps):
    """Tag by tag, so that one's extra point cannot stand in for another's lost one."""
    span = f"time >= {min(stamps)}u AND time <= {max(stamps)}u"
    rows = influxd.query(f'SELECT count("value") FROM "thermofuse" WHERE {span} GROUP BY *')
    return sum(min(row["count"], len(stamps) // SCANS) for row in rows)


def beside_relay(_):
    pairs = [[measure(999, SPAN, relay=relay) for relay in (True, False)] for _ in range(PAIRS)]
    theirs, ours = (median(run.cost for run in runs) for runs in zip(*pairs, strict=True))
    print(
        f"999 sensors, medians of {PAIRS} alternating runs: {1 / ours:,.0f} readings per "
        f"CPU-second, {theirs / ours:.2f} x the relay's {1 / theirs:,.0f}"
    )


def latency(_):
    print(f"100 sensors: {measure(100, 3 * SPAN, historian=True)}")


def alarms(_):
    """Timed inside one run, since two runs differ by more than the alarms cost. Then a cut."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ports = free_port(), free_port()
        source_url, url = (f"opc.tcp://127.0.0.1:{port}" for port in ports)
        source = play(stack, "source", sensors=5000, port=ports[0])
        config = plant(5000, source_url, url, None)
        command = [sys.executable, "-m", "benchmarks.live.timed_alarms"]
        host = stack.enter_context(HostProcess(folder, config, command=command))
        play(stack, "subscriber", url=url, namespace="urn:thermofuse", names=list(config["tags"]))
        source.call("scan")
        wait_for(lambda: "plc: link is up" in host.log, 120)
        for seconds in (SETTLE, 3 * SPAN):
            time.sleep(seconds)
            host.process.send_signal(signal.SIGUSR1)
        source.kill()
        time.sleep(4 * SPAN)  # until every tag is bad
        first, last = np.array(re.findall(r"CPU seconds: (\S+) of (\S+)", host.log), float)
        own, whole = last - first
        print(f"5,000 sensors: the alarms add {own / (whole - own):.1%} to the host's CPU time")
        print("events from the start until 40 s after a cut:", flush=True)
        print(thermofuse("events", host.path).stdout, end="")


def scale(minutes):
    small = measure(500, 2 * SPAN, historian=True)
    print(f"500 sensors: {small}", flush=True)
    large = measure(LARGE, round(minutes * 60), historian=True)
    print(f"{LARGE:,} sensors: {large}")
    print(f"a reading costs {large.cost / small.cost:.2f} x as much as with 500")


if __name__ == "__main__":
    parts = {"relay": beside_relay, "latency": latency, "alarms": alarms, "scale": scale}
    parser = argparse.ArgumentParser("python -m benchmarks.live", description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--minutes", type=float, default=5, help="of the largest run")
    options = parser.parse_args()
    measure(30, 1)  # fills the cache of compiled kernels
    for part in [options.only] if options.only else parts:
        parts[part](options.minutes)
