"""Two hosts and one lease in simulated time, with random delays, pauses, cuts and restarts.

python -m tests.core.standby.simulation [RUNS]
"""

import heapq
import math
import random
import sys
from itertools import count

from thermofuse.standby.lease import INSTANCES, Lease

TERM = 3.0
FAULTS_END, RUN_ENDS = 3 * TERM, 10 * TERM


class Host:
    def __init__(self, world, is_primary):
        self.world, self.is_primary = world, is_primary
        self.lease = None
        self.paused_until = self.cut_until = self.slow_until = 0.0
        self.latency = world.chance.choice((0.002, 0.002, 0.02, 0.08, 0.15))
        self._stalls = world.chance.choice((0, 0.03, 0.3))
        self.spans, self._since, self._until = [], 0.0, -math.inf

    @property
    def stalls(self):
        return self._stalls if self.world.now < FAULTS_END else 0

    def note(self):
        """Record the times in which this host may write back, whether or not it is paused."""
        until, now = self.lease.writes_until if self.lease else -math.inf, self.world.now
        if until != self._until:
            if self._until > self._since:
                self.spans.append((self._since, min(now, self._until)))
            self._since, self._until = now, until

    def start(self):
        self.lease = Lease(self.is_primary, TERM, self.world.chance.randrange(INSTANCES))
        yield from self.loop(self.lease)

    def loop(self, lease):
        world = self.world
        while self.lease is lease:
            sent = world.now
            value = yield from self.request(None)
            if self.lease is not lease:
                return
            mark = None if value is None else lease.on_read(value, sent, world.now)
            self.note()
            if mark is not None and (value := (yield from self.request(mark))) is not None:
                lease.on_written(mark, world.now)
            if value is None:
                lease.on_failure(world.now)
            self.note()
            yield lease.pause(world.now) + 0.001
            while self.paused_until > world.now:
                yield self.paused_until - world.now

    def request(self, mark):
        """The lease's value, or None. A write that is given up may still land, and late."""
        world, chance = self.world, self.world.chance
        boots, is_slow = world.boots, world.now < self.slow_until
        there = chance.expovariate(1.5) if is_slow else self.latency * chance.random()
        back = chance.expovariate(1.5) if is_slow else self.latency * chance.random()
        if mark is not None and chance.random() < self.stalls:  # between a read and its write
            there += chance.uniform(0, 1.5 * TERM)
        if is_slow and mark is not None and chance.random() < 0.1:
            world.spawn(world.late_write(mark, boots), chance.uniform(0, 2 * TERM))
            yield there
            return None
        yield there
        while self.paused_until > world.now and chance.random() < 0.5:  # before it was sent
            yield self.paused_until - world.now
        value = None
        if world.now >= self.cut_until and boots == world.boots:
            value = world.value = world.value if mark is None else mark
        yield back
        while self.paused_until > world.now:
            yield self.paused_until - world.now
        return value if world.now >= self.cut_until and boots == world.boots else None

    def lose_link(self, seconds):
        self.cut_until = max(self.cut_until, self.world.now + seconds)


class World:
    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.now, self.boots, self._queue, self._order = 0.0, 0, [], count()
        self.value = chance.choice((0, 0, chance.getrandbits(31)))
        self.hosts = [Host(self, True), Host(self, chance.random() < 0.1)]
        for host in self.hosts:
            self.spawn(
                host.start(), chance.choice((0, 0, 1)) + chance.random() * chance.choice((0.05, 2))
            )
        for _ in range(chance.randint(1, 5)):
            self.spawn(self.fault(), chance.uniform(TERM - 0.5, FAULTS_END))

    def spawn(self, process, after):
        heapq.heappush(self._queue, (self.now + after, next(self._order), process))

    def late_write(self, mark, boots):
        if boots == self.boots:
            self.value = mark
        yield 0

    def fault(self):
        chance = self.chance
        host, seconds = chance.choice(self.hosts), chance.uniform(0, 1.5 * TERM)
        match chance.choice(("pause", "cut", "slow", "kill", "stop", "plc")):
            case "pause":
                host.paused_until = max(host.paused_until, self.now + seconds)
            case "cut":
                host.lose_link(seconds)
            case "slow":
                host.slow_until = self.now + seconds
            case "plc":
                self.boots, self.value = self.boots + 1, chance.choice((0, self.value))
                for each in self.hosts:
                    each.lose_link(seconds + chance.random() / 2)
                    if each.lease:
                        each.lease.on_failure(self.now)
                        each.note()
            case ending if host.lease:
                mark = host.lease.release(self.now) if ending == "stop" else None
                host.lease = None
                host.note()
                if mark is not None and host.paused_until <= self.now:
                    yield from host.request(mark)
                yield seconds + 0.5
                yield from host.start()

    def is_settled(self):
        troubles = (max(h.paused_until, h.cut_until, h.slow_until) for h in self.hosts)
        active = [h for h in self.hosts if h.lease and h.lease.writes_until > self.now]
        return self.now > max(troubles) and len(active) == 1 and len(self._queue) == 2

    def run(self):
        """Return the longest time in which both could write, and whether one ends up active."""
        queue, order, looks_at = self._queue, self._order, FAULTS_END + 1
        while self.now < RUN_ENDS:
            if self.now > looks_at:
                if self.is_settled() and all(host.lease for host in self.hosts):
                    break
                looks_at += 1
            self.now, _, process = queue[0]
            heapq.heappop(queue)
            if (wait := next(process, None)) is not None:
                heapq.heappush(queue, (self.now + wait, next(order), process))
        for host in self.hosts:
            host.lease = None
            host.note()
        return _longest_overlap(*(host.spans for host in self.hosts)), self.now < RUN_ENDS


def _longest_overlap(one, other):
    longest, latest_end = 0.0, -math.inf
    for start, end in sorted([*_joined(one), *_joined(other)]):
        longest, latest_end = max(longest, min(end, latest_end) - start), max(latest_end, end)
    return longest


def _joined(spans):
    joined = []
    for start, end in spans:
        if joined and start <= joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, end))
    return joined


def simulate(runs):
    """The seeds in which both could write, each with the time, and those that left none active."""
    results = {seed: World(seed).run() for seed in range(runs)}
    overlaps = {seed: overlap for seed, (overlap, _) in results.items() if overlap > 0}
    return overlaps, [seed for seed, (_, is_active) in results.items() if not is_active]


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 10_000
    overlaps, idle = simulate(runs)
    print(f"{runs} runs; both could write in {len(overlaps)} {overlaps}; none active in {idle}")
    sys.exit(bool(overlaps or idle))
