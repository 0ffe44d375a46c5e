"""What a SCADA gets from each host's server, and what the PLC's program takes as good."""

import asyncio
import time
from collections import Counter
from contextlib import suppress

import psutil
from asyncua import Client, ua

from benchmarks.soak.faults import NOISE, temperature

MAX_ERROR = 10 * NOISE  # K; a value that is further off is wrong
SCAN = 0.2
WATCHDOG = 5.0  # seconds that the PLC lets the heartbeat rest, as docs/standby.md advises

# How long a value was good with its inputs gone. All but the last count from when they went.
WRITTEN = "in the PLC, with the heartbeat still moving"
USED = "in the PLC, until its watchdog ran out"
SERVED = "on a host that had good values when they went"
SERVED_ANEW = "on a host that got its first values after they went"
SINCE_FIRST = "the same, from its first good value"


class Observations:
    def __init__(self, plant, tanks, is_over):
        self._plant, self._tanks, self._is_over = plant, tanks, is_over
        self.good = Counter()
        self.wrong = []  # seconds for which a wrong value had been good, its error, where and when
        self.longest = dict.fromkeys((WRITTEN, USED, SERVED, SERVED_ANEW, SINCE_FIRST), (0.0, ""))
        self.memory = []
        self._wrong_since = {}
        self._good_since = {}  # by role and tank

    async def watch_server(self, role, url):
        while not self._is_over():
            with suppress(OSError, ua.UaError):
                async with Client(url, timeout=15, watchdog_intervall=3600) as client:
                    while not self._is_over():
                        await self._read_tanks(role, client)
                        await asyncio.sleep(SCAN)
            for tank in self._tanks:
                self._note((role, tank), None)
                self._good_since.pop((role, tank), None)
            await asyncio.sleep(0.5)

    def run_plc(self):
        """Its program takes the value while the quality is true and the heartbeat moves."""
        plant, beat, beat_at = self._plant, None, 0.0
        process = psutil.Process(plant.hosts["primary"].process.pid)
        while not self._is_over():
            if plant.plc_runs.acquire(timeout=SCAN):
                try:
                    plant.scan()
                    gone, now = plant.gone_since.values(), time.monotonic()
                    if beat != (beat := plant.plc.get("Beat")):
                        beat_at = now
                    is_good = now - beat_at < WATCHDOG and plant.plc.get("Ok")
                    self._note(("PLC", "PV"), plant.plc.get("PV") if is_good else None)
                finally:
                    plant.plc_runs.release()
                if is_good and all(gone):
                    self._note_age(WRITTEN, beat_at - max(gone), "PLC")
                    self._note_age(USED, now - max(gone), "PLC")
            else:
                self._note(("PLC", "PV"), None)
            self.memory.append(process.memory_info().rss / 1e6)
            time.sleep(SCAN)

    async def _read_tanks(self, role, client):
        gone, asked = self._plant.gone_since[role], time.monotonic()
        nodes = [client.get_node(f"ns=2;s={tank}") for tank in self._tanks]
        samples = await client.read_attributes(nodes)
        was_paused = time.monotonic() - asked > 1
        for tank, sample in zip(self._tanks, samples, strict=True):
            where, is_good = (role, tank), sample.StatusCode.is_good()
            if was_paused:  # and served nothing meanwhile
                self._note(where, None)
            self._note(where, sample.Value.Value if is_good else None)
            if not is_good:
                self._good_since.pop(where, None)
                continue
            first = self._good_since.setdefault(where, asked)
            if gone and gone == self._plant.gone_since[role]:
                self._note_age(SERVED if first < gone else SERVED_ANEW, asked - gone, role)
                if first >= gone:
                    self._note_age(SINCE_FIRST, asked - first, role)

    def _note(self, where, value):
        """`value` is None unless it is good."""
        self.good[where[0]] += value is not None
        if value is None or abs(error := value - temperature(time.time())) <= MAX_ERROR:
            self._wrong_since.pop(where, None)
        else:
            lasted = time.monotonic() - self._wrong_since.setdefault(where, time.monotonic())
            self.wrong.append((round(lasted, 1), round(error, 1), *where, time.strftime("%X")))

    def _note_age(self, measure, seconds, place):
        self.longest[measure] = max(
            self.longest[measure], (seconds, f"{place} {time.strftime('%X')}")
        )
