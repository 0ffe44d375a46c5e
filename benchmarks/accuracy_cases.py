"""Simulated records whose true temperature is known, for the accuracy benchmark."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

LENGTH = 5000
CLOCK = np.arange(LENGTH, dtype=float)
FAULT_AT = 2000


class Case(NamedTuple):
    name: str
    seconds: np.ndarray
    truth: np.ndarray
    readings: np.ndarray  # a column for each sensor; NaN is no reading
    steps: tuple[int, ...] = ()  # rows at which the truth jumps

    def error(self, values: np.ndarray) -> float:
        """RMS error, but for the first 200 rows and the two in which a step looks like a spike."""
        counted = np.arange(len(values)) >= 200
        for row in self.steps:
            counted[row : row + 2] = False
        return float(np.sqrt(np.mean((values - self.truth)[counted] ** 2)))


def lagged(signal: np.ndarray, readings: float) -> np.ndarray:
    gain = -np.expm1(-1 / readings)
    return signal[0] + lfilter([gain], [1, gain - 1], signal - signal[0])


def swell(rng: np.random.Generator, kelvin: float, period: float) -> np.ndarray:
    """A smooth, irregular movement: twelve waves of about that period."""
    periods, phases = period * 2 ** rng.uniform(-1.5, 1.5, 12), rng.uniform(0, 2 * np.pi, 12)
    waves = np.sin(2 * np.pi * CLOCK[:, None] / periods + phases) @ periods
    return kelvin * waves / waves.std()


def single(seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)

    def noise(sigma: float) -> np.ndarray:
        return rng.normal(0, sigma, LENGTH)

    def case(name: str, truth: np.ndarray, error: np.ndarray, steps: tuple[int, ...] = ()) -> Case:
        return Case(name, CLOCK, truth, (truth + error)[:, None], steps)

    def schedule(count: int, kelvin: float) -> np.ndarray:
        return np.repeat(rng.uniform(-kelvin, kelvin, count), LENGTH // count)

    yield case("quiet bath", 37 + swell(rng, 0.05, 4000), noise(0.05))
    yield case("set-point changes", 60 + lagged(lagged(schedule(5, 5), 50), 8), noise(0.12))
    firing = np.interp(CLOCK, [500, 1500, 2200, 2700, 3600, 4600], [25, 120, 120, 180, 180, 90])
    yield case("kiln ramps", lagged(firing, 10), noise(0.4))
    yield case("cold-room door", 4 + lagged(6.0 * (CLOCK % 700 > 675), 30), noise(0.06))
    stairs = 30 + 2.0 * (CLOCK // 1000 % 2) + swell(rng, 0.03, 3000)
    yield case("sudden steps", stairs, noise(0.08), (1000, 2000, 3000, 4000))
    spikes = np.zeros(LENGTH)
    spikes[np.arange(30, LENGTH, 70) + rng.integers(0, 40, 71)] = rng.normal(0, 6, 71)
    spikes[1:] += spikes[:-1] * (rng.random(LENGTH - 1) < 0.5)
    yield case("spikes", 45 + lagged(schedule(4, 3), 100), noise(0.1) + spikes)
    yield case("heavy tails", 45 + swell(rng, 0.5, 2500), 0.07 * rng.standard_t(3, LENGTH))
    drive = np.where((CLOCK > 1800) & (CLOCK < 3200), 8, 1)
    yield case("a drive starts nearby", 24 + swell(rng, 0.3, 2500), drive * noise(0.04))
    room = 21 + swell(rng, 0.5, 3000)
    yield case("rounded to 0.1 K", room, np.round(room + noise(0.03), 1) - room)
    yield case("clean and fast", 80 + swell(rng, 6, 60), noise(0.01))
    yield case("steady oscillation", 55 + np.sin(2 * np.pi * CLOCK / 240), noise(0.1))
    yield case("random walk", 18 + np.cumsum(noise(0.015)), noise(0.1))
    slow = lagged(np.append(0, noise(1)[1:]), 3)
    yield case("slow noise", 45 + swell(rng, 0.5, 2500), 0.1 * slow / slow.std())
    seconds = np.cumsum(rng.exponential(0.9, LENGTH) + 0.01)
    truth = np.interp(seconds, CLOCK, 45 + swell(rng, 1, 1500))
    yield Case("uneven times", seconds, truth, (truth + noise(0.1))[:, None])


def redundant(seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    since = np.maximum(CLOCK - FAULT_AT, 0)
    later = since > 0

    def vessel(name: str, sigmas: tuple[float, ...] = (0.12, 0.12, 0.12)) -> Case:
        moves = np.repeat(rng.uniform(-2, 2, 4), LENGTH // 4)
        truth = 65 + swell(rng, 0.4, 2500) + lagged(moves, 70)
        return Case(name, CLOCK, truth, rng.normal(truth[:, None], sigmas))

    yield vessel("three sound")
    yield vessel("unequal noise", (0.04, 0.15, 0.3))
    case = vessel("one drifts")
    case.readings[:, 0] -= 0.0008 * since
    yield case
    case = vessel("one jumps")
    case.readings[:, 1] += 2 * later
    yield case
    case = vessel("one freezes")
    case.readings[later, 2] = case.readings[FAULT_AT, 2]
    yield case
    case = vessel("one turns noisy")
    case.readings[:, 0] += rng.normal(0, 1.2, LENGTH) * later
    yield case
    case = vessel("offsets, one lost")
    case.readings[:] += [-0.4, 0, 0.4]
    case.readings[later, 2] = np.nan
    yield case
    case = vessel("one off from the start")
    case.readings[:, 1] += 3
    yield case
    case = vessel("one of a pair freezes", (0.12, 0.12))
    case.readings[later, 0] = case.readings[FAULT_AT, 0]
    yield case
    case = vessel("two of six fail", (0.12,) * 6)
    case.readings[:, 0] += 0.002 * since
    case.readings[3500:, 4] += 1.5
    yield case
    case = vessel("reporting in turn")
    case.readings[CLOCK[:, None] % 3 != np.arange(3)] = np.nan
    yield case
    case = vessel("unequal response times")
    for column, response in zip(case.readings.T, (1, 4, 20), strict=True):
        column += lagged(case.truth, response) - case.truth
    yield case

    def slow(kelvin: float, readings: float) -> np.ndarray:
        noise = lagged(np.append(0, rng.normal(size=LENGTH - 1)), readings)
        return kelvin * noise / noise.std()

    case = vessel("each wanders", (0.01, 0.04, 0.04))
    for column in case.readings.T:
        column += slow(0.1, 30)
    yield case
    case = vessel("each off by its calibration", (0.03,) * 3)
    case.readings[:] += rng.normal(0, 0.15, 3)
    yield case
    case = vessel("offsets, wander and lags", (0.03,) * 5)
    for column, response in zip(case.readings.T, (1, 2, 4, 8, 16), strict=True):
        column += lagged(case.truth, response) - case.truth + rng.normal(0, 0.1) + slow(0.05, 200)
    yield case
    case = vessel("one damped, so quiet", (0.05,) * 3)
    case.readings[:, 2] = lagged(case.readings[:, 2], 25)
    yield case
