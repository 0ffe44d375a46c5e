"""What a PLC sees when one host of a standby pair fails: two real hosts, on loopback.

python -m benchmarks.takeover [--rounds 3]
"""

import argparse
import asyncio
import json
import logging
import signal
import sys
import tempfile
import time
import urllib.request
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

from tests.core.standby.plant import ROLES, Plant
from tests.peers import free_port, until
from tests.peers.host import HostProcess

TAKEOVER_AFTER = 3.0
WARM_UP = 4.0  # seconds after each fault


class Trial:
    """Each fault returns when the gap begins to count, or None if it does at the last write."""

    def __init__(self, plant, folder):
        self.plant, self.hosts, self.pages = plant, {}, {}
        for role in ROLES:
            (folder / role).mkdir()
            self.pages[role] = f"http://127.0.0.1:{free_port()}"
            page = {"page": {"type": "dashboard", "url": self.pages[role]}}
            self.hosts[role] = HostProcess(folder / role, plant.document(role, connections=page))

    @property
    def active(self):
        return self.plant.writers()[-1]

    def tank(self, role):
        with urllib.request.urlopen(f"{self.pages[role]}/api/values") as answer:
            return json.load(answer)["tags"]["Tank"]

    async def difference(self):
        """Between the hosts' values for one scan, in sigmas: the part of a step that is theirs."""
        while True:
            one, other = await asyncio.gather(*(asyncio.to_thread(self.tank, r) for r in ROLES))
            if one["time"] == other["time"] and None not in (one["value"], other["value"]):
                return abs(one["value"] - other["value"]) / one["sigma"]
            await asyncio.sleep(0.53)

    async def taken_over(self, role):
        await until(lambda: self.active != role)

    async def start(self):
        await asyncio.gather(*(asyncio.to_thread(host.start) for host in self.hosts.values()))

    async def both_start_at_once(self):
        for host in self.hosts.values():
            host.kill()
        await self.start()
        return time.monotonic()

    async def sigkill(self):
        self.hosts[role := self.active].kill()
        await self.taken_over(role)
        await asyncio.to_thread(self.hosts[role].start)

    async def sigterm(self):
        await asyncio.to_thread(self.hosts[role := self.active].stop)
        await asyncio.to_thread(self.hosts[role].start)

    async def sigstop_and_sigcont(self):
        self.hosts[role := self.active].process.send_signal(signal.SIGSTOP)
        await self.taken_over(role)
        self.hosts[role].process.send_signal(signal.SIGCONT)

    async def cut_link(self):
        self.plant.relays[role := self.active].cut()
        await self.taken_over(role)
        self.plant.relays[role].mend()

    async def silent_link(self):
        self.plant.relays[role := self.active].swallow()
        await self.taken_over(role)
        self.plant.relays[role].mend()
        await asyncio.sleep(WARM_UP)

    async def plc_restart(self):
        await self.plant.restart_plc(after=4)
        return time.monotonic()

    async def measure(self, fault):
        """The columns of the table."""
        apart = await self.difference()
        plant, began = self.plant, time.monotonic() - 0.5
        counts_from = await fault()
        ended = time.monotonic()
        await until(lambda: plant.written("PV", ended))
        await asyncio.sleep(WARM_UP)
        pairs = pairwise(plant.written("PV", began))
        (before, old), (after, new) = max(pairs, key=lambda pair: pair[1][0] - pair[0][0])
        false = sum(not value for _, value in plant.written("Ok", began))
        step = abs(new - old) / (await asyncio.to_thread(self.tank, self.active))["sigma"]
        return (
            after - max(before, counts_from or 0),
            step,
            apart,
            false,
            len(plant.writers(began)) - 1,
        )


async def main(folder, rounds):
    async with Plant().running() as plant:
        trial, results = Trial(plant, folder), defaultdict(list)
        faults = [trial.sigkill, trial.sigstop_and_sigcont, trial.cut_link, trial.silent_link]
        faults += [trial.sigterm, trial.plc_restart, trial.both_start_at_once]
        try:
            await trial.start()
            await asyncio.sleep(3 * WARM_UP)
            for fault in faults * rounds:
                results[fault.__name__].append(await trial.measure(fault))
        finally:
            for host in trial.hosts.values():
                host.kill()
    worst = {name: [*map(max, zip(*rows, strict=True))] for name, rows in results.items()}
    print(
        f"the worst of {rounds}: gap; the step across it, and how far the hosts were apart before,"
    )
    print("both in sigmas; false qualities; changes of writer")
    for name, (gap, step, apart, false, changes) in worst.items():
        print(f"{name:22}{gap:5.2f} s{step:6.2f}{apart:6.2f}{false:4}{changes:4}")
    return all(gap <= TAKEOVER_AFTER + 1 and turns <= 1 for gap, *_, turns in worst.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as place:
        sys.exit(not asyncio.run(main(Path(place), parser.parse_args().rounds)))
