"""How well the demo's tanks are controlled on one raw sensor, a median vote, and thermofuse.

Every contestant gets the same PI settings, loads and sensor noise. Thermofuse runs the demo's
config, and its value reaches the controller a scan late, as a written-back one does.

    python -m benchmarks.closed_loop [--seeds N] [--minutes M]
"""

import argparse
import math
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from thermofuse import Graph, Quality, Readings, Status, load_config
from thermofuse_adapters.tools.demo.configs import demo_document
from thermofuse_adapters.tools.demo.control import PiController, Selector, WrittenBack
from thermofuse_adapters.tools.demo.physics import SCAN, Plant
from thermofuse_adapters.tools.demo.plants import TANKS, Fault

SETTLING = 300.0  # seconds that are not scored; a fault begins at their end
DRIFT = 0.1 / 60  # K/s
LAGS = (0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 15)
AS_WELL = 1.05  # an engineer gives this much error away for a quieter valve

# The three tanks lose sensor A, B and C in turn, so no sensor's noise is favoured.
_VICTIMS = [loop.sensors[number] for number, loop in enumerate(TANKS.loops)]
SCENARIOS = {
    "healthy": (),
    "one drifting": tuple(Fault(sensor, "drift", SETTLING, size=DRIFT) for sensor in _VICTIMS),
    "one frozen": tuple(Fault(sensor, "freeze", SETTLING) for sensor in _VICTIMS),
}


class RawSensor:
    """Each tank's quietest sensor."""

    def measure(self, plant):
        return {loop.name: plant.readings[loop.sensors[0]] for loop in TANKS.loops}


class Vote:
    """The middle of three readings, through a first-order lag."""

    def __init__(self, lag):
        self.share = -math.expm1(-SCAN / lag) if lag else 1.0
        self.values = {}

    def measure(self, plant):
        for loop in TANKS.loops:
            middle = median(plant.readings[sensor] for sensor in loop.sensors)
            before = self.values.get(loop.name, middle)
            self.values[loop.name] = before + self.share * (middle - before)
        return self.values


class Thermofuse:
    """The graph, and the PLC's fall-back logic behind it."""

    def __init__(self, config):
        self.graph = Graph(config)
        self.selectors = {loop.name: Selector() for loop in TANKS.loops}
        self.written = dict.fromkeys(self.selectors, WrittenBack(0.0, False, 0))

    def measure(self, plant):
        chosen = {
            loop.name: self.selectors[loop.name].choose(
                self.written[loop.name], (plant.readings[sensor] for sensor in loop.sensors)
            )
            for loop in TANKS.loops
        }
        now = round(plant.time * 1e9)
        rows = [(sensor, now, value, Status.GOOD) for sensor, value in plant.readings.items()]
        for result in self.graph.feed(Readings.from_rows(rows)):
            if result.tag in self.written:
                good = result.quality == Quality.GOOD
                self.written[result.tag] = WrittenBack(result.value, good, int(plant.time) + 1)
        return chosen


def run(contestant, faults, seed, seconds):
    """The true temperature's RMS error in K, and the valve's travel in % a minute."""
    plant = Plant(replace(TANKS, faults=faults, period=math.inf), seed)
    controllers = {name: PiController(v.layout, v.flow) for name, v in plant.vessels.items()}
    errors, valves = [], []
    while plant.time < SETTLING + seconds:
        measured = contestant.measure(plant)
        positions = {name: each.step(measured[name]) for name, each in controllers.items()}
        plant.step(positions)
        if plant.time > SETTLING:
            errors.append([v.temperature - v.layout.set_point for v in plant.vessels.values()])
            valves.append(list(positions.values()))
    travel = np.abs(np.diff(valves, axis=0)).mean() * 100 * 60 / SCAN
    return math.sqrt(np.mean(np.square(errors))), travel


def trial(make, scenario, seeds, seconds):
    """A row of error and travel for each seed."""
    return np.array([run(make(), SCENARIOS[scenario], seed, seconds) for seed in range(seeds)])


def choose_lags(seeds, seconds):
    """With hindsight: the lag that controls best, and the longest that does nearly as well."""
    sweep = {lag: trial(partial(Vote, lag), "healthy", seeds, seconds).mean(0) for lag in LAGS}
    print("| Vote's lag, s | Error, K | Valve travel, %/min |\n|---|---|---|")
    for lag, (error, travel) in sweep.items():
        print(f"| {lag} | {error:.4f} | {travel:.0f} |")
    best = min(sweep, key=lambda lag: sweep[lag][0])
    return best, max(lag for lag in LAGS if sweep[lag][0] <= AS_WELL * sweep[best][0])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--minutes", type=float, default=30)
    given = parser.parse_args()
    seeds, seconds = given.seeds, 60 * given.minutes

    lags = choose_lags(seeds, seconds)
    contestants = {
        "one raw sensor": RawSensor,
        **{f"median vote, {lag} s lag": partial(Vote, lag) for lag in lags},
        "thermofuse": partial(Thermofuse, load_config(demo_document("tanks"), offline=True)),
    }
    print("\n| Sensors | Controller's input | Error, K | Valve travel, %/min | Error ratio |")
    print("|---|---|---|---|---|")
    for scenario in SCENARIOS:
        found = {name: trial(make, scenario, seeds, seconds) for name, make in contestants.items()}
        for name, scores in found.items():
            error, travel = scores.mean(0)
            # Seed by seed, since all meet the same loads
            ratios = scores[:, 0] / found[f"median vote, {lags[1]} s lag"][:, 0]
            spread = ratios.std(ddof=1) / math.sqrt(seeds) if seeds > 1 else math.nan
            ratio = f"{ratios.mean():.2f} ± {spread:.2f}"
            print(f"| {scenario} | {name} | {error:.3f} | {travel:.0f} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
