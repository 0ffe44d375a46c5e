"""The plant's heat and its sensors. There is no I/O here, and no clock but `Plant.step`."""

import math
from collections.abc import Mapping
from random import Random

from thermofuse_adapters.tools.demo.plants import Fault, Layout, LoopLayout, RoomLayout

SCAN = 0.5  # seconds
VALVE_LAG = 15.0
LOAD_WANDERS_IN = 200.0
LOAD_STEPS_EVERY = 300.0  # on average: a batch of cold feed, a room that fills
NOISES = (0.15, 0.2, 0.3)  # K, of sensors A, B and C
ROOM_NOISE = 0.04
OFFSET = 0.05  # K; standard deviation of a sensor's calibration error
RESOLUTION = 0.01


class Vessel:
    """One loop's true temperature. It starts at rest, at the set point."""

    def __init__(
        self, layout: LoopLayout, medium: float, sensor_lag: float, random: Random
    ) -> None:
        self.layout, self._sensor_lag = layout, sensor_lag
        self.temperature = self.sensed = float(layout.set_point)
        pull = layout.coupling * (medium - layout.set_point)
        self.flow = (layout.set_point - layout.idle) / pull
        self._random = random
        self._wander = self._level = 0.0

    def step(self, valve: float, medium: float) -> None:
        layout, random = self.layout, self._random
        each = layout.load / math.sqrt(2)  # half the load's variance wanders, and half steps
        kept = math.exp(-SCAN / LOAD_WANDERS_IN)
        self._wander = kept * self._wander + random.gauss(0, each * math.sqrt(1 - kept**2))
        if random.random() < SCAN / LOAD_STEPS_EVERY:
            self._level = random.gauss(0, each)
        self.flow += (valve - self.flow) * SCAN / VALVE_LAG
        push = layout.idle + self._wander + self._level - self.temperature
        push += layout.coupling * self.flow * (medium - self.temperature)
        self.temperature += push * SCAN / layout.time_constant
        self.sensed += (self.temperature - self.sensed) * SCAN / self._sensor_lag


class Room:
    """Its temperature follows the sun, and wanders a little by itself."""

    def __init__(self, layout: RoomLayout, random: Random) -> None:
        self.layout, self._random, self._own = layout, random, 0.0
        self.step(0.0)

    def step(self, now: float) -> None:
        self._own = 0.99 * self._own + self._random.gauss(0, 0.005)
        sun = 0.5 + 0.3 * math.sin(now / 7) + 0.2 * math.sin(now / 19)
        self.temperature = self.sensed = self.layout.shaded + self.layout.sun_gain * sun + self._own


class Sensor:
    """An offset, noise, rounding, and at times a fault."""

    def __init__(self, vessel: Vessel | Room, noise: float, random: Random) -> None:
        self._vessel, self._noise, self._random = vessel, noise, random
        self._offset = random.gauss(0, OFFSET)
        self._last: float | None = None

    def read(self, fault: Fault | None, now: float) -> float | None:
        """None while it is broken."""
        value = self._vessel.sensed + self._random.gauss(self._offset, self._noise)
        match fault:
            case Fault(kind="break"):
                return None
            case Fault(kind="freeze"):
                return self._last
            case Fault(kind="spike"):
                value += fault.size
            case Fault(kind="drift"):
                value += fault.size * (now - fault.start)
        self._last = round(value / RESOLUTION) * RESOLUTION
        return self._last


class Plant:
    """The same seed gives the same loads and noise, whatever the valves and the faults do."""

    def __init__(self, layout: Layout, seed: int | None = None) -> None:
        self.layout = layout
        self.time = 0.0
        self.vessels: dict[str, Vessel] = {}
        self._sensors: dict[str, Sensor] = {}
        random = Random(seed)
        for loop in layout.loops:
            vessel = self.vessels[loop.name] = Vessel(
                loop, self._medium(loop), layout.sensor_lag, random
            )
            for name, noise in zip(loop.sensors, NOISES, strict=True):
                self._sensors[name] = Sensor(vessel, noise, random)
        self.rooms = [Room(room, random) for room in layout.rooms]
        for room in self.rooms:
            self._sensors[room.layout.sensor] = Sensor(room, ROOM_NOISE, random)
        self._read()

    def step(self, valves: Mapping[str, float]) -> None:
        """Let one scan pass, with each loop's valve between 0 and 1."""
        self.time += SCAN
        for name, vessel in self.vessels.items():
            vessel.step(valves[name], self._medium(vessel.layout))
        for room in self.rooms:
            room.step(self.time)
        self._read()

    def truths(self) -> dict[str, float]:
        """What each fused tag ought to show."""
        truths = {name: vessel.temperature for name, vessel in self.vessels.items()}
        weights = self.layout.weights
        whole = sum(truths[name] * weight for name, weight in weights.items())
        truths[self.layout.whole] = whole / sum(weights.values())
        return truths | {room.layout.name: room.temperature for room in self.rooms[:1]}

    def _medium(self, loop: LoopLayout) -> float:
        medium = loop.medium
        return self.vessels[medium].temperature if isinstance(medium, str) else medium

    def _read(self) -> None:
        now = self.time % self.layout.period
        self.faults = {f.sensor: f for f in self.layout.faults if f.start <= now < f.stop}
        self.readings = {
            name: sensor.read(self.faults.get(name), now) for name, sensor in self._sensors.items()
        }
