"""What the simulated plants are made of. Temperatures are in °C and times in seconds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class LoopLayout:
    """A temperature, the valve that moves it, and its PI settings.

    time_constant · dT/dt = (idle + load - T) + coupling · flow · (medium - T)
    """

    name: str
    instrument: str  # its sensors' names, but for the last letter
    set_point: float
    idle: float  # where the temperature settles with the valve shut
    medium: float | str  # what flows through the valve: a temperature, or the loop that supplies it
    coupling: float
    time_constant: float
    load: float  # standard deviation of the disturbance
    gain: float  # valve fraction for one kelvin of error; negative for cooling
    reset_time: float

    @property
    def sensors(self) -> tuple[str, ...]:
        return tuple(self.instrument + letter for letter in "ABC")


@dataclass(frozen=True)
class RoomLayout:
    """A room with one sensor and no control, which the sun warms as clouds pass."""

    name: str
    sensor: str
    shaded: float
    sun_gain: float  # K in full sun


@dataclass(frozen=True)
class Fault:
    """What goes wrong with one sensor, from `start` until `stop`."""

    sensor: str
    kind: Literal["spike", "drift", "break", "freeze"]
    start: float
    stop: float = math.inf
    size: float = 0.0  # a spike's kelvins, a drift's kelvins per second


@dataclass(frozen=True)
class Layout:
    """A plant, and its script of faults, which begins again after each `period`."""

    loops: tuple[LoopLayout, ...]
    faults: tuple[Fault, ...]
    whole: str  # the tag that averages some of the loops
    weights: Mapping[str, float]
    period: float = 180.0
    rooms: tuple[RoomLayout, ...] = ()  # the first is inferred from the others when it fails
    sensor_lag: float = 5.0


def _script(spikes: str, drifts: str, breaks: str) -> tuple[Fault, ...]:
    return (
        *(Fault(spikes, "spike", start, start + 0.5, 8.0) for start in (8, 22, 52, 100, 140)),
        Fault(drifts, "drift", 12, 80, 0.08),
        Fault(breaks, "break", 28, 110),
    )


# The PI settings follow Skogestad's rules, for the 20 s that valve and sensor lag together.
TANKS = Layout(
    loops=tuple(
        LoopLayout(
            f"Tank{number}", f"TT{number}01", set_point=42, idle=20, medium=80, coupling=1.1,
            time_constant=400, load=2.5, gain=0.25, reset_time=160,
        )
        for number in (1, 2, 3)
    ),
    faults=_script("TT101B", "TT201A", "TT301C"),
    whole="Plant",
    weights={"Tank1": 1, "Tank2": 1, "Tank3": 1},
)  # fmt: skip

_SUPPLY_AIR = LoopLayout(
    "SupplyAir", "SAT1", set_point=14, idle=26, medium=6, coupling=3,
    time_constant=60, load=0.7, gain=-0.06, reset_time=25,
)  # fmt: skip
_ZONES = tuple(
    LoopLayout(
        f"Zone{number}", f"ZT{number}", set_point=22, idle=idle, medium="SupplyAir", coupling=1.5,
        time_constant=1200, load=1.5, gain=-0.5, reset_time=400,
    )
    for number, idle in enumerate((29, 28, 27, 26), 1)
)  # fmt: skip
HVAC = Layout(
    loops=(_SUPPLY_AIR, *_ZONES),
    faults=(*_script("SAT1B", "ZT1A", "ZT3C"), Fault("RT5", "break", 65, 135)),
    rooms=(
        RoomLayout("Office", "RT5", 22, 1.5),
        RoomLayout("Lobby", "RT6", 21, 2.5),
        RoomLayout("Stairs", "RT7", 19, 1.0),
    ),
    whole="Building",
    weights={"Zone1": 0.4, "Zone2": 0.4, "Zone3": 0.1, "Zone4": 0.1},
)

LAYOUTS = {"tanks": TANKS, "hvac": HVAC}
