"""Random records: a kind of movement and a kind of noise, with sizes drawn over decades.

Everything is drawn in noise standard deviations and in readings, since `auto` knows no other scale.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.accuracy_cases import lagged

LENGTH = 4000
CLOCK = np.arange(LENGTH, dtype=float)
UNSCORED = 100  # readings at the start
FLOOR = 0.05  # or a truth that never changes would reward a filter that never listens
MOVES = ("still", "wander", "walk", "sine", "slope", "ramps", "settling", "steps", "cycling")
MOVES += ("draws", "fast")
NOISES = ("white", "white", "white", "white", "tails", "spikes", "rounded", "shift", "bursts")
NOISES += ("uneven", "colour", "spikes")
KINDS = len(MOVES) * len(NOISES)


class Record(NamedTuple):
    move: str
    noise: str
    steps: np.ndarray  # seconds
    truth: np.ndarray
    readings: np.ndarray
    scored: np.ndarray
    allowed: np.ndarray  # the error allowed from a step's third reading to its tenth; else inf
    rival: float  # the RMS error of the best fixed filter, tuned with the truth in hand
    floor: float  # an error that is too small to matter


class Dice(np.random.Generator):
    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def stairs(self, size: float) -> np.ndarray:
        rises, count = np.zeros(LENGTH), self.integers(2, 12)
        rises[self.integers(150, LENGTH, count)] = size * self.normal(size=count)
        return rises.cumsum()

    def wave(self, shortest: float, longest: float) -> np.ndarray:
        return np.sin(2 * np.pi * (CLOCK / self.between(shortest, longest) + self.random()))


def draw(number: int) -> Record:
    """The same number always gives the same record, and `KINDS` in a row give every kind."""
    dice = Dice(np.random.PCG64([2026, number]))
    move, noise = MOVES[number % len(MOVES)], NOISES[number // len(MOVES) % len(NOISES)]
    size = dice.between(1, 100) if dice.random() < 0.8 else dice.between(100, 2000)
    truth = _movement(dice, move, size)
    if move not in ("still", "slope") and dice.random() < 0.5:
        beside = dice.choice(["wander", "wander", "sine", "ramps", "settling"])
        truth = truth + _movement(dice, beside, size * dice.between(0.01, 0.5))
    steps = np.ones(LENGTH)
    if noise == "uneven":
        steps = dice.gamma(dice.between(1, 20), 1, LENGTH) + 0.02
        steps *= 1 + (dice.random(LENGTH) < 0.01) * dice.between(1, 8)
        steps[dice.integers(300, LENGTH)] *= dice.between(1, 200)
        steps /= steps.mean()
        truth = np.interp(steps.cumsum(), CLOCK, truth)
    steps[0] = 0
    readings, sigma = _measure(dice, noise, truth)
    scored, allowed = CLOCK >= UNSCORED, np.full(LENGTH, np.inf)
    for onset in _onsets(truth, sigma) if move != "fast" else ():
        scored[onset : onset + 2] = False  # two readings cannot be told from a spike
        allowed[onset + 2 : onset + 10] = 3 * sigma[onset]
    kelvin = dice.between(0.005, 0.12 if noise == "rounded" else 0.5)
    truth, readings = 40 + kelvin * truth, 40 + kelvin * readings
    despiked = np.median(sliding_window_view(np.pad(readings, (4, 0), "edge"), 5), axis=1)
    rival = min(_best_fixed(steps, each, truth, scored) for each in (readings, despiked))
    floor = FLOOR * kelvin * np.sqrt(np.mean(sigma**2))
    return Record(move, noise, steps, truth, readings, scored, kelvin * allowed, rival, floor)


def _movement(dice: Dice, kind: str, size: float) -> np.ndarray:
    match kind:
        case "still":
            return CLOCK / LENGTH * dice.normal() * dice.between(0.01, 1)
        case "wander":
            shape, slowness = np.append(0, dice.normal(size=2 * LENGTH)), dice.between(10, 1000)
            for _ in range(dice.integers(2, 4)):
                shape = lagged(shape, slowness)
            return size * shape[-LENGTH:] / shape[-LENGTH:].std()
        case "walk":
            return dice.normal(size=LENGTH).cumsum() * dice.between(0.01, 2)
        case "sine":
            return size * dice.wave(20, 5000)
        case "slope":
            return CLOCK * dice.between(0.002, 2) * dice.choice([-1, 1])
        case "ramps":
            count = dice.integers(3, 16)
            levels = (dice.normal(size=count) * (dice.random(count) < 0.6)).cumsum()
            return 2 * size * np.interp(CLOCK, np.sort(dice.uniform(0, LENGTH, count)), levels)
        case "settling":
            slowness = dice.between(3, 300)
            shape = lagged(dice.stairs(2 * size), slowness)
            return lagged(shape, slowness * dice.between(0.05, 1)) if dice.random() < 0.5 else shape
        case "steps":
            return dice.stairs(size)
        case "cycling":
            period = dice.between(60, 1200)
            heater = 2.0 * ((CLOCK / period + dice.random()) % 1 < dice.uniform(0.1, 0.6))
            vessel = lagged(heater, period * dice.between(0.05, 1))
            return size * lagged(vessel, dice.between(0.5, 20))
        case "draws":  # a fall within a few readings, and a slow recovery
            shape = np.zeros(LENGTH)
            for start in dice.integers(150, LENGTH - 20, dice.integers(2, 12)):
                since = CLOCK[: LENGTH - start] + dice.uniform(0.3, 1)
                fall = np.expm1(-since / dice.between(0.7, 8)) * dice.between(10, 1000)
                shape[start:] += fall * np.exp(-since / dice.between(20, 500))
            return shape
    # Fast and clean: no filter can do much better than to pass it through.
    waves = [dice.wave(12, 200) for _ in range(dice.integers(1, 4))]
    shape = np.arcsin(waves[0]) if dice.random() < 0.3 else np.mean(waves, axis=0)
    return dice.between(50, 10_000) * shape


def _measure(dice: Dice, kind: str, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The readings, and the standard deviation of each."""
    error, sigma = dice.normal(size=LENGTH), np.ones(LENGTH)
    match kind:
        case "tails":
            error = 0.8 * dice.standard_t(dice.uniform(2.5, 6), LENGTH)
        case "spikes":
            struck = (dice.random(LENGTH) < dice.between(0.002, 0.03)) & (CLOCK >= 20)
            heights = 5 * dice.between(2, 100) ** dice.random(LENGTH)
            spikes = struck * heights * dice.choice([-1, 1], LENGTH)
            error += spikes + np.roll(spikes * (dice.random(LENGTH) < 0.4), 1)
        case "shift":
            for start in dice.integers(300, LENGTH - 300, dice.integers(1, 3)):
                rises = sigma[start] <= 1 and dice.random() < 0.75
                sigma[start:] *= dice.between(2, 20) ** (1 if rises else -1)
        case "bursts":
            sigma[CLOCK // dice.between(60, 600) % dice.integers(2, 6) == 1] = dice.between(2, 12)
        case "colour":
            error = lagged(error, dice.between(0.3, 1))
            error /= error.std()
        case "rounded":
            digit, shift = dice.between(1, 8), dice.random()
            rounded = digit * (np.round((truth + error) / digit + shift) - shift)
            return rounded, np.maximum(sigma, digit / 3)
    return truth + error * sigma, sigma


def _onsets(truth: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Where the truth bends by more than noise could, after six readings in which it did not."""
    sudden = np.abs(np.diff(truth, 2, prepend=truth[[0, 0]])) > 4 * sigma
    lately = np.convolve(sudden, [0, *[1] * 6])[:LENGTH] > 0
    return np.flatnonzero(sudden & ~lately & (CLOCK > UNSCORED))


@numba.njit(fastmath=True)
def _best_fixed(steps, readings, truth, scored):
    """The least RMS error among 30 first-order lags and 36 level-and-slope Kalman filters."""
    constants, bending = np.logspace(-1.3, 3, 30), np.logspace(-11, 4, 36)
    lags, levels, slopes = np.full(30, readings[0]), np.full(36, readings[0]), np.zeros(36)
    of_level, joint, of_slope, squares = np.ones(36), np.zeros(36), np.ones(36), np.zeros(66)
    for row, step in enumerate(steps):
        for n in range(30):
            lags[n] += step / (step + constants[n]) * (readings[row] - lags[n])
            squares[n] += scored[row] * (lags[n] - truth[row]) ** 2
        for n in range(36):
            added = bending[n] * step
            of_level[n] += step * (2 * joint[n] + step * (of_slope[n] + added / 3))
            joint[n] += step * (of_slope[n] + added / 2)
            gain, slope_gain = of_level[n] / (of_level[n] + 1), joint[n] / (of_level[n] + 1)
            miss = readings[row] - levels[n] - slopes[n] * step
            levels[n] += slopes[n] * step + gain * miss
            slopes[n] += slope_gain * miss
            of_slope[n] += added - slope_gain * joint[n]
            of_level[n], joint[n] = gain, slope_gain
            squares[30 + n] += scored[row] * (levels[n] - truth[row]) ** 2
    return np.sqrt(squares.min() / scored.sum())
