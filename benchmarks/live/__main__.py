"""The live host under load: `auto` on every sensor, fusion in threes, one subscriber to all.

python -m benchmarks.live [relay] [latency] [scale] [--minutes 5]
"""

import argparse
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import psutil

from benchmarks.live.players import sensor_names
from tests.peers import free_port
from tests.peers.host import HostProcess
from tests.peers.influxd import Influxd
from tests.peers.json_lines import JsonLines
from tests.peers.plc import NAMESPACE, address

SETTLE = 5  # seconds of readings before the measurement
PIECE = 60  # seconds of scanning asked of the PLC at a time


@dataclass
class Run:
    cost: float  # CPU seconds for a reading
    megabytes: float
    median_delay: float
    worst_delay: float  # of 99%
    unserved: int
    unstored: int | None

    def __str__(self):
        stored = "" if self.unstored is None else f", {self.unstored} missing from InfluxDB"
        return (
            f"{self.cost * 1e6:.1f} µs a reading, {self.megabytes:.0f} MB, delay median "
            f"{self.median_delay * 1e3:.1f} ms and 99% {self.worst_delay * 1e3:.1f} ms, "
            f"{self.unserved} results not served{stored}"
        )


def play(stack, role, **options):
    player = JsonLines([sys.executable, "-m", "benchmarks.live.players", role])
    player.launch()
    stack.callback(player.kill)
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
        source.call("scan", seconds=SETTLE)

        process, scans, memory = psutil.Process(host.process.pid), [], 0
        before = sum(process.cpu_times()[:2])
        for done in range(0, seconds, PIECE):
            scans += source.call("scan", seconds=min(PIECE, seconds - done))
            memory = max(memory, process.memory_info().rss)
        cost = (sum(process.cpu_times()[:2]) - before) / (sensors * seconds)
        served, *delays = subscriber.call("tally", scans=scans)
        due, unstored = len(names) * seconds, None
        if influxd:
            host.stop()
            unstored = due - stored(influxd, [stamp for stamp, _ in scans])
        return Run(cost, memory / 1e6, *delays, due - served, unstored)


def stored(influxd, stamps):
    """The points at the scans' own times, which leaves out the repeats made between runs."""
    counts = (
        influxd.query(f'SELECT count("value") FROM "thermofuse" WHERE time = {stamp * 1000}')
        for stamp in stamps
    )
    return sum(row["count"] for rows in counts for row in rows)


def beside_relay(_):
    runs = [[measure(999, 15, relay=relay) for relay in (True, False)] for _ in range(3)]
    theirs, ours = (median(run.cost for run in column) for column in zip(*runs, strict=True))
    print(f"999 sensors, relay: {runs[-1][0]}\n999 sensors, host: {runs[-1][1]}")
    print(f"readings per CPU-second: host {1 / ours:,.0f}, relay {1 / theirs:,.0f}")
    print(f"the host does {theirs / ours:.2f} x the relay")


def latency(_):
    print(f"100 sensors: {measure(100, 60, historian=True)}")


def scale(minutes):
    small = measure(500, 60, historian=True)
    print(f"500 sensors: {small}")
    large = measure(5000, round(minutes * 60), historian=True)
    print(f"5,000 sensors: {large}\ncost at 5,000 is {large.cost / small.cost:.2f} x that at 500")


if __name__ == "__main__":
    parts = {"relay": beside_relay, "latency": latency, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--minutes", type=float, default=5, help="of the run with 5,000 sensors")
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.minutes)
