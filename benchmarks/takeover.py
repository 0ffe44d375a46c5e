"""What a PLC sees when one host of a standby pair fails: two real hosts, on loopback.

python -m benchmarks.takeover [--rounds 3]
"""

import argparse
import asyncio
import logging
import signal
import sys
import tempfile
import time
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from benchmarks.soak.journals import PLUGINS, journal_of
from tests.core.standby.plant import ROLES, Plant
from tests.peers import until
from tests.peers.host import HostProcess

TAKEOVER_AFTER = 3.0
SETTLING = 4.0  # seconds after each fault
WARM_UP = 15.0  # seconds that both hosts have run before each fault


class Outcome(NamedTuple):
    """The steps are in sigmas of the first value after the gap."""

    gap: float  # seconds
    step: float  # from the last value before the gap to the first after it
    apart: float  # the hosts' estimates for the last scan before the gap: the takeover's share
    moved: float  # the new writer's own estimate during the gap, as a lone host's would have
    false_qualities: int
    changes_of_writer: int


class Trial:
    """Each fault returns when the gap begins to count, or None if it does at the last write."""

    def __init__(self, plant, folder):
        self.plant, self.folder, self.hosts = plant, folder, {}
        for role in ROLES:
            (folder / role).mkdir()
            journal = {"journal": {"type": "journal"}}
            document = plant.document(role, TAKEOVER_AFTER, [*journal], journal)
            self.hosts[role] = HostProcess(folder / role, document | {"plugin_dirs": [PLUGINS]})

    @property
    def active(self):
        return self.plant.writers()[-1]

    async def taken_over(self, role):
        await until(lambda: self.active != role)

    async def start(self, roles=ROLES):
        await asyncio.gather(*(asyncio.to_thread(self.hosts[role].start) for role in roles))
        self.started_at = time.monotonic()

    async def both_start_at_once(self):
        for host in self.hosts.values():
            host.kill()
        await self.start()
        return time.monotonic()

    async def sigkill(self):
        self.hosts[role := self.active].kill()
        await self.taken_over(role)
        await self.start([role])

    async def sigterm(self):
        await asyncio.to_thread(self.hosts[role := self.active].stop)
        await self.start([role])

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
        await asyncio.sleep(SETTLING)

    async def plc_restart(self):
        await self.plant.restart_plc(after=4)
        return time.monotonic()

    async def measure(self, fault):
        await asyncio.sleep(self.started_at + WARM_UP - time.monotonic())
        plant = self.plant
        began = plant.written(self.active)[-2][0]  # so that a write before the fault counts
        counts_from = await fault()
        ended = time.monotonic()
        await until(lambda: plant.written("PV", ended))
        await asyncio.sleep(SETTLING)
        writes = sorted(
            (at, value, role) for role in ROLES for at, value in plant.written(role, began)
        )
        changes = [(a, b) for a, b in pairwise(writes) if a[2] != b[2]]
        gap = max(b[0] - max(a[0], counts_from or 0) for a, b in pairwise(writes))
        last, first = max(changes or pairwise(writes), key=lambda pair: pair[1][0] - pair[0][0])
        false = sum(not value for _, value in plant.written("Ok", began))
        return Outcome(gap, *self.steps(last[1:], first[1:]), false, len(changes))

    def steps(self, last, first):
        """Of two writes, each a value and its writer: the step, and the two parts of it."""
        (old, old_writer), (new, new_writer) = last, first
        theirs, own = (journal_of(self.folder / role) for role in (old_writer, new_writer))
        # A host that was killed may not have listed its very last value.
        scan = next((row for row in reversed(theirs) if row.value == old), theirs[-1]).time
        sigma = next(row.sigma for row in reversed(own) if row.value == new)
        before = [row.value for row in own if row.time <= scan and row.value is not None][-1]
        return [abs(step) / sigma for step in (new - old, before - old, new - before)]


async def main(folder, rounds):
    async with Plant().running() as plant:
        trial, results = Trial(plant, folder), defaultdict(list)
        faults = [trial.sigkill, trial.sigstop_and_sigcont, trial.cut_link, trial.silent_link]
        faults += [trial.sigterm, trial.plc_restart, trial.both_start_at_once]
        try:
            await trial.start()
            print(f"{'':22}  gap  step apart moved false writers")
            for fault in faults * rounds:
                results[fault.__name__].append(outcome := await trial.measure(fault))
                show(fault.__name__, outcome)
        finally:
            for host in trial.hosts.values():
                host.kill()
    worst = {name: Outcome(*map(max, zip(*rows, strict=True))) for name, rows in results.items()}
    print(f"the worst of {rounds}:")
    for name, outcome in worst.items():
        show(name, outcome)
    return all(
        each.gap <= TAKEOVER_AFTER + 1 and each.apart <= 1 and each.changes_of_writer <= 1
        for each in worst.values()
    )


def show(name, outcome):
    print("{:22}{:5.2f}{:6.2f}{:6.2f}{:6.2f}{:6}{:8}".format(name, *outcome), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="an empty one, in which the logs are kept")
    options = parser.parse_args()
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as place:
        sys.exit(not asyncio.run(main(options.folder or Path(place), options.rounds)))
