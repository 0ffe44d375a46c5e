"""What a stated `response_time` gains a PI loop whose sensors sit in 30 s wells.

The demo's tanks meet steps of load. Each contestant runs with the demo's PI settings, and then with
the best of the same grid of settings. Neither may move the valve more than the vote does at first.

    python -m benchmarks.wells [--seeds N] [--load K]
"""

import argparse
import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.closed_loop import Thermofuse, Vote
from thermofuse import load_config
from thermofuse_adapters.tools.demo import physics
from thermofuse_adapters.tools.demo.configs import demo_document
from thermofuse_adapters.tools.demo.control import PiController
from thermofuse_adapters.tools.demo.plants import TANKS

WELL = 30.0
EVERY, STEPS = 600.0, 3  # seconds between the steps, the first of which are not scored
LAGS = (5, 8, 12)
TUNINGS = list(itertools.product((0.18, 0.25, 0.35, 0.5), (80, 160)))  # gain and reset time
USUAL = (TANKS.loops[0].gain, TANKS.loops[0].reset_time)


def run(make, tuning, seed, load):
    """The true temperature's RMS error in K, and the valve's travel in % a minute."""
    loops = tuple(replace(x, load=0, gain=tuning[0], reset_time=tuning[1]) for x in TANKS.loops)
    plant = physics.Plant(replace(TANKS, loops=loops, faults=(), sensor_lag=WELL), seed)
    controllers = {name: PiController(v.layout, v.flow) for name, v in plant.vessels.items()}
    contestant, errors, valves = make(), [], []
    while plant.time < EVERY * (STEPS + 0.5):
        if plant.time % EVERY == EVERY / 2:
            for vessel, loop in zip(plant.vessels.values(), loops, strict=True):
                vessel.layout = replace(loop, idle=loop.idle - load * (vessel.layout == loop))
        measured = contestant.measure(plant)
        positions = {name: each.step(measured[name]) for name, each in controllers.items()}
        plant.step(positions)
        if plant.time > EVERY / 2:
            errors.append([v.temperature - v.layout.set_point for v in plant.vessels.values()])
            valves.append(list(positions.values()))
    travel = np.abs(np.diff(valves, axis=0)).mean() * 100 * 60 / physics.SCAN
    return math.sqrt(np.mean(np.square(errors))), travel


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--load", type=float, default=10.0)
    given = parser.parse_args()
    document = demo_document("tanks")
    document["defaults"]["response_time"] = WELL
    contestants = {
        **{f"median vote, {lag} s lag": partial(Vote, lag) for lag in LAGS},
        "thermofuse": partial(Thermofuse, load_config(document, offline=True)),
    }
    found = {
        (name, tuning): np.mean([run(make, tuning, s, given.load) for s in range(given.seeds)], 0)
        for name, make in contestants.items()
        for tuning in TUNINGS
    }
    yardstick = found["median vote, 5 s lag", USUAL]
    print("| Input | Gain, 1/K | Reset, s | Error, K | Valve travel, %/min | Error ratio |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in contestants:
        allowed = [each for each in TUNINGS if found[name, each][1] <= yardstick[1]] or [USUAL]
        for tuning in dict.fromkeys((USUAL, min(allowed, key=lambda each: found[name, each][0]))):
            error, travel = found[name, tuning]
            figures = f"{error:.3f} | {travel:.0f} | {error / yardstick[0]:.2f}"
            print(f"| {name} | {tuning[0]} | {tuning[1]} | {figures} |")


if __name__ == "__main__":
    main()
